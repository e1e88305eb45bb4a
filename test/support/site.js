'use strict';

// The built example as a process, with routes that let a test be many users and see what the origin did.

const Path = require('node:path');
const V8 = require('node:v8');
const Vm = require('node:vm');

const Handlebars = require('handlebars');

const { createServer } = require('../../dist/example/server');

V8.setFlagsFromString('--expose-gc');
const gc = Vm.runInNewContext('gc');

const SHARED = { privacy: 'public', maxAge: '1h', store: true };

/** Requests by path. `injected` counts all injected ones, and `runs` the runs of the handler of `/test/count`. */
const counts = {};

function count(key) {
    counts[key] = (counts[key] ?? 0) + 1;
    return counts[key];
}

function route(server, path, options, handler) {
    server.route({ method: 'GET', path: `/test/${path}`, options, handler });
}

/** Routes through which a test acts on the process, and looks into it. */
function addControls(server) {
    server.ext('onRequest', (request, h) => {
        count(request.isInjected ? 'injected' : request.path);

        if (request.path === '/greeting' && request.headers['x-fail']) {
            return h.response('<p>broken</p>').code(500).takeover();
        }

        return h.continue;
    });

    route(server, 'counts', {}, () => counts);

    route(server, 'heap', {}, () => {
        gc();
        return process.memoryUsage().heapUsed;
    });

    route(server, 'login/{name}', {}, async (request) => {
        const { name } = request.params;
        const pad = 'x'.repeat(request.query.pad ?? 0);
        await request.session('session').login({ login: name, name, pad });
        return 'in';
    });

    route(server, 'purge', {}, async (request) => {
        await server.purge({ ...request.query });
        return 'purged';
    });
}

/** Personal pages that declare a public policy, so that only the safety rules keep their users apart. */
function addPersonalPages(server) {
    const plugins = { cacheable: SHARED, template: 'greeting' };
    const forCdn = { cacheable: { ...SHARED, store: false, cdn: 'max-age=600' }, template: 'greeting' };
    const greet = ({ auth }) => ({ name: auth.credentials?.name });

    route(server, 'mixed', { auth: { strategy: 'session', mode: 'try' }, plugins }, greet);
    route(server, 'mine', { auth: 'session', plugins: forCdn }, greet);
    route(server, 'cookie', { plugins }, (request, h) => h.response({}).state('visitor', request.headers['x-visitor']));
}

/** A route for each kind of policy that a proxy is tested with. */
function addPolicies(server) {
    const policy = (cacheable) => ({ plugins: { cacheable } });
    const forMembers = { maxAge: '1h', store: true, shareAuthenticated: true };
    const manyTags = Array.from({ length: 250 }, (_, index) => `catalogue-article-${index}`);

    route(server, 'members', { auth: 'session', ...policy(forMembers) }, () => 'for members');
    route(server, 'count/{any*}', policy(SHARED), () => String(count('runs')));
    route(server, 'cdn', policy({ noStore: true, cdn: 'max-age=600' }), () => 'for the edge');
    route(server, 'cdn-shared', policy({ noStore: true, cdn: { sMaxAge: 600 } }), () => 'for the edge');
    route(server, 'revalidated', policy(true), () => 'always checked');
    route(server, 'token', policy('max-age=60'), ({ headers }) => headers.authorization ?? 'nobody');
    route(server, 'tags', policy({ maxAge: 60, tags: manyTags }), () => 'tagged');
}

/** A page with fragments in places where Varnish does not look for includes. */
const oddFragments = {
    name: 'odd',
    register: (server) => {
        server.views({ engines: { hbs: Handlebars.create() }, path: Path.join(__dirname, '../fixtures') });

        const handler = ({ params }, h) => h.view('odd', { [params.where]: true });
        route(server, 'odd/{where}', { plugins: { cacheable: SHARED } }, handler);
    }
};

/** A second strategy, whose sessions are too large for a cookie and lie in the shared cache. */
function addStoredSessions(server, password) {
    server.auth.strategy('stored', 'iron-cookie', {
        password,
        cookie: { name: 'stored' },
        storage: { cache: 'shared' }
    });

    route(server, 'stored/me', { auth: 'stored' }, ({ auth }) => auth.credentials);

    route(server, 'stored/{action}', {}, async (request) => {
        const session = request.session('stored');
        await session[request.params.action]({ ...request.query, tokens: 'x'.repeat(8192) });
        return 'done';
    });
}

async function start() {
    const { PORT, COOKIE_PASSWORD: password, REDIS_URL: redisUrl, VARNISH_URL: varnishUrl } = process.env;
    const server = await createServer({ port: Number(PORT), password, redisUrl, varnishUrl });

    addControls(server);
    addPersonalPages(server);
    addPolicies(server);
    await server.register(oddFragments);

    if (process.env.WITH_STORAGE) {
        addStoredSessions(server, password);
    }

    await server.start();
}

start();

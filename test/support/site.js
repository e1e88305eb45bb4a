'use strict';

// The built example as a process, with routes that let a test be many users and see what the origin did.

const Path = require('node:path');
const V8 = require('node:v8');
const Vm = require('node:vm');

const { createServer } = require('../../dist/example/server');

V8.setFlagsFromString('--expose-gc');
const gc = Vm.runInNewContext('gc');

async function start() {
    const { PORT, COOKIE_PASSWORD: password, REDIS_URL: redisUrl, VARNISH_URL: varnishUrl } = process.env;
    const server = await createServer({ port: Number(PORT), password, redisUrl, varnishUrl });
    const counts = {};
    const anyone = { strategy: 'session', mode: 'try' };
    const route = (path, options, handler) => server.route({ method: 'GET', path: `/test/${path}`, options, handler });
    const shared = { privacy: 'public', maxAge: '1h', store: true };

    server.ext('onRequest', (request, h) => {
        const key = request.isInjected ? 'injected' : request.path;
        counts[key] = (counts[key] ?? 0) + 1;
        return request.path === '/greeting' && request.headers['x-fail']
            ? h.response('<p>broken</p>').code(500).takeover()
            : h.continue;
    });

    route('counts', {}, () => counts);
    route('heap', {}, () => gc() ?? process.memoryUsage().heapUsed);
    route('login/{name}', {}, async (request) => {
        await request
            .session('session')
            .login({ login: request.params.name, name: request.params.name, pad: 'x'.repeat(request.query.pad ?? 0) });
        return 'in';
    });

    // These three declare a public policy, so only the safety rules keep them apart.
    route('mixed', { auth: anyone, plugins: { cacheable: shared, template: 'greeting' } }, ({ auth }) => ({
        name: auth.credentials?.name
    }));
    route(
        'mine',
        {
            auth: 'session',
            plugins: { cacheable: { ...shared, store: false, cdn: 'max-age=600' }, template: 'greeting' }
        },
        ({ auth }) => ({ name: auth.credentials.name })
    );
    route('cookie', { plugins: { cacheable: shared, template: 'greeting' } }, (request, h) =>
        h.response({}).state('visitor', request.headers['x-visitor'])
    );

    route(
        'members',
        { auth: 'session', plugins: { cacheable: { maxAge: '1h', store: true, shareAuthenticated: true } } },
        () => 'for members'
    );
    route('count/{any*}', { plugins: { cacheable: shared } }, () => String((counts.runs = (counts.runs ?? 0) + 1)));
    route('purge', {}, ({ query }) => server.purge({ ...query }).then(() => 'purged'));

    route('cdn', { plugins: { cacheable: { noStore: true, cdn: 'max-age=600' } } }, () => 'for the edge');
    route('revalidated', { plugins: { cacheable: true } }, () => 'always checked');

    route('cdn-shared', { plugins: { cacheable: { noStore: true, cdn: { sMaxAge: 600 } } } }, () => 'for the edge');
    route('token', { plugins: { cacheable: 'max-age=60' } }, ({ headers }) => headers.authorization ?? 'nobody');
    route(
        'tags',
        {
            plugins: {
                cacheable: { maxAge: 60, tags: Array.from({ length: 250 }, (_, index) => `catalogue-article-${index}`) }
            }
        },
        () => 'tagged'
    );

    // Fragments where Varnish does not look for includes.
    await server.register({
        name: 'odd',
        register: (odd) => {
            odd.views({ engines: { hbs: require('handlebars').create() }, path: Path.join(__dirname, '../fixtures') });
            odd.route({
                method: 'GET',
                path: '/test/odd/{where}',
                options: { plugins: { cacheable: shared } },
                handler: ({ params }, h) => h.view('odd', { [params.where]: true })
            });
        }
    });

    if (process.env.WITH_STORAGE) {
        server.auth.strategy('stored', 'iron-cookie', {
            password,
            cookie: { name: 'stored' },
            storage: { cache: 'shared' }
        });
        route('stored/me', { auth: 'stored' }, ({ auth }) => auth.credentials);
        route('stored/{action}', {}, (request) =>
            request
                .session('stored')
                [request.params.action]({ ...request.query, tokens: 'x'.repeat(8192) })
                .then(() => 'done')
        );
    }

    await server.start();
}

start();

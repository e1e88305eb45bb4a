'use strict';

// The same work on each stack. Each has /login, /page and /plain.

const Fs = require('node:fs');
const Path = require('node:path');

const Hapi = require('@hapi/hapi');
const Handlebars = require('handlebars');

const PASSWORD = 'a-benchmark-password-of-32-characters';
const VIEWS = Path.join(__dirname, 'views');
const CACHE_CONTROL = 'private, max-age=300';

let users = 0;
const nextUser = () => ({ login: `user${++users}`, name: 'Ada Example' });
const wantsJson = (request) => request.headers.accept === 'application/json';

function entityWith(rows) {
    return { title: 'Contracts', rows: Array.from({ length: rows }, (_, id) => ({ id, title: `Contract ${id}`, status: 'Active', value: 1000 * id })) };
}

const entity = entityWith(10);

async function startHapi(setUp) {
    const server = Hapi.server({ host: '127.0.0.1' });
    await setUp(server);
    server.route({ method: 'GET', path: '/plain', handler: () => entity });
    await server.start();
    return server.info.port;
}

exports.ironbound = ({ routes = 100, password = PASSWORD } = {}) => startHapi(async (server) => {
    const { auth, cache, view } = require('../dist');

    await server.register([auth, cache, { plugin: view, options: { path: VIEWS, layout: true } }]);
    server.auth.strategy('session', 'iron-cookie', { password });
    server.route({ method: 'GET', path: '/login', handler: (request) => request.session().login(nextUser()).then(() => 'in') });

    const page = (path, etag, shown = entity) => {
        server.route({ method: 'GET', path, options: { auth: 'session', plugins: { cacheable: { maxAge: '5m', etag }, template: 'page' } }, handler: () => shown });
    };

    page('/page', false);
    page('/hashed', true);
    page('/versioned', () => 1);
    page('/rows/100', false, entityWith(100));
    page('/rows/1000', false, entityWith(1000));
    for (let id = 0; id < routes; ++id) {
        page(`/other/${id}`, false);
    }
});

exports.manyRoutes = () => exports.ironbound({ routes: 1000 });
exports.bufferPassword = () => exports.ironbound({ password: Buffer.alloc(32, 1) });

exports.stock = () => startHapi(async (server) => {
    await server.register([require('@hapi/cookie'), require('@hapi/vision')]);
    server.views({ engines: { hbs: Handlebars }, path: VIEWS, layout: true });
    server.auth.strategy('session', 'cookie', { cookie: { password: PASSWORD } });
    server.route({ method: 'GET', path: '/login', handler: (request) => request.cookieAuth.set(nextUser()) ?? 'in' });
    server.route({
        method: 'GET',
        path: '/page',
        options: { auth: 'session', cache: { expiresIn: 300_000, privacy: 'private' } },
        handler: (request, h) => (wantsJson(request) ? entity : h.view('page', { entity, credentials: request.auth.credentials }))
    });
});

/** No session is opened here: the cookie is only as long as a real one. */
exports.ceiling = (extensions = []) => startHapi((server) => {
    const [page, layout] = ['page.hbs', 'layout.hbs'].map((name) => Handlebars.compile(Fs.readFileSync(Path.join(VIEWS, name), 'utf8')));
    const credentials = nextUser();
    const render = () => layout({ entity, credentials, content: page({ entity, credentials }) });

    server.ext(extensions);
    server.route({ method: 'GET', path: '/login', handler: (_, h) => h.response('in').state('sid', nextUser().login.padEnd(400, 'x')) });
    server.route({
        method: 'GET',
        path: '/page',
        options: { state: { parse: false } },
        handler: (request, h) => h.response(wantsJson(request) ? entity : render()).header('cache-control', CACHE_CONTROL)
    });
});

/** The ceiling, also writing its responses at the end of the event loop's turn. */
exports.groupingCeiling = () => exports.ceiling([{ type: 'onPreResponse', method: (_, h) => new Promise((resolve) => setImmediate(resolve, h.continue)) }]);

exports.fastify = async () => {
    const app = require('fastify')();

    await app.register(require('@fastify/secure-session'), { key: Buffer.alloc(32, 1) });
    await app.register(require('@fastify/view'), { engine: { handlebars: Handlebars }, root: VIEWS, layout: 'layout-fastify.hbs', production: true });
    app.get('/login', async (request) => request.session.set('user', nextUser()) ?? 'in');
    app.get('/page', async (request, reply) => {
        const credentials = request.session.get('user');
        if (!credentials) {
            return reply.code(401).send();
        }

        reply.header('cache-control', CACHE_CONTROL);
        return wantsJson(request) ? entity : reply.viewAsync('page.hbs', { entity, credentials });
    });

    await app.listen({ host: '127.0.0.1', port: 0 });
    return app.server.address().port;
};

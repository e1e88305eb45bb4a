'use strict';

// The same work on each stack. Each function starts a server and gives its port.

const Path = require('node:path');
const { gzipSync } = require('node:zlib');

const Hapi = require('@hapi/hapi');
const Handlebars = require('handlebars');

const { entity, helpers, nextUser, nextVisit, PASSWORD, VIEWS } = require('./work');

const TEMPLATES = { path: VIEWS, partialsPath: Path.join(VIEWS, 'partials'), layout: true, layoutKeyword: 'body' };
const PLAIN = { ok: true, items: [1, 2, 3] };

const wantsJson = (request) => request.headers.accept === 'application/json';
const get = (server, path, options, handler) => server.route({ method: 'GET', path, options, handler });

async function createHapi(setUp) {
    const server = Hapi.server({ host: '127.0.0.1' });
    await setUp(server);
    get(server, '/plain', {}, () => PLAIN);
    return server;
}

async function listen(creating) {
    const server = await creating;
    await server.start();
    return server.info.port;
}

const startHapi = (setUp) => listen(createHapi(setUp));

/** As an application writes it for @hapi/cookie and vision. */
function addViewRoute(server, path) {
    get(server, `${path}/{rows?}`, { auth: 'session', cache: { expiresIn: 300_000, privacy: 'private' } }, (request, h) => {
        const shown = entity(request.params.rows);
        return wantsJson(request) ? shown : h.view('page', { entity: shown, credentials: request.auth.credentials });
    });
}

/** The server of the plugins, not yet listening. */
exports.assemble = ({ routes = 100, stores } = {}) => createHapi(async (server) => {
    const { auth, cache, view } = require('../dist');
    const signedIn = (template) => ({ auth: 'session', plugins: { cacheable: { maxAge: '5m' }, template } });
    const stored = (template) => ({ plugins: { cacheable: { privacy: 'public', maxAge: '1h', store: true, tags: 'contracts' }, template } });

    if (stores) {
        await server.cache.provision({ name: 'redis', engine: new (require('@hapi/catbox-redis').Engine)({ url: process.env.REDIS_URL }) });
    }

    await server.register([auth, cache, { plugin: view, options: { ...TEMPLATES, helpers } }]);
    server.auth.strategy('session', 'iron-cookie', { password: PASSWORD, ...stores });

    get(server, '/login', {}, (request) => request.session().login(nextUser()).then(() => 'in'));
    get(server, '/page/{rows?}', signedIn('page'), (request) => entity(request.params.rows));
    get(server, '/public/{id?}', stored('page'), () => entity());
    get(server, '/shell', stored('shell'), () => entity());
    get(server, '/greeting', signedIn({ name: 'greeting', layout: false }), () => ({ visit: nextVisit() }));
    addViewRoute(server, '/view');

    for (let id = 0; id < routes; ++id) {
        get(server, `/other/${id}`, signedIn('page'), () => entity());
    }
});

exports.ironbound = (options) => listen(exports.assemble(options));
exports.manyRoutes = () => exports.ironbound({ routes: 1000 });
exports.revocation = () => exports.ironbound({ stores: { revocation: { cache: 'redis', subject: (data) => data.login } } });
exports.storage = () => exports.ironbound({ stores: { storage: { cache: 'redis' } } });

exports.stock = () => startHapi(async (server) => {
    const engine = Handlebars.create();
    engine.registerHelper(helpers);

    await server.register([require('@hapi/cookie'), require('@hapi/vision')]);
    server.views({ engines: { hbs: engine }, ...TEMPLATES });
    server.auth.strategy('session', 'cookie', { cookie: { password: PASSWORD } });

    get(server, '/login', {}, (request) => request.cookieAuth.set(nextUser()) ?? 'in');
    get(server, '/public', { cache: { expiresIn: 3_600_000, privacy: 'public' } }, (_, h) => h.view('page', { entity: entity() }));
    addViewRoute(server, '/page');
});

/** hapi with no plugin, sending the public page already compressed. */
exports.bare = () => startHapi(async (server) => {
    const other = Hapi.server();
    const engine = Handlebars.create();
    engine.registerHelper(helpers);
    await other.register({ plugin: require('@hapi/vision'), options: { engines: { hbs: engine }, ...TEMPLATES } });

    const bytes = gzipSync(await other.render('page', { entity: entity() }));
    get(server, '/public', {}, (_, h) => h.response(bytes).type('text/html').compressed('gzip').header('cache-control', 'public, max-age=3600'));
});

/** With its fastest settings: gzip alone, in one call. */
exports.fastify = async () => {
    const app = require('fastify')();
    const partials = Object.fromEntries(['header', 'footer', 'row'].map((name) => [name, `partials/${name}.hbs`]));
    Handlebars.registerHelper(helpers);

    await app.register(require('@fastify/secure-session'), { key: Buffer.alloc(32, 1) });
    await app.register(require('@fastify/compress'), { encodings: ['gzip'], syncThreshold: 65_536 });
    await app.register(require('@fastify/view'), { engine: { handlebars: Handlebars }, root: VIEWS, layout: 'layout.hbs', production: true, options: { partials } });

    app.get('/login', async (request) => request.session.set('user', nextUser()) ?? 'in');
    app.get('/page', async (request, reply) => {
        const credentials = request.session.get('user');
        if (!credentials) {
            return reply.code(401).send();
        }

        reply.header('cache-control', 'private, max-age=300');
        return wantsJson(request) ? entity() : reply.type('text/html; charset=utf-8').viewAsync('page.hbs', { entity: entity(), credentials });
    });

    await app.listen({ host: '127.0.0.1', port: 0 });
    return app.server.address().port;
};

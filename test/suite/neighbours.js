'use strict';

const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Glue = require('@hapi/glue');
const Hawk = require('@hapi/hawk');
const Inert = require('@hapi/inert');
const Jwt = require('@hapi/jwt');
const Lab = require('@hapi/lab');
const Vision = require('@hapi/vision');
const Yar = require('@hapi/yar');
const Handlebars = require('handlebars');

const { auth, cache, view } = require('../../index');
const {
    addSessions,
    cookieOf,
    createServer,
    get,
    HTML,
    JSON_ONLY,
    login,
    PASSWORD,
    post,
    route,
    script,
    varyOf,
    viewPlugin,
    writeFolder
} = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = { 'page.hbs': '<p>{{entity.ok}} {{crumb}}</p>', 'error.hbs': '<h1>{{entity.statusCode}}</h1>' };
const PAGE = { template: 'page', cacheable: 'public, max-age=60, s-maxage=600' };

/** Makes a `describe` for the neighbour registered before the suite, and one for after it. `define` adds the tests. */
function beside(name, createNeighbour, define) {
    for (const position of ['before', 'after']) {
        const start = async (viewOptions) => {
            const suite = [auth, cache, viewPlugin(FILES, { errors: 'error', ...viewOptions })];
            const neighbour = createNeighbour();
            const server = await createServer(position === 'before' ? [neighbour, ...suite] : [...suite, neighbour]);
            addSessions(server, { redirectTo: '/login' });
            await server.initialize();
            return server;
        };

        describe(`${name}, registered ${position} the suite`, () => define(start));
    }
}

describe('@hapi/glue', () => {
    it('composes the suite', async () => {
        const { options } = viewPlugin(FILES);
        const app = {
            name: 'app',
            register: (server) => {
                addSessions(server);
                route(server, '/', PAGE, undefined, { auth: 'session' });
            }
        };
        const plugins = [{ plugin: auth }, { plugin: cache }, { plugin: view, options }, { plugin: app }];
        const server = await Glue.compose({ register: { plugins } });
        const cookie = await login(server);

        const res = await get(server, '/', { cookie });

        expect(res.payload).to.equal('<p>true </p>');
        expect(res.headers['cache-control']).to.equal('private, max-age=60');
    });
});

const API_CLIENT = { host: 'app.example', ...JSON_ONLY };

/** Tests a page that takes a session or another scheme. `setUp` gives the server, and an Authorization header for it. */
function itSharesARoute(setUp) {
    it("answers the other scheme's user privately", async () => {
        const { server, authorization } = await setUp();

        const res = await get(server, '/', { ...API_CLIENT, authorization });

        expect(res.payload).to.equal('{"ok":true}');
        expect(res.headers['cache-control']).to.equal('private, max-age=60');
    });

    it('redirects a browser without credentials', async () => {
        const { server } = await setUp();

        const res = await get(server, '/', HTML);

        expect(res.statusCode).to.equal(303);
    });

    it('admits a session', async () => {
        const { server } = await setUp();
        const cookie = await login(server);

        const res = await get(server, '/', { cookie });

        expect(res.statusCode).to.equal(200);
    });
}

beside(
    '@hapi/jwt',
    () => Jwt,
    (start) => {
        async function setUp() {
            const server = await start();
            const validate = () => ({ isValid: true, credentials: { login: 'ada' } });
            server.auth.strategy('jwt', 'jwt', { keys: PASSWORD, verify: false, validate });
            route(server, '/', PAGE, undefined, { auth: { strategies: ['session', 'jwt'] } });

            const token = Jwt.token.generate({ sub: 'ada' }, PASSWORD);
            return { server, authorization: `Bearer ${token}` };
        }

        itSharesARoute(setUp);
    }
);

beside(
    '@hapi/hawk',
    () => Hawk,
    (start) => {
        const credentials = { id: 'ada', key: PASSWORD, algorithm: 'sha256' };

        async function setUp() {
            const server = await start();
            server.auth.strategy('hawk', 'hawk', { getCredentialsFunc: () => credentials });
            route(server, '/', PAGE, undefined, { auth: { strategies: ['session', 'hawk'] } });

            const { header, artifacts } = Hawk.client.header('http://app.example/', 'GET', { credentials });
            return { server, authorization: header, artifacts };
        }

        itSharesARoute(setUp);

        it("leaves hawk's signature of the body valid", async () => {
            const { server, authorization, artifacts } = await setUp();

            const res = await get(server, '/', { ...API_CLIENT, authorization });

            const received = { headers: { ...res.headers, ...res.trailers } };
            const signed = Hawk.client.authenticate(received, credentials, artifacts, {
                payload: res.payload,
                required: true
            });
            expect(signed.headers['server-authorization'].hash).to.be.a.string();
        });
    }
);

beside(
    '@hapi/inert',
    () => Inert,
    (start) => {
        async function setUp() {
            const server = await start();
            const plugins = { template: 'page', cacheable: { maxAge: '1y', immutable: true } };
            route(server, '/{file}', plugins, { directory: { path: writeFolder({ 'a.css': 'a{}' }) } });
            return server;
        }

        it("serves a file as it is, under the route's policy", async () => {
            const server = await setUp();

            const res = await get(server, '/a.css');

            expect(res.payload).to.equal('a{}');
            expect(res.headers['cache-control']).to.equal('max-age=31536000, immutable');
        });

        it("confirms a file by inert's ETag", async () => {
            const server = await setUp();
            const first = await get(server, '/a.css');

            const res = await get(server, '/a.css', { 'if-none-match': first.headers.etag });

            expect(res.statusCode).to.equal(304);
            expect(res.headers.etag).to.equal(first.headers.etag);
            expect(res.headers['cache-control']).to.equal('max-age=31536000, immutable');
        });

        it('answers a missing file with an error page that no cache keeps', async () => {
            const server = await setUp();

            const res = await get(server, '/b.css', HTML);

            expect(res.payload).to.equal('<h1>404</h1>');
            expect(res.headers['cache-control']).to.equal('no-store');
        });
    }
);

beside(
    '@hapi/crumb',
    () => Crumb,
    (start) => {
        /** A server, and a first visit's form with its cookie and token. */
        async function openForm() {
            const server = await start({ context: (request) => ({ crumb: request.plugins.crumb }) });
            route(server, '/', { template: 'page', cacheable: { maxAge: 60, vary: 'Cookie' } });

            const form = await get(server, '/');
            const cookie = cookieOf(form);
            return { server, form, cookie, crumb: cookie.slice('crumb='.length) };
        }

        it('shows the token on a private page', async () => {
            const { form, crumb } = await openForm();

            expect(form.payload).to.equal(`<p>true ${Handlebars.escapeExpression(crumb)}</p>`);
            expect(form.headers['cache-control']).to.equal('private, max-age=60');
        });

        it('logs in with the token', async () => {
            const { server, cookie, crumb } = await openForm();

            const res = await post(server, '/auth/login', { cookie }, { crumb, data: {} });

            expect(cookieOf(res)).to.startWith('sid=Fe26');
        });

        it('shows the error page for a login without the token', async () => {
            const { server, cookie } = await openForm();

            const res = await post(server, '/auth/login', { cookie, ...HTML }, { data: {} });

            expect(res.payload).to.equal('<h1>403</h1>');
        });
    }
);

const createYar = () => ({ plugin: Yar, options: { storeBlank: false, cookieOptions: { password: PASSWORD } } });

beside('@hapi/yar', createYar, (start) => {
    async function setUp() {
        const server = await start();
        route(server, '/', PAGE, ({ query, yar }) => ({ ok: query.set ? yar.set('a', 'kept') : yar.get('a') }));
        return server;
    }

    it("is private only when it sets yar's cookie", async () => {
        const server = await setUp();

        const setting = await get(server, '/?set=1');
        const anonymous = await get(server, '/');

        expect(setting.headers['cache-control']).to.equal('private, max-age=60');
        expect(anonymous.headers['cache-control']).to.equal(PAGE.cacheable);
    });

    it('lets yar read its cookie beside one without a value', async () => {
        const server = await setUp();
        const cookie = cookieOf(await get(server, '/?set=1'));

        const res = await get(server, '/', { cookie: `flag; ${cookie}` });

        expect(res.payload).to.equal('<p>kept </p>');
    });
});

const createVision = () => ({
    plugin: Vision,
    options: { engines: { html: Handlebars.create() }, path: writeFolder({ 'page.html': 'own {{a}}' }) }
});

beside("the application's own vision", createVision, (start) => {
    async function setUp() {
        const server = await start();
        route(server, '/bound', PAGE);
        route(server, '/own', PAGE, (_, h) => h.view('page', { a: 1 }));
        return server;
    }

    it("keeps the application's templates apart from the plugin's", async () => {
        const server = await setUp();

        const own = await get(server, '/own');
        const bound = await get(server, '/bound');

        expect(own.payload).to.equal('own 1');
        expect(bound.payload).to.equal('<p>true </p>');
    });

    it("confirms the application's view by its ETag", async () => {
        const server = await setUp();
        const first = await get(server, '/own');

        const res = await get(server, '/own', { 'if-none-match': first.headers.etag });

        expect(res.statusCode).to.equal(304);
    });
});

describe("hapi's CORS", () => {
    const origin = 'https://partner.example';

    async function setUp() {
        const suite = [auth, cache, viewPlugin(FILES, { errors: 'error' })];
        const server = await createServer(suite, { routes: { cors: { origin: [origin], credentials: true } } });
        addSessions(server, { trustedOrigins: [origin] });
        server.template('page');
        route(server, '/', { cacheable: { maxAge: 60, etag: () => 1 } });
        return server;
    }

    it("keeps a page's CORS headers in its 304", async () => {
        const server = await setUp();

        const full = await get(server, '/', { origin });
        const confirmed = await get(server, '/', { origin, 'if-none-match': full.headers.etag });

        expect(varyOf(full)).to.equal(['accept', 'accept-encoding', 'origin']);
        expect(varyOf(confirmed)).to.equal(['accept', 'accept-encoding', 'origin']);
        expect(confirmed.headers['access-control-allow-origin']).to.equal(origin);
    });

    it('allows the origin on an error page', async () => {
        const server = await setUp();

        const res = await get(server, '/me', { origin, ...HTML });

        expect(res.headers['access-control-allow-origin']).to.equal(origin);
    });

    it('allows the origin in a preflight', async () => {
        const server = await setUp();
        const headers = { origin, 'access-control-request-method': 'POST' };

        const res = await server.inject({ method: 'OPTIONS', url: '/me', headers });

        expect(res.headers['access-control-allow-origin']).to.equal(origin);
    });

    it("accepts a trusted origin's POST", async () => {
        const server = await setUp();
        const cookie = await login(server);

        const res = await post(server, '/me', { origin, 'sec-fetch-site': 'cross-site', cookie });

        expect(res.statusCode).to.equal(200);
    });
});

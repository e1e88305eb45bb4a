'use strict';

const { Readable } = require('node:stream');

const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Vision = require('@hapi/vision');
const Handlebars = require('handlebars');

const { cache, view } = require('../../index');
const {
    addBearer,
    cookieOf,
    createServer,
    fullServer,
    get,
    HTML,
    login,
    MINUTE,
    post,
    route,
    script,
    travel,
    varyOf,
    writeFolder
} = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const PUBLIC = 'public, max-age=60';
const PRIVATE = 'private, max-age=60';
const VERSIONED = { privacy: 'public', maxAge: 60, etag: () => 1 };
const SESSION = { auth: 'session' };
const OLD = new Date('2026-09-01T00:00:00Z');

/** The response's headers that tell a cache what to do. */
function cachingOf(res) {
    const entries = Object.entries(res.headers).filter(([name]) => /-control$|^surrogate-key$|expires$/.test(name));
    return Object.fromEntries(entries);
}

const crumbContext = (request) => ({ crumb: request.plugins.crumb });

const UPSTREAM = {
    'Cache-Control': 'public, max-age=31536000',
    'cdn-cache-control': 'max-age=9',
    'surrogate-control': 'max-age=9',
    'surrogate-key': 'up',
    expires: 'Fri, 01 Jan 2100 00:00:00 GMT'
};

/** Another server's response, as a stream whose headers hapi passes through. */
function upstream(headers = UPSTREAM) {
    const stream = Readable.from(['up'], { objectMode: false });
    stream.headers = headers;
    return stream;
}

describe("an upstream's caching headers on a route with a policy", () => {
    it('replaces them by the policy, which is private for a signed-in user', async () => {
        const server = await fullServer({});
        route(server, '/', { cacheable: VERSIONED }, () => upstream(), { auth: { strategy: 'session', mode: 'try' } });
        const cookie = await login(server);

        const anonymous = await get(server, '/');
        const signedIn = await get(server, '/', { cookie });

        expect(cachingOf(anonymous)).to.equal({ 'cache-control': PUBLIC });
        expect(cachingOf(signedIn)).to.equal({ 'cache-control': PRIVATE });
    });

    it("replaces them by the handler's own", async () => {
        const server = await fullServer({});
        route(server, '/', { cacheable: PUBLIC }, (_, h) =>
            h.response(upstream()).header('cache-control', 'max-age=5').header('x-accel-expires', '5')
        );

        const res = await get(server, '/');

        expect(cachingOf(res)).to.equal({ 'cache-control': 'max-age=5', 'x-accel-expires': '5' });
    });

    it("takes an equal header for the handler's own where passThrough is off", async () => {
        const server = await fullServer({});
        route(server, '/', { cacheable: PUBLIC }, (_, h) =>
            h.response(upstream()).passThrough(false).header('cache-control', UPSTREAM['Cache-Control'])
        );

        const res = await get(server, '/');

        expect(cachingOf(res)).to.equal({ 'cache-control': UPSTREAM['Cache-Control'] });
    });
});

describe("an upstream's caching headers on a route without a policy", () => {
    async function setUp(handler) {
        const server = await fullServer({});
        addBearer(server);
        route(server, '/', {}, handler, { auth: { strategies: ['session', 'bearer'], mode: 'try' } });
        return server;
    }

    const SCHEMES = {
        'a session': async (server) => ({ cookie: await login(server) }),
        'another scheme': () => ({ authorization: 'Bearer t' })
    };

    for (const [scheme, signIn] of Object.entries(SCHEMES)) {
        it(`makes them private for the user of ${scheme}`, async () => {
            const server = await setUp(() => upstream());
            const headers = await signIn(server);

            const res = await get(server, '/', headers);

            expect(cachingOf(res)).to.equal({ 'cache-control': 'private, max-age=31536000' });
        });

        it(`replaces them by the handler's own for the user of ${scheme}`, async () => {
            const server = await setUp((_, h) => h.response(upstream()).header('cache-control', 'max-age=5'));
            const headers = await signIn(server);

            const res = await get(server, '/', headers);

            expect(cachingOf(res)).to.equal({ 'cache-control': 'max-age=5' });
        });
    }

    it("removes a lone header for a proxy from a user's response", async () => {
        const server = await setUp(() => upstream({ 'x-accel-expires': '60' }));

        const res = await get(server, '/', { authorization: 'Bearer t' });

        expect(cachingOf(res)).to.equal({ 'cache-control': 'private, no-cache' });
    });

    it('passes them on to an anonymous visitor', async () => {
        const server = await setUp(() => upstream());

        const res = await get(server, '/');

        expect(res.headers['cache-control']).to.equal(UPSTREAM['Cache-Control']);
        expect(res.headers['cdn-cache-control']).to.equal('max-age=9');
    });
});

describe('a look at the session', () => {
    const look = (request) => request.server.auth.test('session', request).catch(() => ({}));

    /** Routes that look at the session in different places, and get their Cache-Control from different writers. */
    async function setUp() {
        const server = await fullServer({ 'page.hbs': 'page' }, { context: look });
        route(server, '/expiry', {}, undefined, { ...SESSION, cache: { expiresIn: 60_000 } });
        route(server, '/own', {}, (_, h) => h.response('x').header('cache-control', PUBLIC), SESSION);
        route(server, '/tested', {}, look, { cache: { expiresIn: 60_000, privacy: 'public' } });
        route(server, '/ttl', { cacheable: PUBLIC }, async (request, h) => h.response(await look(request)).ttl(5000));
        route(server, '/context', { cacheable: PUBLIC, template: 'page' });
        return { server, cookie: await login(server) };
    }

    const WRITERS = {
        "hapi's expiry on a route with auth": '/expiry',
        "a handler's own Cache-Control on a route with auth": '/own',
        "hapi's public expiry, where the handler looked": '/tested',
        'response.ttl(), where the handler looked': '/ttl',
        'a policy, where the context function looked': '/context'
    };

    for (const [writer, url] of Object.entries(WRITERS)) {
        it(`varies on Cookie under ${writer}`, async () => {
            const { server, cookie } = await setUp();

            const signedIn = await get(server, url, { cookie });
            const anonymous = await get(server, url);

            expect(varyOf(signedIn)).to.include('cookie');
            expect(varyOf(anonymous)).to.include('cookie');
        });
    }

    it("makes hapi's public expiry private for a user", async () => {
        const { server, cookie } = await setUp();

        const res = await get(server, '/tested', { cookie });

        expect(res.headers['cache-control']).to.equal('private, max-age=60, must-revalidate');
    });

    it('makes response.ttl() private only for a user', async () => {
        const { server, cookie } = await setUp();

        const signedIn = await get(server, '/ttl', { cookie });
        const anonymous = await get(server, '/ttl');

        expect(signedIn.headers['cache-control']).to.equal('private, max-age=5, must-revalidate');
        expect(anonymous.headers['cache-control']).to.equal('max-age=5, must-revalidate');
    });

    it('is private where a handler reads the session on a route without auth', async () => {
        const server = await fullServer({});
        route(server, '/', { cacheable: PUBLIC }, async (request) => [await request.session().read()]);
        const cookie = await login(server);

        const anonymous = await get(server, '/');
        const signedIn = await get(server, '/', { cookie });

        expect(anonymous.headers['cache-control']).to.equal(PUBLIC);
        expect(varyOf(anonymous)).to.equal(['cookie']);
        expect(signedIn.headers['cache-control']).to.equal(PRIVATE);
        expect(varyOf(signedIn)).to.equal(['authorization', 'cookie']);
    });
});

describe('server.auth.test() of another scheme', () => {
    /** A plugin whose route tests the bearer token through the plugin's own `server`. */
    const tester = (name) => ({
        name,
        register: (server) => {
            route(server, `/${name}`, { cacheable: VERSIONED }, async (request) => {
                const { credentials } = await server.auth.test('bearer', request).catch(() => ({ credentials: {} }));
                return credentials;
            });
        }
    });

    async function setUp() {
        const server = await createServer([tester('before'), cache, tester('after')]);
        addBearer(server);
        return server;
    }

    for (const position of ['before', 'after']) {
        const url = `/${position}`;

        it(`makes a user's response private in a plugin registered ${position} the cache`, async () => {
            const server = await setUp();

            const anonymous = await get(server, url);
            const ada = await get(server, url, { authorization: 'Bearer ada' });

            expect(anonymous.headers['cache-control']).to.equal(PUBLIC);
            expect(varyOf(anonymous)).to.include('authorization');
            expect(ada.headers['cache-control']).to.equal(PRIVATE);
        });

        it(`confirms nobody else's copy in a plugin registered ${position} the cache`, async () => {
            const server = await setUp();
            const anonymous = await get(server, url);
            const ada = await get(server, url, { authorization: 'Bearer ada' });
            const asBob = (held) =>
                get(server, url, { authorization: 'Bearer bob', 'if-none-match': held.headers.etag });

            const withAnonymousCopy = await asBob(anonymous);
            const withAdasCopy = await asBob(ada);

            expect(withAnonymousCopy.result).to.equal({ token: 'bob' });
            expect(withAdasCopy.result).to.equal({ token: 'bob' });
        });
    }

    it("still takes an object that only stands in for a request, as a socket's does", async () => {
        const server = await setUp();
        const { request } = await get(server, '/after');
        const socket = { _core: request._core, headers: { authorization: 'Bearer t' } };

        const result = await server.auth.test('bearer', socket);

        expect(result).to.equal({ credentials: { token: 't' } });
    });
});

describe('headers that a proxy would prefer to Cache-Control', () => {
    it('removes every one from a private response', async () => {
        const server = await fullServer({});
        const names = [
            'x-accel-expires',
            'edge-control',
            'surrogate-control',
            'surrogate-key',
            'akamai-cdn-cache-control'
        ];
        const handler = (_, h) => {
            const response = h.response('x');
            for (const name of names) {
                response.header(name, '60');
            }

            return response;
        };
        route(server, '/', { cacheable: PUBLIC }, handler, SESSION);
        const cookie = await login(server);

        const res = await get(server, '/', { cookie });

        expect(cachingOf(res)).to.equal({ 'cache-control': PRIVATE });
    });

    const ROUTES = { 'with a policy': { cacheable: { maxAge: 60, tags: 'a' } }, 'without a policy': {} };

    for (const [name, plugins] of Object.entries(ROUTES)) {
        it(`removes them where the handler itself made a user's response private, ${name}`, async () => {
            const server = await fullServer({});
            const handler = (_, h) =>
                h.response('x').header('cache-control', 'private, max-age=5').header('x-accel-expires', '60');
            route(server, '/', plugins, handler, SESSION);
            const cookie = await login(server);

            const res = await get(server, '/', { cookie });

            expect(cachingOf(res)).to.equal({ 'cache-control': 'private, max-age=5' });
        });
    }
});

describe("a context function that could read one of the application's cookies", () => {
    async function setUp(plugins, handler) {
        const server = await fullServer({ 'page.hbs': '{{crumb}}' }, { context: crumbContext });
        await server.register({ plugin: Crumb, options: { autoGenerate: false } });
        route(server, '/', plugins, handler);
        return server;
    }

    const PAGES = {
        'a bound page': { plugins: { cacheable: PUBLIC, template: 'page' } },
        'a view': { plugins: { cacheable: PUBLIC }, handler: (_, h) => h.view('page') },
        "a page with the handler's own Cache-Control": {
            plugins: { template: 'page' },
            handler: (_, h) => h.response({}).header('cache-control', PUBLIC)
        }
    };

    for (const [name, { plugins, handler }] of Object.entries(PAGES)) {
        it(`makes ${name} private only for a visitor with that cookie`, async () => {
            const server = await setUp(plugins, handler);

            const returning = await get(server, '/', { cookie: 'crumb=mine' });
            const stranger = await get(server, '/', { cookie: 'analytics=1; sid=x' });

            expect(returning.payload).to.equal('mine');
            expect(returning.headers['cache-control']).to.equal(PRIVATE);
            expect(stranger.headers['cache-control']).to.equal(PUBLIC);
            expect(varyOf(stranger)).to.include('cookie');
        });
    }

    it('leaves a page public under shareAuthenticated', async () => {
        const cacheable = { privacy: 'public', maxAge: 60, shareAuthenticated: true };
        const server = await setUp({ cacheable, template: 'page' });

        const res = await get(server, '/', { cookie: 'crumb=mine' });

        expect(res.headers['cache-control']).to.equal(PUBLIC);
        expect(varyOf(res)).to.equal(['accept']);
    });

    it("leaves a page's JSON public", async () => {
        const server = await setUp({ cacheable: PUBLIC, template: 'page' });

        const res = await get(server, '/', { cookie: 'crumb=mine', accept: 'application/json' });

        expect(res.headers['cache-control']).to.equal(PUBLIC);
        expect(varyOf(res)).to.equal(['accept']);
    });
});

describe("what an extension adds to a view's context", () => {
    it('makes the view private, also where the handler reuses the context', async () => {
        const server = await fullServer({ 'page.hbs': '{{crumb}}' });
        await server.register(Crumb);
        const context = {};
        route(server, '/', { cacheable: PUBLIC }, (_, h) => h.view('page', context));

        const first = await get(server, '/', { cookie: 'crumb=mine' });
        const second = await get(server, '/', { cookie: 'crumb=mine' });

        expect(first.headers['cache-control']).to.equal(PRIVATE);
        expect(second.headers['cache-control']).to.equal(PRIVATE);
    });

    it("is told from the handler's own value of the same name", async () => {
        const server = await fullServer({ 'page.hbs': '{{crumb}}' });
        await server.register(Crumb);
        route(server, '/', { cacheable: PUBLIC, crumb: false }, (_, h) => h.view('page', { crumb: 'fixed' }));

        const res = await get(server, '/', { cookie: 'crumb=mine' });

        expect(varyOf(res)).to.not.include('cookie');
    });

    it('counts even while it is undefined', async () => {
        const server = await fullServer({ 'page.hbs': '{{who}}' });
        server.state('who', {});
        server.ext('onPreResponse', ({ response, state }, h) => {
            response.source.context.who = state.who;
            return h.continue;
        });
        route(server, '/', { cacheable: PUBLIC }, (_, h) => h.view('page', {}));

        const res = await get(server, '/');

        expect(varyOf(res)).to.include('cookie');
    });
});

describe("a page that the application's own vision renders", () => {
    async function setUp(plugins, template = '{{who}}') {
        const options = {
            engines: { hbs: Handlebars.create() },
            path: writeFolder({ 'page.hbs': template }),
            context: ({ state }) => state
        };
        const server = await createServer([...plugins, { plugin: Vision, options }]);
        server.state('who', {});

        const stored = { privacy: 'public', maxAge: 60, store: true };
        route(server, '/view', { cacheable: VERSIONED }, (_, h) => h.view('page'));
        route(server, '/render', { cacheable: stored }, (request) => request.render('page'));
        return server;
    }

    const RENDERS = {
        'h.view() without the view plugin': { plugins: [cache], url: '/view' },
        'request.render() with the view plugin': { plugins: [cache, view], url: '/render' }
    };

    for (const [name, { plugins, url }] of Object.entries(RENDERS)) {
        it(`counts as personal when it comes from ${name}`, async () => {
            const server = await setUp(plugins);

            const anonymous = await get(server, url);
            const ada = await get(server, url, { cookie: 'who=ada' });

            expect(varyOf(anonymous)).to.include('cookie');
            expect(ada.payload).to.equal('ada');
            expect(ada.headers['cache-control']).to.equal(PRIVATE);
        });
    }

    it('is sent anew once its template has changed, without the view plugin', async () => {
        const oldServer = await setUp([cache], 'old');
        const newServer = await setUp([cache], 'new');
        const held = await get(oldServer, '/view');

        const res = await get(newServer, '/view', { 'if-none-match': held.headers.etag });

        expect(res.payload).to.equal('new');
    });
});

describe("a page's fragments", () => {
    const FORMS = {
        'page.hbs': '{{crumb}} {{fragment "/form"}} {{fragment "/form"}} {{fragment "/none"}}',
        'form.hbs': '{{{crumb}}}'
    };

    const FIRST_VISITS = {
        'the page has a form too': { crumb: true, headers: { 'surrogate-capability': 'ESI/1.0', cookie: 'other=1' } },
        'only they have forms': { crumb: false, headers: {} }
    };

    for (const [name, { crumb, headers }] of Object.entries(FIRST_VISITS)) {
        it(`gives a first visit one valid token where ${name}`, async () => {
            const server = await fullServer(FORMS, { esi: true, context: crumbContext });
            await server.register({ plugin: Crumb, options: { autoGenerate: false } });
            route(server, '/', { template: 'page', crumb });
            route(server, '/form', { template: 'form', crumb: true }, undefined, { method: ['GET', 'POST'] });

            const page = await get(server, '/', headers);
            const tokens = [...new Set(page.payload.split(' ').filter(Boolean))];
            const submitted = await post(server, '/form', { cookie: cookieOf(page) }, { crumb: tokens[0] });

            expect(tokens).to.have.length(1);
            expect(page.headers['set-cookie']).to.have.length(1);
            expect(submitted.statusCode).to.equal(200);
        });
    }

    it("gives a fragment its page's remote address", async () => {
        const server = await fullServer({ 'page.hbs': '{{fragment "/address"}}' });
        route(server, '/', { template: 'page' });
        route(server, '/address', {}, (request) => request.info.remoteAddress);

        const res = await server.inject({ url: '/', remoteAddress: '192.0.2.7' });

        expect(res.payload).to.equal('192.0.2.7');
    });

    it("issues no cookie from a fragment of a 500's page", async () => {
        const server = await fullServer(
            { 'error.hbs': '{{fragment "/who"}}' },
            { errors: 'error' },
            { idleTimeout: '1h' }
        );
        route(server, '/who', {}, (request) => request.auth.credentials.login, SESSION);
        route(server, '/', {}, () => JSON.parse('{'));
        const cookie = await login(server);
        travel(30 * MINUTE);

        const failed = await get(server, '/', { ...HTML, cookie });
        const notFound = await get(server, '/unknown', { ...HTML, cookie });

        expect(failed.statusCode).to.equal(500);
        expect(failed.payload).to.equal('ada');
        expect(cookieOf(failed)).to.be.undefined();
        expect(cookieOf(notFound)).to.startWith('sid=Fe26');
    });

    it('tells a surrogate to keep nothing of a page that has no Cache-Control', async () => {
        const server = await fullServer({ 'page.hbs': '{{fragment "/me"}}' }, { esi: true });
        route(server, '/', { template: 'page' }, undefined, { cache: false });

        const res = await get(server, '/', { 'surrogate-capability': 'ESI/1.0' });

        expect(res.headers['surrogate-control']).to.equal('no-store, content="ESI/1.0"');
    });
});

// Without a lifetime, a cache would guess one from Last-Modified. An Expires header gives it one.
describe('a policy beside Last-Modified', () => {
    const LIFETIMES = [
        { policy: { privacy: 'private' }, header: 'private, max-age=0', withExpires: 'private' },
        {
            policy: { privacy: 'public', mustRevalidate: true },
            header: 'public, must-revalidate, max-age=0',
            withExpires: 'public, must-revalidate'
        },
        { policy: { sMaxAge: 600 }, header: 's-maxage=600, max-age=0', withExpires: 's-maxage=600' },
        { policy: { maxAge: 5 }, header: 'max-age=5', withExpires: 'max-age=5' },
        { policy: { noCache: true }, header: 'no-cache', withExpires: 'no-cache' },
        { policy: { noStore: true }, header: 'no-store', withExpires: 'no-store' }
    ];

    const sendOldDateAs = (name) => (_, h) => h.response('x').header(name, OLD.toUTCString());

    for (const { policy, header, withExpires } of LIFETIMES) {
        it(`sends ${header} for ${JSON.stringify(policy)}`, async () => {
            const server = await fullServer({});
            const dated = { ...policy, lastModified: () => OLD };
            route(server, '/function', { cacheable: dated });
            route(server, '/own', { cacheable: policy }, sendOldDateAs('last-modified'));
            route(server, '/expires', { cacheable: dated }, sendOldDateAs('expires'));

            const byFunction = await get(server, '/function');
            const byHandler = await get(server, '/own');
            const expiring = await get(server, '/expires');

            expect(byFunction.headers['cache-control']).to.equal(header);
            expect(byHandler.headers['cache-control']).to.equal(header);
            expect(expiring.headers['cache-control']).to.equal(withExpires);
        });
    }
});

describe("a route with hapi's own expiry", () => {
    it("tells an extension's Cache-Control from hapi's", async () => {
        const server = await fullServer({});
        server.ext('onPreResponse', ({ response, query }, h) => {
            return query.own ? response.header('cache-control', query.own) : h.continue;
        });
        route(server, '/', {}, undefined, { ...SESSION, cache: { expiresAt: '10:00' } });
        const cookie = await login(server);

        const res = await get(server, '/?own=max-age=5', { cookie });

        expect(res.headers['cache-control']).to.equal('max-age=5');
    });
});

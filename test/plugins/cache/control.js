'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { auth, cache } = require('../../../index');
const {
    addBearer,
    addSessions,
    createServer,
    get,
    login,
    post,
    route,
    script,
    varyOf
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const SHARED = { privacy: 'public', maxAge: 60, sMaxAge: 600, cdn: { maxAge: 900 }, tags: 'page' };
const TRY = { auth: { strategies: ['session', 'bearer'], mode: 'try' } };

// The caching headers that the policy SHARED can lead to.
const PUBLIC = {
    'cache-control': 'public, max-age=60, s-maxage=600',
    'cdn-cache-control': 'max-age=900',
    'surrogate-key': 'page'
};
const PRIVATE = { 'cache-control': 'private, max-age=60' };
const NO_STORE = { 'cache-control': 'no-store' };

function cachingHeadersOf(res) {
    const entries = Object.entries(res.headers).filter(([name]) => name in PUBLIC);
    return Object.fromEntries(entries);
}

/** A server with sessions and bearer tokens, whose `/page` has the policy. */
async function setUp({ cacheable = SHARED, handler, options } = {}) {
    const server = await createServer([cache, auth]);
    addSessions(server, { redirectTo: '/login' });
    addBearer(server);
    route(server, '/page', { cacheable }, handler, options);
    return server;
}

describe('the policy applies', () => {
    for (const status of [200, 203, 204, 206, 301, 304, 308]) {
        it(`to a ${status}`, async () => {
            const server = await setUp({ handler: (_, h) => h.response('x').code(status) });

            const res = await get(server, '/page');

            expect(cachingHeadersOf(res)).to.equal(PUBLIC);
        });
    }

    it('to a HEAD request', async () => {
        const server = await setUp({ options: { method: '*' } });

        const res = await server.inject({ method: 'HEAD', url: '/page' });

        expect(cachingHeadersOf(res)).to.equal(PUBLIC);
    });

    it('to an error whose status is listed', async () => {
        const server = await setUp({ cacheable: { ...SHARED, statuses: [404] }, handler: () => Boom.notFound() });

        const res = await get(server, '/page');

        expect(cachingHeadersOf(res)).to.equal(PUBLIC);
    });
});

describe('no-store replaces the policy', () => {
    for (const status of [201, 302, 404, 500]) {
        it(`on a ${status}`, async () => {
            const server = await setUp({ handler: (_, h) => h.response('x').code(status) });

            const res = await get(server, '/page');

            expect(cachingHeadersOf(res)).to.equal(NO_STORE);
        });
    }

    it('on a 200 that statuses leaves out', async () => {
        const server = await setUp({ cacheable: { ...SHARED, statuses: [404] } });

        const res = await get(server, '/page');

        expect(cachingHeadersOf(res)).to.equal(NO_STORE);
    });

    it('on the answer to a POST', async () => {
        const server = await setUp({ options: { method: '*' } });

        const res = await post(server, '/page');

        expect(cachingHeadersOf(res)).to.equal(NO_STORE);
    });

    it('when the handler fails', async () => {
        const server = await setUp({ handler: () => Promise.reject(new Error('down')) });

        const res = await get(server, '/page');

        expect(cachingHeadersOf(res)).to.equal(NO_STORE);
    });

    it('when the entity cannot be serialised', async () => {
        const server = await setUp({ handler: () => ({ big: 1n }) });

        const res = await get(server, '/page');

        expect(cachingHeadersOf(res)).to.equal(NO_STORE);
    });

    it('when the range lies beyond the body', async () => {
        const server = await setUp();

        const res = await get(server, '/page', { range: 'bytes=900-' });

        expect(cachingHeadersOf(res)).to.equal(NO_STORE);
    });

    it('on a redirect to the login, although its status is listed', async () => {
        const server = await setUp({ cacheable: { ...SHARED, statuses: [303] }, options: { auth: 'session' } });

        const res = await get(server, '/page');

        expect(cachingHeadersOf(res)).to.equal(NO_STORE);
    });
});

describe('a public policy where users sign in', () => {
    const cacheable = { ...SHARED, vary: ['Accept-Language', 'cookie'] };

    it('stays public for a visitor, varying by credentials', async () => {
        const server = await setUp({ cacheable, options: TRY });

        const res = await get(server, '/page');

        expect(cachingHeadersOf(res)).to.equal(PUBLIC);
        expect(varyOf(res)).to.equal(['accept-language', 'authorization', 'cookie']);
    });

    it('becomes private for a session', async () => {
        const server = await setUp({ cacheable, options: TRY });
        const cookie = await login(server);

        const res = await get(server, '/page', { cookie });

        expect(cachingHeadersOf(res)).to.equal(PRIVATE);
    });

    it('becomes private for a user of another scheme', async () => {
        const server = await setUp({ cacheable, options: TRY });

        const res = await get(server, '/page', { authorization: 'Bearer t' });

        expect(cachingHeadersOf(res)).to.equal(PRIVATE);
    });

    it('becomes private when the handler itself authenticates', async () => {
        const server = await setUp({ handler: (request) => request.server.auth.test('session', request) });
        const cookie = await login(server);

        const res = await get(server, '/page', { cookie });

        expect(cachingHeadersOf(res)).to.equal(PRIVATE);
        expect(varyOf(res)).to.equal(['authorization', 'cookie']);
    });

    it('stays public for a session with shareAuthenticated', async () => {
        const server = await setUp({ cacheable: { ...SHARED, shareAuthenticated: true }, options: TRY });
        const cookie = await login(server);

        const res = await get(server, '/page', { cookie });

        expect(cachingHeadersOf(res)).to.equal(PUBLIC);
        expect(varyOf(res)).to.equal([]);
    });

    it('becomes private despite shareAuthenticated when a bad cookie is cleared', async () => {
        const server = await setUp({ cacheable: { ...SHARED, shareAuthenticated: true }, options: TRY });

        const res = await get(server, '/page', { cookie: 'sid=junk' });

        expect(cachingHeadersOf(res)).to.equal(PRIVATE);
    });
});

describe("a user's no-store response", () => {
    // It gains private only where a cache may ignore no-store.
    const cases = [
        { declared: 'no-store', sent: 'no-store' },
        { declared: 'private, no-store', sent: 'private, no-store' },
        { declared: 'no-store, must-understand', sent: 'private, no-store, must-understand' }
    ];

    for (const { declared, sent } of cases) {
        it(`has "${sent}" for the policy "${declared}"`, async () => {
            const server = await setUp({ cacheable: declared, options: TRY });

            const res = await get(server, '/page', { authorization: 'Bearer t' });

            expect(res.headers['cache-control']).to.equal(sent);
        });
    }
});

describe('a cookie makes a response private', () => {
    const setters = {
        onPostHandler: (server) => server.ext('onPostHandler', ({ response }) => response.state('a', 'b')),
        'an autoValue': (server) => server.state('a', { autoValue: 'b' }),
        'the raw response': (server) => {
            server.ext('onPreHandler', (request, h) => {
                request.raw.res.setHeader('Set-Cookie', 'a=b');
                return h.continue;
            });
        },
        'a later extension': (server) => {
            server.ext('onPreResponse', (_, h) => h.response('other').state('a', 'b').takeover());
        }
    };

    for (const [name, install] of Object.entries(setters)) {
        it(`when ${name} sets it`, async () => {
            const server = await setUp();
            install(server);

            const res = await get(server, '/page');

            expect(cachingHeadersOf(res)).to.equal(PRIVATE);
        });
    }
});

describe("when an earlier extension sets a cookie and skips the plugin's", () => {
    async function skippingServer(cacheable) {
        const server = await createServer();
        server.ext('onPreResponse', ({ response }) => response.state('a', 'b').takeover());
        await server.register(cache);
        route(server, '/page', { cacheable });
        return server;
    }

    it('a fixed policy becomes private', async () => {
        const server = await skippingServer(SHARED);

        const res = await get(server, '/page');

        expect(cachingHeadersOf(res)).to.equal(PRIVATE);
    });

    it('a policy function gives way to no-store', async () => {
        const server = await skippingServer(() => SHARED);

        const res = await get(server, '/page');

        expect(cachingHeadersOf(res)).to.equal(NO_STORE);
    });
});

describe("the application's own Cache-Control", () => {
    const untagged = { ...SHARED, tags: [] };

    function responseWith(h, cacheControl) {
        return h
            .response('x')
            .header('cache-control', cacheControl)
            .header('cloudflare-cdn-cache-control', 'max-age=9');
    }

    for (const own of ['no-cache', 'max-age=5']) {
        it(`wins when the handler sets ${own}`, async () => {
            const server = await setUp({ cacheable: untagged, handler: (_, h) => responseWith(h, own) });

            const res = await get(server, '/page');

            expect(cachingHeadersOf(res)).to.equal({ 'cache-control': own });
        });
    }

    it('wins when a later extension sets no-cache', async () => {
        const server = await setUp();
        server.ext('onPreResponse', ({ response }) => response.header('cache-control', 'no-cache'));

        const res = await get(server, '/page');

        expect(res.headers['cache-control']).to.equal('no-cache');
        expect(res.headers).to.not.include('cdn-cache-control');
    });

    it('wins when the raw response has no-cache', async () => {
        const handler = (request) => {
            request.raw.res.setHeader('cache-control', 'no-cache');
            return 'x';
        };
        const server = await setUp({ handler });

        const res = await get(server, '/page');

        expect(res.headers['cache-control']).to.equal('no-cache');
        expect(res.headers).to.not.include('cdn-cache-control');
    });

    it('is made private beside a cookie', async () => {
        const handler = (_, h) => responseWith(h, 'Public, S-MaxAge=9, private="a,b", max-age=5').state('a', 'b');
        const server = await setUp({ cacheable: untagged, handler });

        const res = await get(server, '/page');

        expect(cachingHeadersOf(res)).to.equal({ 'cache-control': 'private, max-age=5' });
        expect(res.headers).to.not.include('cloudflare-cdn-cache-control');
    });

    it('is made private beside a cookie when it has no directive', async () => {
        const server = await setUp({ cacheable: untagged, handler: (_, h) => responseWith(h, ',').state('a', 'b') });

        const res = await get(server, '/page');

        expect(cachingHeadersOf(res)).to.equal({ 'cache-control': 'private' });
    });
});

describe("the handler's Vary", () => {
    const cacheable = { vary: ['X-B', 'X-C'] };

    it("gains the policy's names that it lacks", async () => {
        const server = await setUp({ cacheable, handler: (_, h) => h.response('x').header('vary', 'x-a, x-b') });

        const res = await get(server, '/page');

        expect(res.headers.vary).to.equal('x-a, x-b, X-C');
    });

    it('stays as it is when it is *', async () => {
        const server = await setUp({ cacheable, handler: (_, h) => h.response('x').header('vary', '*') });

        const res = await get(server, '/page');

        expect(res.headers.vary).to.equal('*');
    });
});

describe('a route without a policy', () => {
    it('is left to hapi', async () => {
        const server = await setUp({ cacheable: false, options: { cache: { expiresIn: 5000 } } });

        const res = await get(server, '/page');

        expect(res.headers['cache-control']).to.equal('max-age=5, must-revalidate');
        expect(res.headers).to.not.include('etag');
    });
});

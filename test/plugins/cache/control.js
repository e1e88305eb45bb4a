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

const { it } = (exports.lab = script(Lab.script()));

const SHARED = { privacy: 'public', maxAge: 60, sMaxAge: 600, cdn: { maxAge: 900 }, tags: 'page' };
const PUBLIC = {
    'cache-control': 'public, max-age=60, s-maxage=600',
    'cdn-cache-control': 'max-age=900',
    'surrogate-key': 'page'
};
const PRIVATE = { 'cache-control': 'private, max-age=60' };
const NO_STORE = { 'cache-control': 'no-store' };
const TRY = { auth: { strategies: ['session', 'bearer'], mode: 'try' } };

const caching = (res) => Object.fromEntries(Object.entries(res.headers).filter(([name]) => name in PUBLIC));

async function setUp(handler, options, cacheable = SHARED) {
    const server = await createServer([cache, auth]);
    addSessions(server, { redirectTo: '/login' });
    addBearer(server);
    route(server, '/page', { cacheable }, handler, options);
    return server;
}

it('puts the policy on reads with a listed status, and no-store on the rest', async () => {
    const server = await setUp((request, h) => h.response('x').code(Number(request.query.status ?? 200)), {
        method: '*'
    });

    for (const status of [200, 203, 204, 206, 301, 304, 308]) {
        expect(caching(await get(server, `/page?status=${status}`))).to.equal(PUBLIC);
    }

    for (const status of [201, 302, 404, 500]) {
        expect(caching(await get(server, `/page?status=${status}`))).to.equal(NO_STORE);
    }

    expect(caching(await server.inject({ method: 'HEAD', url: '/page' }))).to.equal(PUBLIC);
    expect(caching(await post(server, '/page'))).to.equal(NO_STORE);
});

it('does not store errors, however late they happen, or a login redirect', async () => {
    expect(caching(await get(await setUp(() => Promise.reject(new Error('down'))), '/page'))).to.equal(NO_STORE);
    expect(caching(await get(await setUp(() => ({ big: 1n })), '/page'))).to.equal(NO_STORE);
    expect(caching(await get(await setUp(), '/page', { range: 'bytes=900-' }))).to.equal(NO_STORE);
    expect(
        caching(await get(await setUp(undefined, { auth: 'session' }, { ...SHARED, statuses: [303] }), '/page'))
    ).to.equal(NO_STORE);
});

it('caches an error whose status is listed', async () => {
    const server = await setUp(
        (request) => (request.query.found ? 'x' : Boom.notFound()),
        {},
        { ...SHARED, statuses: [404] }
    );
    expect(caching(await get(server, '/page'))).to.equal(PUBLIC);
    expect(caching(await get(server, '/page?found=1'))).to.equal(NO_STORE);
});

it('is public for an anonymous visitor and private for a user of any scheme', async () => {
    const server = await setUp(undefined, TRY, { ...SHARED, vary: ['Accept-Language', 'cookie'] });

    const anonymous = await get(server, '/page');
    expect(caching(anonymous)).to.equal(PUBLIC);
    expect(varyOf(anonymous)).to.equal(['accept-language', 'authorization', 'cookie']);
    expect(caching(await get(server, '/page', { cookie: await login(server) }))).to.equal(PRIVATE);
    expect(caching(await get(server, '/page', { authorization: 'Bearer t' }))).to.equal(PRIVATE);
});

it('is private when the handler resumes the session itself', async () => {
    const server = await setUp((request) => request.server.auth.test('session', request));
    const res = await get(server, '/page', { cookie: await login(server) });
    expect([caching(res), varyOf(res)]).to.equal([PRIVATE, ['authorization', 'cookie']]);
});

it('adds private to no-store only where a cache may ignore no-store', async () => {
    for (const [declared, sent] of [
        ['no-store', 'no-store'],
        ['private, no-store', 'private, no-store'],
        ['no-store, must-understand', 'private, no-store, must-understand']
    ]) {
        expect(
            (await get(await setUp(undefined, TRY, declared), '/page', { authorization: 'Bearer t' })).headers[
                'cache-control'
            ]
        ).to.equal(sent);
    }
});

it('shares a signed-in response with shareAuthenticated, unless it sets a cookie', async () => {
    const server = await setUp(undefined, TRY, { ...SHARED, shareAuthenticated: true });

    const res = await get(server, '/page', { cookie: await login(server) });
    expect([caching(res), varyOf(res)]).to.equal([PUBLIC, []]);
    expect(caching(await get(server, '/page', { cookie: 'sid=junk' }))).to.equal(PRIVATE);
});

const SETTERS = {
    'the handler': (server) => server.ext('onPostHandler', ({ response }) => response.state('a', 'b')),
    'an autoValue': (server) => server.state('a', { autoValue: 'b' }),
    'the raw response': (server) =>
        server.ext('onPreHandler', (request, h) => request.raw.res.setHeader('Set-Cookie', 'a=b') && h.continue),
    'a later extension': (server) =>
        server.ext('onPreResponse', (_, h) => h.response('other').state('a', 'b').takeover())
};

for (const [name, install] of Object.entries(SETTERS)) {
    it(`is private when ${name} sets a cookie`, async () => {
        const server = await setUp();
        install(server);
        expect(caching(await get(server, '/page'))).to.equal(PRIVATE);
    });
}

it("holds when an earlier extension skips the plugin's", async () => {
    const server = await createServer();
    server.ext('onPreResponse', ({ response }) => response.state('a', 'b').takeover());
    await server.register(cache);
    route(server, '/page', { cacheable: SHARED });
    route(server, '/function', { cacheable: () => SHARED });

    expect(caching(await get(server, '/page'))).to.equal(PRIVATE);
    expect(caching(await get(server, '/function'))).to.equal(NO_STORE);
});

it("lets the handler's Cache-Control win, except over a cookie", async () => {
    const handler = ({ query }, h) => {
        const response = h
            .response('x')
            .header('cache-control', query.own)
            .header('cloudflare-cdn-cache-control', 'max-age=9');
        return query.cookie ? response.state('a', 'b') : response;
    };

    const server = await setUp(handler, {}, { ...SHARED, tags: [] });
    expect(caching(await get(server, '/page?own=no-cache'))).to.equal({ 'cache-control': 'no-cache' });
    expect(caching(await get(server, '/page?own=max-age=5'))).to.equal({ 'cache-control': 'max-age=5' });

    const res = await get(server, '/page?cookie=1&own=Public, S-MaxAge=9, private="a,b", max-age=5');
    expect(caching(res)).to.equal({ 'cache-control': 'private, max-age=5' });
    expect(res.headers).to.not.include('cloudflare-cdn-cache-control');
    expect(caching(await get(server, '/page?cookie=1&own=,'))).to.equal({ 'cache-control': 'private' });
});

it("merges into the handler's Vary", async () => {
    const server = await setUp(
        (request, h) => h.response('x').header('vary', request.query.vary),
        {},
        { vary: ['X-B', 'X-C'] }
    );
    expect((await get(server, '/page?vary=x-a, x-b')).headers.vary).to.equal('x-a, x-b, X-C');
    expect((await get(server, '/page?vary=*')).headers.vary).to.equal('*');
});

it('leaves a route without a policy alone', async () => {
    const server = await setUp(undefined, { cache: { expiresIn: 5000 } }, false);
    expect((await get(server, '/page')).headers)
        .to.include({ 'cache-control': 'max-age=5, must-revalidate' })
        .and.not.include('etag');
});

it('lets a no-cache from a later extension or the raw response win too', async () => {
    const late = await setUp();
    late.ext('onPreResponse', ({ response }) => response.header('cache-control', 'no-cache'));
    const raw = await setUp(({ raw: { res } }) => res.setHeader('cache-control', 'no-cache') && 'x');

    for (const server of [late, raw]) {
        expect((await get(server, '/page')).headers)
            .to.include({ 'cache-control': 'no-cache' })
            .and.not.include('cdn-cache-control');
    }
});

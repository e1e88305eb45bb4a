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

const { it } = (exports.lab = script(Lab.script()));

const PUBLIC = 'public, max-age=60';
const SESSION = { auth: 'session' };
const OLD = new Date('2026-09-01T00:00:00Z');

const UPSTREAM = {
    'Cache-Control': 'public, max-age=31536000',
    'cdn-cache-control': 'max-age=9',
    'surrogate-control': 'max-age=9',
    'surrogate-key': 'up',
    expires: 'Fri, 01 Jan 2100 00:00:00 GMT'
};
const upstream = (headers = UPSTREAM) => Object.assign(Readable.from(['up'], { objectMode: false }), { headers });
const caching = (res) =>
    Object.fromEntries(Object.entries(res.headers).filter(([name]) => /-control$|^surrogate-key$|expires$/.test(name)));

it("replaces an upstream's caching headers by the policy", async () => {
    const server = await fullServer({});
    route(server, '/', { cacheable: { privacy: 'public', maxAge: 60, etag: () => 1 } }, () => upstream(), {
        auth: { strategy: 'session', mode: 'try' }
    });
    route(server, '/own', { cacheable: PUBLIC }, (_, h) =>
        h.response(upstream()).header('cache-control', 'max-age=5').header('x-accel-expires', '5')
    );
    route(server, '/off', { cacheable: PUBLIC }, (_, h) =>
        h.response(upstream()).passThrough(false).header('cache-control', UPSTREAM['Cache-Control'])
    );

    expect(caching(await get(server, '/'))).to.equal({ 'cache-control': PUBLIC });
    expect(caching(await get(server, '/', { cookie: await login(server) }))).to.equal({
        'cache-control': 'private, max-age=60'
    });
    expect(caching(await get(server, '/own'))).to.equal({ 'cache-control': 'max-age=5', 'x-accel-expires': '5' });
    expect(caching(await get(server, '/off'))).to.equal({ 'cache-control': UPSTREAM['Cache-Control'] });
});

it("never lets an upstream's headers share a signed-in response, by any scheme", async () => {
    const server = await fullServer({});
    addBearer(server);
    const options = { auth: { strategies: ['session', 'bearer'], mode: 'try' } };
    route(server, '/', {}, () => upstream(), options);
    route(server, '/edge', {}, () => upstream({ 'x-accel-expires': '60' }), options);
    route(server, '/own', {}, (_, h) => h.response(upstream()).header('cache-control', 'max-age=5'), options);

    for (const headers of [{ cookie: await login(server) }, { authorization: 'Bearer t' }]) {
        expect(caching(await get(server, '/', headers))).to.equal({ 'cache-control': 'private, max-age=31536000' });
        expect(caching(await get(server, '/own', headers))).to.equal({ 'cache-control': 'max-age=5' });
    }

    expect(caching(await get(server, '/edge', { authorization: 'Bearer t' }))).to.equal({
        'cache-control': 'private, no-cache'
    });
    expect((await get(server, '/')).headers).to.include({
        'cache-control': UPSTREAM['Cache-Control'],
        'cdn-cache-control': 'max-age=9'
    });
});

it('varies on Cookie wherever the session was looked at, whoever wrote the Cache-Control', async () => {
    const look = (request) => request.server.auth.test('session', request).catch(() => ({}));
    const server = await fullServer({ 'page.hbs': 'page' }, { context: look });
    route(server, '/expiry', {}, undefined, { ...SESSION, cache: { expiresIn: 60_000 } });
    route(server, '/own', {}, (_, h) => h.response('x').header('cache-control', PUBLIC), SESSION);
    route(server, '/tested', {}, look, { cache: { expiresIn: 60_000, privacy: 'public' } });
    route(server, '/ttl', { cacheable: PUBLIC }, async (request, h) => h.response(await look(request)).ttl(5000));
    route(server, '/context', { cacheable: PUBLIC, template: 'page' });
    const cookie = await login(server);

    for (const url of ['/expiry', '/own', '/tested', '/ttl', '/context']) {
        expect(
            [varyOf(await get(server, url, { cookie })), varyOf(await get(server, url))].map((names) =>
                names.includes('cookie')
            ),
            url
        ).to.equal([true, true]);
    }

    expect((await get(server, '/tested', { cookie })).headers['cache-control']).to.equal(
        'private, max-age=60, must-revalidate'
    );
    expect((await get(server, '/ttl', { cookie })).headers['cache-control']).to.equal(
        'private, max-age=5, must-revalidate'
    );
    expect((await get(server, '/ttl')).headers['cache-control']).to.equal('max-age=5, must-revalidate');
});

it('removes every header that a proxy would prefer from a private response', async () => {
    const server = await fullServer({});
    const edge = ['x-accel-expires', 'edge-control', 'surrogate-control', 'surrogate-key', 'akamai-cdn-cache-control'];
    route(
        server,
        '/',
        { cacheable: PUBLIC },
        (_, h) => edge.reduce((response, name) => response.header(name, '60'), h.response('x')),
        SESSION
    );
    expect(caching(await get(server, '/', { cookie: await login(server) }))).to.equal({
        'cache-control': 'private, max-age=60'
    });
});

it("calls a page personal if its context could read one of the application's cookies", async () => {
    const server = await fullServer(
        { 'page.hbs': '{{crumb}}' },
        { context: (request) => ({ crumb: request.plugins.crumb }) }
    );
    await server.register({ plugin: Crumb, options: { autoGenerate: false } });
    route(server, '/', { cacheable: PUBLIC, template: 'page' });
    route(server, '/view', { cacheable: PUBLIC }, (_, h) => h.view('page'));
    route(server, '/own', { template: 'page' }, (_, h) => h.response({}).header('cache-control', PUBLIC));
    route(server, '/same', {
        cacheable: { privacy: 'public', maxAge: 60, shareAuthenticated: true },
        template: 'page'
    });

    for (const url of ['/', '/view', '/own']) {
        const [returning, stranger] = [
            await get(server, url, { cookie: 'crumb=mine' }),
            await get(server, url, { cookie: 'analytics=1; sid=x' })
        ];
        expect(
            [returning.payload, returning.headers['cache-control'], stranger.headers['cache-control']],
            url
        ).to.equal(['mine', 'private, max-age=60', PUBLIC]);
        expect(varyOf(stranger)).to.include('cookie');
    }

    const [same, json] = [
        await get(server, '/same', { cookie: 'crumb=mine' }),
        await get(server, '/', { cookie: 'crumb=mine', accept: 'application/json' })
    ];
    expect([same, json].map((res) => [res.headers['cache-control'], varyOf(res)])).to.equal(
        Array(2).fill([PUBLIC, ['accept']])
    );
});

it('counts what an extension added to a view, also to an object that the handler reuses', async () => {
    const server = await fullServer({ 'page.hbs': '{{crumb}}' });
    await server.register(Crumb);
    const context = {};
    route(server, '/', { cacheable: PUBLIC }, (_, h) => h.view('page', context));
    route(server, '/plain', { cacheable: PUBLIC, crumb: false }, (_, h) => h.view('page', { crumb: 'fixed' }));

    for (const url of ['/', '/']) {
        expect((await get(server, url, { cookie: 'crumb=mine' })).headers['cache-control']).to.equal(
            'private, max-age=60'
        );
    }

    expect(varyOf(await get(server, '/plain', { cookie: 'crumb=mine' }))).to.not.include('cookie');
});

it('gives a first visit one token, however many fragments have a form', async () => {
    const files = {
        'page.hbs': '{{crumb}} {{fragment "/form"}} {{fragment "/form"}} {{fragment "/none"}}',
        'form.hbs': '{{{crumb}}}'
    };

    for (const crumb of [true, false]) {
        const server = await fullServer(files, { esi: true, context: (request) => ({ crumb: request.plugins.crumb }) });
        await server.register({ plugin: Crumb, options: { autoGenerate: false } });
        route(server, '/', { template: 'page', crumb });
        route(server, '/form', { template: 'form', crumb: true }, undefined, { method: ['GET', 'POST'] });

        const res = await get(server, '/', crumb ? { 'surrogate-capability': 'ESI/1.0', cookie: 'other=1' } : {});
        const tokens = new Set(res.payload.split(' ').filter(Boolean));
        expect([tokens.size, res.headers['set-cookie'].length]).to.equal([1, 1]);
        expect((await post(server, '/form', { cookie: cookieOf(res) }, { crumb: [...tokens][0] })).statusCode).to.equal(
            200
        );
    }
});

it("gives a fragment its page's remote address", async () => {
    const server = await fullServer({ 'page.hbs': '{{fragment "/address"}}' });
    route(server, '/', { template: 'page' });
    route(server, '/address', {}, (request) => request.info.remoteAddress);
    expect((await server.inject({ url: '/', remoteAddress: '192.0.2.7' })).payload).to.equal('192.0.2.7');
});

it("issues no cookie from a fragment of a 500's page", async () => {
    const server = await fullServer({ 'error.hbs': '{{fragment "/who"}}' }, { errors: 'error' }, { idleTimeout: '1h' });
    route(server, '/who', {}, (request) => request.auth.credentials.login, SESSION);
    route(server, '/', {}, () => JSON.parse('{'));
    const cookie = await login(server);
    travel(30 * MINUTE);

    const res = await get(server, '/', { ...HTML, cookie });
    expect([res.statusCode, res.payload, cookieOf(res)]).to.equal([500, 'ada', undefined]);
    expect(cookieOf(await get(server, '/unknown', { ...HTML, cookie }))).to.startWith('sid=Fe26');
});

const LIFETIMES = [
    [{ privacy: 'private' }, 'private, max-age=0'],
    [{ privacy: 'public', mustRevalidate: true }, 'public, must-revalidate, max-age=0'],
    [{ sMaxAge: 600 }, 's-maxage=600, max-age=0'],
    [{ maxAge: 5 }, 'max-age=5'],
    [{ noCache: true }, 'no-cache'],
    [{ noStore: true }, 'no-store']
];

for (const [policy, header] of LIFETIMES) {
    it(`sends ${header} beside Last-Modified for ${JSON.stringify(policy)}`, async () => {
        const server = await fullServer({});
        route(server, '/function', { cacheable: { ...policy, lastModified: () => OLD } });
        route(server, '/own', { cacheable: policy }, (_, h) =>
            h.response('x').header('last-modified', OLD.toUTCString())
        );
        route(server, '/expires', { cacheable: { ...policy, lastModified: () => OLD } }, (_, h) =>
            h.response('x').header('expires', OLD.toUTCString())
        );

        const sent = await Promise.all(
            ['/function', '/own', '/expires'].map(async (url) => (await get(server, url)).headers['cache-control'])
        );
        expect(sent).to.equal([header, header, header.replace(', max-age=0', '')]);
    });
}

it("tells an extension's Cache-Control from hapi's on a route with an expiry, and has no header to read for a surrogate", async () => {
    const server = await fullServer({ 'page.hbs': '{{fragment "/me"}}' }, { esi: true });
    server.ext('onPreResponse', ({ response, query }, h) =>
        query.own ? response.header('cache-control', query.own) : h.continue
    );
    route(server, '/', {}, undefined, { ...SESSION, cache: { expiresAt: '10:00' } });
    route(server, '/page', { template: 'page' }, undefined, { cache: false });

    expect((await get(server, '/?own=max-age=5', { cookie: await login(server) })).headers['cache-control']).to.equal(
        'max-age=5'
    );
    expect((await get(server, '/page', { 'surrogate-capability': 'ESI/1.0' })).headers['surrogate-control']).to.equal(
        'no-store, content="ESI/1.0"'
    );
});

it("counts server.auth.test() of any scheme, from any plugin's server", async () => {
    const tester = (name) => ({
        name,
        register: (own) => {
            route(own, `/${name}`, { cacheable: { privacy: 'public', maxAge: 60, etag: () => 1 } }, (request) =>
                own.auth.test('bearer', request).then(
                    ({ credentials }) => credentials,
                    () => ({})
                )
            );
        }
    });

    const server = await createServer([tester('early'), cache, tester('late')]);
    addBearer(server);

    for (const url of ['/early', '/late']) {
        const [anonymous, ada] = [await get(server, url), await get(server, url, { authorization: 'Bearer ada' })];
        expect([
            anonymous.headers['cache-control'],
            varyOf(anonymous).includes('authorization'),
            ada.headers['cache-control']
        ]).to.equal([PUBLIC, true, 'private, max-age=60']);

        for (const {
            headers: { etag }
        } of [anonymous, ada]) {
            expect((await get(server, url, { authorization: 'Bearer bob', 'if-none-match': etag })).result).to.equal({
                token: 'bob'
            });
        }
    }

    const { request } = await get(server, '/late');
    const socket = { _core: request._core, headers: { authorization: 'Bearer t' } };
    expect(await server.auth.test('bearer', socket)).to.equal({ credentials: { token: 't' } });
});

it("takes any view for a personal one without the view plugin, and any render of a handler's own with it", async () => {
    const options = (text) => ({
        engines: { hbs: Handlebars.create() },
        path: writeFolder({ 'page.hbs': text }),
        context: ({ state }) => state
    });
    const start = async (plugins, text = '{{who}}') => {
        const server = await createServer([cache, ...plugins, { plugin: Vision, options: options(text) }]);
        server.state('who', {});
        route(server, '/view', { cacheable: { privacy: 'public', maxAge: 60, etag: () => 1 } }, (_, h) =>
            h.view('page')
        );
        route(server, '/render', { cacheable: { privacy: 'public', maxAge: 60, store: true } }, (request) =>
            request.render('page')
        );
        return server;
    };

    for (const [plugins, url] of [
        [[], '/view'],
        [[view], '/render']
    ]) {
        const server = await start(plugins);
        const [anonymous, ada] = [await get(server, url), await get(server, url, { cookie: 'who=ada' })];
        expect([varyOf(anonymous).includes('cookie'), ada.payload, ada.headers['cache-control']]).to.equal([
            true,
            'ada',
            'private, max-age=60'
        ]);
    }

    const { etag } = (await get(await start([], 'old'), '/view')).headers;
    expect((await get(await start([], 'new'), '/view', { 'if-none-match': etag })).payload).to.equal('new');
});

it('counts a value that an extension adds, even while it is undefined', async () => {
    const server = await fullServer({ 'page.hbs': '{{who}}' });
    server.state('who', {});
    server.ext(
        'onPreResponse',
        ({ response, state }, h) => Object.assign(response.source.context, { who: state.who }) && h.continue
    );
    route(server, '/', { cacheable: PUBLIC }, (_, h) => h.view('page', {}));
    expect(varyOf(await get(server, '/'))).to.include('cookie');
});

it("removes those headers too where the handler itself made a user's response private", async () => {
    const server = await fullServer({});
    const handler = (_, h) =>
        h.response('x').header('cache-control', 'private, max-age=5').header('x-accel-expires', '60');
    route(server, '/policy', { cacheable: { maxAge: 60, tags: 'a' } }, handler, SESSION);
    route(server, '/none', {}, handler, SESSION);

    for (const url of ['/policy', '/none']) {
        expect(caching(await get(server, url, { cookie: await login(server) }))).to.equal({
            'cache-control': 'private, max-age=5'
        });
    }
});

it('is private where a handler reads the session on a route without auth', async () => {
    const server = await fullServer({});
    route(server, '/', { cacheable: PUBLIC }, async (request) => [await request.session().read()]);

    const [anonymous, ada] = [await get(server, '/'), await get(server, '/', { cookie: await login(server) })];
    expect([anonymous, ada].map((res) => [res.headers['cache-control'], varyOf(res)])).to.equal([
        [PUBLIC, ['cookie']],
        ['private, max-age=60', ['authorization', 'cookie']]
    ]);
});

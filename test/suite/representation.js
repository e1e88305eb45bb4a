'use strict';

const Vm = require('node:vm');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Handlebars = require('handlebars');

const { auth, cache, view } = require('../../index');
const {
    addBearer,
    addSessions,
    cookieOf,
    createServer,
    fullServer,
    get,
    JSON_ONLY,
    login,
    route,
    script,
    statusWith,
    varyOf,
    viewPlugin,
    writeFolder
} = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

const DATE = 'Tue, 01 Dec 2026 10:00:00 GMT';
const VERSIONED = { privacy: 'public', maxAge: 60, etag: () => 1 };
const FILES = { 'page.hbs': 'page {{credentials.login}}', 'other.hbs': 'other' };

/** What a browser sends that holds the response. */
const conditions = ({ headers }) =>
    Object.fromEntries(
        [
            ['if-none-match', headers.etag],
            ['if-modified-since', headers['last-modified']]
        ].filter(([, value]) => value)
    );
const again = (server, res, headers, url = '/') => get(server, url, { ...conditions(res), ...headers });

const VALIDATORS = {
    'response.etag()': (h, body) => h.response(body).etag('v1'),
    'h.entity()': (h, body) => h.entity({ etag: 'v1', modified: DATE }) ?? body,
    'a date': (h, body) => h.response(body).header('last-modified', DATE)
};

for (const [name, validate] of Object.entries(VALIDATORS)) {
    it(`keeps two users of one browser apart under ${name}`, async () => {
        for (const cacheable of [false, 'private, no-cache']) {
            const server = await fullServer(FILES);
            route(server, '/bound', { cacheable, template: 'page' }, (_, h) => validate(h, {}), { auth: 'session' });
            route(
                server,
                '/view',
                { cacheable },
                ({ auth: { credentials } }, h) => validate(h, h.view('page', { credentials })),
                { auth: 'session' }
            );
            route(server, '/text', { cacheable }, ({ auth: { credentials } }, h) => validate(h, credentials.login), {
                auth: 'session'
            });
            const [ada, bob] = [await login(server), await login(server, { login: 'bob' })];

            for (const url of ['/bound', '/view', '/text']) {
                const first = await get(server, url, { cookie: ada });
                const statuses = [
                    await again(server, first, { cookie: ada }, url),
                    await again(server, first, { cookie: bob }, url),
                    await get(server, url, { cookie: bob, 'if-modified-since': DATE })
                ];
                expect(
                    statuses.map((res) => res.statusCode),
                    url
                ).to.equal([304, 200, 200]);
            }
        }
    });
}

it("does not confirm a user's copy by its date once the user has logged out", async () => {
    const server = await fullServer({});
    route(server, '/', {}, (_, h) => h.response('x').header('last-modified', DATE), {
        auth: { strategy: 'session', mode: 'try' }
    });
    expect((await again(server, await get(server, '/', { cookie: await login(server) }))).statusCode).to.equal(200);
    expect((await again(server, await get(server, '/'))).statusCode).to.equal(304);
});

it('tells sessions apart that validate gives the same credentials', async () => {
    const server = await fullServer({}, {}, { validate: () => ({ isValid: true, credentials: { role: 'user' } }) });
    route(server, '/', { cacheable: VERSIONED }, undefined, { auth: 'session' });
    const first = await get(server, '/', { cookie: await login(server) });
    expect((await again(server, first, { cookie: await login(server, { login: 'bob' }) })).statusCode).to.equal(200);
});

it('keeps the users of another scheme apart on a page, and leaves its bare routes alone', async () => {
    const server = await fullServer(FILES);
    addBearer(server);
    route(server, '/', {}, (_, h) => h.view('page').etag('v1'), { auth: 'bearer' });
    route(server, '/bare', {}, (_, h) => h.response('x').etag('v1'), { auth: 'bearer' });

    expect(
        (await again(server, await get(server, '/', { authorization: 'Bearer a' }), { authorization: 'Bearer b' }))
            .statusCode
    ).to.equal(200);
    const bare = await get(server, '/bare', { authorization: 'Bearer a', 'if-none-match': '"v1"' });
    expect([bare.statusCode, bare.headers.etag]).to.equal([304, '"v1"']);
});

it('gives a handler its own tag back in If-Match', async () => {
    const server = await fullServer({});
    server.ext(
        'onRequest',
        (request, h) =>
            Object.assign(request.app, { seen: request.headers['if-match'] ?? request.headers['if-none-match'] }) &&
            h.continue
    );
    route(server, '/', { cacheable: 'no-cache' }, (request, h) => h.response([request.app.seen]).etag('v1'), {
        method: ['GET', 'PUT'],
        auth: 'session'
    });
    const cookie = await login(server);
    const { etag } = (await get(server, '/', { cookie })).headers;

    expect(etag).to.not.equal('"v1"');
    for (const name of ['if-match', 'if-none-match']) {
        expect((await server.inject({ method: 'PUT', url: '/', headers: { cookie, [name]: etag } })).result).to.equal([
            '"v1"'
        ]);
    }

    expect((await get(server, '/', { cookie, 'if-match': etag })).statusCode).to.equal(200);
});

const SURPRISES = {
    Vary: (_, response) => response.vary('cookie'),
    'Cache-Control': (_, response) => response.header('cache-control', 'private, max-age=5'),
    'CDN-Cache-Control': (_, response) => response.header('cdn-cache-control', 'no-store'),
    'raw Cache-Control': ({ raw }) => raw.res.setHeader('cache-control', 'private'),
    cookie: (_, response) => response.state('a', 'b'),
    'Last-Modified': (_, response) => response.header('last-modified', DATE),
    'look at the session': (request) => request.server.auth.test('session', request).catch(() => undefined)
};

for (const [name, surprise] of Object.entries(SURPRISES)) {
    it(`repeats in a 304 what the handler's ${name} made of the 200`, async () => {
        const server = await fullServer({});
        route(server, '/', { cacheable: { sMaxAge: 60, etag: () => 1 } }, async (request, h) => {
            const response = h.response('x');
            await surprise(request, response);
            return response;
        });

        const full = await get(server, '/');
        const empty = await again(server, full);
        const described = (res) => [res.headers['cache-control'], res.headers['cdn-cache-control'], varyOf(res)];
        expect([empty.statusCode, described(empty)]).to.equal([304, described(full)]);
    });
}

it('leaves the stored headers alone in a 304 that a date decided', async () => {
    const server = await fullServer({});
    route(
        server,
        '/',
        { cacheable: { privacy: 'public', maxAge: 60, tags: 'a', lastModified: () => new Date(DATE) } },
        (_, h) => h.response('x').vary('cookie'),
        { cors: true }
    );

    const res = await get(server, '/', { 'if-modified-since': DATE, origin: 'https://app.example' });
    expect([res.statusCode, res.headers['cache-control'], res.headers.vary, res.headers['surrogate-key']]).to.equal([
        304,
        undefined,
        undefined,
        undefined
    ]);

    server.state('auto', { autoValue: 'x' });
    expect((await get(server, '/', { 'if-modified-since': DATE })).headers['cache-control']).to.equal(
        'private, no-cache'
    );
});

it('answers 304 before the handler for a page with a context function, and keeps its visitors apart', async () => {
    let calls = 0;
    const server = await fullServer(FILES, { context: () => ({}) });
    server.state('theme', {});
    route(server, '/', { cacheable: VERSIONED, template: 'page' }, () => ({ calls: ++calls }));

    const dark = await get(server, '/', { cookie: 'theme=dark' });
    const same = await again(server, dark, { cookie: 'theme=dark' });
    expect([same.statusCode, calls, same.headers['cache-control'], varyOf(same)]).to.equal([
        304,
        1,
        'private, max-age=60',
        varyOf(dark)
    ]);
    expect((await again(server, dark, { cookie: 'theme=light' })).statusCode).to.equal(200);
});

it('does not confirm a page whose token went with a cookie that the browser has lost', async () => {
    let tokens = 0;
    const server = await fullServer(
        { 'page.hbs': '{{token}}' },
        { context: (request) => ({ token: request.app.token }) }
    );
    server.state('token', {});
    route(server, '/', { cacheable: VERSIONED, template: 'page' }, (request, h) =>
        h.response({}).state('token', (request.app.token = String(++tokens)))
    );

    const second = await again(server, await get(server, '/'));
    expect([second.payload, cookieOf(second)]).to.equal(['2', 'token=2']);
});

it('tags the template that was really used', async () => {
    const server = await fullServer(FILES);
    const name = (request) => request.headers['x-name'];
    route(server, '/function', { cacheable: VERSIONED, template: { name } });
    route(server, '/view', { cacheable: VERSIONED }, (request, h) => h.view(name(request)));
    route(server, '/response', { cacheable: VERSIONED }, (request, h) => h.response({}).template(name(request)));

    for (const url of ['/function', '/view', '/response']) {
        const first = await get(server, url, { 'x-name': 'page' });
        expect([
            (await again(server, first, { 'x-name': 'page' }, url)).statusCode,
            (await again(server, first, { 'x-name': 'other' }, url)).payload
        ]).to.equal([304, 'other']);
    }
});

async function deploy({ page = '{{> row}}{{label 1}}', row = 'row', constant = 'a', release } = {}, policy) {
    const engine = Handlebars.create();
    engine.registerPartial('row', row);

    const server = await createServer([{ plugin: cache, options: { release } }, view]);
    const relativeTo = writeFolder({
        'page.hbs': page,
        'helpers/label.js': `const LABEL = '${constant}'; module.exports = () => LABEL;`
    });
    server.views({ engines: { hbs: engine }, relativeTo, helpersPath: 'helpers' });
    route(server, '/', { cacheable: { noCache: true, ...policy }, template: 'page' });
    await server.initialize();
    return server;
}

for (const [name, policy] of Object.entries({
    'a version': { etag: () => 1 },
    'lastModified alone': { etag: false, lastModified: () => new Date(DATE) }
})) {
    it(`sends a new page under ${name} once a template, partial, helper or the release has changed`, async () => {
        const first = await get(await deploy({}, policy), '/');
        expect((await again(await deploy({}, policy), first)).statusCode).to.equal(304);

        for (const change of [{ page: 'new' }, { row: 'new' }, { constant: 'b' }, { release: '7f3a' }]) {
            const server = await deploy(change, policy);
            expect([
                (await again(server, first)).statusCode,
                (await get(server, '/', { 'if-modified-since': DATE })).statusCode
            ]).to.equal([200, 200]);
        }
    });
}

it("makes the release part of the JSON's tag too", async () => {
    const tag = async (release) =>
        (await get(await deploy({ release }, { etag: () => 1 }), '/', JSON_ONLY)).headers.etag;
    expect(await tag('a'))
        .to.equal(await tag('a'))
        .and.not.equal(await tag('b'));
});

it('works out the key once, however many tags the request has', async () => {
    let serialised = 0;
    const server = await createServer(cache);
    addBearer(server, () => ({ toJSON: () => ++serialised && 'ada' }));
    route(server, '/', { cacheable: VERSIONED }, undefined, { auth: 'bearer' });
    const [version] = (await get(server, '/', { authorization: 'Bearer a' })).headers.etag.split('.');

    const count = async (tags) => {
        serialised = 0;
        await get(server, '/', {
            authorization: 'Bearer a',
            'if-none-match': Array(tags).fill(`${version}.x"`).join()
        });
        return serialised;
    };

    expect(await count(5000)).to.equal(await count(1));
});

it('takes a Date from another realm', async () => {
    const [saved, until] = Vm.runInNewContext(`[new Date('${DATE}'), new Date('2100-01-01')]`);
    const server = await createServer([auth, cache, viewPlugin({})]);
    addSessions(server, { legacy: { password: 'old', until } });
    route(server, '/', { cacheable: { etag: () => saved, lastModified: () => saved } });

    expect((await get(server, '/')).headers)
        .to.include({ 'last-modified': DATE })
        .and.include('etag');
    expect(await statusWith(server, await login(server))).to.equal(200);
});

it('keys a tag by the headers that the handler varies on, but not by the coding', async () => {
    const server = await fullServer({});
    route(server, '/', { cacheable: true }, (_, h) =>
        h.response('x').etag('v1').vary('origin').vary('accept-encoding')
    );
    const tag = async (headers) => (await get(server, '/', headers)).headers.etag;
    expect(await tag({ origin: 'a' }))
        .to.equal(await tag({ origin: 'a', 'accept-encoding': 'gzip' }))
        .and.not.equal(await tag({ origin: 'b' }));
});

it('tags a Buffer under a policy with a nonce by its bytes', async () => {
    const server = await fullServer({});
    route(server, '/', { cacheable: true }, (request, h) =>
        h.response(Buffer.from('x')).header('content-security-policy', `script-src 'nonce-${request.query.nonce}'`)
    );
    expect((await again(server, await get(server, '/?nonce=a'), {}, '/?nonce=b')).statusCode).to.equal(304);
});

it('keeps users apart by each strategy that is asked, however often', async () => {
    const server = await fullServer({});
    server.auth.strategy('admin', 'iron-cookie', { password: 'a'.repeat(32), cookie: { name: 'admin' } });
    route(
        server,
        '/',
        { cacheable: VERSIONED },
        async (request) =>
            [await server.auth.test('session', request), await server.auth.test('admin', request)].length,
        { auth: 'session' }
    );

    const [session, { cookie }] = [await login(server), server.auth.api.admin];
    const first = await get(server, '/', { cookie: `${session}; ${await cookie({ role: 'a' })}` });
    expect((await again(server, first, { cookie: `${session}; ${await cookie({ role: 'b' })}` })).statusCode).to.equal(
        200
    );
});

it("gives a user's response no tag if it has no date either", async () => {
    const server = await fullServer({});
    route(server, '/', { cacheable: { etag: false, lastModified: () => null } }, undefined, { auth: 'session' });
    expect((await get(server, '/', { cookie: await login(server) })).headers).to.not.include('etag');
});

it('confirms nothing for credentials that hide their user, however deep', async () => {
    class User {
        #name;

        constructor(name) {
            this.#name = name;
        }

        get name() {
            return this.#name;
        }
    }

    for (const [toCredentials, status] of [
        [(name) => ({ user: new User(name), scope: ['a'] }), 200],
        [() => ({ user: null, scope: [], app: {} }), 304]
    ]) {
        const server = await createServer(cache);
        addBearer(server, toCredentials);
        route(server, '/', { cacheable: VERSIONED }, undefined, { auth: 'bearer' });
        expect(
            (
                await again(server, await get(server, '/', { authorization: 'Bearer ada' }), {
                    authorization: 'Bearer bob'
                })
            ).statusCode
        ).to.equal(status);
    }
});

it('leaves the stored tags in force where a function has no entity to make them from', async () => {
    const server = await fullServer({});
    route(server, '/', { cacheable: { ...VERSIONED, tags: ({ response }) => `a-${response.source?.id}` } }, () => ({
        id: 7
    }));
    const first = await get(server, '/');
    expect([first.headers['surrogate-key'], (await again(server, first)).headers['surrogate-key']]).to.equal([
        'a-7',
        undefined
    ]);
});

'use strict';

const { Readable } = require('node:stream');
const Zlib = require('node:zlib');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const {
    addBearer,
    cookieOf,
    expectCode,
    HTML,
    JSON_ONLY,
    lastError,
    login,
    post,
    reasons,
    route,
    script,
    travel
} = require('../../support/server');
const { BACKENDS, STORED, statusOf, storeServer } = require('../../support/store');

const { it } = (exports.lab = script(Lab.script()));

const TRY = { auth: { strategy: 'session', mode: 'try' } };
const LARGE = 'é'.repeat(1500);
const described = ({ headers, statusCode, rawPayload }) => ({
    statusCode,
    rawPayload,
    ...headers,
    date: 0,
    'cache-status': 0
});

for (const [where, backend] of Object.entries(BACKENDS)) {
    it(`answers ${where} for the shared lifetime, in place of pre methods and the handler`, async () => {
        let pres = 0;
        const { doc, send } = await storeServer({
            ...backend(),
            policy: { sMaxAge: 600 },
            routeOptions: { pre: [() => ++pres], response: { schema: Joi.object({ version: 1 }) } }
        });
        travel(0);
        expect((await send()).headers).to.include({ age: '0', 'cache-status': 'hapi-ironbound; fwd=uri-miss; stored' });

        travel(599_999);
        const hit = await send({ 'cache-control': 'no-cache, no-store, max-age=0', pragma: 'no-cache' });
        expect([hit.payload, doc.calls, pres]).to.equal(['{"version":1}', 1, 1]);
        expect(hit.headers).to.include({
            age: '599',
            'cache-status': 'hapi-ironbound; hit; ttl=1',
            'surrogate-key': 'doc'
        });

        travel(1);
        doc.version = 2;
        expect([(await send()).statusCode, doc.calls]).to.equal([500, 2]);
    });

    it(`gives the same bytes and headers ${where} as the handler did, for HEAD, ranges, conditions and each coding`, async () => {
        const handlers = [
            (_, h) => h.response({ text: LARGE }).header('x-own', ['a', 'b']),
            (_, h) => h.view('large').etag('v1'),
            (_, h) => h.response(Buffer.from(LARGE)).type('image/png'),
            (_, h) => h.response(LARGE).encoding('latin1').charset('iso-8859-1'),
            (_, h) => h.entity({ etag: 'v1' }) ?? 'small',
            (_, h) => h.redirect('/a').permanent(),
            (_, h) => h.response().code(200).type('text/plain')
        ];

        for (const [handler, policy] of [
            ...handlers.map((each) => [each]),
            [handlers[0], { etag: () => 1, lastModified: () => new Date(0) }]
        ]) {
            const create = (store) =>
                storeServer({ ...backend(), handler, policy: { ...policy, store }, files: { 'large.hbs': LARGE } });
            const [plain, stored] = [await create(false), await create(true)];
            [plain, stored].forEach(({ server }) => server.encoder('br', () => Zlib.createBrotliCompress()));

            const codings = ['identity', 'gzip', 'deflate', 'br'].map((coding) => ({ 'accept-encoding': coding }));
            const { etag = '"none"' } = (await stored.send(codings[1])).headers;

            for (const [headers, method] of [
                ...codings.flatMap((each) => [[each], [each, 'HEAD']]),
                [{ range: 'bytes=1-2' }],
                [{ 'if-none-match': '"other"' }]
            ]) {
                const [expected, actual] = [
                    await plain.send(headers, { method }),
                    await stored.send(headers, { method })
                ];
                expect({ ...described(actual), age: undefined }, `${handler} ${JSON.stringify(headers)}`).to.equal({
                    ...described(expected),
                    age: undefined
                });
            }

            expect(
                [(await stored.send({ 'if-none-match': etag })).statusCode === 304, stored.doc.calls],
                String(handler)
            ).to.equal([etag !== '"none"', 1]);
        }
    });

    it(`keys ${where} by host, path, query, format and all that the response varies on`, async () => {
        const handler = (request, h) =>
            h
                .response({
                    version: [request.info.host, request.query.q, request.headers['x-a'], request.headers['x-b']].join()
                })
                .vary('x-b');
        const { doc, send } = await storeServer({ ...backend(), handler, template: 'page', policy: { vary: 'X-A' } });
        const requests = [
            [{}],
            [{ host: 'other.example' }],
            [{}, { url: '/?q=1' }],
            [{ 'x-a': '1' }],
            [{ 'x-b': '1' }],
            [JSON_ONLY]
        ];

        const bodies = [];
        for (const request of [...requests, ...requests]) {
            bodies.push((await send(...request)).payload);
        }

        expect([new Set(bodies).size, bodies.slice(6), doc.calls]).to.equal([6, bodies.slice(0, 6), 6]);
    });

    it(`keeps a page ${where} as its shell, and fetches the fragments for each caller`, async () => {
        for (const handler of [undefined, (_, h, entity) => h.view('page', { entity })]) {
            const files = { 'page.hbs': '<p>{{entity.version}} {{fragment "/who"}}</p>' };
            const { server, doc, send } = await storeServer({
                ...backend(),
                handler,
                files,
                template: 'page',
                viewOptions: { esi: true }
            });
            let fetched = 0;
            route(
                server,
                '/who',
                { cacheable: { ...STORED, tags: 'who' } },
                ({ auth }) => ++fetched && (auth.credentials?.login ?? 'nobody'),
                TRY
            );

            const pages = [
                await send({ cookie: await login(server) }),
                await send({ cookie: await login(server, { login: 'bob' }) }),
                await send(),
                await send()
            ];
            expect(pages.map((res) => res.payload)).to.equal([
                '<p>1 ada</p>',
                '<p>1 bob</p>',
                '<p>1 nobody</p>',
                '<p>1 nobody</p>'
            ]);
            expect(pages.map((res) => res.headers['cache-control'].split(',')[0])).to.equal([
                'private',
                'private',
                'public',
                'public'
            ]);
            expect([doc.calls, fetched, pages[3].headers['surrogate-key']]).to.equal([1, 3, 'doc who']);
            expect((await send({ 'if-none-match': pages[3].headers.etag })).statusCode).to.equal(304);

            await send({ 'surrogate-capability': 'ESI/1.0' });
            const included = await send({ 'surrogate-capability': 'ESI/1.0' });
            expect([statusOf(included), included.payload]).to.equal([
                'hit',
                '<p>1 <esi:include src="/who" onerror="continue"/></p>'
            ]);
        }
    });
}

it('fills the store from a conditional request or a range, but not from HEAD', async () => {
    const handler = (_, h) => h.entity({ etag: 'v1' }) ?? 'abcdef';

    for (const [headers, code] of [
        [{ 'if-none-match': '"v1"' }, 304],
        [{ range: 'bytes=0-1' }, 206]
    ]) {
        const { send, status } = await storeServer({ handler });
        expect(await status({}, { method: 'HEAD' })).to.equal('fwd=bypass; detail=head');
        expect([(await send(headers)).statusCode, (await send()).payload, await status()]).to.equal([
            code,
            'abcdef',
            'hit'
        ]);
    }
});

const UNKEPT = [
    ['status', () => Boom.notFound()],
    ['status', () => null],
    ['status', (_, h) => h.response('x').code(206)],
    ['status', (_, h) => h.response().code(304)],
    ['not-the-handlers', () => Boom.notFound(), { policy: { statuses: [200, 404] } }],
    ['no-tags', (_, h) => h.response('x').code(404), { policy: { statuses: [404], tags: () => JSON.parse('{') } }],
    ['set-cookie', (_, h) => h.response('x').state('a', 'b')],
    ['private', (_, h) => h.response('x').header('cache-control', 'private, max-age=60')],
    [
        'no-lifetime',
        (_, h) => h.response('x').header('cache-control', 'public, max-age=0, stale-if-error=9, proxy-revalidate')
    ],
    ['vary-all', (_, h) => h.response('x').vary('*')],
    ['authorization', () => 'x', { policy: { privacy: undefined } }, { authorization: 'Bearer t' }],
    ['stream', () => Readable.from(['x'], { objectMode: false })],
    ['encoded', (_, h) => h.response(Zlib.gzipSync('x')).compressed('gzip')],
    ['encoded', (_, h) => h.response(Zlib.gzipSync('x')).header('content-encoding', 'gzip')],
    ['too-large', () => 'x'.repeat(2 ** 20 + 1)],
    ['csp-nonce', (_, h) => h.response('x').header('content-security-policy', "script-src 'nonce-short'")],
    [
        'csp-nonce',
        (_, h) => h.response('abcdefgh&#x2F;ij').header('content-security-policy', "script-src 'nonce-abcdefgh/ij'")
    ],
    [
        'set-cookie',
        (_, h) => h.response('x').header('set-cookie', 'a=b'),
        { policy: { store: { ignore: { cookies: ['a'] } } } }
    ],
    [
        'set-cookie',
        (request) =>
            request
                .session()
                .flash('Saved')
                .then(() => 'x')
    ],
    ['csp-nonce', () => '<script nonce="0123456789abcdef">'],
    ['opaque-entity', () => new URL('https://app.example')],
    ['no-lifetime', (_, h) => h.response('x').header('age', '60')],
    ['too-large', () => ({ version: 1, rest: 'x'.repeat(2 ** 22) }), { template: 'page' }],
    ['too-many-tags', () => 'x', { policy: { tags: () => Array.from({ length: 501 }, (_, index) => `t${index}`) } }],
    [
        'opaque-entity',
        (_, h) =>
            h.response({ list: new Set([1]) }).replacer((_name, value) => (value instanceof Set ? [...value] : value))
    ],
    [
        'stream',
        (request) =>
            request.generateResponse(
                {},
                { variety: 'file', marshal: () => Readable.from(['x'], { objectMode: false }) }
            )
    ]
];

for (const [index, [reason, handler, options, headers]] of UNKEPT.entries()) {
    it(`does not keep response ${index + 1}, and says ${reason}`, async () => {
        const { doc, status } = await storeServer({ handler, ...options });
        expect([await status(headers), await status(headers), doc.calls]).to.equal([
            ...Array(2).fill(`fwd=uri-miss; detail=${reason}`),
            2
        ]);
    });
}

it("neither gives a signed-in user the visitors' page nor keeps theirs, by any scheme and whatever the handler says", async () => {
    const handler = ({ auth }, h) =>
        h.response(auth.isAuthenticated ? 'mine' : 'anyone').header('cache-control', 'public, max-age=60');
    const { server, send } = await storeServer({ handler, routeOptions: TRY });
    const injected = { auth: { strategy: 'session', credentials: {} } };
    const cookie = await login(server);

    const answers = [
        await send({}, injected),
        await send(),
        await send({}, injected),
        await send({ cookie }),
        await send()
    ];
    expect(answers.map((res) => res.payload)).to.equal(['mine', 'anyone', 'mine', 'mine', 'anyone']);
    expect(answers.map(statusOf).slice(3)).to.equal(['fwd=bypass; detail=signed-in', 'hit']);
});

it('does not keep a page whose context found a session', async () => {
    const context = (request) =>
        request.server.auth.test('session', request).then(
            ({ credentials }) => credentials,
            () => ({})
        );
    const { server, send } = await storeServer({
        template: 'page',
        files: { 'page.hbs': '[{{login}}]' },
        viewOptions: { context }
    });
    const cookie = await login(server);

    const answers = [await send(), await send({ cookie }), await send()];
    expect(answers.map((res) => [res.payload, statusOf(res)])).to.equal([
        ['[]', 'fwd=uri-miss; stored'],
        ['[ada]', 'fwd=vary-miss; detail=personal'],
        ['[]', 'hit']
    ]);
});

it('answers only after auth, validation and every onPreHandler extension', async () => {
    const { server, send } = await storeServer();
    addBearer(server);
    const options = {
        auth: 'bearer',
        validate: { headers: Joi.object({ 'x-n': Joi.number() }).unknown() },
        ext: { onPreHandler: { method: ({ headers }, h) => (headers['x-route'] ? Boom.forbidden() : h.continue) } }
    };
    route(server, '/members', { cacheable: { ...STORED, shareAuthenticated: true } }, undefined, options);
    server.ext('onPreHandler', ({ headers }, h) => (headers['x-server'] ? Boom.forbidden() : h.continue));

    const ask = (headers) => send({ authorization: 'Bearer a', ...headers }, { url: '/members' });
    await ask();
    expect(statusOf(await ask({ authorization: 'Bearer b' }))).to.equal('hit');
    expect(
        (
            await Promise.all(
                [{ authorization: 'Bearer bad' }, { 'x-n': 'x' }, { 'x-server': '1' }, { 'x-route': '1' }].map(ask)
            )
        ).map((res) => res.statusCode)
    ).to.equal([401, 400, 403, 403]);
});

it('runs extensions on a hit, and replays nothing that one gave a single visitor', async () => {
    const { server, send } = await storeServer({
        handler: (_, h) => h.view('page').header('x-list', 'own').header('cache-status', 'inner; hit')
    });
    server.ext('onPreResponse', ({ response, headers }, h) => {
        response.header('x-list', 'added', { append: true });
        if (response.variety === 'view') {
            response
                .header('content-security-policy', "default-src 'self'")
                .header('x-visitor', headers['x-visitor'])
                .header('x-frame-options', 'DENY');
        }

        return headers['x-cookie'] ? response.state('a', 'b').header('x-frame-options', 'SAMEORIGIN') : h.continue;
    });

    const [first, withCookie, last] = [
        await send({ 'x-visitor': 'first' }),
        await send({ 'x-cookie': '1' }),
        await send()
    ];
    expect(first.headers['cache-status']).to.equal('inner; hit, hapi-ironbound; fwd=uri-miss; stored');
    expect([
        statusOf(withCookie),
        cookieOf(withCookie),
        withCookie.headers['cache-control'],
        withCookie.headers['x-frame-options']
    ]).to.equal(['hit', 'a=b', 'private, max-age=60', 'SAMEORIGIN']);
    expect(last.headers)
        .to.include({
            'x-list': 'own,added',
            'content-security-policy': "default-src 'self'",
            'cache-control': 'public, max-age=60'
        })
        .and.not.include('set-cookie')
        .and.not.include('x-visitor');
});

it('replays the headers that were set after the handler or on the raw response, but not before it', async () => {
    const { server, send } = await storeServer({ handler: ({ raw }) => raw.res.setHeader('x-raw', '1') && 'x' });
    server.ext('onPreAuth', ({ raw, headers }, h) =>
        headers['x-first'] ? raw.res.setHeader('x-visitor', 'first') && h.continue : h.continue
    );
    server.ext('onPostHandler', ({ response }) => response.header('x-total-count', '5'));

    await send({ 'x-first': '1' });
    expect((await send()).headers)
        .to.include({ 'x-raw': '1', 'x-total-count': '5' })
        .and.not.include('x-visitor');
});

it("does not keep what an extension put in the handler's place", async () => {
    const wrap = {
        name: 'wrap',
        register: (server) => server.ext('onPreResponse', ({ response }, h) => h.response({ data: response.source }))
    };
    const { send } = await storeServer({ before: [wrap] });
    await send();

    const res = await send();
    expect([res.result, statusOf(res)]).to.equal([{ data: { version: 1 } }, 'fwd=uri-miss; detail=not-the-handlers']);
});

it('passes by for a waiting flash message', async () => {
    const { server, send } = await storeServer({ template: 'page', files: { 'page.hbs': '[{{flash}}]' } });
    route(server, '/flash', {}, (request) =>
        request
            .session()
            .flash('Saved')
            .then(() => 'left')
    );
    await send();

    const shown = await send({ cookie: cookieOf(await server.inject('/flash')) });
    expect([shown.payload, statusOf(shown), (await send()).payload]).to.equal([
        '[Saved]',
        'fwd=bypass; detail=flash',
        '[]'
    ]);
});

it("still answers a signed-in user's conditions before the handler", async () => {
    const { server, doc, send } = await storeServer({ policy: { etag: () => 1 }, routeOptions: TRY });
    const cookie = await login(server);
    expect([
        (await send({ cookie, 'if-none-match': (await send({ cookie })).headers.etag })).statusCode,
        doc.calls
    ]).to.equal([304, 1]);
});

it('serves a deploy with other templates or another release none of the old pages', async () => {
    for (const handler of [undefined, (_, h) => h.view('page')]) {
        const shared = { ...BACKENDS['in a hapi cache'](), template: 'page', handler };
        await (await storeServer(shared)).send(HTML);

        const statuses = [];
        for (const change of [
            {},
            { files: { 'page.hbs': 'new' } },
            { options: { release: 'b', store: { cache: 'shared' } } }
        ]) {
            statuses.push(await (await storeServer({ ...shared, ...change })).status(HTML));
        }

        expect(statuses).to.equal(['hit', 'fwd=uri-miss; stored', 'fwd=uri-miss; stored']);
    }
});

it('lets the least recently used go first, and logs what can never fit', async () => {
    const { send, status } = await storeServer({
        options: { store: { maxBytes: 50_000 } },
        handler: () => Buffer.alloc(10_000)
    });
    for (const id of [1, 2, 3, 1, 4, 1, 5]) {
        await send({}, { url: `/?${id}` });
    }

    expect([await status({}, { url: '/?1' }), await status({}, { url: '/?2' })]).to.equal([
        'hit',
        'fwd=uri-miss; stored'
    ]);

    const tiny = await storeServer({ options: { store: { maxBytes: 2000 } } });
    expect([(await tiny.send()).statusCode, reasons(tiny.server)[0]]).to.match(
        /^200,The response store: a record of \d+ bytes does not fit/
    );
});

it('stops start-up for a policy or a route that can never be stored', async () => {
    const never = [
        { privacy: 'private' },
        { noCache: true },
        { privacy: undefined, maxAge: undefined, noStore: true },
        { maxAge: 0 },
        { maxAge: undefined },
        { sMaxAge: 0 },
        { vary: '*' }
    ];
    for (const options of [...never.map((policy) => ({ policy })), { routeOptions: { auth: 'session' } }]) {
        await expectCode(
            async () => (await storeServer(options)).server.initialize(),
            'INVALID_POLICY',
            /^Route GET \/: .*"store" can never keep/
        );
    }

    await expectCode(
        () => storeServer({ options: { store: { cache: 'absent' } } }),
        'INVALID_OPTION',
        /^Plugin cacheable: "store.cache" must name a cache/
    );

    const { server, send, status } = await storeServer();
    server.cacheable(STORED);
    route(server, '/function', { cacheable: () => STORED }, undefined, { auth: false });
    route(server, '/write', { cacheable: STORED }, undefined, { method: 'PUT', auth: 'session' });
    await server.initialize();

    expect(await status({ cookie: await server.auth.api.session.cookie({}) }, { url: '/me' })).to.equal(
        'fwd=bypass; detail=signed-in'
    );
    expect([(await send({}, { url: '/function' })).statusCode, (await post(server, '/me')).statusCode]).to.equal([
        500, 401
    ]);
    expect(lastError(server)).to.be.an.error(/too late .* for "store"/);
});

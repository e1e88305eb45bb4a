'use strict';

const Stream = require('node:stream');
const Zlib = require('node:zlib');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Ejs = require('ejs');

const {
    addBearer,
    cookieOf,
    createServer,
    fullServer,
    get,
    HTML,
    JSON_ONLY,
    login,
    MINUTE,
    reasons,
    route,
    script,
    statusWith,
    travel,
    varyOf,
    viewPlugin
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const ESI = { 'surrogate-capability': 'edge="Surrogate/1.0 ESI/1.0"' };
const SHARED = { privacy: 'public', maxAge: 600, sMaxAge: 3600, tags: 'page' };
const TRY = { auth: { strategy: 'session', mode: 'try' } };

/** `/` shows `source`, and `/greeting` greets the user. */
async function setUp(
    source = '<h1>{{fragment "/greeting"}}</h1>',
    { page = SHARED, greeting = 'public, max-age=60', handler, files, ...options } = {},
    strategy
) {
    const server = await fullServer(
        { 'page.hbs': source, 'greeting.hbs': 'Hi {{credentials.login}}', 'error.hbs': 'oops', ...files },
        { esi: true, errors: 'error', ...options },
        strategy
    );
    route(server, '/', { template: 'page', cacheable: page }, handler);
    route(server, '/greeting', { template: 'greeting', cacheable: greeting }, undefined, TRY);
    await server.initialize();
    return server;
}

it('assembles the page as the caller, with the strictest policy and the joined Vary', async () => {
    const server = await setUp(undefined, {
        greeting: { privacy: 'public', maxAge: 60, vary: 'X-A', tags: 'greeting' }
    });

    const anonymous = await get(server, '/');
    expect(anonymous.payload).to.equal('<h1>Hi </h1>');
    expect(anonymous.headers).to.include({
        'cache-control': 'public, max-age=60, s-maxage=60',
        'surrogate-key': 'page greeting'
    });
    expect(varyOf(anonymous)).to.equal(['accept', 'authorization', 'cookie', 'surrogate-capability', 'x-a']);

    const ada = await get(server, '/', { cookie: await login(server), 'if-none-match': anonymous.headers.etag });
    expect([ada.payload, ada.headers['cache-control'], ada.headers['surrogate-key']]).to.equal([
        '<h1>Hi ada</h1>',
        'private, max-age=60',
        undefined
    ]);
    expect(
        (await server.inject({ url: '/', auth: { strategy: 'session', credentials: { login: 'bob' } } })).payload
    ).to.equal('<h1>Hi bob</h1>');
    expect((await get(server, '/', JSON_ONLY)).headers['cache-control']).to.equal('public, max-age=600, s-maxage=3600');
});

const MERGES = [
    ['public, max-age=600', 'no-store', 'no-store'],
    ['public, max-age=600', true, 'public, max-age=0, must-revalidate'],
    ['public, max-age=600', false, 'max-age=0, no-cache'],
    ['public, max-age=600', 'private, max-age=900', 'private, max-age=600'],
    [
        'max-age=9, immutable, stale-if-error=5, stale-while-revalidate=5',
        'max-age=7, immutable, stale-if-error=3',
        'max-age=7, stale-if-error=3, immutable'
    ],
    ['s-maxage=9', 's-maxage=20, no-transform', 's-maxage=9, no-transform'],
    ['public', 'immutable', 'no-cache']
];

for (const [page, greeting, merged] of MERGES) {
    it(`merges ${page} and ${greeting} into ${merged}`, async () => {
        expect((await get(await setUp(undefined, { page, greeting }), '/')).headers['cache-control']).to.equal(merged);
    });
}

it('limits the CDN lifetime by the fragments too', async () => {
    const server = await setUp(undefined, { page: { maxAge: 5, cdn: 'max-age=900' } });
    expect((await get(server, '/')).headers['cdn-cache-control']).to.equal('max-age=60');
    expect((await get(server, '/', { cookie: await login(server) })).headers).to.not.include('cdn-cache-control');
});

it('is private for a personal fragment that declares no policy, with no other plugin', async () => {
    const server = await createServer(
        viewPlugin({ 'page.ejs': '<%- fragment("/me") %><%- fragment("/none") %>' }, { engines: { ejs: Ejs } })
    );
    addBearer(server);
    route(server, '/', { template: 'page' }, (_, h) => h.response({}).header('cache-control', 'public, max-age=60'));
    route(server, '/me', {}, (request) => request.auth.credentials.token, { auth: 'bearer', cache: false });
    route(server, '/none', {}, () => null);

    const res = await get(server, '/', { authorization: 'Bearer $&ada', ...ESI });
    expect([res.payload, res.headers['cache-control'], varyOf(res)]).to.equal([
        '$&ada',
        'private, max-age=0, no-cache',
        ['accept', 'authorization', 'cookie']
    ]);
});

it('stays shared when the fragment is the same for every user', async () => {
    const server = await setUp(undefined, {
        greeting: { privacy: 'public', maxAge: 60, shareAuthenticated: true },
        esi: false
    });
    const res = await get(server, '/', { cookie: await login(server) });
    expect([res.headers['cache-control'], varyOf(res)]).to.equal(['public, max-age=60, s-maxage=60', ['accept']]);
});

it("passes on a fragment's cookie, unless the page sets that cookie itself", async () => {
    const handler = async (request) =>
        request.query.out
            ? request
                  .session()
                  .logout()
                  .then(() => ({}))
            : {};
    const server = await setUp(undefined, { handler }, { idleTimeout: '1h' });
    const cookie = await login(server);
    travel(30 * MINUTE);

    const res = await get(server, '/', { cookie });
    expect([await statusWith(server, cookieOf(res)), res.headers['cache-control']]).to.equal([
        200,
        'private, max-age=60'
    ]);
    expect(
        (await get(server, '/?out=1', { cookie })).headers['set-cookie'].map((header) => header.split(';')[0])
    ).to.equal(['sid=']);

    const setting = await setUp('{{fragment "/cookie"}}');
    route(setting, '/cookie', {}, (_, h) =>
        h.response('x').state('a', 'b').header('cache-control', 'public, max-age=60')
    );
    expect((await get(setting, '/')).headers['cache-control']).to.equal('private, max-age=60');
});

it("shows a fragment the session as the page's own login or logout leaves it, also for a surrogate", async () => {
    const handler = async (request, h) => {
        const { as, fail } = request.query;
        await (as ? request.session().login({ login: as }) : request.session().logout());
        return h.response({}).code(fail ? 503 : 200);
    };

    const server = await setUp(undefined, { handler });
    const cookie = `other=1; ${await login(server)}`;
    const pages = [
        ['/?as=bob', { cookie }],
        ['/?as=bob', {}],
        ['/', { cookie }],
        ['/?as=bob', { cookie, ...ESI }],
        ['/?as=bob&fail=1', { cookie }],
        ['/?fail=1', { cookie }]
    ];

    const greetings = await Promise.all(
        pages.map(async ([url, headers]) => /Hi (\w*)/.exec((await get(server, url, headers)).payload)[1])
    );
    expect(greetings).to.equal(['bob', 'bob', '', 'bob', 'ada', '']);
});

it('includes nothing for a marker that a helper has cut short', async () => {
    const server = await setUp('[{{cut (fragment "/greeting")}}|{{fragment "/greeting"}}]', {
        helpers: { cut: (text) => text.slice(0, -1) }
    });
    expect((await get(server, '/')).payload).to.equal('[x0|Hi ]');
});

it('does not answer 304 from the version or date alone', async () => {
    const page = { noCache: true, etag: () => 1, lastModified: () => new Date(0) };
    const server = await setUp('{{> part}}', {
        page,
        partialsPath: 'partials',
        files: { 'partials/part.hbs': '{{#with entity}}{{fragment "/news"}}{{/with}}' }
    });
    let news = 'old';
    route(server, '/news', {}, () => news);

    const first = await get(server, '/');
    expect(first.headers).to.not.include('last-modified');
    expect((await get(server, '/', { 'if-none-match': first.headers.etag })).statusCode).to.equal(304);
    expect((await get(server, '/', { 'if-match': first.headers.etag })).statusCode).to.equal(200);

    news = 'new';
    expect((await get(server, '/', { 'if-none-match': first.headers.etag })).payload).to.equal('new');
    expect((await get(server, '/', { 'if-modified-since': new Date().toUTCString() })).payload).to.equal('new');
});

it("fetches side by side, without the caller's conditions or compression", async () => {
    const server = await setUp('{{fragment "/meet/a"}}{{fragment "/meet/b"}}');
    const waiting = [];
    route(
        server,
        '/meet/{id}',
        { cacheable: true },
        ({ params }) =>
            new Promise((resolve) => {
                if (waiting.push(() => resolve(params.id.repeat(1500))) === 2) {
                    waiting.forEach((release) => release());
                }
            })
    );

    const res = await get(server, '/', { 'accept-encoding': 'gzip', 'if-match': '*', range: 'bytes=0-1' });
    expect(Zlib.gunzipSync(res.rawPayload).toString()).to.equal('a'.repeat(1500) + 'b'.repeat(1500));
});

const FAILURES = [
    ['/part', () => Boom.badGateway(), 'status 502'],
    ['/part', (_, h) => h.redirect('/login'), 'status 302'],
    ['/part', () => ({ json: 1 }), 'not HTML from a hapi handler'],
    [
        '/part',
        ({ raw }, h) => raw.res.writeHead(200, { 'content-type': 'text/html' }).end('raw') ?? h.abandon,
        'not HTML from a hapi handler'
    ],
    [
        '/part',
        () =>
            new Stream.Readable({
                read() {
                    this.destroy(new Error('cut'));
                }
            }),
        'the response broke off'
    ],
    ['/part?token=secret', () => new Promise(() => {}), "no answer within the page's 2000 ms"],
    ['//other.example/part', () => 'x', 'not a path on this server, which starts with one /'],
    ['http://other.example/part', () => 'x', 'not a path on this server, which starts with one /']
];

for (const [index, [path, handler, reason]] of FAILURES.entries()) {
    it(`leaves the fallback and forbids storing after failure ${index + 1}: ${reason}`, async () => {
        const server = await setUp('[{{fragment query.path fallback="<none>"}}|{{fragment query.path}}]');
        route(server, '/part', {}, handler);
        const res = await get(server, `/?path=${encodeURIComponent(path)}`, HTML);

        expect([res.statusCode, res.payload]).to.equal([200, '[&lt;none&gt;|]']);
        expect(res.headers)
            .to.include({ 'cache-control': 'no-store' })
            .and.not.include('etag')
            .and.not.include('surrogate-key');
        expect(reasons(server)[0]).to.equal(`${path.startsWith('/part') ? '/part' : 'a fragment'}: ${reason}`);
    });
}

it('stops at three levels and at 32 fragments', async () => {
    const deep = await setUp('({{fragment "/" fallback="end"}})');
    expect((await get(deep, '/')).payload).to.equal('((((end))))');

    const wide = await setUp('{{#each entity}}{{fragment "/greeting" fallback="-"}}{{/each}}', {
        handler: () => Array(34).fill(0)
    });
    expect((await get(wide, '/')).payload).to.equal(`${'Hi '.repeat(32)}--`);
    expect([reasons(deep)[0], reasons(wide)[0]]).to.equal([
        '/: fragments nest more than 3 deep',
        '/greeting: the page has more than 32 fragments'
    ]);
});

it('assembles a page for a client that sends no Host', async () => {
    const server = await setUp();
    await server.start();
    const socket = require('node:net').connect(server.info.port, '127.0.0.1');
    socket.write('GET / HTTP/1.0\r\n\r\n');
    expect((await socket.toArray()).join('')).to.endWith('<h1>Hi </h1>');
});

it('writes an include for a surrogate, without validators', async () => {
    const handler = (_, h) => h.response({}).etag('own').header('last-modified', new Date(0).toUTCString());
    const server = await setUp(undefined, { page: { ...SHARED, etag: () => 1 }, handler });
    const res = await get(server, '/', { ...ESI, cookie: await login(server), 'if-none-match': '*' });

    expect(res.payload).to.equal('<h1><esi:include src="/greeting" onerror="continue"/></h1>');
    expect(res.headers)
        .to.include({ 'cache-control': 'public, max-age=600, s-maxage=3600', 'surrogate-control': 'content="ESI/1.0"' })
        .and.not.include('etag')
        .and.not.include('last-modified');
    expect(varyOf(res)).to.equal(['accept', 'accept-encoding', 'surrogate-capability']);
});

it('tells a surrogate not to store a private page, unless the CDN policy allows it', async () => {
    expect(
        (await get(await setUp(undefined, { page: 'private, max-age=60' }), '/', ESI)).headers['surrogate-control']
    ).to.equal('no-store, content="ESI/1.0"');
    expect(
        (await get(await setUp(undefined, { page: { noStore: true, cdn: 'max-age=60' } }), '/', ESI)).headers[
            'surrogate-control'
        ]
    ).to.equal('content="ESI/1.0"');
});

it('writes no include unless both sides offer ESI', async () => {
    expect((await get(await setUp(undefined, { esi: false }), '/', ESI)).payload).to.equal('<h1>Hi </h1>');
    expect((await get(await setUp(), '/', { 'surrogate-capability': 'edge="Surrogate/1.0"' })).payload).to.equal(
        '<h1>Hi </h1>'
    );
    expect((await get(await setUp('plain'), '/', ESI)).headers).to.not.include('surrogate-control');
});

it("never turns users' text into an include", async () => {
    const text = '<ESI:include src="/admin"/><!--esi x--></esi:remove>{{fragment "/admin"}}';
    const server = await setUp('{{{entity.text}}}{{fragment entity.path}}', {
        handler: () => ({ text, path: '/greeting?a="/><esi:include src="/admin&b=é' })
    });

    expect((await get(server, '/', ESI)).payload).to.equal(
        [
            '<esi:comment text=""/>&lt;ESI:include src="/admin"/>&lt;!--esi x-->&lt;/esi:remove>{{fragment "/admin"}}',
            '<esi:include src="/greeting?a=%22/%3E%3Cesi:include%20src=%22/admin&amp;b=%C3%A9" onerror="continue"/>'
        ].join('')
    );
    expect((await get(server, '/')).payload).to.equal(`${text}Hi `);
});

for (const source of [
    '<a title="{{fragment "/greeting"}}">',
    '<!-- > {{fragment "/greeting"}} -->',
    '<![CDATA[ > {{fragment "/greeting"}} ]]>',
    '<script>a < "{{fragment "/greeting"}}"</script>'
]) {
    it(`leaves no include where a surrogate would not see it: ${source}`, async () => {
        const res = await get(await setUp(`<p>{{fragment "/greeting"}}</p>${source}`), '/', ESI);
        expect([res.payload, res.headers['surrogate-control']]).to.equal([
            `<p>Hi </p>${source.replace('{{fragment "/greeting"}}', 'Hi ')}`,
            undefined
        ]);
    });
}

it('writes an include into a page that has no tag of its own', async () => {
    expect((await get(await setUp('{{fragment "/greeting"}}'), '/', ESI)).payload).to.equal(
        '<esi:comment text=""/><esi:include src="/greeting" onerror="continue"/>'
    );
});

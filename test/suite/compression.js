'use strict';

// The plugins compress small bodies in one call. A client must see what it would from hapi's own stream.

const { once } = require('node:events');
const Http = require('node:http');
const Zlib = require('node:zlib');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cache } = require('../../index');
const { addBearer, createServer, fullServer, login, route, script } = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

const TEXT = 'Lorem ipsum é '.repeat(200);

const HANDLERS = {
    text: () => TEXT,
    json: () => ({ text: TEXT }),
    small: () => 'small',
    multibyte: () => 'é'.repeat(600),
    large: () => TEXT.repeat(30),
    wide: () => 'é'.repeat(40_000),
    buffer: (_, h) => h.response(Buffer.from(TEXT)).type('text/css'),
    image: (_, h) => h.response(Buffer.from(TEXT)).type('image/png'),
    latin1: (_, h) => h.response(TEXT).encoding('latin1'),
    tagged: (_, h) => h.response(TEXT).etag('v1'),
    weak: (_, h) => h.response(TEXT).etag('v1', { weak: true }),
    sized: (_, h) => h.response(TEXT).bytes(Buffer.byteLength(TEXT)),
    ranged: (_, h) => h.response(TEXT).header('accept-ranges', 'none'),
    partial: (_, h) => h.response(TEXT).code(206),
    failed: (_, h) => h.response(TEXT).code(404),
    ready: (_, h) =>
        h
            .response(Zlib.gzipSync(TEXT, { level: 0 }))
            .type('text/plain')
            .compressed('gzip'),
    encoded: (_, h) =>
        h
            .response(Zlib.gzipSync(TEXT, { level: 0 }))
            .type('text/plain')
            .header('content-encoding', 'gzip'),
    peeked: (request, h) => {
        const response = h.response(TEXT);
        response.events.on('peek', (chunk) => (request.server.app.peeked = String(chunk)));
        return response;
    }
};

const REQUESTS = [
    ...[undefined, 'gzip', 'deflate', 'gzip, deflate, br, zstd', 'gzip;q=0', 'junk;;'].map((coding) => [
        coding && { 'accept-encoding': coding }
    ]),
    [{ 'accept-encoding': 'gzip' }, 'HEAD'],
    [{ 'accept-encoding': 'gzip', range: 'bytes=0-9' }],
    [{ range: 'bytes=0-9' }]
];

const SERVERS = {
    'the defaults': [{}],
    'compression: false': [{ compression: false }],
    minBytes: [{ compression: { minBytes: 1 } }],
    "a route's options": [{ routes: { compression: { gzip: { level: 1 }, deflate: { level: 0 } } } }],
    'a custom encoder': [
        {},
        (server) =>
            server.encoder('br', () =>
                Zlib.createBrotliCompress({ params: { [Zlib.constants.BROTLI_PARAM_QUALITY]: 1 } })
            )
    ]
};

async function start(plugins, options, setUp) {
    const server = await createServer(plugins, options);
    setUp?.(server);
    route(server, '/{name}', { cacheable: { etag: false, statuses: [200, 206, 404] } }, (request, h) =>
        HANDLERS[request.params.name](request, h)
    );
    await server.start();
    return server;
}

async function observe(server, name, headers, method) {
    const [res] = await once(
        Http.request({ host: '127.0.0.1', port: server.info.port, path: `/${name}`, headers, method }).end(),
        'response'
    );
    return {
        status: res.statusCode,
        headers: { ...res.headers, date: 0 },
        body: Buffer.concat(await res.toArray()).toString('base64'),
        peeked: server.app.peeked
    };
}

for (const [title, [options, setUp]] of Object.entries(SERVERS)) {
    it(`sends the same status, headers and bytes as hapi under ${title}`, async () => {
        const [hapi, ours] = [await start([], options, setUp), await start(cache, options, setUp)];

        for (const name of Object.keys(HANDLERS)) {
            for (const request of REQUESTS) {
                expect(await observe(ours, name, ...request), `${name} ${JSON.stringify(request)}`).to.equal(
                    await observe(hapi, name, ...request)
                );
            }
        }
    });
}

it('compresses a small body by itself, and leaves a large one to hapi', async () => {
    const server = await start(cache);
    const compressed = async (url) =>
        (await server.inject({ url, headers: { 'accept-encoding': 'gzip' } })).request.response.settings.compressed;
    expect([await compressed('/text'), await compressed('/json'), await compressed('/large')]).to.equal([
        'gzip',
        'gzip',
        null
    ]);
});

it('leaves the body to hapi for another auth scheme, which may sign it', async () => {
    const server = await fullServer({});
    addBearer(server);
    route(server, '/', { cacheable: true }, () => TEXT, { auth: { strategies: ['session', 'bearer'] } });

    const compressed = async (headers) =>
        (await server.inject({ url: '/', headers: { ...headers, 'accept-encoding': 'gzip' } })).request.response
            .settings.compressed;
    expect([
        await compressed({ cookie: await login(server) }),
        await compressed({ authorization: 'Bearer t' })
    ]).to.equal(['gzip', null]);
});

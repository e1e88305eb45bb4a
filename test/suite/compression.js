'use strict';

// The plugins compress small bodies in one call. A client must see what it would from hapi's own stream.

const { once } = require('node:events');
const Http = require('node:http');
const Zlib = require('node:zlib');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cache } = require('../../index');
const { addBearer, createServer, fullServer, get, login, route, script } = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const TEXT = 'Lorem ipsum é '.repeat(200);

const GZIP = { 'accept-encoding': 'gzip' };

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
        response.events.on('peek', (chunk) => {
            request.server.app.peeked = String(chunk);
        });
        return response;
    }
};

const REQUESTS = [
    {},
    { headers: GZIP },
    { headers: { 'accept-encoding': 'deflate' } },
    { headers: { 'accept-encoding': 'gzip, deflate, br, zstd' } },
    { headers: { 'accept-encoding': 'gzip;q=0' } },
    { headers: { 'accept-encoding': 'junk;;' } },
    { headers: GZIP, method: 'HEAD' },
    { headers: { ...GZIP, range: 'bytes=0-9' } },
    { headers: { range: 'bytes=0-9' } }
];

function addBrotli(server) {
    const params = { [Zlib.constants.BROTLI_PARAM_QUALITY]: 1 };
    server.encoder('br', () => Zlib.createBrotliCompress({ params }));
}

const SERVERS = {
    'the defaults': {},
    'compression: false': { options: { compression: false } },
    minBytes: { options: { compression: { minBytes: 1 } } },
    "a route's options": { options: { routes: { compression: { gzip: { level: 1 }, deflate: { level: 0 } } } } },
    'a custom encoder': { setUp: addBrotli }
};

/** A listening server that serves each of the handlers under its name. */
async function start(plugins, { options, setUp } = {}) {
    const server = await createServer(plugins, options);
    setUp?.(server);

    const cacheable = { etag: false, statuses: [200, 206, 404] };
    route(server, '/{name}', { cacheable }, (request, h) => HANDLERS[request.params.name](request, h));

    await server.start();
    return server;
}

/** What a client receives, without the date, and what a `peek` listener saw. */
async function observe(server, name, { headers, method }) {
    const req = Http.request({ host: '127.0.0.1', port: server.info.port, path: `/${name}`, headers, method });
    req.end();

    const [res] = await once(req, 'response');
    const chunks = await res.toArray();

    return {
        status: res.statusCode,
        headers: { ...res.headers, date: 0 },
        body: Buffer.concat(chunks).toString('base64'),
        peeked: server.app.peeked
    };
}

/** The coding in which the plugins handed the body to hapi, or null if they left the compression to hapi. */
const ownCodingOf = (res) => res.request.response.settings.compressed;

describe('compression, as a client sees it', () => {
    for (const [title, settings] of Object.entries(SERVERS)) {
        it(`sends the same status, headers and bytes as hapi under ${title}`, async () => {
            const bare = await start([], settings);
            const withPlugin = await start(cache, settings);

            for (const name of Object.keys(HANDLERS)) {
                for (const request of REQUESTS) {
                    const expected = await observe(bare, name, request);
                    const actual = await observe(withPlugin, name, request);

                    expect(actual, `${name} ${JSON.stringify(request)}`).to.equal(expected);
                }
            }
        });
    }
});

describe('who compresses', () => {
    it('compresses a small body by itself', async () => {
        const server = await start(cache);

        const text = await get(server, '/text', GZIP);
        const json = await get(server, '/json', GZIP);

        expect(ownCodingOf(text)).to.equal('gzip');
        expect(ownCodingOf(json)).to.equal('gzip');
    });

    it('leaves a large body to hapi', async () => {
        const server = await start(cache);

        const res = await get(server, '/large', GZIP);

        expect(ownCodingOf(res)).to.be.null();
    });

    it('leaves the body to hapi for another auth scheme, which may sign it', async () => {
        const server = await fullServer({});
        addBearer(server);
        route(server, '/', { cacheable: true }, () => TEXT, { auth: { strategies: ['session', 'bearer'] } });
        const cookie = await login(server);

        const bySession = await get(server, '/', { ...GZIP, cookie });
        const byBearer = await get(server, '/', { ...GZIP, authorization: 'Bearer t' });

        expect(ownCodingOf(bySession)).to.equal('gzip');
        expect(ownCodingOf(byBearer)).to.be.null();
    });
});

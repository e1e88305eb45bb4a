'use strict';

// ETags that are made of the body, and conditions that are answered after the handler.

const Stream = require('node:stream');
const Zlib = require('node:zlib');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cache } = require('../../../index');
const { createServer, route, script, varyOf } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

/** Large enough for hapi to compress. */
const LARGE = { text: 'x'.repeat(2000) };
const GZIP = { 'accept-encoding': 'gzip' };
const DATE = 'Tue, 01 Dec 2026 10:00:00 GMT';

/** A server with one route, which `page(headers, method)` requests. */
async function setUp({ handler = () => LARGE, cacheable = { maxAge: 60 }, options } = {}) {
    const server = await createServer(cache);
    route(server, '/page', { cacheable }, handler, options);

    const page = (headers, method) => server.inject({ url: '/page', headers, method });
    return { server, page };
}

describe("a body's ETag", () => {
    it('is the same for HEAD', async () => {
        const { page } = await setUp({ handler: () => ({ n: 1 }) });

        const full = await page();
        const head = await page({}, 'HEAD');

        expect(head.headers.etag).to.equal(full.headers.etag);
    });

    it('no longer matches once the same entity has other content', async () => {
        const entity = { n: 1 };
        const { page } = await setUp({ handler: () => entity });
        const first = await page();
        entity.n = 2;

        const res = await page({ 'if-none-match': first.headers.etag });

        expect(res.statusCode).to.equal(200);
    });

    it('is of what a later extension made of the entity', async () => {
        const plain = await setUp({ handler: () => ({ name: 'a' }) });
        const filtered = await setUp({ handler: () => ({ name: 'a', secret: 1 }) });
        filtered.server.ext('onPreResponse', ({ response }, h) => {
            delete response.source.secret;
            return h.continue;
        });

        const res = await filtered.page();

        const expected = await plain.page();
        expect(res.payload).to.equal('{"name":"a"}');
        expect(res.headers.etag).to.equal(expected.headers.etag);
    });

    const tagged = {
        text: { handler: () => 'text' },
        'a Buffer': { handler: () => Buffer.from('bytes') },
        'a no-store policy that asks for one': { cacheable: { noStore: true, etag: true } }
    };

    for (const [name, settings] of Object.entries(tagged)) {
        it(`is sent for ${name}`, async () => {
            const { page } = await setUp(settings);

            const res = await page();

            expect(res.headers).to.include('etag');
        });
    }

    const untagged = {
        null: { handler: () => null },
        'empty text': { handler: () => '' },
        'a stream': { handler: () => Stream.Readable.from(['x'], { objectMode: false }) },
        'a 301': { handler: (_, h) => h.response('x').code(301) },
        'a 404': { handler: (_, h) => h.response('x').code(404) },
        'a no-store policy': { cacheable: 'no-store' },
        'a policy with etag: false': { cacheable: { etag: false } }
    };

    for (const [name, settings] of Object.entries(untagged)) {
        it(`is not sent for ${name}`, async () => {
            const { page } = await setUp(settings);

            const res = await page();

            expect(res.headers).to.not.include('etag');
        });
    }
});

describe('a tagged entity', () => {
    it('is serialised once', async () => {
        let calls = 0;
        const entity = {
            toJSON() {
                ++calls;
                return { n: 1 };
            }
        };
        const { page } = await setUp({ handler: () => entity });

        const res = await page();

        expect(res.payload).to.equal('{"n":1}');
        expect(res.headers['content-type']).to.equal('application/json; charset=utf-8');
        expect(calls).to.equal(1);
    });

    it("stays inject's result", async () => {
        const entity = { toJSON: () => ({ n: 1 }) };
        const { page } = await setUp({ handler: () => entity });

        const res = await page();

        expect(res.result).to.shallow.equal(entity);
    });

    it('is compressed for a client that accepts gzip', async () => {
        const { page } = await setUp();

        const res = await page(GZIP);

        expect(JSON.parse(Zlib.gunzipSync(res.rawPayload))).to.equal(LARGE);
    });

    const entity = { a: '<b>&\u2028\u2029', secret: 1 };
    const handlers = {
        'as it is': () => entity,
        'with spaces()': (_, h) => h.response(entity).spaces(1),
        'with replacer() and suffix()': (_, h) => h.response(entity).replacer(['secret']).suffix('!')
    };
    const jsonOptions = {
        'no json options': {},
        'every json option': { space: 2, suffix: '\n', escape: true, replacer: ['a'] }
    };

    for (const [optionsName, json] of Object.entries(jsonOptions)) {
        for (const [handlerName, handler] of Object.entries(handlers)) {
            it(`is serialised exactly as hapi does, ${handlerName}, on a route with ${optionsName}`, async () => {
                const withPolicy = await setUp({ handler, options: { json }, cacheable: true });
                const without = await setUp({ handler, options: { json }, cacheable: false });

                const ours = await withPolicy.page();
                const hapis = await without.page();

                expect(ours.statusCode).to.equal(hapis.statusCode);
                expect(ours.payload).to.equal(hapis.payload);
            });
        }
    }

    it('is answered exactly as hapi does when its toJSON() gives nothing', async () => {
        const handler = () => ({ toJSON() {} });
        const withPolicy = await setUp({ handler, cacheable: true });
        const without = await setUp({ handler, cacheable: false });

        const ours = await withPolicy.page();
        const hapis = await without.page();

        expect(ours.statusCode).to.equal(hapis.statusCode);
        expect(ours.payload).to.equal(hapis.payload);
    });
});

describe('If-None-Match', () => {
    const cases = [
        { status: 304, name: '*', headerFor: () => '*' },
        { status: 304, name: 'a list with the tag', headerFor: ({ plain }) => `"a,b", ${plain},"c"` },
        { status: 304, name: 'the tag, weakened', headerFor: ({ plain }) => `W/${plain}` },
        { status: 304, name: "a gzip response's tag", headerFor: ({ zipped }) => zipped },
        { status: 304, name: "a gzip response's tag, weakened", headerFor: ({ zipped }) => `W/${zipped}` },
        { status: 200, name: 'another tag', headerFor: () => '"other"' },
        { status: 200, name: 'the tag without its quotes', headerFor: ({ plain }) => plain.slice(1, -1) },
        { status: 200, name: 'the tag with an unknown suffix', headerFor: ({ plain }) => `${plain.slice(0, -1)}-2"` }
    ];

    for (const { status, name, headerFor } of cases) {
        it(`answers ${status} to ${name}`, async () => {
            const { page } = await setUp();
            const plain = await page();
            const zipped = await page(GZIP);
            const header = headerFor({ plain: plain.headers.etag, zipped: zipped.headers.etag });

            const res = await page({ 'if-none-match': header });

            expect(res.statusCode).to.equal(status);
        });
    }

    it('is ignored once a later extension has made the response a failure', async () => {
        const { server, page } = await setUp();
        server.ext('onPreResponse', ({ response }) => response.code(404));

        const res = await page({ 'if-none-match': '*' });

        expect(res.statusCode).to.equal(404);
    });
});

describe('a 304', () => {
    const policies = {
        'a body hash': { maxAge: 60, vary: 'X-A' },
        'a version': { maxAge: 60, etag: () => 1 }
    };
    const requests = {
        'a plain GET': { entity: LARGE, headers: {} },
        'a gzip GET': { entity: LARGE, headers: GZIP },
        'a gzip HEAD': { entity: LARGE, headers: GZIP, method: 'HEAD' },
        'a gzip GET of a small body': { entity: { small: 1 }, headers: GZIP }
    };

    for (const [source, cacheable] of Object.entries(policies)) {
        for (const [name, { entity, headers, method }] of Object.entries(requests)) {
            it(`by ${source} has the 200's caching headers but nothing of its body, for ${name}`, async () => {
                const { page } = await setUp({ handler: () => entity, cacheable });
                const full = await page(headers, method);

                const res = await page({ ...headers, 'if-none-match': full.headers.etag }, method);

                expect(res.statusCode).to.equal(304);
                expect(res.headers['cache-control']).to.equal(full.headers['cache-control']);
                expect(res.headers.etag).to.equal(full.headers.etag);
                expect(varyOf(res)).to.equal(varyOf(full));

                const contentHeaders = Object.keys(res.headers).filter((header) => header.startsWith('content-'));
                expect(contentHeaders).to.equal([]);
                expect(res.payload).to.equal('');
            });
        }
    }
});

describe('If-Match', () => {
    it('answers 200 to the tag', async () => {
        const { page } = await setUp();
        const first = await page();

        const res = await page({ 'if-match': first.headers.etag });

        expect(res.statusCode).to.equal(200);
    });

    it('answers 412 to the tag, weakened', async () => {
        const { page } = await setUp();
        const first = await page();

        const res = await page({ 'if-match': `W/${first.headers.etag}` });

        expect(res.statusCode).to.equal(412);
    });

    it('is checked before If-None-Match', async () => {
        const { page } = await setUp();
        const first = await page();

        const res = await page({ 'if-match': '"other"', 'if-none-match': first.headers.etag });

        expect(res.statusCode).to.equal(412);
        expect(res.headers['cache-control']).to.equal('no-store');
        expect(res.headers).to.not.include('etag');
    });
});

describe('If-Range', () => {
    it('gets a range for the tag', async () => {
        const { page } = await setUp({ handler: () => 'abcdef' });
        const first = await page();

        const res = await page({ range: 'bytes=1-2', 'if-range': first.headers.etag });

        expect(res.statusCode).to.equal(206);
        expect(res.payload).to.equal('bc');
        expect(res.headers['cache-control']).to.equal('max-age=60');
    });
});

describe("the handler's own validators", () => {
    const handler = (_, h) => h.response('x').etag('v1', { weak: true }).header('last-modified', DATE);

    it('answer If-None-Match', async () => {
        const { page } = await setUp({ handler });

        const res = await page({ 'if-none-match': '"v1"' });

        expect(res.statusCode).to.equal(304);
        expect(res.headers.etag).to.equal('W/"v1"');
        expect(res.headers['last-modified']).to.equal(DATE);
    });

    it('answer If-Modified-Since', async () => {
        const { page } = await setUp({ handler });

        const res = await page({ 'if-modified-since': DATE });

        expect(res.statusCode).to.equal(304);
    });

    it('fail If-Match when the tag is weak', async () => {
        const { page } = await setUp({ handler });

        const res = await page({ 'if-match': '"v1"' });

        expect(res.statusCode).to.equal(412);
    });

    it('ignore If-Modified-Since beside If-None-Match, even without a tag', async () => {
        const dateOnly = (_, h) => h.response('x').header('last-modified', DATE);
        const { page } = await setUp({ handler: dateOnly, cacheable: { etag: false } });

        const res = await page({ 'if-none-match': '"other"', 'if-modified-since': DATE });

        expect(res.statusCode).to.equal(200);
    });
});

describe('a stream', () => {
    const conditions = [
        { status: 412, headers: { 'if-match': '"other"' } },
        { status: 304, headers: { 'if-none-match': '*' } }
    ];

    for (const { status, headers } of conditions) {
        it(`is closed when a ${status} takes its place`, async () => {
            const stream = new Stream.PassThrough();
            const { page } = await setUp({ handler: () => stream });

            const res = await page(headers);

            expect(res.statusCode).to.equal(status);
            expect(stream.destroyed).to.be.true();
        });
    }
});

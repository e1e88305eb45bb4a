'use strict';

const Stream = require('node:stream');
const Zlib = require('node:zlib');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cache } = require('../../../index');
const { createServer, route, script, varyOf } = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const LARGE = { text: 'x'.repeat(2000) };
const GZIP = { 'accept-encoding': 'gzip' };
const DATE = 'Tue, 01 Dec 2026 10:00:00 GMT';

async function setUp(handler = () => LARGE, options, cacheable = { maxAge: 60 }) {
    const server = await createServer(cache);
    route(server, '/page', { cacheable }, handler, options);
    return { server, page: (headers, method) => server.inject({ url: '/page', headers, method }) };
}

it("tags a body by its content, and keeps the entity as inject's result", async () => {
    let serialised = 0;
    const entity = { n: 1, toJSON: () => ++serialised && { n: entity.n } };
    const { page } = await setUp(() => entity);

    const first = await page();
    expect([first.payload, serialised, first.result === entity]).to.equal(['{"n":1}', 1, true]);
    expect(first.headers['content-type']).to.equal('application/json; charset=utf-8');
    expect((await page({}, 'HEAD')).headers.etag).to.equal(first.headers.etag);

    entity.n = 2;
    expect((await page({ 'if-none-match': first.headers.etag })).statusCode).to.equal(200);
});

it('serialises exactly as hapi does', async () => {
    const entity = { a: '<b>&\u2028\u2029', secret: 1 };
    const handlers = [
        () => entity,
        (_, h) => h.response(entity).spaces(1),
        (_, h) => h.response(entity).replacer(['secret']).suffix('!'),
        () => ({ toJSON() {} })
    ];

    for (const json of [{}, { space: 2, suffix: '\n', escape: true, replacer: ['a'] }]) {
        for (const handler of json.suffix ? handlers.slice(0, 3) : handlers) {
            const [ours, hapis] = await Promise.all(
                [true, false].map(async (cacheable) => (await setUp(handler, { json }, cacheable)).page())
            );
            expect([ours.statusCode, ours.payload]).to.equal([hapis.statusCode, hapis.payload]);
        }
    }
});

it('tags what a later extension made of the entity', async () => {
    const { server, page } = await setUp(() => ({ name: 'a', secret: 1 }));
    server.ext('onPreResponse', ({ response }, h) => delete response.source.secret && h.continue);
    const { page: plain } = await setUp(() => ({ name: 'a' }));

    expect((await page()).payload).to.equal('{"name":"a"}');
    expect((await page()).headers.etag).to.equal((await plain()).headers.etag);
});

it('tags text and Buffers, and nothing that is empty, streamed, unstored or opted out', async () => {
    const hasTag = async (handler, cacheable) => 'etag' in (await (await setUp(handler, {}, cacheable)).page()).headers;

    expect([
        await hasTag(() => 'text'),
        await hasTag(() => Buffer.from('bytes')),
        await hasTag(undefined, { noStore: true, etag: true })
    ]).to.equal([true, true, true]);
    for (const handler of [
        () => null,
        () => '',
        () => Stream.Readable.from(['x'], { objectMode: false }),
        (_, h) => h.response('x').code(301),
        (_, h) => h.response('x').code(404)
    ]) {
        expect(await hasTag(handler)).to.be.false();
    }

    expect([await hasTag(undefined, 'no-store'), await hasTag(undefined, { etag: false })]).to.equal([false, false]);
});

it('answers 304 to *, a list, a weakened tag and a tag from a gzip response', async () => {
    const { page } = await setUp();
    const { etag } = (await page()).headers;
    const zipped = await page(GZIP);
    expect(JSON.parse(Zlib.gunzipSync(zipped.rawPayload))).to.equal(LARGE);

    for (const tag of ['*', `"a,b", ${etag},"c"`, `W/${etag}`, zipped.headers.etag, `W/${zipped.headers.etag}`]) {
        expect((await page({ 'if-none-match': tag })).statusCode, tag).to.equal(304);
    }

    for (const tag of ['"other"', etag.slice(1, -1), `${etag.slice(0, -1)}-2"`]) {
        expect((await page({ 'if-none-match': tag })).statusCode, tag).to.equal(200);
    }
});

for (const [name, cacheable] of [
    ['a body hash', { maxAge: 60, vary: 'X-A' }],
    ['a version', { maxAge: 60, etag: () => 1 }]
]) {
    it(`repeats the 200's Cache-Control, Vary and ETag in a 304 by ${name}`, async () => {
        for (const [entity, headers, method] of [
            [LARGE, {}],
            [LARGE, GZIP],
            [LARGE, GZIP, 'HEAD'],
            [{ small: 1 }, GZIP]
        ]) {
            const { page } = await setUp(() => entity, {}, cacheable);
            const full = await page(headers, method);
            const empty = await page({ ...headers, 'if-none-match': full.headers.etag }, method);

            expect([empty.statusCode, empty.payload]).to.equal([304, '']);
            expect([empty.headers['cache-control'], varyOf(empty), empty.headers.etag]).to.equal([
                full.headers['cache-control'],
                varyOf(full),
                full.headers.etag
            ]);
            expect(Object.keys(empty.headers).filter((header) => header.startsWith('content-'))).to.equal([]);
        }
    });
}

it('compares If-Match strongly, and before If-None-Match', async () => {
    const { page } = await setUp();
    const { etag } = (await page()).headers;

    expect((await page({ 'if-match': etag })).statusCode).to.equal(200);
    expect((await page({ 'if-match': `W/${etag}` })).statusCode).to.equal(412);
    expect((await page({ 'if-match': '"other"', 'if-none-match': etag })).headers)
        .to.include({ 'cache-control': 'no-store' })
        .and.not.include('etag');
});

it('serves a range of a tagged body', async () => {
    const { page } = await setUp(() => 'abcdef');
    const res = await page({ range: 'bytes=1-2', 'if-range': (await page()).headers.etag });
    expect([res.statusCode, res.payload, res.headers['cache-control']]).to.equal([206, 'bc', 'max-age=60']);
});

it("applies the same rules to the handler's own validators", async () => {
    const { page } = await setUp((_, h) => h.response('x').etag('v1', { weak: true }).header('last-modified', DATE));

    expect((await page({ 'if-none-match': '"v1"' })).headers).to.include({ etag: 'W/"v1"', 'last-modified': DATE });
    expect((await page({ 'if-none-match': '"v1"' })).statusCode).to.equal(304);
    expect((await page({ 'if-modified-since': DATE })).statusCode).to.equal(304);
    expect((await page({ 'if-match': '"v1"' })).statusCode).to.equal(412);

    const { page: dated } = await setUp((_, h) => h.response('x').header('last-modified', DATE), {}, { etag: false });
    expect((await dated({ 'if-none-match': '"other"', 'if-modified-since': DATE })).statusCode).to.equal(200);
});

it('closes a stream that it does not send', async () => {
    for (const [headers, status] of [
        [{ 'if-match': '"other"' }, 412],
        [{ 'if-none-match': '*' }, 304]
    ]) {
        const stream = new Stream.PassThrough();
        const { page } = await setUp(() => stream);
        expect([(await page(headers)).statusCode, stream.destroyed]).to.equal([status, true]);
    }
});

it('answers no condition once a later extension has made the response a failure', async () => {
    const { server, page } = await setUp();
    server.ext('onPreResponse', ({ response }) => response.code(404));
    expect((await page({ 'if-none-match': '*' })).statusCode).to.equal(404);
});

'use strict';

// What a hit gives back, and for how long.

const Zlib = require('node:zlib');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const { script, travel } = require('../../support/server');
const { BACKENDS, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

for (const [where, backend] of Object.entries(BACKENDS)) {
    describe(`the lifetime of a response ${where}`, () => {
        /** A site whose first response is stored, on a stopped clock. Its schema allows only version 1. */
        async function setUp(pre = () => 1) {
            const routeOptions = { pre: [pre], response: { schema: Joi.object({ version: 1 }) } };
            const site = await storeServer({ ...backend(), policy: { sMaxAge: 600 }, routeOptions });
            travel(0);
            return { ...site, miss: await site.send() };
        }

        it('begins with the miss', async () => {
            const { miss } = await setUp();

            expect(miss.headers.age).to.equal('0');
            expect(miss.headers['cache-status']).to.equal('hapi-ironbound; fwd=uri-miss; stored');
        });

        it('spares the pre methods and the handler to its end, whatever the client asks for', async () => {
            let preRuns = 0;
            const { doc, send } = await setUp(() => ++preRuns);
            travel(599_999);

            const hit = await send({ 'cache-control': 'no-cache, no-store, max-age=0', pragma: 'no-cache' });

            expect(hit.payload).to.equal('{"version":1}');
            expect(hit.headers.age).to.equal('599');
            expect(hit.headers['cache-status']).to.equal('hapi-ironbound; hit; ttl=1');
            expect(hit.headers['surrogate-key']).to.equal('doc');
            expect(doc.calls).to.equal(1);
            expect(preRuns).to.equal(1);
        });

        it('ends at sMaxAge, when the handler and its schema have their say again', async () => {
            const { doc, send } = await setUp();
            travel(599_999);
            await send();
            travel(1);
            doc.version = 2;

            const res = await send();

            expect(res.statusCode).to.equal(500);
            expect(doc.calls).to.equal(2);
        });
    });
}

describe('an Age that the handler relays', () => {
    it('counts against the lifetime', async () => {
        const handler = (_, h) => h.response('x').header('cache-control', 'max-age=60').header('age', '59');
        const { send } = await storeServer({ handler });
        travel(0);

        const miss = await send();
        const hit = await send();
        travel(1000);
        const expired = await send();

        expect(statusOf(miss)).to.equal('fwd=uri-miss; stored');
        expect(miss.headers.age).to.equal('59');
        expect(statusOf(hit)).to.equal('hit');
        expect(hit.headers.age).to.equal('59');
        expect(statusOf(expired)).to.equal('fwd=stale; stored');
    });
});

const LARGE = 'é'.repeat(1500);
const largeJson = (_, h) => h.response({ text: LARGE }).header('x-own', ['a', 'b']);

const RESPONSES = {
    'JSON with a list as a header': { handler: largeJson },
    'JSON with a version and a date': {
        handler: largeJson,
        policy: { etag: () => 1, lastModified: () => new Date(0) }
    },
    'a view with its own ETag': { handler: (_, h) => h.view('large').etag('v1') },
    'an image': { handler: (_, h) => h.response(Buffer.from(LARGE)).type('image/png') },
    'a text in Latin-1': { handler: (_, h) => h.response(LARGE).encoding('latin1').charset('iso-8859-1') },
    'a small text behind h.entity()': { handler: (_, h) => h.entity({ etag: 'v1' }) ?? 'small' },
    'a permanent redirect': { handler: (_, h) => h.redirect('/a').permanent() },
    'an empty 200': { handler: (_, h) => h.response().code(200).type('text/plain') }
};

const REQUESTS = [
    ...['identity', 'gzip', 'deflate', 'br'].flatMap((coding) => [
        { method: 'GET', headers: { 'accept-encoding': coding } },
        { method: 'HEAD', headers: { 'accept-encoding': coding } }
    ]),
    { method: 'GET', headers: { range: 'bytes=1-2' } },
    { method: 'GET', headers: { 'if-none-match': '"other"' } }
];

/** All of a response but the headers that tell of the time and of the store. */
function summarize({ statusCode, headers, rawPayload }) {
    return { statusCode, rawPayload, headers: { ...headers, date: 0, age: 0, 'cache-status': 0 } };
}

for (const [where, backend] of Object.entries(BACKENDS)) {
    describe(`a hit ${where}, for HEAD, ranges, conditions and each coding`, () => {
        async function createSite(handler, policy) {
            const site = await storeServer({ ...backend(), handler, policy, files: { 'large.hbs': LARGE } });
            site.server.encoder('br', () => Zlib.createBrotliCompress());
            return site;
        }

        for (const [name, { handler, policy }] of Object.entries(RESPONSES)) {
            it(`gives the handler's bytes and headers for ${name}`, async () => {
                const plain = await createSite(handler, { ...policy, store: false });
                const stored = await createSite(handler, { ...policy, store: true });
                const miss = await stored.send({ 'accept-encoding': 'gzip' });

                for (const { method, headers } of REQUESTS) {
                    const expected = await plain.send(headers, { method });
                    const actual = await stored.send(headers, { method });

                    expect(summarize(actual), `${method} ${JSON.stringify(headers)}`).to.equal(summarize(expected));
                }

                const { etag } = miss.headers;
                const conditional = await stored.send({ 'if-none-match': etag ?? '"none"' });

                expect(conditional.statusCode).to.equal(etag ? 304 : miss.statusCode);
                expect(stored.doc.calls).to.equal(1);
            });
        }
    });

    describe(`the result of server.inject() for a hit ${where}`, () => {
        const HOST = { host: 'app.example' };

        /** Stores the result, and returns a site that finds it. With a shared cache, that is a second server. */
        async function siteWith(result) {
            const options = { ...backend(), handler: () => result };
            const first = await storeServer(options);
            await first.send(HOST);
            return options.engine ? storeServer(options) : first;
        }

        const createArticle = () => ({ title: 'A', saved: new Date(0), list: [new Date(1)] });

        const RESULTS = {
            'an object with dates': createArticle(),
            'a list': [1],
            'a number': 5,
            'a boolean': true,
            'a date': new Date(0),
            'a text': 'text'
        };

        for (const [name, result] of Object.entries(RESULTS)) {
            it(`is the handler's for ${name}`, async () => {
                const { send } = await siteWith(result);

                const hit = await send(HOST);
                const next = await send(HOST);

                expect(statusOf(hit)).to.equal('hit');
                expect(hit.result).to.equal(result);
                expect(next.result).to.equal(result);
            });
        }

        it("is each caller's own copy", async () => {
            const { send } = await siteWith(createArticle());
            const hit = await send(HOST);

            hit.result.list[0] = 'changed';
            const next = await send(HOST);

            expect(next.result).to.equal(createArticle());
        });
    });
}

describe('an unusual response', () => {
    const UNUSUAL = {
        'an empty page': { template: 'page', files: { 'page.hbs': '' } },
        'a text as the entity of a view': {
            template: 'page',
            files: { 'page.hbs': '{{entity}}' },
            viewOptions: { asView: true },
            handler: () => 'text'
        },
        'a list on the raw response, beside a header without a value': {
            handler: ({ raw }, h) => {
                raw.res.setHeader('x-list', ['a', 'b']);
                return h.response('x').header('x-none', undefined);
            }
        },
        'a response that varies on Surrogate-Capability': { policy: { vary: 'Surrogate-Capability' } }
    };

    for (const [name, options] of Object.entries(UNUSUAL)) {
        it(`replays ${name}`, async () => {
            const { send } = await storeServer(options);

            const miss = await send();
            const hit = await send();

            expect(statusOf(hit)).to.equal('hit');
            expect(hit.statusCode).to.equal(200);
            expect(hit.payload).to.equal(miss.payload);
            expect(hit.headers['x-list']).to.equal(miss.headers['x-list']);
            expect(hit.headers['content-type']).to.equal(miss.headers['content-type']);
        });
    }

    it("has the tags of the policy and of the handler's own header", async () => {
        const { send } = await storeServer({ handler: (_, h) => h.response('x').header('surrogate-key', 'article-7') });

        const miss = await send();
        const hit = await send();

        expect(miss.headers['surrogate-key']).to.equal('doc article-7');
        expect(hit.headers['surrogate-key']).to.equal('doc article-7');
    });
});

'use strict';

// The samples stand for what is in shared caches. They are never regenerated.

const Zlib = require('node:zlib');

const CatboxMemory = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cache } = require('../../../index');
const { digest } = require('../../../lib/digest');
const FORMAT_1 = require('../../fixtures/response-format-1.json');
const FORMAT_2 = require('../../fixtures/response-format-2.json');
const FORMAT_3 = require('../../fixtures/response-format-3.json');
const { createServer, DAY, get, route, script, travel } = require('../../support/server');
const { STORED, statusOf } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

/** `change` may damage the response records on their way into the cache. */
async function serverWith({ segment, records, validAt }, change = (record) => record) {
    travel(validAt - Date.now());

    const engine = new CatboxMemory.Engine();
    await engine.start();
    for (const [id, record] of Object.entries(records)) {
        engine.set({ segment, id }, id.startsWith('response:') ? change(record) : record, DAY);
    }

    const server = await createServer(
        { plugin: cache, options: { store: { cache: 'shared' } } },
        { compression: { minBytes: 1 }, cache: { name: 'shared', engine } }
    );

    route(server, '/', { cacheable: { ...STORED, vary: 'X-A' } }, () => 'not from the store');
    route(server, '/entity', { cacheable: STORED }, () => ({}), { pre: [{ method: () => ({}), assign: 'row' }] });
    await server.initialize();

    return {
        server,
        send: (url = '/', coding = 'identity') => get(server, url, { host: 'app.example', 'accept-encoding': coding }),
        read: async (id) => (await engine.get({ segment, id }))?.item
    };
}

const idOf = ({ records }, kind) => Object.keys(records).find((id) => id.startsWith(`${kind}:`));

for (const [number, sample] of [
    [1, FORMAT_1],
    [2, FORMAT_2]
]) {
    describe(`records of format ${number}`, () => {
        it('are a miss', async () => {
            const { send } = await serverWith(sample);

            const miss = await send();

            expect(miss.payload).to.equal('not from the store');
            expect(statusOf(miss)).to.equal('fwd=uri-miss; stored');
            expect(statusOf(await send())).to.equal('hit');
        });

        it('stay as they are for the release that wrote them', async () => {
            const { send, read } = await serverWith(sample);

            await send();

            expect(await read(idOf(sample, 'tag'))).to.equal(sample.records[idOf(sample, 'tag')]);
            expect(await read(idOf(sample, 'response'))).to.equal(sample.records[idOf(sample, 'response')]);
        });
    });
}

// An earlier release serves a response while its marks are unchanged. With format 1, it keeps none from a request older than `at`.
describe('a purge beside an earlier release', () => {
    const PURGES = [
        [1, FORMAT_1, 'tag', 'doc'],
        [2, FORMAT_2, 'tag', 'doc'],
        [2, FORMAT_2, 'path', { path: '/' }],
        [2, FORMAT_2, 'prefix', { prefix: '/' }]
    ];

    for (const [number, sample, kind, what] of PURGES) {
        it(`replaces the ${kind} mark of format ${number}`, async () => {
            const { server, read } = await serverWith(sample);
            const id = idOf(sample, kind);

            await server.purge(what);

            const record = await read(id);
            expect(record).to.include({ v: 1, at: Date.now() });
            expect(record.mark).to.not.equal(sample.records[id].mark);
        });
    }
});

describe('records of format 3', () => {
    it('give a page with its headers and a new nonce', async () => {
        const { send } = await serverWith(FORMAT_3);

        const { headers, payload } = await send();

        const [, nonce] = /'nonce-(\w+)'/.exec(headers['content-security-policy']);
        expect(payload).to.equal(FORMAT_3.body.replace('NONCE', nonce));
        expect(headers).to.include({ etag: FORMAT_3.etag, 'surrogate-key': 'doc', 'x-own': '1' });
    });

    it('give the page in gzip', async () => {
        const { send } = await serverWith(FORMAT_3);

        const page = Zlib.gunzipSync((await send('/', 'gzip')).rawPayload).toString();

        expect(page.replace(/[\da-f]{16}/, 'NONCE')).to.equal(FORMAT_3.body);
    });

    it('give an entity, and what a pre method assigned', async () => {
        const { send } = await serverWith(FORMAT_3);

        const res = await send('/entity');

        expect(res.result).to.equal({ title: 'café', saved: new Date(0) });
        expect(res.request.pre.row).to.equal({ id: 7n });
    });

    const DAMAGES = {
        'with a changed byte': (record) => ({ ...record, data: record.data.replace(/(.{300})./, '$1+') }),
        'of a later format': (record) => ({ ...record, v: 4 }),
        'without its data': () => ({ v: 3 }),
        'from a Node whose serialization is too new': (record) => {
            const data = Buffer.from(record.data, 'base64').fill(127, 1, 2).toString('base64');
            return { v: 3, data, digest: digest(data) };
        }
    };

    for (const [how, damage] of Object.entries(DAMAGES)) {
        it(`are a miss ${how}`, async () => {
            const { send } = await serverWith(FORMAT_3, damage);

            const miss = await send();

            expect(miss.payload).to.equal('not from the store');
            expect(statusOf(miss)).to.equal('fwd=vary-miss; stored');
        });
    }
});

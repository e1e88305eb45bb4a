'use strict';

// A shared cache that fails, or loses records.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { DAY, expectCode, reasons, route, script, travel } = require('../../support/server');
const { BACKENDS, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const SEGMENT = 'ironbound-responses';

/** The methods of a catbox engine that each outage replaces. */
const OUTAGES = {
    down: { isReady: () => false },
    hung: { get: () => new Promise(() => {}), drop: () => new Promise(() => {}) },
    full: { set: () => Promise.reject(new Error('OOM')) }
};

/** A server whose shared cache has the outage until `recover` is called. `told` has the calls of onPurge. */
async function setUp(outage) {
    const { engine } = BACKENDS['in a hapi cache']();
    const told = [];
    const onPurge = (tags) => told.push(tags);
    const site = await storeServer({ engine, options: { store: { cache: 'shared' }, onPurge } });
    route(site.server, '/', {}, () => 'saved', { method: 'POST' });

    Object.assign(engine, OUTAGES[outage]);
    const recover = () => {
        for (const method of Object.keys(OUTAGES[outage])) {
            delete engine[method];
        }
    };

    return { ...site, told, recover };
}

describe('a read during an outage', () => {
    for (const outage of Object.keys(OUTAGES)) {
        it(`is answered by the handler, with a log, while the store is ${outage}`, async () => {
            const { server, send } = await setUp(outage);

            const res = await send();

            expect(res.payload).to.equal('{"version":1}');
            expect(statusOf(res)).to.equal('fwd=bypass; detail=store-unavailable');
            expect(reasons(server)[0]).to.startWith('The response store: ');
        });
    }

    it('gets no stale response when the store cannot say whether that was purged', async () => {
        const { engine } = BACKENDS['in a hapi cache']();
        const { doc, send } = await storeServer({ engine, policy: { staleIfError: 600 } });
        await send();
        travel(90_000);
        doc.during = () => {
            Object.assign(engine, OUTAGES.hung);
            throw new Error('The handler fails too');
        };

        const res = await send();

        expect(res.statusCode).to.equal(500);
    });
});

describe('a write during an outage', () => {
    for (const outage of Object.keys(OUTAGES)) {
        it(`succeeds while the store is ${outage}`, async () => {
            const { send } = await setUp(outage);

            const res = await send({}, { method: 'POST' });

            expect(res.payload).to.equal('saved');
        });
    }
});

describe('a purge during an outage', () => {
    for (const outage of ['down', 'hung']) {
        it(`fails while the store is ${outage}, but tells onPurge`, async () => {
            const { server, told } = await setUp(outage);

            await expectCode(() => server.purge('doc'), 'STORE_UNAVAILABLE', 'The response store is unavailable');

            expect(told).to.equal([['doc']]);
        });
    }

    it('succeeds while the store is full', async () => {
        const { server, told } = await setUp('full');

        await server.purge('doc');

        expect(told).to.equal([['doc']]);
    });
});

describe('after an outage', () => {
    for (const outage of ['down', 'hung']) {
        it(`a store that was ${outage} keeps the next response`, async () => {
            const { server, send, status, recover } = await setUp(outage);
            await send();
            await send({}, { method: 'POST' });
            await expectCode(() => server.purge('doc'), 'STORE_UNAVAILABLE', 'The response store is unavailable');

            recover();

            expect(await status()).to.equal('fwd=uri-miss; stored');
            expect(await status()).to.equal('hit');
        });
    }

    it('a store that was full during a purge keeps the second response', async () => {
        const { server, send, status, recover } = await setUp('full');
        await send();
        await send({}, { method: 'POST' });
        await server.purge('doc');

        recover();

        // The purge could only delete in the full store, so the server has no mark from before the next request.
        expect(await status()).to.equal('fwd=uri-miss; detail=purged');
        expect(await status()).to.equal('fwd=uri-miss; stored');
        expect(await status()).to.equal('hit');
    });
});

describe('a damaged record', () => {
    const DAMAGES = {
        'is lost': (engine, id) => engine.drop({ segment: SEGMENT, id }),
        'has the wrong shape': (engine, id) => engine.set({ segment: SEGMENT, id }, { v: 1, status: 'junk' }, DAY),
        'is not JSON': (engine, id) => {
            engine.cache.get(SEGMENT).get(id).item = '{';
        }
    };

    for (const kind of ['tag', 'path', 'prefix', 'vary', 'response']) {
        for (const [how, damage] of Object.entries(DAMAGES)) {
            it(`counts as a miss when a ${kind} record ${how}`, async () => {
                const { engine } = BACKENDS['in a hapi cache']();
                const { doc, send } = await storeServer({ engine });
                await send();
                const ids = [...engine.cache.get(SEGMENT).keys()];
                const damagedId = ids.find((id) => id.startsWith(kind));
                await damage(engine, damagedId);
                doc.version = 2;

                // This server holds no copy of its own.
                const other = await storeServer({ engine, doc });
                const res = await other.send();

                expect(res.payload).to.equal('{"version":2}');
                expect(await other.status()).to.equal('hit');
            });
        }
    }
});

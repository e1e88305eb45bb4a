'use strict';

// What a purge costs, and what it leaves alone.

const { randomUUID } = require('node:crypto');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cache } = require('../../../index');
const { createServer, DAY, expectCode, reasons, route, script, travel } = require('../../support/server');
const { BACKENDS, STORED, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const keyOf = (id) => ({ segment: 'ironbound-responses', id });
const idsIn = (engine) => [...engine.cache.get('ironbound-responses').keys()];
const numberedTags = (count) => Array.from({ length: count }, (_, index) => `t${index}`);

/** Gives a list that collects the id of each record that is read from now on. */
function watchReads(engine) {
    const ids = [];
    const get = engine.get.bind(engine);
    engine.get = (key) => {
        ids.push(key.id);
        return get(key);
    };

    return ids;
}

describe('a hit on a shared cache', () => {
    const setUp = async () => {
        const { engine } = BACKENDS['in a hapi cache']();
        const site = await storeServer({ engine, policy: { tags: numberedTags(50) } });
        await site.send();
        return { ...site, engine };
    };

    it('reads one record, whatever its tags', async () => {
        const { engine, status } = await setUp();
        const reads = watchReads(engine);

        expect(await status()).to.equal('hit');
        expect(reads).to.have.length(1);
        expect(await status()).to.equal('hit');
        expect(reads).to.have.length(2);
    });

    it('reads its marks once after a purge, however many requests come', async () => {
        const { engine, server, status } = await setUp();
        await status();
        await server.purge('unrelated');

        const readsOfCrowd = watchReads(engine);
        const statuses = await Promise.all(Array.from({ length: 200 }, () => status()));

        expect(statuses).to.only.include('hit');
        expect(readsOfCrowd.length).to.be.below(400);

        const readsOfNext = watchReads(engine);

        expect(await status()).to.equal('hit');
        expect(readsOfNext).to.have.length(1);
    });
});

for (const [where, backend] of Object.entries(BACKENDS)) {
    describe(`a purge while the handler runs, ${where}`, () => {
        it('lets the second response be stored when it is of other tags', async () => {
            const { server, doc, status } = await storeServer({ ...backend(), policy: { tags: () => 'doc' } });
            doc.during = () => server.purge('unrelated');

            expect(await status()).to.equal('fwd=uri-miss; detail=purged');
            expect(await status()).to.equal('fwd=uri-miss; stored');
            expect(await status()).to.equal('hit');
        });

        it("keeps the response out of the store when it is of the response's tag", async () => {
            const { server, doc, send } = await storeServer(backend());
            doc.during = async () => {
                doc.during = undefined;
                doc.version = 2;
                await server.purge('doc');
            };

            const first = await send();
            const second = await send();

            expect(first.result.version).to.equal(1);
            expect(statusOf(first)).to.equal('fwd=uri-miss; detail=purged');
            expect(second.result.version).to.equal(2);
            expect(statusOf(second)).to.equal('fwd=uri-miss; stored');
        });
    });

    describe(`a purge of a place ${where}`, () => {
        const CAFE = '/%64ocs/caf%c3%a9';
        const BELOW_CAFE = '/docs/caf%C3%A9/x';
        const DOCS = ['/docs', '/docs/', '/docs?q=1', CAFE, BELOW_CAFE];
        const URLS = ['/', ...DOCS, '/docs%2Fcaf%C3%A9', '/docsify'];

        const PURGES = [
            { place: { path: '/docs' }, dropped: ['/docs', '/docs?q=1'] },
            { place: { path: '/docs/café' }, dropped: [CAFE] },
            { place: { path: '/d%6fcs/caf%C3%A9' }, dropped: [CAFE] },
            { place: { path: '/' }, dropped: ['/'] },
            { place: { prefix: '/docs' }, dropped: DOCS },
            { place: { prefix: '/docs/' }, dropped: DOCS },
            { place: { prefix: '/docs/café' }, dropped: [CAFE, BELOW_CAFE] },
            { place: { prefix: '/' }, dropped: URLS }
        ];

        /** Asks for each URL on a host of its own, and gives those that were no hit. */
        const missedUrls = async (status) => {
            const statuses = await Promise.all(URLS.map((url, index) => status({ host: `${index}.example` }, { url })));
            return URLS.filter((_, index) => statuses[index] !== 'hit');
        };

        it('drops its URLs on every host, with every query and however they are encoded', async () => {
            const { server, status } = await storeServer(backend());
            route(server, '/{any*}', { cacheable: STORED });
            await missedUrls(status);

            for (const { place, dropped } of PURGES) {
                await server.purge(place);

                expect(await missedUrls(status), JSON.stringify(place)).to.equal(dropped);
            }
        });
    });
}

describe('a purge of a place', () => {
    const routerServer = async () => {
        const server = await createServer(cache, { router: { isCaseSensitive: false, stripTrailingSlash: true } });
        server.ext('onRequest', (request, h) => {
            if (request.path === '/old') {
                request.setUrl('/new');
            }

            return h.continue;
        });
        route(server, '/{any*}', { cacheable: STORED });
        return server;
    };

    const SAME_PATHS = {
        'reads a URL as the router does': { url: '/Docs/', path: '/docs' },
        'reads its path as the router does': { url: '/docs', path: '/DOCS/' },
        'finds a rewritten URL by its new path': { url: '/old', path: '/new' },
        'finds a rewritten URL by its old path': { url: '/old', path: '/old' }
    };

    for (const [title, { url, path }] of Object.entries(SAME_PATHS)) {
        it(title, async () => {
            const server = await routerServer();
            await server.inject(url);

            await server.purge({ path });

            const res = await server.inject(url);
            expect(statusOf(res)).to.equal('fwd=uri-miss; stored');
        });
    }

    it('could not find a URL of more than 32 segments, so that is not stored', async () => {
        const server = await routerServer();

        const res = await server.inject('/a'.repeat(33));

        expect(statusOf(res)).to.equal('fwd=uri-miss; detail=too-many-tags');
    });

    it('tells onPurge the place, which a purge of tags does not', async () => {
        const calls = [];
        const { server } = await storeServer({ options: { onPurge: (...args) => calls.push(args) } });

        await server.purge({ path: '/a' });
        await server.purge({ prefix: '/é' });
        await server.purge('tag');

        expect(calls).to.have.length(3);
        expect(calls[0]).to.equal([[], { path: '/a' }]);
        expect(calls[1]).to.equal([[], { prefix: '/é' }]);
        expect(calls[2]).to.equal([['tag']]);
    });

    const NO_PLACES = [
        {},
        { path: '/a', prefix: '/b' },
        { tags: 'a' },
        { path: 'a' },
        { prefix: 5 },
        { path: '/a?b' },
        { path: 'https://app.example/a' },
        { prefix: '/a\n' },
        null
    ];

    for (const place of NO_PLACES) {
        it(`refuses ${JSON.stringify(place)}`, async () => {
            const calls = [];
            const { server } = await storeServer({ options: { onPurge: (...args) => calls.push(args) } });

            await expectCode(() => server.purge(place), 'INVALID_OPTION', /^server\.purge\(\)/);

            expect(calls).to.equal([]);
        });
    }
});

// Such a release replaces the common mark only before it replaces the tags' marks.
describe('a purge by a release with format 1', () => {
    const replaceMark = (engine, id) => engine.set(keyOf(id), { v: 1, mark: randomUUID(), at: Date.now() }, DAY);
    const tagMarkIn = (engine) => idsIn(engine).find((id) => id.startsWith('tag:'));

    it('is noticed although a hit came between its two steps', async () => {
        const { engine } = BACKENDS['in a hapi cache']();
        const { status } = await storeServer({ engine });
        await status();

        await replaceMark(engine, 'purges');
        const between = await status();
        await replaceMark(engine, tagMarkIn(engine));
        const after = await status();

        expect(between).to.equal('hit');
        expect(after).to.equal('fwd=uri-miss; stored');
    });

    it('leaves a hit at one read again once it must be over', async (flags) => {
        const { engine } = BACKENDS['in a hapi cache']();
        const { status } = await storeServer({ engine });
        await status();
        await replaceMark(engine, 'purges');
        await status();
        await replaceMark(engine, tagMarkIn(engine));
        await status();

        const later = performance.now() + 2001;
        performance.now = () => later;
        flags.onCleanup = () => delete performance.now;
        await status();
        const reads = watchReads(engine);

        expect(await status()).to.equal('hit');
        expect(reads).to.equal(['purges']);
    });
});

describe('a page that is made from another stored response during a purge', () => {
    const VISITED_STEPS = 10;

    /** The same cache, but it takes one write at a time and awaits `afterWrite` after each. */
    const withPauses = (engine, afterWrite) => {
        let queue = Promise.resolve();
        const inTurn = (write) => {
            queue = queue.then(write).then(afterWrite);
            return queue;
        };

        return {
            start: () => engine.start(),
            stop: () => engine.stop(),
            isReady: () => engine.isReady(),
            validateSegmentName: (name) => engine.validateSegmentName(name),
            get: (key) => engine.get(key),
            set: (key, value, ttl) => inTurn(() => engine.set(key, value, ttl)),
            drop: (key) => inTurn(() => engine.drop(key))
        };
    };

    // The first tag is the page's. A purge takes 250 tags at a time.
    const PURGES = {
        'both have one tag': { tags: ['doc'], quietSteps: 0 },
        'each has its own tag': { tags: ['page', 'doc'], quietSteps: 0 },
        'their tags are in different batches': { tags: ['page', ...numberedTags(250), 'doc'], quietSteps: 300 }
    };

    for (const [when, { tags, quietSteps }] of Object.entries(PURGES)) {
        it(`does not outlive the purge when ${when}`, async () => {
            const { engine } = BACKENDS['in a hapi cache']();
            const { server, doc, send } = await storeServer({ engine });
            route(server, '/page', { cacheable: { ...STORED, tags: tags[0] } }, async () => {
                const inner = await server.inject('/');
                return inner.result;
            });
            const visitPage = () => send({}, { url: '/page' });
            await visitPage();

            // Visitors come by after only some steps of the purge. More would hold it up past the cache's time limit.
            let steps = 0;
            const afterWrite = async () => {
                const isPurging = doc.version === 2;
                if (!isPurging) {
                    return;
                }

                ++steps;
                if (steps > quietSteps && steps <= quietSteps + VISITED_STEPS) {
                    await visitPage();
                    await visitPage();
                }
            };

            const purger = await storeServer({ engine: withPauses(engine, afterWrite) });

            doc.version = 2;
            await purger.server.purge(tags);

            const res = await visitPage();
            expect(res.result.version).to.equal(2);
        });
    }
});

describe("a server's own copy of a shared record", () => {
    it('gives way to what another server has stored, when it is missing, stale or purged', async () => {
        const options = { ...BACKENDS['in a hapi cache'](), template: 'page', policy: { staleIfError: 600 } };
        const a = await storeServer(options);
        const b = await storeServer({ ...options, doc: a.doc });
        const makeCopy = {
            missing: () => undefined,
            stale: () => travel(90_000),
            purged: () => b.server.purge('doc')
        };

        for (const [state, make] of Object.entries(makeCopy)) {
            await make();
            ++a.doc.version;
            await a.send();

            const responses = await Promise.all([b.send(), b.send()]);

            for (const res of responses) {
                expect(res.payload, state).to.equal(`page ${a.doc.version}`);
                expect(statusOf(res), state).to.equal('hit');
            }
        }
    });

    it('is not served once the shared cache has been emptied', async () => {
        const { engine } = BACKENDS['in a hapi cache']();
        const { status } = await storeServer({ engine });
        await status();

        await Promise.all(idsIn(engine).map((id) => engine.drop(keyOf(id))));

        expect(await status()).to.startWith('fwd=uri-miss');
    });
});

describe('a shared cache', () => {
    const options = { store: { cache: 'shared', maxBytes: 1000 } };
    const policy = { staleIfError: 600 };

    it('stores nothing when the common mark has gone while the handler ran', async () => {
        const { engine } = BACKENDS['in a hapi cache']();
        const { doc, status } = await storeServer({ engine });
        doc.during = () => engine.drop(keyOf('purges'));

        expect(await status()).to.equal('fwd=uri-miss; detail=purged');
    });

    it('serves what is too large for the process', async () => {
        const { engine } = BACKENDS['in a hapi cache']();
        const { status } = await storeServer({ engine, policy, options });

        expect(await status()).to.equal('fwd=uri-miss; stored');
        expect(await status()).to.equal('hit');
    });

    it('has its failure to drop a response logged', async () => {
        const { engine } = BACKENDS['in a hapi cache']();
        const { server, doc, status } = await storeServer({ engine, policy, options });
        await status();
        travel(90_000);
        engine.drop = () => Promise.reject(new Error('read only'));
        doc.during = () => Promise.reject(Boom.notFound());

        expect(await status()).to.equal('fwd=stale; detail=status');
        expect(reasons(server)).to.equal(['The response store: read only']);
    });
});

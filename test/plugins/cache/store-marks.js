'use strict';

// What a purge costs, and what it leaves alone.

const { randomUUID } = require('node:crypto');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cache } = require('../../../index');
const { createServer, DAY, expectCode, reasons, route, script, travel } = require('../../support/server');
const { BACKENDS, STORED, statusOf, storeServer } = require('../../support/store');

const { it } = (exports.lab = script(Lab.script()));

const keyOf = (id) => ({ segment: 'ironbound-responses', id });
const idsIn = (engine) => [...engine.cache.get('ironbound-responses').keys()];

it('reads one record for a hit on a shared cache, whatever its tags, and its marks once after a purge', async () => {
    const { engine } = BACKENDS['in a hapi cache']();
    const { server, status } = await storeServer({
        engine,
        policy: { tags: Array.from({ length: 50 }, (_, index) => `t${index}`) }
    });
    const { get } = engine;

    const readsFor = async (count) => {
        let reads = 0;
        engine.get = (key) => ++reads && get.call(engine, key);
        expect(await Promise.all(Array.from({ length: count }, () => status()))).to.equal(Array(count).fill('hit'));
        return reads;
    };

    await status();
    expect([await readsFor(1), await readsFor(1)]).to.equal([1, 1]);
    await server.purge('unrelated');
    expect(await readsFor(200)).to.be.below(400);
    expect(await readsFor(1)).to.equal(1);
});

for (const [where, backend] of Object.entries(BACKENDS)) {
    it(`keeps a slow response ${where} although other tags are purged meanwhile, and says stored only when it is`, async () => {
        const { server, doc, status } = await storeServer({ ...backend(), policy: { tags: () => 'doc' } });
        doc.during = () => server.purge('unrelated');
        expect([await status(), await status(), await status()]).to.equal([
            'fwd=uri-miss; detail=purged',
            'fwd=uri-miss; stored',
            'hit'
        ]);
    });

    it(`keeps nothing ${where} under a mark that is newer than the request`, async () => {
        const { server, doc, send } = await storeServer(backend());
        doc.during = () => Object.assign(doc, { version: 2, during: undefined }) && server.purge('doc');
        expect([await send(), await send()].map((res) => [res.result.version, statusOf(res)])).to.equal([
            [1, 'fwd=uri-miss; detail=purged'],
            [2, 'fwd=uri-miss; stored']
        ]);
    });

    it(`purges a path and a prefix ${where}, on every host, with every query and however it is encoded`, async () => {
        const { server, status } = await storeServer(backend());
        route(server, '/{any*}', { cacheable: STORED });
        const urls = [
            '/',
            '/docs',
            '/docs/',
            '/docs?q=1',
            '/%64ocs/caf%c3%a9',
            '/docs/caf%C3%A9/x',
            '/docs%2Fcaf%C3%A9',
            '/docsify'
        ];
        const hits = () =>
            Promise.all(urls.map((url, index) => status({ host: `${index}.example` }, { url }))).then((all) =>
                all.map((each) => Number(each === 'hit')).join('')
            );

        const cases = [
            [{ path: '/docs' }, '10101111'],
            [{ path: '/docs/café' }, '11110111'],
            [{ path: '/d%6fcs/caf%C3%A9' }, '11110111'],
            [{ path: '/' }, '01111111'],
            [{ prefix: '/docs' }, '10000011'],
            [{ prefix: '/docs/' }, '10000011'],
            [{ prefix: '/docs/café' }, '11110011'],
            [{ prefix: '/' }, '00000000']
        ];

        await hits();
        for (const [place, left] of cases) {
            await server.purge(place);
            expect(await hits(), JSON.stringify(place)).to.equal(left);
        }
    });
}

it('purges a path as the router sees it, and as an extension rewrote it', async () => {
    const server = await createServer(cache, { router: { isCaseSensitive: false, stripTrailingSlash: true } });
    server.ext('onRequest', (request, h) => (request.path === '/old' && request.setUrl('/new')) || h.continue);
    route(server, '/{any*}', { cacheable: STORED });

    for (const [url, path] of [
        ['/Docs/', '/docs'],
        ['/docs', '/DOCS/'],
        ['/old', '/new'],
        ['/old', '/old']
    ]) {
        await server.inject(url);
        await server.purge({ path });
        expect(statusOf(await server.inject(url)), url).to.equal('fwd=uri-miss; stored');
    }

    expect(statusOf(await server.inject('/a'.repeat(33)))).to.equal('fwd=uri-miss; detail=too-many-tags');
});

it('tells onPurge of a place, and refuses what is none', async () => {
    const told = [];
    const { server } = await storeServer({ options: { onPurge: (...args) => told.push(args) } });

    for (const place of [
        {},
        { path: '/a', prefix: '/b' },
        { tags: 'a' },
        { path: 'a' },
        { prefix: 5 },
        { path: '/a?b' },
        { path: 'https://app.example/a' },
        { prefix: '/a\n' },
        null
    ]) {
        await expectCode(() => server.purge(place), 'INVALID_OPTION', /^server\.purge\(\)/);
    }

    await server.purge({ path: '/a' });
    await server.purge({ prefix: '/é' });
    await server.purge('tag');
    expect(told).to.equal([[[], { path: '/a' }], [[], { prefix: '/é' }], [['tag']]]);
});

it("notices a purge by a release with format 1, which replaces the common mark only before the tags'", async (flags) => {
    const { engine } = BACKENDS['in a hapi cache']();
    const { status } = await storeServer({ engine });
    const replace = (id) => engine.set(keyOf(id), { v: 1, mark: randomUUID(), at: Date.now() }, DAY);
    await status();

    await replace('purges');
    expect(await status()).to.equal('hit');
    await replace(idsIn(engine).find((id) => id.startsWith('tag:')));
    expect(await status()).to.equal('fwd=uri-miss; stored');

    // Once such a purge must be over, a hit is one read again.
    const later = performance.now() + 2001;
    flags.onCleanup = () => delete performance.now;
    performance.now = () => later;
    await status();

    const { get } = engine;
    const read = [];
    engine.get = (key) => read.push(key.id) && get.call(engine, key);
    expect([await status(), read]).to.equal(['hit', ['purges']]);
});

it('serves what another server kept, also in place of its own stale or purged copy', async () => {
    const options = { ...BACKENDS['in a hapi cache'](), template: 'page', policy: { staleIfError: 600 } };
    const a = await storeServer(options);
    const b = await storeServer({ ...options, doc: a.doc });

    for (const age of [() => undefined, () => travel(90_000), () => b.server.purge('doc')]) {
        await age();
        ++a.doc.version;
        await a.send();
        expect((await Promise.all([b.send(), b.send()])).map((res) => [res.payload, statusOf(res)])).to.equal(
            Array(2).fill([`page ${a.doc.version}`, 'hit'])
        );
    }
});

it('serves no copy of its own once the shared cache has been emptied', async () => {
    const { engine } = BACKENDS['in a hapi cache']();
    const { status } = await storeServer({ engine });
    await status();
    idsIn(engine).forEach((id) => engine.drop(keyOf(id)));
    expect(await status()).to.startWith('fwd=uri-miss');
});

it('keeps no page that was made, during a purge, from another kept response that the purge had yet to end', async () => {
    // A purge takes 250 tags at a time, so these put the page's tag and the document's into different steps.
    const between = Array.from({ length: 250 }, (_, index) => `t${index}`);

    for (const [tags, quietSteps] of [
        [['doc'], 0],
        [['page', 'doc'], 0],
        [['page', ...between, 'doc'], 300]
    ]) {
        const { engine } = BACKENDS['in a hapi cache']();
        const { server, doc, send } = await storeServer({ engine });
        route(
            server,
            '/page',
            { cacheable: { ...STORED, tags: tags[0] } },
            async () => (await server.inject('/')).result
        );
        const read = async () => (await send({}, { url: '/page' })).result.version;
        await read();

        // Visitors come by after each of ten steps of the purge. More would hold it up past the cache's time limit.
        let steps = 0;
        const visit = () => ++steps > quietSteps && steps <= quietSteps + 10 && read().then(read);
        const purger = await storeServer({
            engine: Object.assign(
                Object.create(null),
                ...['start', 'stop', 'isReady', 'validateSegmentName', 'get', 'set', 'drop'].map((name) => ({
                    [name]: (...args) =>
                        doc.version === 2 && /set|drop/.test(name)
                            ? (doc.turn = Promise.resolve(doc.turn)
                                  .then(() => engine[name](...args))
                                  .then(visit))
                            : engine[name](...args)
                }))
            )
        });

        doc.version = 2;
        await purger.server.purge(tags);
        expect(await read()).to.equal(2);
    }
});

it('keeps nothing when the common mark has gone while the handler ran', async () => {
    const { engine } = BACKENDS['in a hapi cache']();
    const { doc, status } = await storeServer({ engine });
    doc.during = () => engine.drop(keyOf('purges'));
    expect(await status()).to.equal('fwd=uri-miss; detail=purged');
});

it('serves from the shared cache what is too large for the process, and logs a drop that fails', async () => {
    const { engine } = BACKENDS['in a hapi cache']();
    const { server, doc, status } = await storeServer({
        engine,
        policy: { staleIfError: 600 },
        options: { store: { cache: 'shared', maxBytes: 1000 } }
    });
    expect([await status(), await status()]).to.equal(['fwd=uri-miss; stored', 'hit']);

    travel(90_000);
    engine.drop = () => Promise.reject(new Error('read only'));
    doc.during = () => Promise.reject(Boom.notFound());
    expect([await status(), reasons(server)]).to.equal(['fwd=stale; detail=status', ['The response store: read only']]);
});

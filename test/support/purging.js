'use strict';

// Readers and writers on two servers that share a cache.
// No read that begins after `purge` has resolved may see older data.

const { AsyncLocalStorage } = require('node:async_hooks');
const { setTimeout: sleep } = require('node:timers/promises');

const { expect } = require('@hapi/code');
const fc = require('fast-check');

const { cache } = require('../../index');
const { fromRecord, toRecord } = require('../../plugins/cache/store/entry');
const { checkCases } = require('./generated');
const { createServer, route } = require('./server');

/** The milliseconds by which the clock is wrong on the server that is at work. */
const clockOffset = new AsyncLocalStorage();

/** The ways in which a page gets its tag. Under `header`, the handler sets Surrogate-Key. */
const TAGS = {
    list: { tags: 'doc' },
    function: { tags: () => ['doc', 'other'] },
    header: {},
    'key and ignore': {
        tags: 'doc',
        store: { key: ({ query }) => String(query.utm), ignore: { query: ['ref'], cookies: ['a'], headers: ['host'] } }
    }
};

/** The ways to purge both documents. */
const PURGES = {
    tag: (server) => server.purge('doc'),
    path: (server) => Promise.all(['/docs/a', '/docs/%62'].map((path) => server.purge({ path }))),
    prefix: (server) => server.purge({ prefix: '/docs' }),
    write: (server) => Promise.all(['/docs/a', '/docs/b'].map((url) => server.inject({ method: 'PUT', url })))
};

const READERS = [
    { index: 0, url: '/docs/a' },
    { index: 0, url: '/docs/a?utm=1' },
    { index: 1, url: '/docs/a' },
    { index: 0, url: '/docs/b?ref=1' },
    { index: 1, url: '/docs/b' }
];

const scenarios = fc.record({
    loadedIn: fc.constantFrom(
        'handler',
        'pre',
        'onRequest',
        'onPreAuth',
        'onPostAuth',
        'onPreHandler',
        'onPostHandler'
    ),
    tags: fc.constantFrom(...Object.keys(TAGS)),
    purgeBy: fc.constantFrom(...Object.keys(PURGES)),
    skew: fc.constantFrom(0, -5000, -1000, 1000, 5000),
    delays: fc.array(fc.constantFrom(0, 0, 0, 0, 1, 1, 3, 8), { minLength: 37, maxLength: 37 })
});

/** Returns a function that waits for each of the delays in turn. */
function createPause(delays) {
    let calls = 0;

    return () => {
        const ms = delays[calls++ % delays.length];
        return ms ? sleep(ms) : new Promise(setImmediate);
    };
}

/**
 * A cache engine whose calls wait before they reach the cache, and again on their way back.
 * Each value passes through `disguise` on its way in and out.
 */
function delayed(engine, pause, disguise = (value) => value) {
    const slowly = async (call) => {
        await pause();
        const result = await call();
        await pause();
        return result;
    };

    return {
        start: () => engine.start(),
        stop: () => engine.stop(),
        isReady: () => engine.isReady(),
        validateSegmentName: (name) => engine.validateSegmentName(name),
        get: (key) => slowly(async () => disguise(await engine.get(key))),
        set: (key, value, ttl) => slowly(() => engine.set(key, disguise(value), ttl)),
        drop: (key) => slowly(() => engine.drop(key))
    };
}

/**
 * Two servers in one process would recognise each other's purge marks, as two processes would not.
 * Spelt backwards on the way in and out, the marks are new to the second server.
 */
function reverseMarks(value) {
    if (!value) {
        return value;
    }

    const reversePair = ([id, mark]) => [id, reverseHex(mark)];
    const { item = value } = value;
    const record = item.data ? fromRecord(item) : { ...item };
    const { mark, marks } = record;
    Object.assign(record, mark && { mark: reverseHex(mark) }, marks && { marks: marks.map(reversePair) });
    const reversed = item.data ? toRecord(record) : record;

    return value.item ? { ...value, item: reversed } : reversed;
}

/** Reverses each group of digits, so that a mark still looks like one. */
function reverseHex(mark) {
    return mark.replace(/[\da-f]+/g, (group) => [...group].reverse().join(''));
}

/** A server that reads the document's version at the point that `loadedIn` names, and shows it a little later. */
async function startServer({ loadedIn, tags }, doc, engine, pause) {
    const plugin = { plugin: cache, options: { store: { cache: 'shared' } } };
    const server = await createServer(plugin, { cache: { name: 'shared', engine } });

    const load = async () => {
        const { version } = doc;
        await pause();
        await pause();
        return version;
    };

    if (loadedIn.startsWith('on')) {
        server.ext(loadedIn, async (request, h) => {
            request.app.version = await load();
            return h.continue;
        });
    }

    server.ext('onPreResponse', ({ app, response }, h) => {
        if (loadedIn === 'onPostHandler') {
            return h.continue;
        }

        return response.header('x-loaded', app.version);
    });

    const show = async (request, h) => {
        const isLoadedHere = loadedIn === 'handler' || loadedIn === 'onPostHandler';
        const version = isLoadedHere ? await load() : (request.pre.version ?? request.app.version);

        const tag = tags === 'header' ? 'doc' : 'own';
        return h.response({ version }).header('surrogate-key', tag);
    };

    const cacheable = { privacy: 'public', maxAge: 600, store: true, ...TAGS[tags] };
    route(server, '/docs/{id}', {}, () => 'saved', { method: 'PUT' });
    route(server, '/docs/{id}', { cacheable }, show, {
        pre: loadedIn === 'pre' ? [{ method: load, assign: 'version' }] : undefined
    });

    await server.initialize();
    return server;
}

/** Saves and purges the document four times while the readers read. Returns how many reads were hits. */
async function runScenario(scenario, engines, note) {
    note(`scenario: ${JSON.stringify(scenario)}`);

    const doc = { version: 0, purged: 0 };
    const pause = createPause(scenario.delays);
    const [first, second] = await engines();
    const servers = [
        await startServer(scenario, doc, delayed(first, pause), pause),
        await startServer(scenario, doc, delayed(second, pause, reverseMarks), pause)
    ];

    /** Runs `work` on one of the servers, by that server's clock. */
    const on = (index, work) => clockOffset.run(index * scenario.skew, () => work(servers[index]));

    let hits = 0;
    let isWriting = true;
    const lastSeen = new Map();

    const read = async (reader) => {
        const { index, url } = reader;
        const purgedBefore = doc.purged;

        const res = await on(index, (server) => server.inject({ url, headers: { host: 'app.example' } }));

        // Only a change is noted, because a reader gets the same answer many times over.
        const status = res.headers['cache-status'];
        const { version } = res.result;
        if (lastSeen.get(reader) !== version) {
            lastSeen.set(reader, version);
            note(`server ${index} answers ${url} with version ${version} (${status})`);
        }

        expect(version, `${url} on server ${index} (${status})`).to.be.at.least(purgedBefore);

        if (/; hit/.test(status)) {
            ++hits;
        }
    };

    const keepReading = async (reader) => {
        while (isWriting) {
            await read(reader);
        }
    };

    const write = async () => {
        try {
            for (const index of [0, 1, 1, 0]) {
                await sleep(scenario.delays[index] * 5);

                const version = ++doc.version;
                note(`server ${index} saves version ${version}, and starts a purge by ${scenario.purgeBy}`);
                await on(index, PURGES[scenario.purgeBy]);

                doc.purged = version;
                note(`the purge for version ${version} has resolved`);
            }
        } finally {
            isWriting = false;
        }
    };

    await Promise.all([write(), ...READERS.map(keepReading)]);

    // Whatever was kept during the last purge shows now.
    for (let round = 0; round < 3; ++round) {
        await Promise.all(READERS.map(read));
    }

    await Promise.all(servers.map((server) => server.stop()));
    return hits;
}

/**
 * Runs the scenarios that fast-check's `parameters` select, and returns how many reads were hits.
 * `engines` gives two clients of one empty cache.
 */
async function checkPurging(engines, parameters) {
    let hits = 0;
    const { now } = Date;
    Date.now = () => now() + (clockOffset.getStore() ?? 0);

    try {
        await checkCases(scenarios, { ...parameters, endOnFailure: true }, async (scenario, note) => {
            hits += await runScenario(scenario, engines, note);
        });
        return hits;
    } finally {
        Date.now = now;
        clockOffset.disable();
    }
}

module.exports = { checkPurging };

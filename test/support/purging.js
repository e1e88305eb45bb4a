'use strict';

// Readers and writers on two servers that share a cache. No read that begins after `purge` has resolved may see older data.

const { AsyncLocalStorage } = require('node:async_hooks');
const { setTimeout: sleep } = require('node:timers/promises');

const { expect } = require('@hapi/code');
const fc = require('fast-check');

const { cache } = require('../../index');
const { createServer, route } = require('./server');

const clockOffset = new AsyncLocalStorage();

const TAGS = {
    list: { tags: 'doc' },
    function: { tags: () => ['doc', 'other'] },
    header: {},
    'key and ignore': {
        tags: 'doc',
        store: { key: ({ query }) => String(query.utm), ignore: { query: ['ref'], cookies: ['a'], headers: ['host'] } }
    }
};

const ENDINGS = {
    tag: (server) => server.purge('doc'),
    path: (server) => Promise.all(['/docs/a', '/docs/%62'].map((path) => server.purge({ path }))),
    prefix: (server) => server.purge({ prefix: '/docs' }),
    write: (server) => Promise.all(['/docs/a', '/docs/b'].map((url) => server.inject({ method: 'PUT', url })))
};

const scenario = fc.record({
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
    ending: fc.constantFrom(...Object.keys(ENDINGS)),
    skew: fc.constantFrom(0, -5000, -1000, 1000, 5000),
    delays: fc.array(fc.constantFrom(0, 0, 0, 0, 1, 1, 3, 8), { minLength: 37, maxLength: 37 })
});

/** Each call waits before it reaches the cache, and again on its way back. `disguise` stands for a process's ignorance of another's marks. */
function delayed(engine, pause, disguise) {
    const slowly =
        (call) =>
        async (...args) => {
            await pause();
            const result = await call(...args);
            await pause();
            return result;
        };

    return Object.assign(
        Object.create(null),
        ...['start', 'stop', 'isReady', 'validateSegmentName'].map((name) => ({ [name]: engine[name].bind(engine) })),
        {
            get: slowly(async (key) => disguise(await engine.get(key))),
            set: slowly((key, value, ttl) => engine.set(key, disguise(value), ttl)),
            drop: slowly((key) => engine.drop(key))
        }
    );
}

/** Servers in one process would recognise each other's marks. Spelt backwards on the way in and out, they are new to the second. */
function backwards(value) {
    return (
        value && JSON.parse(JSON.stringify(value).replace(/"[\da-f-]{36}"/g, (mark) => [...mark].reverse().join('')))
    );
}

async function startServer({ loadedIn, tags }, doc, engine, pause) {
    const server = await createServer(
        { plugin: cache, options: { store: { cache: 'shared' } } },
        { cache: { name: 'shared', engine } }
    );

    const load = async (request, h) => {
        request.app.version = doc.version;
        await pause();
        await pause();
        return h.continue;
    };

    if (loadedIn.startsWith('on')) {
        server.ext(loadedIn, load);
    }

    server.ext('onPreResponse', ({ app, response }, h) =>
        loadedIn === 'onPostHandler' ? h.continue : response.header('x-loaded', app.version)
    );
    route(server, '/docs/{id}', {}, () => 'saved', { method: 'PUT' });
    route(
        server,
        '/docs/{id}',
        { cacheable: { privacy: 'public', maxAge: 600, store: true, ...TAGS[tags] } },
        async (request, h) => {
            await (['handler', 'onPostHandler'].includes(loadedIn) && load(request, h));
            return h
                .response({ version: request.app.version })
                .header('surrogate-key', tags === 'header' ? 'doc' : 'own');
        },
        { pre: loadedIn === 'pre' ? [load] : undefined }
    );

    await server.initialize();
    return server;
}

/** `engines` gives two clients of one empty cache. */
async function runScenario(options, engines, totals) {
    const doc = { version: 0, purged: 0, isDone: false };
    let turn = 0;
    const pause = () =>
        ((ms) => (ms ? sleep(ms) : new Promise(setImmediate)))(options.delays[turn++ % options.delays.length]);

    const [first, second] = await engines();
    const servers = [
        await startServer(
            options,
            doc,
            delayed(first, pause, (value) => value),
            pause
        ),
        await startServer(options, doc, delayed(second, pause, backwards), pause)
    ];

    const on = (index, work) => clockOffset.run(index * options.skew, () => work(servers[index]));

    const read = async (index, url) => {
        const { purged } = doc;
        const res = await on(index, (server) => server.inject({ url, headers: { host: 'app.example' } }));
        expect(res.result.version, `${url} ${res.headers['cache-status']}`).to.be.at.least(purged);
        totals.hits += /; hit/.test(res.headers['cache-status']);
    };

    const reader = async (index, url) => {
        while (!doc.isDone) {
            await read(index, url);
        }
    };

    const writer = async () => {
        for (const index of [0, 1, 1, 0]) {
            await sleep(options.delays[index] * 5);
            const version = ++doc.version;
            await on(index, ENDINGS[options.ending]);
            doc.purged = version;
        }
    };

    const readers = [
        [0, '/docs/a'],
        [0, '/docs/a?utm=1'],
        [1, '/docs/a'],
        [0, '/docs/b?ref=1'],
        [1, '/docs/b']
    ];
    await Promise.all([writer().finally(() => (doc.isDone = true)), ...readers.map((args) => reader(...args))]);

    // Whatever was kept during the last purge shows now.
    for (let round = 0; round < 3; ++round) {
        await Promise.all(readers.map((args) => read(...args)));
    }

    await Promise.all(servers.map((server) => server.stop()));
}

/** Returns how many reads were hits. */
async function checkPurging(engines, parameters) {
    const totals = { hits: 0 };
    const { now } = Date;
    Date.now = () => now() + (clockOffset.getStore() ?? 0);

    try {
        await fc.assert(
            fc.asyncProperty(scenario, (options) => runScenario(options, engines, totals)),
            { ...parameters, endOnFailure: true }
        );
        return totals.hits;
    } finally {
        Date.now = now;
        clockOffset.disable();
    }
}

module.exports = { checkPurging };

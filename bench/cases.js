'use strict';

// What is measured, and what it is compared with.

const BROWSER = {
    accept: 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8',
    'accept-encoding': 'gzip, deflate, br, zstd',
    'user-agent':
        'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36'
};

const SCRIPT = { ...BROWSER, accept: 'application/json' };

/**
 * A run is a stack from stacks/, started with `options`, and the requests that load it. Those come from `users` signed-in users,
 * or else anonymously for `pages` URLs. With `{new}` in the path, no two requests have the same URL. Runs with the same `body`
 * must send the same bytes, apart from user, visit and nonce. Every response's Cache-Status must contain the run's `outcome`.
 * A run that `isCompared` is also made on the checkout that `--against` names.
 */
const DEFAULTS = {
    options: {},
    path: '/page',
    headers: BROWSER,
    users: 1000,
    connections: 32,
    body: 'page',
    coding: 'gzip'
};

const run = (stack, ...changes) => Object.assign({ stack }, DEFAULTS, ...changes);

const compared = { isCompared: true };
const fromStore = { outcome: 'hit' };
const onRedis = { outcome: 'hit', needsRedis: true };
const shell = { path: '/shell', outcome: 'hit' };
const nonce = { options: { hasNonce: true }, body: 'nonce' };
const json = { headers: SCRIPT, body: 'json' };
const anonymous = { path: '/public/{id}', users: 0, pages: 100, body: 'public' };
const plain = { path: '/plain', headers: SCRIPT, users: 0, pages: 1, body: 'plain', coding: undefined };
const huge = { path: '/page/5400', users: 10, connections: 4, body: 'huge' };
const home = { path: '/', body: 'home' };

const firstVisit = { path: '/public/{new}', users: 0, pages: 1, body: 'public' };
const withoutStore = { options: { hasStore: false } };
const models = { path: '/models/{new}' };
const hugePublic = { path: '/huge/{new}', connections: 2, body: 'huge public' };

/** One connection, so that a slow refusal leaves no queue behind for the next run's turn. */
const catalogue = { path: '/catalogue/{new}', connections: 1 };

const atMost = (limit, note = '') => ({ text: `at most ${limit}${note}`, isMet: (ratio) => ratio <= limit });

const FASTER = { text: 'less than 1', isMet: (ratio) => ratio < 1 };
const SHELL = atMost(0.85, ', aim 0.65');
const REFUSAL = atMost(1.2);
const LINEAR = atMost(10, ', linear');

/** Growth of up to a tenth counts as none, because a median moves by that much between runs of the benchmark. */
const FLAT = atMost(1.1, ', flat');

/** The runs of a group take turns. A ratio is the first run's processor time a request divided by the second's, and may have a target. */
exports.GROUPS = [
    {
        name: 'pages',
        runs: {
            'fastify page': run('fastify'),
            shell: run('ironbound', shell, compared),
            'floor page': run('floor'),
            'floor shell': run('floor', { path: '/shell' }),
            'stock page': run('stock'),
            '500 rows': run('ironbound', { path: '/page/500', body: '500 rows' }),
            '1,000 routes': run('ironbound', { options: { routes: 1000 } }),
            '10,000 users': run('ironbound', { users: 10_000 }),
            page: run('ironbound', compared)
        },
        ratios: [
            ['shell', 'floor page', SHELL],
            ['shell', 'fastify page', FASTER],
            ['shell', 'page'],
            ['floor shell', 'floor page'],
            ['page', 'floor page', atMost(1.15)],
            ['page', 'fastify page'],
            ['page', 'stock page'],
            ['500 rows', 'page', LINEAR],
            ['1,000 routes', 'page', FLAT],
            ['10,000 users', 'page', FLAT]
        ]
    },
    {
        name: 'nonces',
        runs: {
            'nonce shell': run('ironbound', shell, nonce, compared),
            'floor nonce page': run('floor', nonce),
            'fastify nonce page': run('fastify', nonce)
        },
        ratios: [
            ['nonce shell', 'floor nonce page', SHELL],
            ['nonce shell', 'fastify nonce page', FASTER]
        ]
    },
    {
        name: 'formats',
        runs: {
            JSON: run('ironbound', json, compared),
            'floor JSON': run('floor', json),
            'stock JSON': run('stock', json),
            'fastify JSON': run('fastify', json)
        },
        ratios: [
            ['JSON', 'floor JSON', atMost(1.15)],
            ['JSON', 'fastify JSON'],
            ['JSON', 'stock JSON']
        ]
    },
    {
        name: 'hits',
        runs: {
            // 1,000 pages take about half of the store's 64 MB, so none is evicted.
            '1,000 stored': run('ironbound', anonymous, fromStore, { pages: 1000 }),
            stored: run('ironbound', anonymous, fromStore, compared),
            'ready bytes': run('bare', anonymous),
            Redis: run('ironbound', anonymous, onRedis, compared),
            'Redis 20 tags': run('ironbound', anonymous, onRedis, { options: { tagCount: 20 } })
        },
        ratios: [
            ['stored', 'ready bytes', atMost(1.5)],
            ['Redis', 'ready bytes', atMost(2.3)],
            ['1,000 stored', 'stored', FLAT],
            ['Redis 20 tags', 'Redis', FLAT]
        ]
    },
    {
        name: 'misses',
        runs: {
            'kept miss': run('ironbound', firstVisit, compared, { outcome: 'stored' }),
            'no store': run('ironbound', firstVisit, compared, withoutStore)
        },
        ratios: [['kept miss', 'no store', atMost(1.7, ', aim 1.4')]]
    },
    {
        name: 'refusals',
        runs: {
            opaque: run('ironbound', firstVisit, models, compared, { outcome: 'detail=opaque-entity' }),
            'opaque, no store': run('ironbound', firstVisit, models, compared, withoutStore),
            'large entity': run('ironbound', firstVisit, catalogue, compared, { outcome: 'detail=too-large' }),
            'large entity, no store': run('ironbound', firstVisit, catalogue, compared, withoutStore),
            'large body': run('ironbound', firstVisit, hugePublic, { outcome: 'detail=too-large' }),
            'large body, no store': run('ironbound', firstVisit, hugePublic, withoutStore)
        },
        ratios: [
            ['opaque', 'opaque, no store', REFUSAL],
            ['large entity', 'large entity, no store', REFUSAL],
            ['large body', 'large body, no store', REFUSAL]
        ]
    },
    {
        name: 'bystanders',
        runs: { 'no plugin': run('ironbound', plain, compared), 'bare hapi': run('bare', plain) },
        ratios: [['no plugin', 'bare hapi', atMost(1.15)]]
    },
    {
        name: 'megabyte',
        runs: { '1 MB': run('ironbound', huge), 'stock 1 MB': run('stock', huge) },
        ratios: [['1 MB', 'stock 1 MB', atMost(1)]]
    },
    {
        name: 'site',
        runs: { example: run('example', home, fromStore, compared), 'fastify example': run('fastify-example', home) },
        ratios: [['example', 'fastify example']]
    }
];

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
 * or else anonymously for `pages` URLs. Runs with the same `body` must send the same bytes, apart from user, visit and nonce.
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

const fromStore = { isStored: true };
const onRedis = { isStored: true, needsRedis: true };
const shell = { path: '/shell', isStored: true };
const nonce = { options: { hasNonce: true }, body: 'nonce' };
const json = { headers: SCRIPT, body: 'json' };
const anonymous = { path: '/public/{id}', users: 0, pages: 100, body: 'public' };
const plain = { path: '/plain', headers: SCRIPT, users: 0, pages: 1, body: 'plain', coding: undefined };
const huge = { path: '/page/5400', users: 10, connections: 4, body: 'huge' };
const home = { path: '/', body: 'home' };

const atMost = (limit, note = '') => ({ text: `at most ${limit}${note}`, isMet: (ratio) => ratio <= limit });

const FASTER = { text: 'less than 1', isMet: (ratio) => ratio < 1 };
const SHELL = atMost(0.85, ', aim 0.65');
const LINEAR = atMost(10, ', linear');

/** Growth of up to a tenth counts as none, because a median moves by that much between runs of the benchmark. */
const FLAT = atMost(1.1, ', flat');

/** The runs of a group take turns. A ratio is the first run's processor time a request divided by the second's, and may have a target. */
exports.GROUPS = [
    {
        runs: {
            'fastify page': run('fastify'),
            shell: run('ironbound', shell),
            'floor page': run('floor'),
            'floor shell': run('floor', { path: '/shell' }),
            'stock page': run('stock'),
            '500 rows': run('ironbound', { path: '/page/500', body: '500 rows' }),
            '1,000 routes': run('ironbound', { options: { routes: 1000 } }),
            '10,000 users': run('ironbound', { users: 10_000 }),
            page: run('ironbound')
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
        runs: {
            'nonce shell': run('ironbound', shell, nonce),
            'floor nonce page': run('floor', nonce),
            'fastify nonce page': run('fastify', nonce)
        },
        ratios: [
            ['nonce shell', 'floor nonce page', SHELL],
            ['nonce shell', 'fastify nonce page', FASTER]
        ]
    },
    {
        runs: {
            JSON: run('ironbound', json),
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
        runs: {
            // 1,000 pages take about half of the store's 64 MB, so none is evicted.
            '1,000 stored': run('ironbound', anonymous, fromStore, { pages: 1000 }),
            stored: run('ironbound', anonymous, fromStore),
            'ready bytes': run('bare', anonymous),
            Redis: run('ironbound', anonymous, onRedis),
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
        runs: { 'no plugin': run('ironbound', plain), 'bare hapi': run('bare', plain) },
        ratios: [['no plugin', 'bare hapi', atMost(1.15)]]
    },
    {
        runs: { '1 MB': run('ironbound', huge), 'stock 1 MB': run('stock', huge) },
        ratios: [['1 MB', 'stock 1 MB', atMost(1)]]
    },
    {
        runs: { example: run('example', home, fromStore), 'fastify example': run('fastify-example', home) },
        ratios: [['example', 'fastify example']]
    }
];

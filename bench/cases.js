'use strict';

const HTML = 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8';
const BROWSER_CODINGS = 'gzip, deflate, br, zstd';

/** Far more cookies than ironbound remembers, so that each is new to it when it comes. */
const STRANGERS = 40_000;

const on = (stack, changes) => ({ stack, path: '/page', accept: HTML, codings: BROWSER_CODINGS, users: 1000, pages: 1, connections: 32, body: 'page', ...changes });
const json = { accept: 'application/json', body: 'json' };
const uncompressed = { codings: 'identity' };
const open = { path: '/public', users: 0, body: 'public' };
const huge = { path: '/page/5400', body: 'huge', users: 100, connections: 4 };
const plain = { ...json, path: '/plain', users: 0, body: 'plain' };

/** Runs with the same `body` must give the same bytes, apart from the user and the visit. Those that are compared stand side by side. */
exports.RUNS = {
    'h.view': on('ironbound', { path: '/view' }),
    'new cookies': on('ironbound', { users: STRANGERS }),
    'stock page': on('stock'),
    'page': on('ironbound'),
    'fastify page': on('fastify'),
    'shell': on('ironbound', { path: '/shell', body: 'shell' }),
    '1,000 routes': on('manyRoutes'),
    '10,000 users': on('ironbound', { users: 10_000 }),
    '500 rows': on('ironbound', { path: '/page/500', body: '500 rows' }),
    'revocation': on('revocation'),
    'storage': on('storage'),
    'stock JSON': on('stock', json),
    'JSON': on('ironbound', json),
    'fastify JSON': on('fastify', json),
    'stock uncompressed': on('stock', uncompressed),
    'uncompressed': on('ironbound', uncompressed),
    'stock public': on('stock', open),
    'stored': on('ironbound', { ...open, pages: 300 }),
    '3,000 stored': on('ironbound', { ...open, pages: 3000 }),
    'ready bytes': on('bare', open),
    'Varnish': on('ironbound', { ...open, isBehindVarnish: true }),
    'stock 1 MB': on('stock', huge),
    '1 MB': on('ironbound', huge),
    'no plugin': on('ironbound', plain),
    'stock no plugin': on('stock', plain),
    'bare no plugin': on('bare', plain)
};

/** Each is the first run's requests a second divided by the second's. */
exports.RATIOS = [
    ['page', 'stock page'],
    ['page', 'fastify page'],
    ['JSON', 'stock JSON'],
    ['JSON', 'fastify JSON'],
    ['h.view', 'stock page'],
    ['new cookies', 'stock page'],
    ['uncompressed', 'stock uncompressed'],
    ['stored', 'stock public'],
    ['stored', 'ready bytes'],
    ['stored', 'Varnish'],
    ['shell', 'stock page'],
    ['shell', 'page'],
    ['1 MB', 'stock 1 MB'],
    ['no plugin', 'stock no plugin'],
    ['no plugin', 'bare no plugin'],
    ['revocation', 'stock page'],
    ['storage', 'stock page'],
    ['500 rows', 'page'],
    ['1,000 routes', 'page'],
    ['10,000 users', 'page'],
    ['3,000 stored', 'stored']
];

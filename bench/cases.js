'use strict';

const HTML = 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8';
const JSON_TYPE = 'application/json';

/** Far more cookies than ironbound remembers, so that each is unknown to it when it comes. */
const STRANGERS = 40_000;

const on = (stack, changes) => ({ stack, path: '/page', accept: HTML, users: 1000, body: 'page', ...changes });
const json = { accept: JSON_TYPE, body: 'json' };
const plain = { ...json, path: '/plain', users: 0 };

/** Runs with the same `body` must give the same bytes. Those that are compared stand side by side. */
exports.RUNS = {
    'stock page': on('stock'),
    'hashed page': on('ironbound', { path: '/hashed' }),
    'fastify page': on('fastify'),
    'ceiling page': on('ceiling'),
    'page': on('ironbound'),
    'many routes': on('manyRoutes'),
    'many users': on('ironbound', { users: 10_000 }),
    'new page': on('ironbound', { users: STRANGERS }),
    'stock JSON': on('stock', json),
    'new JSON': on('ironbound', { ...json, users: STRANGERS }),
    'new JSON, Buffer': on('bufferPassword', { ...json, users: STRANGERS }),
    'JSON': on('ironbound', json),
    'ceiling JSON': on('ceiling', json),
    'fastify JSON': on('fastify', json),
    'plain': on('ironbound', plain),
    'ceiling plain': on('ceiling', plain),
    'versioned 200': on('ironbound', { path: '/versioned', users: 1 }),
    'versioned 304': on('ironbound', { path: '/versioned', users: 1, body: 'none', isRevalidation: true }),
    '100 rows': on('ironbound', { path: '/rows/100', body: '100 rows' }),
    '1000 rows': on('ironbound', { path: '/rows/1000', body: '1000 rows' })
};

/** Each is the first run's requests a second divided by the second's. */
exports.RATIOS = [
    ['ceiling page', 'stock page'],
    ['ceiling JSON', 'stock JSON'],
    ['page', 'stock page'],
    ['page', 'ceiling page'],
    ['page', 'fastify page'],
    ['JSON', 'stock JSON'],
    ['JSON', 'ceiling JSON'],
    ['JSON', 'fastify JSON'],
    ['hashed page', 'stock page'],
    ['new page', 'stock page'],
    ['new JSON', 'stock JSON'],
    ['new JSON, Buffer', 'new JSON'],
    ['plain', 'ceiling plain'],
    ['versioned 304', 'versioned 200'],
    ['many routes', 'page'],
    ['many users', 'page'],
    ['100 rows', 'page'],
    ['1000 rows', '100 rows']
];

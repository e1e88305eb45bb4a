'use strict';

const HTML = 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8';
const JSON_TYPE = 'application/json';

/** Far more cookies than ironbound remembers, so that each is unknown to it when it comes. */
const STRANGERS = 40_000;

const on = (stack, changes) => ({ stack, path: '/page', accept: HTML, users: 1000, connections: 32, body: 'page', ...changes });
const json = { accept: JSON_TYPE, body: 'json' };
const plain = { ...json, path: '/plain', users: 0 };
const alone = { connections: 1 };
const gzip = { encoding: 'gzip' };

/** Runs with the same `body` must give the same bytes. Those that are compared stand side by side. */
exports.RUNS = {
    'new page': on('ironbound', { users: STRANGERS }),
    'stock page': on('stock'),
    'hashed page': on('ironbound', { path: '/hashed' }),
    'fastify page': on('fastify'),
    'ceiling page': on('ceiling'),
    'page': on('ironbound'),
    'grouping ceiling page': on('groupingCeiling'),
    'many routes': on('manyRoutes'),
    'many users': on('ironbound', { users: 10_000 }),
    'new JSON, Buffer': on('bufferPassword', { ...json, users: STRANGERS }),
    'new JSON': on('ironbound', { ...json, users: STRANGERS }),
    'stock JSON': on('stock', json),
    'JSON': on('ironbound', json),
    'ceiling JSON': on('ceiling', json),
    'fastify JSON': on('fastify', json),
    'stock page, gzip': on('stock', gzip),
    'page, gzip': on('ironbound', gzip),
    'stock page, alone': on('stock', alone),
    'page, alone': on('ironbound', alone),
    'ceiling page, alone': on('ceiling', alone),
    'JSON, alone': on('ironbound', { ...json, ...alone }),
    'stock JSON, alone': on('stock', { ...json, ...alone }),
    'new JSON, alone': on('ironbound', { ...json, ...alone, users: STRANGERS }),
    'plain': on('ironbound', plain),
    'ceiling plain': on('ceiling', plain),
    'second ceiling plain': on('ceiling', plain),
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
    ['page', 'grouping ceiling page'],
    ['JSON', 'stock JSON'],
    ['JSON', 'ceiling JSON'],
    ['JSON', 'fastify JSON'],
    ['hashed page', 'stock page'],
    ['new page', 'stock page'],
    ['new JSON', 'stock JSON'],
    ['new JSON, Buffer', 'new JSON'],
    ['page, gzip', 'stock page, gzip'],
    ['page, alone', 'stock page, alone'],
    ['page, alone', 'ceiling page, alone'],
    ['JSON, alone', 'stock JSON, alone'],
    ['new JSON, alone', 'stock JSON, alone'],
    ['plain', 'ceiling plain'],
    ['second ceiling plain', 'ceiling plain'],
    ['versioned 304', 'versioned 200'],
    ['many routes', 'page'],
    ['many users', 'page'],
    ['100 rows', 'page'],
    ['1000 rows', '100 rows']
];

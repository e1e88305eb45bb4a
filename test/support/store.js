'use strict';

const { setImmediate: nextTurn } = require('node:timers/promises');

const CatboxMemory = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');

const { auth, cache } = require('../../index');
const { addSessions, createServer, route, viewPlugin } = require('./server');

const STORED = { privacy: 'public', maxAge: 60, store: true, tags: 'doc' };
const FILES = { 'page.hbs': 'page {{entity.version}}', 'error.hbs': 'error' };

/** The store's part of Cache-Status, without its name and the ttl. */
const statusOf = (res) => res.headers['cache-status']?.replace('hapi-ironbound; ', '').replace(/; ttl=.*/, '');

/**
 * A server whose `/` shows `doc.version`. `doc.calls` counts the handler's runs, and `doc.during` runs inside it.
 *
 * - `policy` is laid over STORED, and `options` over the cache plugin's options.
 * - `handler(request, h, entity)` answers in place of the entity.
 * - `engine` is a catbox engine that holds the store.
 * - `before` lists plugins to register ahead of the suite.
 *
 * `send(headers, injectOptions)` requests `/`, and `status` does the same and gives the response's `statusOf`.
 */
async function storeServer({
    policy,
    handler,
    template,
    files,
    options,
    routeOptions,
    viewOptions,
    engine,
    doc = { version: 1, calls: 0 },
    before = []
} = {}) {
    const plugins = [
        ...before,
        auth,
        { plugin: cache, options: { store: { cache: engine && 'shared' }, ...options } },
        viewPlugin({ ...FILES, ...files }, viewOptions)
    ];
    const server = await createServer(plugins, engine && { cache: { name: 'shared', engine } });
    addSessions(server);

    const show = async (request, h) => {
        const entity = { version: doc.version };
        ++doc.calls;
        await doc.during?.(request);
        return handler ? handler(request, h, entity) : entity;
    };

    route(server, '/', { cacheable: { ...STORED, ...policy }, template }, show, routeOptions);

    if (engine) {
        await server.initialize();
    }

    const send = async (headers, { url = '/', ...rest } = {}) => {
        const res = await server.inject({ url, headers, ...rest });

        // A write to a shared store ends after the response.
        await nextTurn();
        return res;
    };

    const status = async (headers, injectOptions) => statusOf(await send(headers, injectOptions));

    return { server, doc, send, status };
}

/** Resolves once `count` more requests have ended, refreshes included. Call it before sending them. */
async function endOfRequests(server, count) {
    await server.events.few({ name: 'response', count });

    // A write to a shared store ends after the response.
    await nextTurn();
}

/** Sends each of `{ url, headers, isHit }` in turn to a `storeServer`, and checks whether it was a hit. */
async function expectHits(site, requests) {
    for (const { url = '/', headers = {}, isHit } of requests) {
        const status = await site.status(headers, { url });
        expect(status === 'hit', `a hit for ${url} with ${JSON.stringify(headers)} (${status})`).to.equal(isHit);
    }
}

/** A row as an ORM gives it, which no copy could stand in for. */
class Row {
    #title = 'a';

    get(name) {
        return name === 'title' ? this.#title : undefined;
    }
}

/** Adds an extension that calls `act` and goes on. */
function extend(server, point, act) {
    server.ext(point, (request, h) => {
        act(request, h);
        return h.continue;
    });
}

/** The options for each kind of store. */
const BACKENDS = { 'in memory': () => ({}), 'in a hapi cache': () => ({ engine: new CatboxMemory.Engine() }) };

module.exports = { BACKENDS, endOfRequests, expectHits, extend, Row, STORED, statusOf, storeServer };

'use strict';

const CatboxMemory = require('@hapi/catbox-memory');

const { auth, cache } = require('../../index');
const { addSessions, createServer, route, viewPlugin } = require('./server');

const STORED = { privacy: 'public', maxAge: 60, store: true, tags: 'doc' };
const FILES = { 'page.hbs': 'page {{entity.version}}', 'error.hbs': 'error' };

/** A server whose `/` shows `doc.version`. `doc.calls` counts the handler's runs, and `doc.during` runs inside it. */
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

    route(
        server,
        '/',
        { cacheable: { ...STORED, ...policy }, template },
        async (request, h) => {
            const entity = { version: doc.version };
            ++doc.calls;
            await doc.during?.(request);
            return handler ? handler(request, h, entity) : entity;
        },
        routeOptions
    );

    if (engine) {
        await server.initialize();
    }

    /** A write to a shared store ends after the response. */
    const send = async (headers, { url = '/', ...rest } = {}) => {
        const res = await server.inject({ url, headers, ...rest });
        await new Promise(setImmediate);
        return res;
    };

    return { server, doc, send, status: async (...args) => statusOf(await send(...args)) };
}

const statusOf = (res) => res.headers['cache-status']?.replace('hapi-ironbound; ', '').replace(/; ttl=.*/, '');

/** The options for each kind of store. */
const BACKENDS = { 'in memory': () => ({}), 'in a hapi cache': () => ({ engine: new CatboxMemory.Engine() }) };

module.exports = { BACKENDS, STORED, statusOf, storeServer };

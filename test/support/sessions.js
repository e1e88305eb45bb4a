'use strict';

// For tests in which several servers and slow requests act on one session.

const CatboxMemory = require('@hapi/catbox-memory');

const { get, route, sessionServer } = require('./server');

/** `add(options)` gives one more server with the cache `shared`. Its route /work runs the function given to `work`. */
function createCluster(defaults) {
    const engine = new CatboxMemory.Engine();

    async function add(options) {
        const server = await sessionServer({ ...defaults, ...options }, { cache: { name: 'shared', engine } });
        addWorkRoute(server);
        return server;
    }

    return { engine, add };
}

function addWorkRoute(server) {
    const handler = async (request, h) => (await request.app.work(request.session(), request, h)) ?? 'done';
    route(server, '/work', {}, handler, { auth: { strategy: 'session', mode: 'try' } });
}

/** Makes a request whose handler is `handler(session, request, h)`. */
function work(server, cookie, handler) {
    return server.inject({ url: '/work', headers: cookie ? { cookie } : {}, app: { work: handler } });
}

/** The server's code calls `wait()` and stops there. The test awaits `reached`, and lets it go on with `open()`. */
function createGate() {
    const gate = {};
    const opened = new Promise((resolve) => (gate.open = resolve));

    gate.reached = new Promise((resolve) => {
        gate.wait = () => {
            resolve();
            return opened;
        };
    });

    return gate;
}

async function dataOf(server, cookie) {
    const res = await get(server, '/me', { cookie });
    return res.result;
}

async function idOf(server, cookie) {
    const res = await work(server, cookie, (session) => session.read());
    return res.result.id;
}

module.exports = { addWorkRoute, createCluster, createGate, dataOf, idOf, work };

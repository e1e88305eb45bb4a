'use strict';

// An application with a route for each kind of value, and with extensions and a listener that note what they read.

const { setImmediate: nextTurn } = require('node:timers/promises');
const { inspect } = require('node:util');

const CatboxMemory = require('@hapi/catbox-memory');

const { auth, cache } = require('../../../index');
const { addBearer, createServer, route } = require('../server');
const { comparableHeaders, isHit } = require('./responses');
const { KINDS } = require('./values');

const FILES = { 'page.hbs': '<p>{{entity.title}} in {{entity.city}}</p>' };

const isLater = (request) => request.headers['x-visitor'] !== '0';

/**
 * For which requests the extensions read, and how they then change what they found. The `response` listener always reads.
 * Visitor 0 comes first, so the store learns nothing from it of a reader that only later visitors have.
 */
const READERS = {
    'only a response listener': { reads: () => false },
    'extensions for every visitor': { reads: () => true },
    'extensions for later visitors': { reads: isLater },
    "extensions that add the visitor's city": {
        reads: () => true,
        isShownByTemplate: true,
        change: (held, request) => (held.city = `city ${request.headers['x-visitor']}`)
    },
    'extensions that add to a list for later visitors': {
        reads: isLater,
        change: (held, request) => held.seenBy.push(request.headers['x-visitor'])
    }
};

const SET_UPS = {
    'anonymous visitors': { store: true },
    'two servers that share a cache': { store: true, isShared: true },
    'an ignored cookie': {
        store: { ignore: { cookies: ['cart'] } },
        headersOf: (visitor) => ({ cookie: `cart=${visitor}` })
    },
    'signed-in members': {
        store: true,
        needsLogin: true,
        headersOf: (visitor) => ({ authorization: `Bearer ${visitor}` })
    }
};

/** By request, what each reader saw. It is not on the request, where the store would notice it. */
const sightings = new WeakMap();

const show = (value) => inspect(value, { depth: null, showHidden: true, breakLength: Infinity });
const pathOf = (kind) => `/${kind.replaceAll(' ', '-')}`;

/** Notes all that is in the place, and the result of using the value. Gives the object that holds the value, if it is there. */
function read(reader, request, place) {
    const found = place.find(request);
    const held = found?.title ? found : undefined;
    const sighting = { found: show(found) };
    sightings.set(request, { ...sightings.get(request), [reader]: sighting });

    if (held) {
        sighting.used = show(request.route.settings.app.use(held.value));
    }

    return held;
}

function addExtension(server, point, name, { place, readers }) {
    server.ext(point, (request, h) => {
        const held = readers.reads(request) && read(name, request, place);
        if (held) {
            readers.change?.(held, request);
        }

        return h.continue;
    });
}

function addListener(server, { place }) {
    server.events.on('response', (request) => {
        try {
            read('the response listener', request, place);
        } catch (err) {
            // In an application this would end the process.
            sightings.set(request, { ...sightings.get(request), 'the response listener': { threw: err.message } });
        }
    });
}

function addTrace(request, h) {
    request.app.trace = { id: request.headers['x-visitor'] };
    request.trace = { id: request.headers['x-visitor'] };
    return h.continue;
}

function addRoute(server, kind, { place, setUp }, store) {
    const { make, use } = KINDS[kind];
    const { handler = () => 'text', pre, response, template } = place;
    const hold = () => ({ title: 'Contracts', seenBy: [], value: make() });

    route(
        server,
        pathOf(kind),
        { template, cacheable: { maxAge: 60, shareAuthenticated: setUp.needsLogin, store } },
        (request, h) => handler(hold(), request, h),
        {
            app: { use },
            auth: setUp.needsLogin ? 'bearer' : false,
            pre: pre && [{ assign: 'held', method: (request) => pre(hold(), request) }],
            response
        }
    );
}

async function createSite(app, views, store, engine) {
    const server = await createServer([], engine && { cache: { name: 'shared', engine } });
    server.ext('onRequest', addTrace);
    addExtension(server, 'onPreResponse', 'onPreResponse before the plugins', app);

    await server.register([auth, { plugin: cache, options: { store: { cache: engine && 'shared' } } }, views]);
    addExtension(server, 'onPostHandler', 'onPostHandler', app);
    addExtension(server, 'onPreResponse', 'onPreResponse after the plugins', app);
    addListener(server, app);
    addBearer(server);
    server.state('cart');

    for (const kind of Object.keys(KINDS)) {
        addRoute(server, kind, app, store);
    }

    await server.initialize();
    return server;
}

/** `app` has a `place`, `readers` and a `setUp`. Its `visit` gives what the visitor and the readers saw, and whether it was a hit. */
async function startWithReaders(app, views, { hasStore }) {
    const store = hasStore && app.setUp.store;
    const engine = hasStore && app.setUp.isShared ? new CatboxMemory.Engine() : undefined;
    const servers = [await createSite(app, views, store, engine)];
    if (engine) {
        servers.push(await createSite(app, views, store, engine));
    }

    async function visit(kind, { visitor, accept }) {
        const headers = { host: 'app.example', accept, 'x-visitor': `${visitor}`, ...app.setUp.headersOf?.(visitor) };
        const res = await servers[visitor % servers.length].inject({ url: pathOf(kind), headers });

        // The `response` event and a write to a shared cache come after the response.
        do {
            await nextTurn();
        } while (!res.request.info.completed);

        return {
            isHit: isHit(res),
            seen: {
                status: res.statusCode,
                headers: comparableHeaders(res),
                body: res.payload,
                ...sightings.get(res.request)
            }
        };
    }

    return { visit, stop: () => Promise.all(servers.map((server) => server.stop())) };
}

module.exports = { FILES, READERS, SET_UPS, startWithReaders };

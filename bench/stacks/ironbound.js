'use strict';

// The three plugins, with their default options.
// `/page` is rendered for each request. `/public` is stored. `/shell` is `/page` again, stored, with its greeting as a fragment.
// The store refuses `/models`, `/catalogue` and `/huge`.

const Path = require('node:path');

const { Engine: Redis } = require('@hapi/catbox-redis');

const { PASSWORD, cspWith, entity, helpers, newNonce, nextVisit, rowsOf, userOf } = require('../work');
const { TEMPLATES, addRoute, createServer, listen } = require('./hapi');

/** A row as an ORM gives it. */
class Contract {
    constructor(fields) {
        Object.assign(this, fields);
    }
}

/** Gives every response a nonce of its own, as blankie does: in the policy header, and in the context if the response is a view. */
function addNonce({ response }, h) {
    if (response.isBoom) {
        return h.continue;
    }

    const nonce = newNonce();
    response.header('content-security-policy', cspWith(nonce));
    if (response.variety === 'view') {
        response.source.context.nonce = nonce;
    }

    return h.continue;
}

async function registerPlugins(server, { checkout, hasNonce, redisUrl }) {
    const { auth, cache, view } = require(Path.join(checkout, 'dist'));

    if (redisUrl) {
        await server.cache.provision({ name: 'redis', engine: new Redis({ url: redisUrl }) });
    }

    await server.register([
        auth,
        { plugin: cache, options: redisUrl ? { store: { cache: 'redis' } } : {} },
        { plugin: view, options: { ...TEMPLATES, helpers, asView: hasNonce } }
    ]);

    server.auth.strategy('session', 'iron-cookie', { password: PASSWORD });
    if (hasNonce) {
        server.ext('onPreResponse', addNonce);
    }
}

function addRefusedRoutes(server, options) {
    const models = rowsOf(50).map((row) => new Contract(row));
    addRoute(server, '/models/{id}', options, () => Object.assign(entity(), { rows: models }));
    addRoute(server, '/huge/{id}', options, () => entity(6000));

    // The page shows 50 rows, and its entity has 50,000 more. They are made on first use, so that other runs have a small heap.
    let catalogue;
    addRoute(server, '/catalogue/{id}', options, () => {
        catalogue ??= rowsOf(50_000);
        return Object.assign(entity(), { catalogue });
    });
}

exports.start = async ({ checkout, routes = 100, tagCount = 2, hasNonce = false, hasStore = true, redisUrl }) => {
    const server = createServer();
    await registerPlugins(server, { checkout, hasNonce, redisUrl });

    const tags = Array.from({ length: tagCount }, (_, id) => `contracts-${id}`);
    const signedIn = (template) => ({ auth: 'session', plugins: { cacheable: { maxAge: '5m' }, template } });
    const stored = (template) => ({
        plugins: { cacheable: { privacy: 'public', maxAge: '1h', store: hasStore, tags }, template }
    });

    addRoute(server, '/sign-in/{login}', {}, (request) =>
        request
            .session()
            .login(userOf(request.params.login))
            .then(() => 'in')
    );
    addRoute(server, '/page/{rows?}', signedIn('page'), (request) => entity(request.params.rows));
    addRoute(server, '/public/{id}', stored('page'), () => entity());
    addRoute(server, '/shell', stored('shell'), () => entity());
    addRoute(server, '/greeting', signedIn({ name: 'greeting', layout: false }), () => ({ visit: nextVisit() }));
    addRefusedRoutes(server, stored('page'));

    for (let id = 0; id < routes; ++id) {
        addRoute(server, `/other/${id}`, signedIn('page'), () => entity());
    }

    return listen(server);
};

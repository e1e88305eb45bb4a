'use strict';

// The three plugins, with their default options.
// `/page` is rendered for each request. `/public` is stored. `/shell` is `/page` again, stored, with its greeting as a fragment.

const { Engine: Redis } = require('@hapi/catbox-redis');

const { auth, cache, view } = require('../../dist');
const { PASSWORD, cspWith, entity, helpers, newNonce, nextVisit, userOf } = require('../work');
const { TEMPLATES, addRoute, createServer, listen } = require('./hapi');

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

async function registerPlugins(server, { hasNonce, redisUrl }) {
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

exports.start = async ({ routes = 100, tagCount = 2, hasNonce = false, redisUrl }) => {
    const server = createServer();
    await registerPlugins(server, { hasNonce, redisUrl });

    const tags = Array.from({ length: tagCount }, (_, id) => `contracts-${id}`);
    const signedIn = (template) => ({ auth: 'session', plugins: { cacheable: { maxAge: '5m' }, template } });
    const stored = (template) => ({
        plugins: { cacheable: { privacy: 'public', maxAge: '1h', store: true, tags }, template }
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

    for (let id = 0; id < routes; ++id) {
        addRoute(server, `/other/${id}`, signedIn('page'), () => entity());
    }

    return listen(server);
};

'use strict';

// Routes whose responses could hold more memory than the store counts. Each is there with `store` and without.

const { randomBytes } = require('node:crypto');
const Path = require('node:path');

const { entity, helpers } = require('../work');
const { TEMPLATES, addRoute, createServer, listen } = require('./hapi');

const TAGS_A_PAGE = 200;

function withDates() {
    const rows = entity().rows.map((row) => ({ ...row, created: new Date(), updated: new Date() }));
    return { rows };
}

/** In V8, a string that is cut from a larger one keeps the larger one alive. */
function cutFromLargeText(request, h) {
    const text = randomBytes(1500).toString('hex').padEnd(300_000, `${request.params.id} lorem ipsum `);
    return h.response(text.slice(0, 10_000)).header('x-summary', text.slice(0, 100));
}

function ownTags({ params }) {
    return Array.from({ length: TAGS_A_PAGE }, (_, index) => `product-${params.id}-${index}`);
}

const ROUTES = {
    rows: { template: 'page', handler: () => entity() },
    dates: { handler: withDates },
    tags: { tags: ownTags, handler: ({ params }) => ({ id: params.id }) },
    cut: { handler: cutFromLargeText },
    small: { template: 'greeting', handler: ({ params }) => ({ visit: params.id }) }
};

exports.start = async ({ checkout, maxBytes }) => {
    const { auth, cache, view } = require(Path.join(checkout, 'dist'));
    const server = createServer();

    await server.register([
        auth,
        { plugin: cache, options: { store: { maxBytes } } },
        { plugin: view, options: { ...TEMPLATES, helpers } }
    ]);

    for (const [name, { template, tags, handler }] of Object.entries(ROUTES)) {
        for (const [prefix, store] of Object.entries({ stored: true, unstored: false })) {
            const cacheable = { privacy: 'public', maxAge: '1h', store, tags };
            addRoute(server, `/${prefix}/${name}/{id}`, { plugins: { cacheable, template } }, handler);
        }
    }

    return listen(server);
};

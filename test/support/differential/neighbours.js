'use strict';

// Generated applications: a handler among extensions, access checks and other plugins.

const Zlib = require('node:zlib');

const Boom = require('@hapi/boom');
const Crumb = require('@hapi/crumb');
const Scooter = require('@hapi/scooter');
const Yar = require('@hapi/yar');
const Blankie = require('blankie');
const fc = require('fast-check');
const Joi = require('joi');

const { auth, cache } = require('../../../index');
const { Browser } = require('../caches');
const { addBearer, createServer, PASSWORD, route } = require('../server');
const { comparableHeaders, isHit } = require('./responses');

/** Makes a body large enough to be compressed. */
const PADDING = 'é'.repeat(600);

const FILES = {
    'page.hbs': `<script nonce="{{nonce}}"></script><p>{{entity.text}} {{entity.added}} {{site}}</p>${PADDING}`,
    'framed.hbs': `<script nonce="{{nonce}}"></script><p>{{entity.text}} {{fragment "/who"}}</p>${PADDING}`,
    'form.hbs': '<p>{{entity.text}}</p><input value="{{crumb}}">'
};

class Article {
    constructor(text) {
        Object.assign(this, { text, saved: new Date(0), items: [1], secret: 'hidden' });
    }

    get title() {
        return this.text.toUpperCase();
    }
}

const entityOf = (text) => ({ ...new Article(text), padding: PADDING });

/** `answer` gets the text to show. The store need not keep what `isRefused`. The other fields are options of the route. */
const HANDLERS = {
    'an entity': { answer: entityOf },
    'an instance': { isRefused: true, answer: (text) => new Article(text) },
    'an entity that a schema strips': {
        answer: entityOf,
        response: { schema: Joi.object({ secret: Joi.any().strip() }).unknown(), modify: true }
    },
    'text with a nonce': {
        answer: (text, { plugins }) => `<script nonce="${plugins.blankie?.nonces.script}"></script>${text}${PADDING}`
    },
    'a Buffer': { answer: (text, _, h) => h.response(Buffer.from(text + PADDING)).type('text/plain') },
    'a bound page': { answer: entityOf, template: 'page' },
    'a bound page with a fragment': { answer: entityOf, template: { name: 'framed', partial: true } },
    'a bound form': { answer: entityOf, template: 'form' },
    'an instance for a json function': {
        isRefused: true,
        answer: (text) => new Article(text),
        template: { name: () => 'page', json: (article) => ({ title: article.title }) }
    },
    'an entity for a json function': {
        answer: entityOf,
        template: { name: () => 'page', json: (article) => ({ title: article.text.toUpperCase() }) }
    },
    'a view': { answer: (text, _, h) => h.view('page', { entity: entityOf(text) }).header('x-own', '1') },
    'a view with a fragment': {
        answer: (text, _, h) => h.view('framed', { entity: entityOf(text) }, { encoding: 'latin1' })
    },
    'a response with a template': { answer: (text, _, h) => h.response(entityOf(text)).template('page') },
    'a redirect': { answer: (text, _, h) => h.redirect(new URL(`https://app.example/${text}`)).permanent() },
    'headers that are not strings': {
        answer(text, request, h) {
            request.raw.res.setHeader('x-raw', 1);
            return h.response(text).header('x-list', ['a', 'b']).header('x-day', new Date(0)).header('x-count', 5);
        }
    },
    'a response with settings': {
        answer: (text, _, h) =>
            h.response(entityOf(text)).spaces(2).suffix('\n').charset('ascii').message('Fine').code(203)
    },
    'a response with a replacer': { answer: (text, _, h) => h.response(entityOf(text)).replacer(['text']) },
    'validators of its own': {
        answer(text, _, h) {
            const notModified = h.entity({ etag: text.replace(/\W/g, ''), modified: new Date(0).toUTCString() });
            return notModified ?? text + PADDING;
        }
    },
    'a takeover': { answer: (text, _, h) => h.response(entityOf(text)).takeover() },
    'a note on the response': {
        answer(text, _, h) {
            const response = h.response(text);
            response.plugins.note = { text };
            return response;
        }
    },
    'a note on the request too': {
        isRefused: true,
        answer(text, request, h) {
            const response = h.response(text);
            response.plugins.note = { text };
            request.app.left = text;
            return response;
        }
    }
};

const isEntity = ({ variety, source }) => variety === 'plain' && source?.items !== undefined;
const isText = ({ variety, source }) => variety === 'plain' && typeof source === 'string';

/** Each gets a response that is no error. What one returns replaces it. */
const EXTENSIONS = {
    none() {},
    wrap(response) {
        if (isEntity(response)) {
            response.source = { data: response.source };
        }
    },
    change(response) {
        if (isEntity(response)) {
            response.source.added = response.source.saved.toISOString();
            response.source.items.push(response.source.added);
        }
    },
    append(response) {
        if (isText(response)) {
            response.source += '<footer>';
        }
    },
    replace(response, _, h) {
        return isEntity(response) ? h.response({ data: response.source }) : undefined;
    },
    'replace for one visitor'(response, { headers }, h) {
        const isChosen = headers['x-visitor'] === '1' && isEntity(response);
        return isChosen ? h.response({ text: response.source.text }) : undefined;
    },
    stamp(response, { headers }) {
        if (isText(response)) {
            response.source = response.source.replace('<p>', `<p id="${headers['x-visitor']}">`);
        }
    },
    context({ variety, source }) {
        if (variety === 'view') {
            source.context.site = source.context.entity.text;
        }
    },
    describe(response, { app }) {
        const seen = [response.variety, typeof response.source, response.plugins.note?.text, app.left];
        response.header('x-seen', seen.join()).header('x-own', 'more', { append: true });
    }
};

const STORES = {
    true: true,
    'ignore.cookies': { ignore: { cookies: ['session', 'crumb'] } },
    'ignore.query': { ignore: { query: ['utm_*'], cookies: ['session', 'crumb'] } },
    key: {
        key: async ({ app }) => `${app.language} ${app.role}`,
        ignore: { headers: ['Accept-Language'], cookies: ['s*', 'crumb'] }
    }
};

const CHECKS = ['onRequest', 'onPreAuth', 'onPostAuth', 'onPreHandler', 'pre', 'onPostHandler', 'onPreResponse'];

/** Visitor 2 has not paid. */
const VISITORS = [
    { 'x-visitor': '0', 'accept-language': 'de, en;q=0.5' },
    { 'x-visitor': '1', 'accept-language': 'de-DE;q=0.1, de', 'x-role': 'editor' },
    { 'x-visitor': '2', 'accept-language': 'de' },
    { 'x-visitor': '3', 'accept-language': 'en', 'x-forwarded-host': 'tenant.example' }
];

/** All of an application but its handler. */
const anyApplication = fc.record({
    extension: fc.constantFrom(...Object.keys(EXTENSIONS)),
    extensionPoint: fc.constantFrom('onPostHandler', 'onPreResponse'),
    check: fc.constantFrom('none', 'none', ...CHECKS),
    added: fc.constantFrom('before the suite', 'after the suite', 'during start-up', 'after start-up'),
    neighbours: fc.subarray(['yar', 'crumb', 'cors', 'blankie', 'asView', 'login']),
    store: fc.constantFrom(...Object.keys(STORES))
});

const anyVisit = fc.record({
    visitor: fc.nat(VISITORS.length - 1),
    url: fc.constantFrom('/a', '/a', '/a', '/a', '/a', '/a', '/a?utm_source=mail', '/a?q=1', '/alias'),
    headers: fc.constantFrom(
        {},
        {},
        { accept: 'text/html' },
        { 'accept-encoding': 'gzip' },
        { accept: 'application/json' },
        { 'hx-request': 'true' },
        { origin: 'https://partner.example' }
    ),
    method: fc.constantFrom('GET', 'GET', 'GET', 'GET', 'HEAD')
});

const paidOnly = ({ headers }, h) => (headers['x-visitor'] === '2' ? Boom.forbidden() : h.continue);
const needsLogin = (app) => app.neighbours.includes('login') || app.check === 'pre';

function addExtensions(server, app) {
    server.ext(app.extensionPoint, (request, h) => {
        if (request.response.isBoom || request.path === '/who') {
            return h.continue;
        }

        return EXTENSIONS[app.extension](request.response, request, h) ?? h.continue;
    });

    if (app.check.startsWith('on')) {
        server.ext(app.check, paidOnly);
    }
}

/** Works out the visitor's language and role, and rewrites `/alias` to one of two paths. */
function addRouting(server, app) {
    server.ext('onRequest', (request, h) => {
        const { headers } = request;
        request.app.language = /^en/.test(headers['accept-language']) ? 'en' : 'de';
        request.app.role = app.store === 'key' ? headers['x-role'] : '';

        if (request.path === '/alias') {
            request.setUrl(`/alias-${Number(headers['x-visitor']) % 2}`);
        }

        return h.continue;
    });
}

function pluginsOf(app, views) {
    const has = (name) => app.neighbours.includes(name);
    const yarOptions = { storeBlank: app.store !== 'true', cookieOptions: { password: PASSWORD } };
    const extensions = {
        name: 'extensions',
        register(server) {
            if (app.added === 'during start-up') {
                server.dependency('cacheable', () => addExtensions(server, app));
            } else {
                addExtensions(server, app);
            }
        }
    };

    return [
        app.added === 'before the suite' && extensions,
        auth,
        cache,
        { ...views, options: { ...views.options, asView: has('asView') } },
        has('yar') && { plugin: Yar, options: yarOptions },
        has('crumb') && Crumb,
        has('blankie') && Scooter,
        has('blankie') && Blankie,
        ['after the suite', 'during start-up'].includes(app.added) && extensions
    ].filter(Boolean);
}

function addRoutes(server, app, store) {
    const { answer, template, response } = HANDLERS[app.handler];
    const readsYar = app.neighbours.includes('yar') && app.store === 'true' && !needsLogin(app);
    const cacheable = { maxAge: 60, tags: 't', shareAuthenticated: needsLogin(app), store };

    function showPage(request, h) {
        const { language, role } = request.app;
        const name = readsYar && request.yar.get('name');
        const text = [request.path, request.query.q, language, role, request.headers['x-forwarded-host'], name];
        return answer(text.join('-'), request, h);
    }

    function rememberName(request) {
        return request.yar?.set('name', 'Ada') ?? 'no yar';
    }

    route(server, '/who', { cacheable: 'public, max-age=60' }, ({ headers }) => `visitor ${headers['x-visitor']}`);
    route(server, '/name', {}, rememberName);
    route(server, '/{page}', { template, cacheable }, showPage, {
        response,
        auth: needsLogin(app) && 'bearer',
        pre: app.check === 'pre' ? [paidOnly] : undefined
    });
}

/** All that the visitor can see, with each random value replaced by a name for it. */
function seenIn(res, method, crumb) {
    const isZipped = res.headers['content-encoding'] && method === 'GET';
    const body = (isZipped ? Zlib.gunzipSync(res.rawPayload) : res.rawPayload).toString('latin1');

    const headers = comparableHeaders(res);
    headers['set-cookie'] &&= headers['set-cookie'].map((line) => line.split('=')[0]);

    // Such an ETag may be the hash of a body with a random value in it.
    if (headers.etag && (body.includes(crumb) || method === 'HEAD' || res.request.response.source?.data)) {
        headers.etag = 'by body';
    }

    const result = typeof res.result === 'object' ? res.result : 'text';
    const seen = {
        status: res.statusCode,
        message: res.statusMessage,
        headers: Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, String(value)])),
        body,
        result,
        hasDate: result?.saved instanceof Date
    };

    const policy = res.headers['Content-Security-Policy'] ?? res.headers['content-security-policy'];
    const nonces = String(policy).match(/(?<=nonce-)\w+/g) ?? [];

    // The suffix of a handler's own ETag differs between servers.
    let text = JSON.stringify(seen).replace(/\.~[\w-]{22}/g, '');
    for (const [index, random] of [...nonces, crumb].filter(Boolean).entries()) {
        text = text.replaceAll(random, `random ${index}`);
    }

    return JSON.parse(text);
}

/** `app` is one of `anyApplication`, with the name of a `handler`. Its `visit` gives what the visitor saw, and whether it was a hit. */
async function startWithNeighbours(app, views, { hasStore }) {
    const server = await createServer([], { routes: { cors: app.neighbours.includes('cors') } });
    addRouting(server, app);
    await server.register(pluginsOf(app, views));
    addBearer(server);
    addRoutes(server, app, hasStore && STORES[app.store]);
    await server.initialize();

    if (app.added === 'after start-up') {
        await server.inject('/a');
        await server.purge('t');
        addExtensions(server, app);
    }

    const browsers = VISITORS.map(() => new Browser());

    async function visit({ visitor, url, headers, method }) {
        const browser = browsers[visitor];
        const credentials = needsLogin(app) && { authorization: `Bearer ${visitor}` };
        const res = await server.inject({
            method,
            url,
            headers: { host: 'app.example', ...VISITORS[visitor], ...browser.headers, ...credentials, ...headers }
        });

        browser.accept(res);
        return { isHit: isHit(res), seen: seenIn(res, method, browser.cookie('crumb')) };
    }

    return { visit, stop: () => server.stop() };
}

module.exports = { FILES, HANDLERS, anyApplication, anyVisit, startWithNeighbours };

'use strict';

// Small generated applications, each run with and without `store`. While the data stands, every visitor gets the same from both.
//
// Left out, because no rule can see them (docs/cache.md lists them too):
// - an access check in a `pre` method for a visitor without credentials;
// - an extension that gives a template other data for each visitor, by a header that is in no key.

const Zlib = require('node:zlib');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Scooter = require('@hapi/scooter');
const Yar = require('@hapi/yar');
const Blankie = require('blankie');
const fc = require('fast-check');
const Joi = require('joi');

const { auth, cache } = require('../../index');
const { Browser } = require('../support/caches');
const { addBearer, createServer, PASSWORD, route, script, SEEDED, viewPlugin } = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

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

/** By name: the handler, which gets the text to show, and the route's options. */
const HANDLERS = {
    entity: [entityOf],
    instance: [(text) => new Article(text)],
    stripped: [entityOf, { response: { schema: Joi.object({ secret: Joi.any().strip() }).unknown(), modify: true } }],
    text: [(text, { plugins }) => `<script nonce="${plugins.blankie?.nonces.script}"></script>${text}${PADDING}`],
    buffer: [(text, _, h) => h.response(Buffer.from(text + PADDING)).type('text/plain')],
    bound: [entityOf, { template: 'page' }],
    framed: [entityOf, { template: { name: 'framed', partial: true } }],
    form: [entityOf, { template: 'form' }],
    projected: [
        (text) => new Article(text),
        { template: { name: () => 'page', json: (article) => ({ title: article.title }) } }
    ],
    'h.view': [(text, _, h) => h.view('page', { entity: entityOf(text) }).header('x-own', '1')],
    'h.view, framed': [(text, _, h) => h.view('framed', { entity: entityOf(text) }, { encoding: 'latin1' })],
    'response.template': [(text, _, h) => h.response(entityOf(text)).template('page')],
    redirect: [(text, _, h) => h.redirect(new URL(`https://app.example/${text}`)).permanent()],
    'odd headers': [
        (text, { raw }, h) =>
            raw.res.setHeader('x-raw', 1) &&
            h.response(text).header('x-list', ['a', 'b']).header('x-day', new Date(0)).header('x-count', 5)
    ],
    settings: [
        (text, _, h) => h.response(entityOf(text)).spaces(2).suffix('\n').charset('ascii').message('Fine').code(203)
    ],
    replacer: [(text, _, h) => h.response(entityOf(text)).replacer(['text'])],
    validators: [
        (text, _, h) =>
            h.entity({ etag: text.replace(/\W/g, ''), modified: new Date(0).toUTCString() }) ?? text + PADDING
    ],
    takeover: [(text, _, h) => h.response(entityOf(text)).takeover()],
    notes: [
        (text, request, h) =>
            Object.assign(
                h.response(text),
                { plugins: { note: { text } } },
                Object.assign(request.app, { left: text }) && {}
            )
    ]
};

const isEntity = ({ variety, source }) => variety === 'plain' && source?.items !== undefined;
const isText = ({ variety, source }) => variety === 'plain' && typeof source === 'string';

/** Each gets a response that is no error. What one returns replaces it. */
const EXTENSIONS = {
    none: () => undefined,
    wrap: (response) => void (isEntity(response) && (response.source = { data: response.source })),
    change: (response) =>
        void (
            isEntity(response) &&
            response.source.items.push((response.source.added = response.source.saved.toISOString()))
        ),
    append: (response) => void (isText(response) && (response.source += '<footer>')),
    replace: (response, _, h) => (isEntity(response) ? h.response({ data: response.source }) : undefined),
    'for one visitor': (response, { headers }, h) =>
        headers['x-visitor'] === '1' && isEntity(response) ? h.response({ text: response.source.text }) : undefined,
    stamp: (response, { headers }) =>
        void (
            isText(response) && (response.source = response.source.replace('<p>', `<p id="${headers['x-visitor']}">`))
        ),
    context: ({ variety, source }) => void (variety === 'view' && (source.context.site = source.context.entity.text)),
    describe: (response, { app, headers }) => {
        const said = [
            response.variety,
            typeof response.source,
            response.plugins.note?.text,
            !headers.authorization && !headers.cookie && app.left
        ];
        response.header('x-seen', said.join()).header('x-own', 'more', { append: true });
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

const application = fc.record({
    handler: fc.constantFrom(...Object.keys(HANDLERS)),
    extension: fc.constantFrom(...Object.keys(EXTENSIONS)),
    extensionPoint: fc.constantFrom('onPostHandler', 'onPreResponse'),
    check: fc.constantFrom(
        'none',
        'none',
        'onRequest',
        'onPreAuth',
        'onPostAuth',
        'onPreHandler',
        'pre',
        'onPostHandler',
        'onPreResponse'
    ),
    added: fc.constantFrom('before the suite', 'after the suite', 'during start-up', 'after start-up'),
    neighbours: fc.subarray(['yar', 'crumb', 'cors', 'blankie', 'asView', 'login']),
    store: fc.constantFrom(...Object.keys(STORES))
});

const visit = fc.record({
    visitor: fc.nat(3),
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

/** Visitor 2 has not paid. */
const VISITORS = [
    { 'accept-language': 'de, en;q=0.5' },
    { 'accept-language': 'de-DE;q=0.1, de', 'x-role': 'editor' },
    { 'accept-language': 'de' },
    { 'accept-language': 'en', 'x-forwarded-host': 'tenant.example' }
].map((headers, index) => ({ ...headers, 'x-visitor': String(index) }));

const paidOnly = ({ headers }, h) => (headers['x-visitor'] === '2' ? Boom.forbidden() : h.continue);

function addNeighbours(server, app) {
    const extension = (request, h) =>
        (request.response.isBoom || request.path === '/who'
            ? undefined
            : EXTENSIONS[app.extension](request.response, request, h)) ?? h.continue;
    server.ext(app.extensionPoint, extension);
    if (app.check.startsWith('on')) {
        server.ext(app.check, paidOnly);
    }
}

async function build(app, folder, store) {
    const has = (name) => app.neighbours.includes(name);
    const server = await createServer([], { routes: { cors: has('cors') } });
    const neighbours = {
        name: 'neighbours',
        register: (own) => {
            return app.added === 'during start-up'
                ? own.dependency('cacheable', () => addNeighbours(own, app))
                : addNeighbours(own, app);
        }
    };

    server.ext('onRequest', (request, h) => {
        const { headers } = request;
        Object.assign(request.app, {
            language: /^en/.test(headers['accept-language']) ? 'en' : 'de',
            role: app.store === 'key' ? headers['x-role'] : ''
        });
        return (
            (request.path === '/alias' ? request.setUrl(`/alias-${Number(headers['x-visitor']) % 2}`) : undefined) ??
            h.continue
        );
    });

    await server.register([
        ...(app.added === 'before the suite' ? [neighbours] : []),
        auth,
        cache,
        { ...folder, options: { ...folder.options, asView: has('asView') } },
        ...(has('yar')
            ? [{ plugin: Yar, options: { storeBlank: app.store !== 'true', cookieOptions: { password: PASSWORD } } }]
            : []),
        ...(has('crumb') ? [Crumb] : []),
        ...(has('blankie') ? [Scooter, Blankie] : []),
        ...(['after the suite', 'during start-up'].includes(app.added) ? [neighbours] : [])
    ]);

    const needsLogin = has('login') || app.check === 'pre';
    const readsYar = has('yar') && app.store === 'true' && !needsLogin;
    const [handler, { template, ...options } = {}] = HANDLERS[app.handler];

    addBearer(server);
    route(server, '/who', { cacheable: 'public, max-age=60' }, ({ headers }) => `visitor ${headers['x-visitor']}`);
    route(server, '/name', {}, ({ yar }) => yar?.set('name', 'Ada') ?? 'no yar');
    route(
        server,
        '/{page}',
        { template, cacheable: { maxAge: 60, tags: 't', shareAuthenticated: needsLogin, store } },
        (request, h) => {
            const {
                app: { language, role },
                headers,
                path,
                query,
                yar
            } = request;
            return handler(
                [path, query.q, language, role, headers['x-forwarded-host'], readsYar && yar.get('name')].join('-'),
                request,
                h
            );
        },
        { ...options, auth: needsLogin && 'bearer', pre: app.check === 'pre' ? [paidOnly] : undefined }
    );

    await server.initialize();
    if (app.added === 'after start-up') {
        await server.inject('/a');
        await server.purge('t');
        addNeighbours(server, app);
    }

    return { server, needsLogin, browsers: VISITORS.map(() => new Browser()) };
}

/** All that the visitor can see, with each random value replaced by what it should be equal to. */
async function observe({ server, needsLogin, browsers }, { visitor, url, headers, method }, totals) {
    const browser = browsers[visitor];
    const credentials = needsLogin && { authorization: `Bearer ${visitor}` };
    const res = browser.accept(
        await server.inject({
            method,
            url,
            headers: { host: 'app.example', ...VISITORS[visitor], ...browser.headers, ...credentials, ...headers }
        })
    );

    const isZipped = res.headers['content-encoding'] && method === 'GET';
    const body = (isZipped ? Zlib.gunzipSync(res.rawPayload) : res.rawPayload).toString('latin1');
    const nonces =
        String(res.headers['Content-Security-Policy'] ?? res.headers['content-security-policy']).match(
            /(?<=nonce-)\w+/g
        ) ?? [];
    const crumb = browser.cookie('crumb');
    totals.hits += /; hit/.test(res.headers['cache-status']);

    const sent = Object.entries({
        ...res.headers,
        'set-cookie': res.headers['set-cookie']?.map((line) => line.split('=')[0])
    })
        .filter(([name]) => !['age', 'cache-status', 'date'].includes(name))
        .map(
            ([name, value]) =>
                `${name}: ${name === 'etag' && (body.includes(crumb) || method === 'HEAD' || res.request.response.source?.data) ? 'by body' : value}`
        );

    const result = typeof res.result === 'object' ? res.result : 'text';
    const seen = JSON.stringify([
        res.statusCode,
        res.statusMessage,
        sent.sort(),
        body,
        result,
        result?.saved instanceof Date
    ]).replace(/\.~[\w-]{22}/g, '');
    return [...nonces, crumb].reduce(
        (text, random, index) => (random ? text.replaceAll(random, `random ${index}`) : text),
        seen
    );
}

it('gives each visitor the same status, headers and body with and without the store', async () => {
    const folder = viewPlugin(FILES);
    const totals = { hits: 0 };

    await fc.assert(
        fc.asyncProperty(application, fc.array(visit, { minLength: 14, maxLength: 14 }), async (app, visits) => {
            const sites = [await build(app, folder, false), await build(app, folder, STORES[app.store])];

            for (const next of [{ visitor: 0, url: '/name' }, ...visits]) {
                const [plain, stored] = [await observe(sites[0], next, totals), await observe(sites[1], next, totals)];
                expect(stored, JSON.stringify(next)).to.equal(plain);
            }

            await Promise.all(sites.map(({ server }) => server.stop()));
        }),
        { ...SEEDED, numRuns: 250, endOnFailure: true, includeErrorInReport: true }
    );

    // The store was really at work.
    expect(totals.hits).to.be.above(500);
});

'use strict';

// An application of h.view pages, run with and without the suite. It must not notice the difference.

const Zlib = require('node:zlib');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Scooter = require('@hapi/scooter');
const Vision = require('@hapi/vision');
const Yar = require('@hapi/yar');
const Blankie = require('blankie');
const fc = require('fast-check');
const Handlebars = require('handlebars');
const Nunjucks = require('nunjucks');

const { auth, cache, view } = require('../../index');
const { Browser } = require('../support/caches');
const { checkCases } = require('../support/generated');
const { inOrder } = require('../support/orders');
const { createServer, get, HTML, PASSWORD, route, script, SEEDED, varyOf, writeFolder } = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = {
    'base.njk':
        '<script nonce="{{ nonce }}"></script>{{ site }} {{ service }} [{{ notice }}]{% block main %}{% endblock %}',
    'home.njk':
        '{% extends "base.njk" %}{% block main %}{{ title }} {% if fragment %}#{{ fragment }}{% endif %}{{ query.q }} <input value="{{ crumb }}">{{ "x" | center(2000) }}{% endblock %}',
    'error.njk': '{% extends "base.njk" %}{% block main %}Sorry: {{ status or entity.statusCode }}{% endblock %}',
    'broken.njk': '{{ missing() }}',
    'feed.njk': '<feed>{{ title }}</feed>'
};

function createVision() {
    const path = writeFolder(FILES);
    const environment = Nunjucks.configure(path, { autoescape: true });
    const compile = (source) => {
        const template = Nunjucks.compile(source, environment);
        return (context) => template.render(context);
    };

    const context = (request) => ({ site: `Site ${request.path}` });
    return { plugin: Vision, options: { engines: { njk: { compile } }, path, context } };
}

const catchAll = {
    name: 'catch-all',
    register: (server) => {
        server.ext('onPreResponse', ({ response }, h) => {
            if (!response.isBoom) {
                return h.continue;
            }

            const status = response.output.statusCode;
            return h.view('error', { status }).code(status);
        });
    }
};

function addRoutes(server) {
    route(server, '/', {}, (request, h) => h.view('home', { title: 'Home <b>', notice: request.yar.flash('notice') }));

    route(server, '/save', {}, (request, h) => {
        request.yar.flash('notice', 'Saved');
        return h.redirect('/');
    });

    route(server, '/feed', {}, (_, h) => {
        const feed = h.view('feed', { title: 'é' }, { contentType: 'application/xml', encoding: 'latin1' });
        return feed.code(201).header('x-own', '1');
    });

    const expiring = { cache: { expiresIn: 5000, privacy: 'private' } };
    route(server, '/options', {}, (_, h) => h.view('feed.njk', undefined, { runtimeOptions: {} }), expiring);
    route(server, '/handler', {}, { view: { template: 'home', context: { title: 'By handler' } } });
    route(server, '/json', {}, () => ({ a: 1 }));
    route(server, '/forbidden', {}, () => Boom.forbidden());
    route(server, '/missing', {}, (_, h) => h.view('absent'));
    route(server, '/no-engine', {}, (_, h) => h.view('home.txt'));
    route(server, '/broken', {}, (_, h) => h.view('broken'));
}

/** `position` says whether the suite is registered first or last. Without one, the application runs alone. */
async function createApplication(position, viewOptions) {
    const suite = [auth, cache, { plugin: view, options: viewOptions }];
    const yar = { plugin: Yar, options: { storeBlank: false, cookieOptions: { password: PASSWORD } } };
    const own = [createVision(), catchAll, Scooter, Blankie, Crumb, yar];
    const server = await createServer(position === 'first' ? [...suite, ...own] : own);

    server.ext('onPreResponse', ({ response }, h) => {
        if (response.variety === 'view') {
            response.source.context = { ...response.source.context, service: 'Forms' };
        }

        return h.continue;
    });

    if (position === 'last') {
        await server.register(suite);
    }

    addRoutes(server);
    await server.initialize();
    return server;
}

const URLS = [
    '/',
    '/save',
    '/',
    '/',
    '/handler?q=<i>',
    '/feed',
    '/options',
    '/json',
    '/forbidden',
    '/unknown',
    '/missing',
    '/no-engine',
    '/broken'
];

const REQUESTS = [
    { method: 'GET' },
    { method: 'HEAD' },
    { method: 'GET', headers: { 'accept-encoding': 'gzip', cookie: 'crumb=fixed' } }
];

/** All that a client or the application's own tests could see of a response, without its random parts. */
function summarize(res) {
    const { variety, source } = res.request.response;
    const body = res.headers['content-encoding'] ? Zlib.gunzipSync(res.rawPayload) : res.rawPayload;

    // The suite's safety rules may add Cookie to Vary, and make a response private.
    const headers = {
        ...res.headers,
        date: 0,
        vary: varyOf(res).filter((name) => name !== 'cookie'),
        'cache-control': res.headers['cache-control'].replace(/^private, /, '')
    };

    const summary = {
        variety,
        status: res.statusCode,
        headers: Object.entries(headers).sort(),
        body: body.toString('latin1'),
        source: variety === 'view' ? [Object.keys(source), source.template, source.context, source.options] : source
    };

    return JSON.stringify(summary).replace(/\b[\da-f]{32}\b|Fe26[^;]+/g, 'random');
}

/** Visits the URLs in one browser, and returns a line for each response. */
async function observe(server) {
    const browser = new Browser();
    const seen = [];

    for (const url of URLS) {
        for (const { method, headers } of REQUESTS) {
            const sent = { ...HTML, cookie: 'crumb=fixed', ...browser.headers, ...headers };
            const res = await server.inject({ method, url, headers: sent });

            const cookies = res.headers['set-cookie'] ?? [];
            browser.accept({ headers: { 'set-cookie': ['crumb=fixed', ...cookies] } });
            seen.push(`${method} ${url} ${summarize(res)}`);
        }
    }

    return seen;
}

for (const position of ['first', 'last']) {
    describe(`an h.view application with the suite registered ${position}`, () => {
        it('keeps every byte, header and source', async () => {
            const alone = await observe(await createApplication());

            const withSuite = await observe(await createApplication(position));

            expect(withSuite).to.equal(alone);

            // The application's own plugins were really at work.
            expect(alone.join()).to.contain(['[Saved]', 'nonce-random', 'value=\\"fixed\\"', 'Sorry: 404', 'Forms']);
        });

        it('gets an error page with its policy and nonce for a failed render', async () => {
            const server = await createApplication(position, { errors: 'error' });

            const res = await get(server, '/broken', HTML);

            const [, nonce] = /nonce="(\w+)"/.exec(res.payload);
            expect(res.statusCode).to.equal(500);
            expect(res.headers['content-type']).to.equal('text/html; charset=utf-8');
            expect(res.payload).to.endWith('Site /broken Forms []Sorry: 500');
            expect(res.headers['content-security-policy']).to.contain(`'nonce-${nonce}'`);
        });

        // Whether a 500 sets cookies depends on hapi's version.
        it('sets as many cookies on that error page as hapi does on its 500', async () => {
            const alone = await get(await createApplication(), '/broken', HTML);
            const server = await createApplication(position, { errors: 'error' });

            const res = await get(server, '/broken', HTML);

            expect(res.headers['set-cookie']?.length).to.equal(alone.headers['set-cookie']?.length);
        });

        it("logs a failed render's error", async () => {
            const server = await createApplication(position, { errors: 'error' });

            await get(server, '/broken', HTML);

            const errors = server.app.logs.filter(({ channel }) => channel === 'error');
            const messages = errors.map(({ error }) => error.message);
            expect(messages.join()).to.match(/Unable to call `missing`/);
        });

        it("answers a JSON client's failed render in JSON", async () => {
            const server = await createApplication(position, { errors: 'error' });

            const res = await get(server, '/broken', { accept: 'application/json' });

            expect(res.result.statusCode).to.equal(500);
        });
    });
}

describe("the order of an application's extensions", () => {
    /** Only an earlier plugin without a constraint of its own is named, so that the constraints cannot form a circle. */
    function constraintOf(extensions, index) {
        const { relation, target } = extensions[index];
        const isFree = target < index && extensions[target].owner === 'plugin' && !extensions[target].relation;
        return relation && isFree ? { [relation]: `plugin-${target}` } : {};
    }

    /** Adds the extensions, which report to `ran`. Returns those that belong in a route's `ext` option. */
    async function addExtensions(server, extensions, ran) {
        const ofRoute = {};

        for (const [index, { owner, event }] of extensions.entries()) {
            const name = `plugin-${index}`;
            const method = (_, h) => {
                ran.push(`${event} of ${owner} ${index}`);
                return h.continue;
            };

            if (owner === 'root') {
                server.ext(event, method);
            } else if (owner === 'route') {
                ofRoute[event] ??= [];
                ofRoute[event].push({ method });
            } else if (owner === 'late plugin') {
                await server.register({ name, register: (own) => own.dependency([], () => own.ext(event, method)) });
            } else {
                const options = constraintOf(extensions, index);
                await server.register({ name, register: (own) => own.ext(event, method, options) });
            }
        }

        return ofRoute;
    }

    /** By URL, the order in which the extensions ran. The plugins `first` are registered before them, and `last` after. */
    async function orderOf(extensions, { first = [], last = [] } = {}) {
        const ran = [];
        const server = await createServer(first);
        const ext = await addExtensions(server, extensions, ran);

        route(server, '/early', {}, undefined, { ext });
        await server.register(last);
        route(server, '/late', {}, undefined, { ext });
        route(server, '/forbidden', {}, () => Boom.forbidden(), { ext });
        await server.initialize();

        const orders = {};
        for (const url of ['/early', '/late', '/forbidden', '/unknown']) {
            await get(server, url, HTML);
            orders[url] = ran.splice(0);
        }

        return orders;
    }

    const extension = fc.record({
        owner: fc.constantFrom('root', 'plugin', 'plugin', 'late plugin', 'route'),
        event: fc.constantFrom('onPreResponse', 'onPreResponse', 'onPreResponse', 'onPreHandler', 'onPostHandler'),
        relation: fc.constantFrom(undefined, undefined, 'before', 'after'),
        target: fc.nat(3)
    });

    const viewOptions = fc.record({
        asView: fc.boolean(),
        spread: fc.boolean(),
        json: fc.boolean(),
        esi: fc.boolean(),
        errors: fc.constantFrom(undefined, 'error')
    });

    const applications = fc.tuple(
        fc.array(extension, { minLength: 3, maxLength: 8 }),
        fc.shuffledSubarray(['auth', 'cache', 'view'], { minLength: 1 }),
        viewOptions
    );

    it('stays the same whenever the suite is registered, with any options', async () => {
        const path = writeFolder({ 'error.hbs': 'Sorry' });

        await checkCases(applications, { ...SEEDED, numRuns: 40 }, async ([extensions, names, options], note) => {
            note(`plugins: ${names.join(', ')}; view options: ${JSON.stringify(options)}`);
            for (const [index, added] of extensions.entries()) {
                note(`extension ${index}: ${JSON.stringify(added)}`);
            }

            const suite = inOrder(names, { plugin: view, options: { path, ...options } });

            const alone = await orderOf(extensions);
            const suiteFirst = await orderOf(extensions, { first: suite });
            const suiteLast = await orderOf(extensions, { last: suite });

            expect(alone['/late']).to.have.length(extensions.length);
            expect(suiteFirst, 'with the suite first').to.equal(alone);
            expect(suiteLast, 'with the suite last').to.equal(alone);
        });
    });

    it("lets a root extension add its header to an earlier plugin's error page, with asView registered last", async () => {
        const showError = ({ response }, h) => (response.isBoom ? h.response('Sorry').code(404) : h.continue);
        const server = await createServer({
            name: 'error-pages',
            register: (own) => own.ext('onPreResponse', showError)
        });
        server.ext('onPreResponse', ({ response }, h) => {
            response.header?.('x-frame-options', 'DENY');
            return h.continue;
        });
        await server.register([auth, cache, { plugin: view, options: { asView: true } }]);

        const res = await get(server, '/unknown', HTML);

        expect(res.statusCode).to.equal(404);
        expect(res.payload).to.equal('Sorry');
        expect(res.headers['x-frame-options']).to.equal('DENY');
    });
});

describe('a context that is merged with no other', () => {
    class Model {
        #title = 'from a getter';

        get title() {
            return this.#title;
        }

        shout() {
            return this.#title.toUpperCase();
        }
    }

    /** Renders a template that is a JavaScript expression. The plugin has the helpers `mark` and `title`. */
    async function render(expression, context) {
        const helpers = { mark: () => '!', title: () => 'helper' };
        const server = await createServer({ plugin: view, options: { helpers } });
        server.views({
            engines: { js: { compile: (source) => new Function('context', `return ${source};`) } },
            path: writeFolder({ 'page.js': expression })
        });
        route(server, '/', {}, (_, h) => h.view('page', context));

        const res = await get(server, '/');
        return res.payload;
    }

    const MEMBERS = 'context.title + context.shout() + context.mark()';

    it('keeps its inherited getters and methods beside the helpers', async () => {
        class Article extends Model {}

        const page = await render(MEMBERS, new Article());

        expect(page).to.equal('from a getterFROM A GETTER!');
    });

    it('gets helpers while frozen, without a call of its unused getter', async () => {
        const context = Object.freeze({
            title: 'own ',
            shout: () => 'OWN',
            get never() {
                throw new TypeError('called');
            }
        });

        const page = await render(MEMBERS, context);

        expect(page).to.equal('own OWN!');
    });

    it('gets helpers without having a prototype', async () => {
        const context = Object.assign(Object.create(null), { title: '', shout: () => 'bare' });

        const page = await render(MEMBERS, context);

        expect(page).to.equal('bare!');
    });

    it('stays a list', async () => {
        const page = await render('String(context)', [1, 2]);

        expect(page).to.equal('1,2');
    });

    it('stays a text', async () => {
        const page = await render('String(context)', 'text');

        expect(page).to.equal('text');
    });

    it("stays a list where it is the manager's", async () => {
        const server = await createServer(view);
        server.views({
            engines: { hbs: Handlebars.create() },
            context: () => [1, 2],
            path: writeFolder({ 'page.hbs': '{{#each this}}{{this}}{{/each}}' })
        });
        route(server, '/', {}, (_, h) => h.view('page'));

        const res = await get(server, '/');

        expect(res.payload).to.equal('12');
    });
});

describe('an extension that changes how a view is rendered', () => {
    it('changes that one view alone', async () => {
        const server = await createServer(view);
        server.views({
            engines: { hbs: Handlebars.create() },
            layout: true,
            path: writeFolder({ 'page.hbs': 'page', 'layout.hbs': '[{{{content}}}]' })
        });
        server.ext('onPreResponse', ({ response, query }, h) => {
            if (query.bare) {
                delete response.source.compiled.layout;
            }

            return h.continue;
        });
        route(server, '/', {}, (_, h) => h.view('page'));

        const changed = await get(server, '/?bare=1');
        const next = await get(server, '/');

        expect(changed.payload).to.equal('page');
        expect(next.payload).to.equal('[page]');
    });
});

'use strict';

// An application of h.view pages, run with and without the suite. It must not notice the difference.

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Scooter = require('@hapi/scooter');
const Vision = require('@hapi/vision');
const Yar = require('@hapi/yar');
const Blankie = require('blankie');
const fc = require('fast-check');
const Nunjucks = require('nunjucks');

const { auth, cache, view } = require('../../index');
const { Browser } = require('../support/caches');
const { createServer, get, HTML, PASSWORD, route, script, SEEDED, varyOf, writeFolder } = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FILES = {
    'base.njk':
        '<script nonce="{{ nonce }}"></script>{{ site }} {{ service }} [{{ notice }}]{% block main %}{% endblock %}',
    'home.njk':
        '{% extends "base.njk" %}{% block main %}{{ title }} {% if fragment %}#{{ fragment }}{% endif %}{{ query.q }} <input value="{{ crumb }}">{{ "x" | center(2000) }}{% endblock %}',
    'error.njk': '{% extends "base.njk" %}{% block main %}Sorry: {{ status or entity.statusCode }}{% endblock %}',
    'broken.njk': '{{ missing() }}',
    'feed.njk': '<feed>{{ title }}</feed>'
};

class Model {
    #title = 'from a getter';

    get title() {
        return this.#title;
    }

    shout() {
        return this.#title.toUpperCase();
    }
}

async function createApplication(position, viewOptions) {
    const path = writeFolder(FILES);
    const environment = Nunjucks.configure(path, { autoescape: true });
    const engine = {
        compile: (source) =>
            (
                (template) => (context) =>
                    template.render(context)
            )(Nunjucks.compile(source, environment))
    };
    const suite = [auth, cache, { plugin: view, options: viewOptions }];

    const server = await createServer([
        ...(position === 'first' ? suite : []),
        {
            plugin: Vision,
            options: { engines: { njk: engine }, path, context: (request) => ({ site: `Site ${request.path}` }) }
        },
        {
            name: 'catch-all',
            register: (own) =>
                own.ext('onPreResponse', ({ response }, h) => {
                    return response.isBoom
                        ? h.view('error', { status: response.output.statusCode }).code(response.output.statusCode)
                        : h.continue;
                })
        },
        Scooter,
        Blankie,
        Crumb,
        { plugin: Yar, options: { storeBlank: false, cookieOptions: { password: PASSWORD } } }
    ]);

    server.ext('onPreResponse', ({ response }, h) => {
        if (response.variety === 'view') {
            response.source.context = { ...response.source.context, service: 'Forms' };
        }

        return h.continue;
    });

    await server.register(position === 'last' ? suite : []);

    route(server, '/', {}, (request, h) => h.view('home', { title: 'Home <b>', notice: request.yar.flash('notice') }));
    route(server, '/save', {}, (request, h) => request.yar.flash('notice', 'Saved') && h.redirect('/'));
    route(server, '/handler', {}, { view: { template: 'home', context: { title: 'By handler' } } });
    route(server, '/feed', {}, (_, h) =>
        h
            .view('feed', { title: 'é' }, { contentType: 'application/xml', encoding: 'latin1' })
            .code(201)
            .header('x-own', '1')
    );
    route(server, '/options', {}, (_, h) => h.view('feed.njk', undefined, { runtimeOptions: {} }), {
        cache: { expiresIn: 5000, privacy: 'private' }
    });
    route(server, '/json', {}, () => ({ a: 1 }));
    route(server, '/forbidden', {}, () => Boom.forbidden());
    route(server, '/missing', {}, (_, h) => h.view('absent'));
    route(server, '/no-engine', {}, (_, h) => h.view('home.txt'));
    route(server, '/broken', {}, (_, h) => h.view('broken'));

    await server.initialize();
    return server;
}

/** All that a client or the application's own tests could see, with the random parts and the safety rules taken out. */
async function observe(server) {
    const browser = new Browser();
    const seen = [];

    for (const url of [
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
    ]) {
        for (const [method, extra] of [
            ['GET', {}],
            ['HEAD', {}],
            ['GET', { 'accept-encoding': 'gzip', cookie: 'crumb=fixed' }]
        ]) {
            const res = await server.inject({
                method,
                url,
                headers: { ...HTML, cookie: 'crumb=fixed', ...browser.headers, ...extra }
            });
            const { variety, source } = res.request.response;
            const body = res.headers['content-encoding']
                ? require('node:zlib').gunzipSync(res.rawPayload)
                : res.rawPayload;

            browser.accept({ headers: { 'set-cookie': ['crumb=fixed', ...(res.headers['set-cookie'] ?? [])] } });
            seen.push(
                JSON.stringify({
                    url,
                    method,
                    variety,
                    status: res.statusCode,
                    headers: Object.entries({
                        ...res.headers,
                        date: 0,
                        vary: varyOf(res).filter((name) => name !== 'cookie'),
                        'cache-control': res.headers['cache-control'].replace(/^private, /, '')
                    }).sort(),
                    body: body.toString('latin1'),
                    source:
                        variety === 'view'
                            ? [Object.keys(source), source.template, source.context, source.options]
                            : source
                }).replace(/\b[\da-f]{32}\b|Fe26[^;]+/g, 'random')
            );
        }
    }

    return seen;
}

for (const position of ['first', 'last']) {
    it(`keeps every byte, header and source of an h.view application with the suite registered ${position}`, async () => {
        const alone = await observe(await createApplication());
        expect(await observe(await createApplication(position))).to.equal(alone);
        expect(alone.join()).to.contain(['[Saved]', 'nonce-random', 'value=\\"fixed\\"', 'Sorry: 404', 'Forms']);
    });

    it(`gives that application an error page for a failed render, with its policy and nonce, when registered ${position}`, async () => {
        const server = await createApplication(position, { errors: 'error' });
        const res = await get(server, '/broken', HTML);
        const [, nonce] = /nonce="(\w+)"/.exec(res.payload);

        expect([res.statusCode, res.headers['content-type']]).to.equal([500, 'text/html; charset=utf-8']);

        // Whether a 500 sets cookies depends on hapi's version.
        expect(res.headers['set-cookie']?.length).to.equal(
            (await get(await createApplication(), '/broken', HTML)).headers['set-cookie']?.length
        );
        expect(res.payload).to.endWith('Site /broken Forms []Sorry: 500');
        expect(res.headers['content-security-policy']).to.contain(`'nonce-${nonce}'`);
        expect(server.app.logs.filter(({ channel }) => channel === 'error').map(({ error }) => error.message)).to.match(
            /Unable to call `missing`/
        );
        expect((await get(server, '/broken', { accept: 'application/json' })).result.statusCode).to.equal(500);
    });
}

/** An application with the given extensions, in that order. Gives the order in which they ran for each kind of response. */
async function extensionOrder(extensions, suite, position) {
    const ran = [];
    const note = (label) => (_, h) => ran.push(label) && h.continue;
    const server = await createServer(position === 'first' ? suite : []);
    const ofRoute = {};

    for (const [index, { owner, event, relation, target }] of extensions.entries()) {
        const name = `plugin-${index}`;
        const method = note(`${event} of ${owner} ${index}`);

        // Only an earlier plugin is named, and each by one relation, so that the constraints cannot form a circle.
        const isFree = extensions[target]?.owner === 'plugin' && !extensions[target].relation && target < index;
        const options = relation && isFree && owner === 'plugin' ? { [relation]: `plugin-${target}` } : {};

        if (owner === 'root') {
            server.ext(event, method);
        } else if (owner === 'route') {
            (ofRoute[event] ??= []).push({ method });
        } else if (owner === 'late plugin') {
            await server.register({ name, register: (own) => own.dependency([], () => own.ext(event, method)) });
        } else {
            await server.register({ name, register: (own) => own.ext(event, method, options) });
        }
    }

    route(server, '/early', {}, undefined, { ext: ofRoute });
    await server.register(position === 'last' ? suite : []);
    route(server, '/late', {}, undefined, { ext: ofRoute });
    route(server, '/forbidden', {}, () => Boom.forbidden(), { ext: ofRoute });
    await server.initialize();

    const orders = [];
    for (const url of ['/early', '/late', '/forbidden', '/unknown']) {
        await get(server, url, HTML);
        orders.push(ran.splice(0));
    }

    return orders;
}

it('keeps the order of root, plugin and route extensions, whenever the suite is registered and with any options', async () => {
    const path = writeFolder({ 'error.hbs': 'Sorry' });
    const extension = fc.record({
        owner: fc.constantFrom('root', 'plugin', 'plugin', 'late plugin', 'route'),
        event: fc.constantFrom('onPreResponse', 'onPreResponse', 'onPreResponse', 'onPreHandler', 'onPostHandler'),
        relation: fc.constantFrom(undefined, undefined, 'before', 'after'),
        target: fc.nat(3)
    });

    const flag = fc.boolean();
    const viewOptions = fc.record({
        asView: flag,
        spread: flag,
        json: flag,
        esi: flag,
        errors: fc.constantFrom(undefined, 'error')
    });
    const names = fc.shuffledSubarray(['auth', 'cache', 'view'], { minLength: 1 });

    await fc.assert(
        fc.asyncProperty(
            fc.array(extension, { minLength: 3, maxLength: 8 }),
            names,
            viewOptions,
            async (extensions, chosen, options) => {
                const suite = chosen.map(
                    (name) => ({ auth, cache, view: { plugin: view, options: { path, ...options } } })[name]
                );
                const alone = await extensionOrder(extensions, []);
                expect(alone[1]).to.have.length(extensions.length);

                for (const position of ['first', 'last']) {
                    expect(await extensionOrder(extensions, suite, position), position).to.equal(alone);
                }
            }
        ),
        { ...SEEDED, numRuns: 40 }
    );
});

it('lets a root extension add its header to the error page that an earlier plugin made, with asView registered last', async () => {
    const server = await createServer({
        name: 'error-pages',
        register: (own) =>
            own.ext('onPreResponse', ({ response }, h) =>
                response.isBoom ? h.response('Sorry').code(404) : h.continue
            )
    });

    server.ext('onPreResponse', ({ response }, h) => {
        response.header?.('x-frame-options', 'DENY');
        return h.continue;
    });

    await server.register([auth, cache, { plugin: view, options: { asView: true } }]);

    const res = await get(server, '/unknown', HTML);
    expect([res.statusCode, res.payload, res.headers['x-frame-options']]).to.equal([404, 'Sorry', 'DENY']);
});

it('leaves a lone context its getters and methods, and gives it helpers all the same', async () => {
    const server = await createServer({
        plugin: view,
        options: { helpers: { mark: () => '!', title: () => 'helper' } }
    });
    server.views({
        engines: { js: { compile: (source) => new Function('context', `return ${source};`) } },
        path: writeFolder({
            'page.js': 'context.title + context.shout() + context.mark()',
            'whole.js': 'String(context)'
        })
    });

    const lazy = Object.freeze({
        title: 'own ',
        shout: () => 'OWN',
        get never() {
            throw new TypeError('called');
        }
    });

    const contexts = {
        model: new (class extends Model {})(),
        lazy,
        bare: Object.assign(Object.create(null), { title: '', shout: () => 'bare' }),
        list: [1, 2],
        text: 'text'
    };
    route(server, '/{page}/{name}', {}, ({ params }, h) => h.view(params.page, contexts[params.name]));

    const pages = await Promise.all(
        ['page/model', 'page/lazy', 'page/bare', 'whole/list', 'whole/text'].map(
            async (path) => (await get(server, `/${path}`)).payload
        )
    );
    expect(pages).to.equal(['from a getterFROM A GETTER!', 'own OWN!', 'bare!', '1,2', 'text']);
});

it("hands the engine a manager's lone context that is a list", async () => {
    const server = await createServer(view);
    server.views({
        engines: { hbs: require('handlebars').create() },
        context: () => [1, 2],
        path: writeFolder({ 'page.hbs': '{{#each this}}{{this}}{{/each}}' })
    });
    route(server, '/', {}, (_, h) => h.view('page'));
    expect((await get(server, '/')).payload).to.equal('12');
});

it('lets an extension change how one view is rendered, and no other', async () => {
    const server = await createServer(view);
    server.views({
        engines: { hbs: require('handlebars').create() },
        layout: true,
        path: writeFolder({ 'page.hbs': 'page', 'layout.hbs': '[{{{content}}}]' })
    });
    server.ext(
        'onPreResponse',
        ({ response, query }, h) => (query.bare ? delete response.source.compiled.layout : true) && h.continue
    );
    route(server, '/', {}, (_, h) => h.view('page'));
    expect([(await get(server, '/?bare=1')).payload, (await get(server, '/')).payload]).to.equal(['page', '[page]']);
});

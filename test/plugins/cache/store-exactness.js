'use strict';

// The store keeps only what it can give back exactly. Otherwise the handler runs, and the answer is as without it.

const { randomUUID } = require('node:crypto');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const { isUnread } = require('../../../lib/hapi/deferred-source');
const { cookieOf, HTML, JSON_ONLY, route, script, travel } = require('../../support/server');
const { BACKENDS, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

class Row {
    #title = 'a';

    get(name) {
        return name === 'title' ? this.#title : undefined;
    }
}

/** Adds an extension that calls `act` and goes on. */
function extend(server, point, act) {
    server.ext(point, (request, h) => {
        act(request, h);
        return h.continue;
    });
}

/** Sends a request 12 times, and gives the warnings. */
async function warningsAfterRefusals({ server, send }) {
    const warnings = [];
    server.events.on({ name: 'log', filter: 'warn' }, ({ data }) => warnings.push(data));

    for (let count = 0; count < 12; ++count) {
        await send();
    }

    return warnings;
}

describe('a response that is not plain data', () => {
    const withValue = (response, owner, value) => {
        Object.assign(response[owner], value);
        return response;
    };

    const HANDLERS = {
        'rows.0._id': () => ({ rows: [{ _id: new Row() }] }),
        'context.format': (_, h) => h.view('page', { format: () => 'secret' }),
        'response.app.row': (_, h) => withValue(h.response('x'), 'app', { row: new Row() }),
        'response.plugins.own': (_, h) => withValue(h.response('x'), 'plugins', { own: new Row() }),
        marshal: (request) => request.generateResponse({ hash: 'secret' }, { marshal: () => 'csv' }),
        'response.settings.stringify.replacer': (_, h) => h.response({}).replacer((_name, value) => value)
    };

    for (const [place, handler] of Object.entries(HANDLERS)) {
        it(`is refused, and the one warning names ${place}`, async () => {
            const site = await storeServer({ handler });

            const warnings = await warningsAfterRefusals(site);

            expect(site.doc.calls).to.equal(12);
            expect(warnings).to.have.length(1);
            expect(warnings[0]).to.startWith(`Route GET /: the store keeps refusing (opaque-entity) at ${place}. `);
            expect(warnings[0]).to.contain('Return plain data');
        });
    }

    it('is refused for a native object that passes for a plain one', async () => {
        const { status } = await storeServer({ handler: () => Object.setPrototypeOf(new WeakMap(), Object.prototype) });

        expect(await status()).to.equal('fwd=uri-miss; detail=opaque-entity');
    });

    it('is refused for a Buffer with a marshal function', async () => {
        const handler = (request) => request.generateResponse(Buffer.from('secret'), { marshal: () => 'own' });
        const { send } = await storeServer({ handler });
        await send();

        expect((await send()).payload).to.equal('own');
    });

    it('reaches the extensions of 20 visitors at once as an instance', async () => {
        const { server, send } = await storeServer({ handler: () => new Row() });
        extend(server, 'onPreResponse', ({ response }) => response.header('x-title', response.source.get('title')));

        const answers = await Promise.all(Array.from({ length: 20 }, () => send()));

        expect(answers.map((res) => res.headers['x-title'])).to.equal(Array(20).fill('a'));
    });
});

describe('a response of plain data', () => {
    for (const [where, backend] of Object.entries(BACKENDS)) {
        it(`reaches extensions whole on a hit ${where}`, async () => {
            const entity = { version: 1, id: 7n, bytes: Buffer.from('a'), names: new Map([['a', new Set([1])]]) };
            const options = { ...backend(), template: 'page', handler: () => entity };
            const first = await storeServer(options);
            const { server, send } = options.engine ? await storeServer(options) : first;
            await first.send(HTML);

            let seen;
            extend(server, 'onPostHandler', ({ response }) => (seen = response.source));
            const hit = await send(HTML);

            expect(statusOf(hit)).to.equal('hit');
            expect(seen).to.equal(entity);
            expect(seen).to.not.shallow.equal(entity);
        });
    }

    it('gives each hit its own response.app and JSON options', async () => {
        const handler = (_, h, entity) => Object.assign(h.response(entity).spaces(1), { app: { by: 'handler' } });
        const { server, send } = await storeServer({ handler });
        extend(server, 'onPreResponse', ({ response }) => response.header('x-by', (response.app.by += '!')));
        await send();
        await send();

        const hit = await send();

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.headers['x-by']).to.equal('handler!');
        expect(hit.payload).to.equal('{\n "version": 1\n}');
    });

    it('is refused if response.app holds the value of an ignored cookie', async () => {
        const { server, status } = await storeServer({
            policy: { store: { ignore: { cookies: ['cart'] } } },
            handler: (_, h) => Object.assign(h.response('x'), { app: { cart: randomUUID() } })
        });
        extend(server, 'onPreResponse', ({ response }) => response.state('cart', response.app.cart));

        expect(await status()).to.equal('fwd=uri-miss; detail=shows-cookie');
    });
});

describe('a response that is too large', () => {
    const LARGE = {
        'a Buffer in the entity': () => ({ bytes: Buffer.alloc(5_000_000) }),
        'many rows': () => ({ rows: Array(200_000).fill(1) }),
        'a text': () => 'x'.repeat(5_000_000)
    };

    for (const [kind, handler] of Object.entries(LARGE)) {
        it(`is refused for ${kind}`, async () => {
            const { status } = await storeServer({ template: 'page', handler });

            expect(await status(HTML)).to.equal('fwd=uri-miss; detail=too-large');
        });
    }

    it('is measured again only at every 100th request after three refusals', async () => {
        let rows = Array(200_000).fill(1);
        const { doc, status } = await storeServer({ template: 'page', handler: () => ({ rows }) });
        for (let count = 0; count < 3; ++count) {
            await status(HTML);
        }

        rows = [];
        let outcome;
        do {
            outcome = await status(HTML);
        } while (outcome.endsWith('too-large'));

        expect(doc.calls).to.equal(101);
        expect(await status(HTML)).to.equal('hit');
    });

    it('delays a small response of the same route by one request, after ten refusals', async () => {
        const large = Array(200_000).fill(1);
        const handler = ({ query }) => ({ rows: query.large ? large : [] });
        const { status } = await storeServer({ template: 'page', handler });
        for (let id = 1; id <= 10; ++id) {
            await status(HTML, { url: `/?large=${id}` });
        }

        expect(await status(HTML)).to.equal('fwd=uri-miss; detail=too-large');
        expect(await status(HTML)).to.equal('fwd=uri-miss; stored');
    });
});

describe('a value that is left on the request', () => {
    const LEAVERS = {
        'request.totalCount': (request) => (request.totalCount = 9),
        'request._user': (request) => (request._user = 'ada'),
        'request.locale': (request) => (request.locale = 'de'),
        'request.headers.host': ({ headers }) => delete headers.host,
        'request.raw.res.server-timing': ({ raw }) => raw.res.appendHeader('server-timing', 'db'),
        'request.raw.res.x-frame-options': ({ raw }) => raw.res.removeHeader('x-frame-options'),
        'request.app.start': ({ app }) => (app.start = process.hrtime.bigint()),
        'request.app.ctx': ({ app }) => (app.ctx = { ...app.ctx, section: 'news' }),
        'request.app._own': ({ app }) => delete app._own,
        'request.app.Symbol(trace)': ({ app }) => (app[Symbol('trace')] = 1),
        'request.plugins.meta': ({ plugins }) => (plugins.meta = { page: 2 })
    };

    async function serverWithValues(options) {
        const site = await storeServer(options);
        extend(site.server, 'onRequest', (request) => {
            request.locale = 'en';
            request.app.ctx = { id: request.info.id };
            request.app._own = true;
            request.raw.res.setHeader('server-timing', [`visit;desc=${request.info.id}`]);
            request.raw.res.setHeader('x-frame-options', 'DENY');
        });
        return site;
    }

    for (const [place, leave] of Object.entries(LEAVERS)) {
        it(`makes the store refuse the handler's response: ${place}`, async () => {
            const site = await serverWithValues();
            site.doc.during = leave;

            const warnings = await warningsAfterRefusals(site);

            expect(site.doc.calls).to.equal(12);
            expect(warnings[0]).to.contain(`(left-on-request) at ${place}. `);
        });
    }

    it('makes the store refuse a response whose skipped pre method left it', async () => {
        const { status } = await serverWithValues({ routeOptions: { pre: [LEAVERS['request.app.ctx']] } });

        expect(await status()).to.equal('fwd=uri-miss; detail=left-on-request');
    });

    it('makes the store refuse a response whose handler wrote to request.pre', async () => {
        const { doc, status } = await storeServer();
        doc.during = ({ pre }) => (pre.own = 1);

        expect(await status()).to.equal('fwd=uri-miss; detail=left-on-request');
    });

    for (const name of ['total', Symbol('total'), 'location']) {
        it(`makes the store refuse a response to which the handler added ${String(name)}`, async () => {
            const { status } = await storeServer({ handler: (_, h) => Object.assign(h.response('x'), { [name]: 9 }) });

            expect(await status()).to.equal('fwd=uri-miss; detail=left-on-request');
        });
    }

    describe('by the etag function, for a pre method that assigns an instance', () => {
        const etag = ({ app }) => (app.article = { version: 1 }).version;
        const routeOptions = { pre: [{ method: ({ app }) => Object.assign(new Row(), app.article), assign: 'row' }] };
        const handler = ({ pre }) => `version ${pre.row.version}`;

        it('makes the store refuse the response', async () => {
            const { status } = await storeServer({ policy: { etag }, routeOptions, handler });

            expect(await status()).to.equal('fwd=uri-miss; detail=left-on-request');
        });

        it('is there for that method if it runs ahead of the store', async () => {
            let calls = 0;
            const policy = { etag: (request) => ++calls && etag(request), store: { ignore: { cookies: ['a'] } } };
            const { send } = await storeServer({ policy, routeOptions, handler });

            const miss = await send();
            const hit = await send();

            expect(miss.payload).to.equal('version 1');
            expect(statusOf(hit)).to.equal('hit');
            expect(hit.request.pre.row.version).to.equal(1);
            expect(calls).to.equal(2);
        });
    });

    const CONTEXTS = {
        'request.app.nonce': ({ app }) => ({ nonce: (app.nonce = randomUUID()) }),
        'request.raw.res.x-own': ({ raw }) => void raw.res.setHeader('x-own', '1'),
        'response.headers.vary': ({ response }) => void response.vary('x-country')
    };
    const PAGES = { 'a bound page': { template: 'page' }, 'a view': { handler: (_, h) => h.view('page') } };

    for (const [place, context] of Object.entries(CONTEXTS)) {
        for (const [kind, options] of Object.entries(PAGES)) {
            it(`makes the store refuse ${kind} whose context function left ${place}`, async () => {
                const site = await storeServer({ ...options, viewOptions: { context } });

                const warnings = await warningsAfterRefusals(site);

                expect(site.doc.calls).to.equal(12);
                expect(warnings[0]).to.contain(`(left-on-request) at ${place}. `);
            });
        }
    }

    it("stays each visitor's own if an extension left it", async () => {
        const { send } = await serverWithValues();
        await send();

        const hit = await send();

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.request.app.ctx).to.equal({ id: hit.request.info.id });
    });
});

describe('pre methods', () => {
    /** Gives the second response to a route whose one `pre` method assigns `row`, and how often that has run. */
    async function hitWith(method, { failAction, ...options } = {}) {
        let runs = 0;
        const counted = (request, h) => {
            ++runs;
            return method(request, h);
        };

        const site = await storeServer({
            ...options,
            routeOptions: { pre: [{ method: counted, assign: 'row', failAction }] }
        });
        await site.send();
        const hit = await site.send();

        expect(statusOf(hit)).to.equal('hit');
        expect(site.doc.calls).to.equal(1);
        return { ...site, request: hit.request, runs };
    }

    it('are skipped on a hit if they assigned plain data, which extensions get again', async () => {
        const { request, runs } = await hitWith(() => ({ id: 7 }));

        expect(runs).to.equal(1);
        expect(request.pre.row).to.equal({ id: 7 });
        expect(request.preResponses.row.source).to.shallow.equal(request.pre.row);
        expect(request.preResponses.row.statusCode).to.equal(200);
    });

    const NOT_KEPT = {
        'an instance': [() => new Row()],
        'a catalogue of 30,000': [() => Array.from({ length: 30_000 }, (_, id) => ({ id }))],
        'a response with a header': [(_, h) => h.response({}).header('x-a', '1')],
        'an error': [() => Boom.notFound(), { failAction: 'ignore' }],
        'anything under ignore.cookies': [() => 1, { policy: { store: { ignore: { cookies: ['a'] } } } }]
    };

    for (const [kind, [method, options]] of Object.entries(NOT_KEPT)) {
        it(`run on a hit too if they assigned ${kind}`, async () => {
            const { runs } = await hitWith(method, options);

            expect(runs).to.equal(2);
        });
    }

    it('run on a hit too if another method replaced what they assigned', async () => {
        let runs = 0;
        const replace = ({ pre }) => (pre.row = pre.other = ++runs);
        const { send } = await storeServer({ routeOptions: { pre: [{ method: () => 0, assign: 'row' }, replace] } });
        await send();

        const hit = await send();

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.request.pre).to.equal({ row: 2, other: 2 });
    });

    it('give a listener its instance on a hit from another server', async () => {
        const options = {
            ...BACKENDS['in a hapi cache'](),
            routeOptions: { pre: [{ method: () => new Row(), assign: 'row' }] }
        };
        await (await storeServer(options)).send();
        const { send } = await storeServer(options);

        const hit = await send();

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.request.pre.row.get('title')).to.equal('a');
    });

    it('may leave values on the request if they run on a hit too', async () => {
        const { request } = await hitWith(({ app }) => (app.row = new Row()));

        expect(request.app.row).to.be.an.instanceof(Row);
    });

    it('give each visitor their own cart under ignore.cookies', async () => {
        const { server, send } = await storeServer({
            policy: { store: { ignore: { cookies: ['cart'] } } },
            routeOptions: { pre: [{ method: ({ state }) => state.cart ?? randomUUID(), assign: 'cart' }] }
        });
        extend(server, 'onPreResponse', ({ pre, response }) => response.state('cart', pre.cart));

        const first = await send();
        const second = await send();
        const returning = await send({ cookie: cookieOf(first) });

        expect(statusOf(second)).to.equal('hit');
        expect(cookieOf(second)).to.not.equal(cookieOf(first));
        expect(cookieOf(returning)).to.equal(cookieOf(first));
    });

    it('fail as without the store if they must run, also beside staleIfError', async () => {
        let method = () => new Row();
        const { send } = await hitWith(() => method(), { policy: { staleIfError: 600 } });
        method = () => Boom.badGateway();

        const whileFresh = await send();
        travel(90_000);
        const whileStale = await send();

        expect(whileFresh.statusCode).to.equal(502);
        expect(statusOf(whileFresh)).to.equal('fwd=bypass; detail=unfinished');
        expect(whileStale.statusCode).to.equal(502);
    });
});

describe('an entity that an extension changes', () => {
    const PLACES = {
        onPostHandler: [{}, ({ source }) => source],
        onPreResponse: [{ asView: true }, ({ source }) => source.context.entity]
    };

    for (const [point, [viewOptions, entityOf]] of Object.entries(PLACES)) {
        async function cityServer(policy) {
            let renders = 0;
            const site = await storeServer({
                policy,
                template: 'city',
                files: { 'city.hbs': '[{{entity.city}}]{{count}}' },
                viewOptions: { ...viewOptions, helpers: { count: () => void ++renders } }
            });

            extend(site.server, point, ({ headers, response }) => {
                Object.assign(entityOf(response), headers['x-city'] && { city: headers['x-city'] });
            });

            return { ...site, renders: () => renders };
        }

        it(`is not kept as a page (${point})`, async () => {
            const { send } = await cityServer();

            const oslo = await send({ 'x-city': 'Oslo' });
            const rome = await send({ 'x-city': 'Rome' });

            expect(statusOf(oslo)).to.equal('fwd=uri-miss; detail=changed-entity');
            expect(rome.payload).to.equal('[Rome]');
        });

        it(`is rendered on a hit for that visitor alone (${point})`, async () => {
            const { send, renders } = await cityServer();
            await send();

            const rome = await send({ 'x-city': 'Rome' });
            const other = await send();

            expect(statusOf(rome)).to.equal('hit');
            expect(rome.payload).to.equal('[Rome]');
            expect(other.payload).to.equal('[]');
            expect(renders()).to.equal(2);
        });
    }

    describe('through the copy of a field that spread has made', () => {
        async function phoneServer() {
            const site = await storeServer({
                template: 'phone',
                files: { 'phone.hbs': '[{{phone}}]' },
                viewOptions: { asView: true, spread: true },
                handler: () => ({ entity: 'Ltd', phone: '555' })
            });
            extend(
                site.server,
                'onPreResponse',
                ({ headers, response }) => headers['x-guest'] && delete response.source.context.phone
            );
            return site;
        }

        it('is not kept', async () => {
            const { status } = await phoneServer();

            expect(await status({ 'x-guest': '1' })).to.equal('fwd=uri-miss; detail=changed-entity');
        });

        it('is rendered on a hit', async () => {
            const { send } = await phoneServer();
            await send();

            const guest = await send({ 'x-guest': '1' });

            expect(statusOf(guest)).to.equal('hit');
            expect(guest.payload).to.equal('[]');
        });
    });

    it('is found on a hit by an extension that asks for an own property', async () => {
        const { server, send } = await storeServer({ handler: () => ({ name: 'ada', hash: 'secret' }) });
        extend(
            server,
            'onPreResponse',
            ({ response }) => Object.hasOwn(response, 'source') && delete response.source.hash
        );
        await send();

        const hit = await send();

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.payload).to.equal('{"name":"ada"}');
    });

    it('is rendered on a hit if it is a text', async () => {
        const { server, send } = await storeServer({
            template: 'text',
            files: { 'text.hbs': '[{{entity}}]' },
            handler: () => 'a'
        });
        extend(server, 'onPostHandler', ({ headers, response }) => (response.source += headers['x-more'] ?? ''));
        await send();

        expect((await send({ 'x-more': 'b' })).payload).to.equal('[ab]');
        expect((await send()).payload).to.equal('[a]');
    });

    it("does not become everyone's JSON through the binding's json function", async () => {
        const { server, send } = await storeServer({ template: { name: 'page', json: (entity) => ({ ...entity }) } });
        extend(
            server,
            'onPostHandler',
            ({ headers, response }) => headers['x-city'] && (response.source.city = 'Oslo')
        );
        await send({ ...JSON_ONLY, 'x-city': '1' });

        const hit = await send(JSON_ONLY);

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.payload).to.equal('{"version":1}');
    });

    it('is rendered on a hit if it is no longer plain', async () => {
        const { server, send } = await storeServer({ template: 'page' });
        await send();
        extend(server, 'onPostHandler', ({ response }) => (response.source.version = new URL('https://app.example')));

        expect((await send()).payload).to.equal('page https://app.example/');
    });

    for (const [whose, first, second] of [
        ["the stale page's", { 'x-staff': '1' }, {}],
        ["the failing page's", {}, { 'x-staff': '1' }]
    ]) {
        it(`gets no stale page if an extension chose ${whose} template`, async () => {
            let isBroken = false;
            const check = () => (isBroken ? JSON.parse('{') : '');
            const { server, send } = await storeServer({
                policy: { staleIfError: 600 },
                template: 'public',
                files: { 'public.hbs': 'public{{check}}', 'staff.hbs': 'staff{{check}}' },
                viewOptions: { asView: true, helpers: { check } }
            });
            extend(
                server,
                'onPostHandler',
                ({ headers, response }) => headers['x-staff'] && response.template('staff')
            );
            await send(first);
            travel(90_000);
            isBroken = true;

            expect((await send(second)).statusCode).to.equal(500);
        });
    }

    it('gets no stale page that was made of an entity as the schema changed it', async () => {
        let isBroken = false;
        const { send } = await storeServer({
            policy: { staleIfError: 600 },
            template: 'checked',
            files: { 'checked.hbs': '{{check}}' },
            viewOptions: { helpers: { check: () => (isBroken ? JSON.parse('{') : 'page') } },
            routeOptions: { response: { schema: Joi.object({ version: Joi.any().strip() }), modify: true } }
        });
        await send();
        travel(90_000);
        isBroken = true;

        expect((await send()).statusCode).to.equal(500);
    });

    it('is not covered by the stale page of the whole entity', async () => {
        const show = (entity) => entity.version.toFixed();
        const { server, send } = await storeServer({
            policy: { staleIfError: 600 },
            template: 'shown',
            files: { 'shown.hbs': '{{show entity}}' },
            viewOptions: { helpers: { show } }
        });
        extend(server, 'onPostHandler', ({ headers, response }) => headers['x-hide'] && delete response.source.version);
        await send();
        travel(90_000);

        expect((await send({ 'x-hide': '1' })).statusCode).to.equal(500);
    });
});

describe('an entity that an extension reaches another way', () => {
    const load = { method: () => ({ title: 'a', secret: 'b' }), assign: 'doc' };
    const WAYS = {
        'request.pre': [({ pre }) => pre.doc, ({ pre }) => pre.doc],
        'response.app': [
            ({ pre }, h) => Object.assign(h.response(pre.doc), { app: { doc: pre.doc } }),
            ({ response }) => response.app.doc
        ]
    };

    for (const [way, [handler, docOf]] of Object.entries(WAYS)) {
        for (const [format, headers] of Object.entries({ HTML, JSON: JSON_ONLY })) {
            it(`is one object on a hit in ${format} too: ${way}`, async () => {
                const { server, send } = await storeServer({
                    handler,
                    template: 'all',
                    files: { 'all.hbs': '{{#each entity}}{{@key}} {{/each}}' },
                    routeOptions: { pre: [load] }
                });
                extend(server, 'onPostHandler', (request) => request.headers['x-free'] && delete docOf(request).secret);
                await send(headers);

                const hit = await send({ ...headers, 'x-free': '1' });

                expect(statusOf(hit)).to.equal('hit');
                expect(hit.payload).to.contain('title').and.not.contain('secret');
            });
        }
    }

    it('is kept if it is a text and its pre method runs on hits', async () => {
        const { status } = await storeServer({
            handler: ({ pre }) => pre.doc.title,
            policy: { store: { ignore: { cookies: ['a'] } } },
            routeOptions: { pre: [load] }
        });

        expect(await status()).to.equal('fwd=uri-miss; stored');
    });

    it('is kept if it is a view that gets a token, and its pre method runs on hits', async () => {
        const { server, status } = await storeServer({
            handler: ({ pre }, h) => h.view('page', { entity: pre.doc }),
            policy: { store: { ignore: { cookies: ['a'] } } },
            routeOptions: { pre: [load] }
        });
        extend(server, 'onPreResponse', ({ response }) => (response.source.context.token = randomUUID()));

        expect(await status()).to.equal('fwd=uri-miss; stored');
    });

    it('is not kept if it was changed and its pre method runs on hits', async () => {
        const { server, status } = await storeServer({
            handler: ({ pre }) => pre.doc,
            policy: { store: { ignore: { cookies: ['a'] } } },
            routeOptions: { pre: [load] }
        });
        extend(server, 'onPostHandler', ({ pre }) => delete pre.doc.secret);

        expect(await status()).to.equal('fwd=uri-miss; detail=changed-entity');
    });
});

describe('response.schema', () => {
    const stripping = {
        response: { schema: Joi.object({ id: Joi.any(), title: 'a', hash: Joi.any().strip() }), modify: true }
    };

    for (const [kind, id] of Object.entries({ 'a plain entity': 7, 'an entity with an instance': new Row() })) {
        it(`strips a field from ${kind} for every visitor`, async () => {
            const { server, send } = await storeServer({
                handler: () => ({ id, title: 'a', hash: 'secret' }),
                template: { name: 'all', json: (entity) => ({ ...entity }) },
                files: { 'all.hbs': '{{entity.title}}{{entity.hash}}' },
                routeOptions: stripping
            });
            extend(server, 'onPostHandler', ({ response }) => response.header('x-title', response.source.title));

            for (const headers of [JSON_ONLY, JSON_ONLY, HTML, HTML]) {
                const res = await send(headers);
                expect(res.statusCode).to.equal(200);
                expect(res.payload).to.not.contain('secret');
            }
        });
    }

    it('lets a page that it changes hit', async () => {
        const { status } = await storeServer({
            handler: () => ({ hash: 'secret' }),
            template: 'page',
            routeOptions: stripping
        });
        await status(HTML);

        expect(await status(HTML)).to.equal('hit');
    });

    for (const [format, headers] of Object.entries({ HTML, JSON: JSON_ONLY })) {
        it(`runs on a hit in ${format}, on the entity as extensions leave it`, async () => {
            let runs = 0;
            const schema = (entity) => {
                ++runs;
                Joi.assert(entity, Joi.object({ version: 1 }));
            };

            const { server, send } = await storeServer({ template: 'page', routeOptions: { response: { schema } } });
            extend(server, 'onPostHandler', ({ headers, response }) => headers['x-add'] && (response.source.own = 1));
            await send(headers);

            expect(statusOf(await send(headers))).to.equal('hit');
            expect(runs).to.equal(2);
            expect((await send({ ...headers, 'x-add': '1' })).statusCode).to.equal(500);
        });
    }

    it("lets a hit send a BigInt through an extension's replacer", async () => {
        const { server, send } = await storeServer({
            handler: () => ({ id: 7n }),
            routeOptions: { response: { schema: Joi.object({ id: Joi.any() }) } }
        });
        const bigIntAsText = (_name, value) => (typeof value === 'bigint' ? String(value) : value);
        extend(server, 'onPreResponse', ({ response }) => response.replacer(bigIntAsText));
        await send();

        const hit = await send();

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.payload).to.equal('{"id":"7"}');
    });

    it('runs on a hit if the entity had passed only as an extension changed it', async () => {
        const { server, send } = await storeServer({
            handler: () => ({ hash: 'secret' }),
            routeOptions: { response: { schema: Joi.object({}) } }
        });
        extend(server, 'onPostHandler', ({ headers, response }) => headers['x-strip'] && delete response.source.hash);
        await send({ 'x-strip': '1' });

        expect((await send()).statusCode).to.equal(500);
    });
});

describe('a type that an extension sets for one visitor', () => {
    const PLAIN = { 'x-plain': 'yes' };

    async function setUp(handler) {
        const site = await storeServer({ handler });
        extend(site.server, 'onPostHandler', ({ headers, response }) => {
            if (headers['x-plain']) {
                response.type('text/plain');
            }
        });

        return site;
    }

    it('makes the store refuse a view', async () => {
        const { send, status } = await setUp((_, h) => h.view('page'));

        expect(await status(PLAIN)).to.equal('fwd=uri-miss; detail=changed-entity');
        expect((await send()).headers['content-type']).to.equal('text/html; charset=utf-8');
    });

    const KEPT = {
        'a view with a type of its own': [(_, h) => h.view('page').type('image/svg+xml'), 'image/svg+xml'],
        'a Buffer': [() => Buffer.from('x'), 'application/octet-stream']
    };

    for (const [kind, [handler, type]] of Object.entries(KEPT)) {
        it(`is not kept with ${kind}`, async () => {
            const { send } = await setUp(handler);
            await send(PLAIN);

            const res = await send();

            expect(statusOf(res)).to.equal('hit');
            expect(res.headers['content-type']).to.equal(type);
        });
    }
});

describe("a hit's source, while the response is being sent", () => {
    /** Requests `/` twice over a socket, and gives the second response with its text. */
    async function fetchHit(server, flags) {
        await server.start();
        flags.onCleanup = () => server.stop();
        await (await fetch(server.info.uri)).text();

        const ended = server.events.once('response');
        const res = await fetch(server.info.uri);
        const text = await res.text();
        const [request] = await ended;

        expect(res.headers.get('cache-status')).to.contain('; hit');
        return { headers: res.headers, text, request };
    }

    const EMITTERS = { 'response.events': ({ response }) => response.events, 'the raw response': ({ raw }) => raw.res };

    for (const [name, emitterOf] of Object.entries(EMITTERS)) {
        it(`is the entity for a finish listener on ${name}`, async (flags) => {
            const { server } = await storeServer();
            const seen = [];
            extend(server, 'onPreResponse', (request) =>
                emitterOf(request).once('finish', () => seen.push(request.response.source))
            );

            const { text } = await fetchHit(server, flags);

            expect(text).to.equal('{"version":1}');
            expect(seen).to.equal([{ version: 1 }, { version: 1 }]);
        });
    }

    it("is the entity for an auth scheme's response method", async (flags) => {
        const { server } = await storeServer();
        server.auth.scheme('signing', () => ({
            authenticate: (_, h) => h.authenticated({ credentials: {} }),
            response: ({ response }, h) => response.header('x-signed', JSON.stringify(response.source)) && h.continue
        }));
        server.auth.strategy('signing', 'signing');
        const cacheable = { maxAge: 60, store: true, shareAuthenticated: true };
        route(server, '/signed', { cacheable }, () => ({ price: 5 }), { auth: 'signing' });
        extend(server, 'onRequest', (request) => request.setUrl('/signed'));

        const { headers } = await fetchHit(server, flags);

        expect(headers.get('x-signed')).to.equal('{"price":5}');
    });

    it('is the view for code that runs while a fragment is fetched', async () => {
        const files = { 'page.hbs': '{{entity.version}} {{fragment "/part"}}' };
        const { server, send } = await storeServer({ template: 'page', files, viewOptions: { asView: true } });
        let page;
        extend(server, 'onRequest', (request) => request.path === '/' && (page = request));
        route(server, '/part', {}, () => `part of ${page.response.source.context.entity.version}`);
        await send();

        const hit = await send();

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.payload).to.equal('1 part of 1');
    });

    it('stays unopened if nobody asks for it', async (flags) => {
        const { server } = await storeServer();

        const { text, request } = await fetchHit(server, flags);

        expect(text).to.equal('{"version":1}');
        expect(isUnread(request.response)).to.be.true();
    });
});

describe('an extension that sends one visitor something else than the page', () => {
    const SUSPENDED = { ...HTML, 'x-suspended': '1' };
    const files = { 'teaser.hbs': 'teaser' };
    const teaser = (_, h, entity) => h.response(entity).template('teaser');

    const SITES = {
        "the route's template": [{ template: 'page' }, 'page 1'],
        "the handler's template": [{ handler: teaser, files }, 'teaser'],
        "the handler's template on a bound route": [{ handler: teaser, files, template: 'page' }, 'teaser']
    };

    const CHANGES = {
        'a text': (response) => (response.type('text/plain').source = 'suspended'),
        'a redirect': (response) => response.redirect('/suspended').permanent()
    };

    for (const [site, [options, page]] of Object.entries(SITES)) {
        for (const [change, act] of Object.entries(CHANGES)) {
            it(`keeps nothing of ${change} in place of ${site}`, async () => {
                const { server, send } = await storeServer(options);
                extend(server, 'onPostHandler', ({ headers, response }) => headers['x-suspended'] && act(response));

                const suspended = await send(SUSPENDED);
                const next = await send(HTML);

                expect(statusOf(suspended)).to.equal('fwd=uri-miss; detail=changed-entity');
                expect(statusOf(next)).to.endWith('; stored');
                expect(next.payload).to.equal(page);
            });
        }
    }

    it("leaves the handler's template on a text that it has given a type", async () => {
        const handler = (_, h) => h.response('<secret>').template('teaser');
        const { server, send } = await storeServer({ handler, files });
        extend(
            server,
            'onPostHandler',
            ({ headers, response }) => headers['x-suspended'] && response.type('text/plain')
        );
        await send(SUSPENDED);

        const hit = await send(HTML);

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.payload).to.equal('teaser');
    });
});

describe("an extension that sets the encoding of one visitor's JSON", () => {
    const OLD_CLIENT = { 'x-encoding': 'latin1' };

    for (const [order, visitors] of Object.entries({ miss: [OLD_CLIENT, {}], hit: [{}, OLD_CLIENT] })) {
        it(`changes no other visitor's bytes on a ${order}`, async () => {
            const { server, send } = await storeServer({ handler: () => ['Müller'] });
            extend(server, 'onPostHandler', ({ headers, response }) =>
                response.encoding(headers['x-encoding'] ?? 'utf8')
            );
            await send(visitors[0]);

            const hit = await send(visitors[1]);

            expect(statusOf(hit)).to.equal('hit');
            expect(hit.rawPayload).to.equal(Buffer.from('["Müller"]', visitors[1]['x-encoding']));
        });
    }
});

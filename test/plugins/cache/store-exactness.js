'use strict';

// The store keeps only what it can give back exactly. Otherwise the handler runs, and the answer is as without it.

const { randomUUID } = require('node:crypto');
const { Readable } = require('node:stream');
const { gunzipSync } = require('node:zlib');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cookieOf, HTML, script, travel } = require('../../support/server');
const { BACKENDS, extend, Row, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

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

    it("is refused for another plugin's kind of response", async () => {
        const marshal = ({ source }) => source.repeat(300);
        const { send } = await storeServer({
            handler: (request) => request.generateResponse('name', { variety: 'own', marshal })
        });
        await send();

        const res = await send({ 'accept-encoding': 'gzip' });

        expect(statusOf(res)).to.equal('fwd=uri-miss; detail=opaque-entity');
        expect(gunzipSync(res.rawPayload).toString()).to.equal('name'.repeat(300));
    });

    it('is refused if an extension makes a stream of it', async () => {
        const { server, send } = await storeServer();
        extend(server, 'onPostHandler', ({ response }) =>
            Object.assign(response, { variety: 'stream', source: Readable.from(['own'], { objectMode: false }) })
        );
        await send();

        const res = await send();

        expect(statusOf(res)).to.equal('fwd=uri-miss; detail=stream');
        expect(res.payload).to.equal('own');
    });

    it('is refused for an entity with a prepare function', async () => {
        const prepare = (response) => delete response.source.hash && response;
        const { send } = await storeServer({
            handler: (request) => request.generateResponse({ name: 'ada', hash: 'secret' }, { prepare })
        });
        await send();

        const res = await send();

        expect(statusOf(res)).to.equal('fwd=uri-miss; detail=opaque-entity');
        expect(res.payload).to.equal('{"name":"ada"}');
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

'use strict';

// What extensions, schemas and listeners read of a kept answer, or change in it for one visitor, is as without the store.

const { randomUUID } = require('node:crypto');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const { isUnread } = require('../../../lib/hapi/deferred-source');
const { HTML, JSON_ONLY, route, script, travel } = require('../../support/server');
const { extend, Row, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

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

describe('a hit whose entity an extension redacts for a guest', () => {
    const GUEST = { ...HTML, 'x-guest': '1' };
    const isGuest = ({ headers }) => 'x-guest' in headers;
    const handler = () => ({ secret: 'secret' });
    const redact = (request) => isGuest(request) && delete request.response.source.secret;
    const redactView = (request) => isGuest(request) && delete request.response.source.context.entity.secret;

    it('is rendered if the extension has held the entity since before the page became a view', async () => {
        const files = { 'page.hbs': '[{{entity.secret}}]' };
        const { server, send } = await storeServer({ template: 'page', handler, files, viewOptions: { asView: true } });
        extend(server, 'onPostHandler', ({ app, response }) => (app.entity = response.source));
        extend(server, 'onPreResponse', (request) => isGuest(request) && delete request.app.entity.secret);
        await send(HTML);

        const hit = await send(GUEST);

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.payload).to.equal('[]');
    });

    it("is rendered with the manager's names over the plugin's under spread", async () => {
        const { server, send } = await storeServer({
            template: 'page',
            handler,
            files: { 'page.hbs': '[{{secret}}] {{path}} {{query}}' },
            viewOptions: { asView: true, spread: true, context: () => ({ path: '/static', query: 'shared' }) }
        });
        extend(server, 'onPreResponse', (request) => {
            if (isGuest(request)) {
                Object.assign(request.response.source.context, { secret: '', query: 'own' });
            }
        });
        await send(HTML);

        const hit = await send(GUEST);

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.payload).to.equal('[] /static own');
    });

    it('is rendered if the extension sets the source to undefined', async () => {
        const files = { 'page.hbs': '[{{entity.secret}}]' };
        const { server, send } = await storeServer({ template: 'page', handler, files });
        extend(server, 'onPostHandler', (request) => isGuest(request) && (request.response.source = undefined));
        await send(HTML);

        const hit = await send(GUEST);

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.payload).to.equal('[]');
    });

    it('gets the error page if its view fails', async () => {
        const { server, send } = await storeServer({
            template: 'page',
            handler,
            files: { 'page.hbs': '{{upper entity.secret}}' },
            viewOptions: { asView: true, errors: 'error', helpers: { upper: (text) => text.toUpperCase() } }
        });
        extend(server, 'onPreResponse', redactView);
        await send(HTML);

        const hit = await send(GUEST);

        expect(hit.statusCode).to.equal(500);
        expect(hit.payload).to.equal('error');
    });

    /** A site whose page is stale, and whose `context` function fails from now on. */
    async function failingSite({ point = 'onPostHandler', act = redact, asView, ...options } = {}) {
        let isDown = false;
        const query = () => (isDown ? Promise.reject(new Error('down')) : {});
        const { server, doc, send } = await storeServer({
            template: 'page',
            handler,
            policy: { staleIfError: 600, store: { ignore: { query: ['utm'] } } },
            files: { 'page.hbs': '[{{entity.secret}}]' },
            viewOptions: { asView, context: query },
            ...options
        });
        if (act) {
            extend(server, point, act);
        }

        await send(HTML);
        travel(90_000);
        isDown = true;
        return { server, doc, query, send };
    }

    const FAILED_PAGES = {
        'for a URL with an ignored parameter': { url: '/?utm=mail' },
        'if the extension comes after the page has become a view': {
            asView: true,
            point: 'onPreResponse',
            act: redactView
        }
    };

    for (const [name, { url, ...options }] of Object.entries(FAILED_PAGES)) {
        it(`does not fall back on the stale page ${name}`, async () => {
            const { send } = await failingSite(options);

            const [member, guest] = [await send(HTML), await send(GUEST, { url })];

            expect(member.payload).to.equal('[secret]');
            expect(guest.statusCode).to.equal(500);
            expect(guest.payload).to.not.contain('secret');
        });
    }

    it('does not fall back on the stale page if the new entity cannot be compared', async () => {
        let row = false;
        const { send } = await failingSite({ handler: () => ({ secret: 'secret', row }) });
        row = new Row();

        const guest = await send(GUEST);

        expect(guest.statusCode).to.equal(500);
        expect(guest.payload).to.not.contain('secret');
    });

    const withoutSecret = (isDown) => (isDown ? {} : { secret: 'secret' });
    const refuse = (request, isSecret) => {
        if (isGuest(request) && isSecret(request.response)) {
            throw Boom.paymentRequired();
        }
    };

    // In each, the new answer lacks what would have made the application keep the page from a guest.
    const OTHER_ANSWERS = {
        'an extension redacts by the entity': { answer: withoutSecret },
        'an extension redacts a view by the entity': {
            answer: withoutSecret,
            asView: true,
            point: 'onPreResponse',
            act: redactView
        },
        "an extension guards by an h.view's context": {
            answer: (isDown, h) => h.view('page', { entity: withoutSecret(isDown) }),
            act: (request) => refuse(request, ({ source }) => source.context.entity.secret)
        },
        'an extension guards by response.app': {
            answer: (isDown, h) => Object.assign(h.response(withoutSecret(false)), { app: withoutSecret(isDown) }),
            act: (request) => refuse(request, ({ app }) => app.secret)
        },
        'an extension guards by a header': {
            answer: (isDown, h) => h.response(withoutSecret(false)).header('x-open', String(isDown)),
            act: (request) => refuse(request, ({ headers }) => headers['x-open'] === 'false')
        },
        'the schema guards by the entity': {
            answer: withoutSecret,
            act: null,
            routeOptions: {
                response: {
                    schema: Joi.object({
                        secret: Joi.any().when('$headers.x-guest', { is: Joi.exist(), then: Joi.forbidden() })
                    })
                }
            }
        }
    };

    for (const [name, { answer, ...options }] of Object.entries(OTHER_ANSWERS)) {
        it(`does not fall back on the page of another answer if ${name}`, async () => {
            let isDown = false;
            const { send } = await failingSite({ handler: (_, h) => answer(isDown, h), ...options });
            expect((await send(HTML)).payload).to.equal('[secret]');
            isDown = true;

            const guest = await send(GUEST);

            expect(guest.statusCode).to.equal(500);
            expect(guest.payload).to.not.contain('secret');
        });
    }

    it("falls back on the page of another answer if only the plugins' own extensions have run", async () => {
        let isDown = false;
        const { send } = await failingSite({
            handler: (_, h) => h.response(withoutSecret(isDown)).header('x-down', String(isDown)),
            asView: true,
            act: null
        });
        isDown = true;

        const res = await send(HTML);

        expect(res.payload).to.equal('[secret]');
        expect(res.headers['x-down']).to.equal('false');
    });

    it("does not put the stale page in the place of an extension's own view", async () => {
        const act = (request, h) => isGuest(request) && h.view('page').code(402);
        const { server, send } = await failingSite({ act: null });
        server.ext('onPostHandler', (request, h) => act(request, h) || h.continue);

        const [member, guest] = [await send(HTML), await send(GUEST)];

        expect(member.payload).to.equal('[secret]');
        expect(guest.statusCode).to.equal(500);
        expect(guest.payload).to.not.contain('secret');
    });

    it('does not bring back, with the stale page, a header that an extension has removed', async () => {
        const { send } = await failingSite({
            handler: (_, h) => h.response({ secret: 'secret' }).header('x-cost', '37'),
            act: ({ response }) => delete response.headers['x-cost']
        });

        const res = await send(HTML);

        expect(res.payload).to.equal('[secret]');
        expect(res.headers).to.not.include('x-cost');
    });

    it('does not fall back on the stale page if both the handler and the rendering fail', async () => {
        const { doc, query, send } = await failingSite();
        doc.during = query;

        const [member, guest] = [await send(HTML), await send(GUEST)];

        expect(member.payload).to.equal('[secret]');
        expect(guest.statusCode).to.equal(500);
        expect(guest.payload).to.not.contain('secret');
    });
});

describe("a handler's Vary that an extension replaces", () => {
    const WAYS = {
        'on the response': (_, response, name) => response.vary(name),
        'on the raw response': ({ raw }, _, name) => raw.res.setHeader('vary', name)
    };

    for (const [way, vary] of Object.entries(WAYS)) {
        async function tenantServer(name) {
            const handler = (request, h) => {
                const response = h.response(request.headers['x-tenant']);
                vary(request, response, name);
                return response;
            };

            const site = await storeServer({ handler });
            extend(site.server, 'onPreResponse', ({ response }) => (response.headers.vary = 'origin'));
            return site;
        }

        it(`still keeps entries apart (${way})`, async () => {
            const { send, status } = await tenantServer('X-Tenant');
            await send({ 'x-tenant': 'a' });

            expect((await send({ 'x-tenant': 'b' })).payload).to.equal('b');
            expect(await status({ 'x-tenant': 'a' })).to.equal('hit');
        });

        it(`still refuses the response if it is * (${way})`, async () => {
            const { status } = await tenantServer('*');

            expect(await status({ 'x-tenant': 'a' })).to.equal('fwd=uri-miss; detail=vary-all');
        });
    }
});

describe('the type of an entity that the handler binds to a template', () => {
    it('is the same to an extension, whether the first visitor prefers HTML or accepts anything', async () => {
        const types = [];
        const register = (server) =>
            extend(server, 'onPostHandler', ({ response }) => types.push(response.headers['content-type']));
        const { status } = await storeServer({
            before: [{ name: 'policy', register }],
            handler: (_, h, entity) => h.response(entity).type('text/html; charset=utf-8').template('page')
        });
        await status({ accept: '*/*' });

        expect(await status(HTML)).to.equal('hit');
        expect(types).to.equal(['text/html', 'text/html']);
    });
});

describe('the tags of an entry', () => {
    it("include those of the handler's header if an extension has taken it off", async () => {
        const { server, status } = await storeServer({
            handler: (_, h) => h.response('x').header('surrogate-key', 'a b')
        });
        extend(server, 'onPostHandler', ({ response }) => delete response.headers['surrogate-key']);
        await status();

        await server.purge('b');

        expect(await status()).to.endWith('; stored');
    });

    it("include one of the handler's header that is not ASCII", async () => {
        const { server, status } = await storeServer({
            handler: (_, h) => h.response('x').header('surrogate-key', 'zürich')
        });
        await status();

        await server.purge('zürich');

        expect(await status()).to.endWith('; stored');
    });

    it('are not taken from a shortened list on a route whose schema modifies it either', async () => {
        const { server, status } = await storeServer({
            handler: () => ['open', 'hidden'],
            policy: { tags: ({ response }) => response.source },
            routeOptions: { response: { schema: Joi.array(), modify: true } }
        });
        extend(server, 'onPostHandler', ({ response }) => response.source.pop());

        expect(await status()).to.equal('fwd=uri-miss; detail=changed-entity');
    });

    it('are not taken from a list that an extension has shortened', async () => {
        const { server, send, status } = await storeServer({
            handler: () => ['open', 'hidden'],
            policy: { tags: ({ response }) => response.source }
        });
        extend(server, 'onPostHandler', ({ headers, response }) => headers['x-guest'] && response.source.pop());

        expect(await status({ 'x-guest': '1' })).to.equal('fwd=uri-miss; detail=changed-entity');
        expect((await send()).headers['surrogate-key']).to.equal('open hidden');
        expect(await status()).to.equal('hit');

        await server.purge('hidden');

        expect(await status()).to.endWith('; stored');
    });
});

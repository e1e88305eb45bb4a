'use strict';

// The store beside an application's own extensions.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const { send: sendOverHttp } = require('../../support/http');
const { cookieOf, JSON_ONLY, script } = require('../../support/server');
const { statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

/** A plugin with one onPreResponse extension. Registered before the suite, it runs ahead of the suite's own. */
const earlyPlugin = (method) => ({ name: 'early', register: (server) => server.ext('onPreResponse', method) });

describe('the headers that an extension sets', () => {
    /** A site whose extension adds headers for each visitor, and the response to its first visitor. */
    async function setUp() {
        const handler = (_, h) => h.view('page').header('x-list', 'own').header('cache-status', 'inner; hit');
        const { server, send } = await storeServer({ handler });
        server.ext('onPreResponse', ({ response, headers }, h) => {
            response.header('x-list', 'added', { append: true });

            if (response.variety === 'view') {
                response.header('content-security-policy', "default-src 'self'");
                response.header('x-visitor', headers['x-visitor']);
                response.header('x-frame-options', 'DENY');
            }

            if (headers['x-cookie']) {
                return response.state('a', 'b').header('x-frame-options', 'SAMEORIGIN');
            }

            return h.continue;
        });

        return { send, miss: await send({ 'x-visitor': 'first' }) };
    }

    it("keeps an inner cache's Cache-Status ahead of the store's", async () => {
        const { miss } = await setUp();

        expect(miss.headers['cache-status']).to.equal('inner; hit, hapi-ironbound; fwd=uri-miss; stored');
    });

    it('runs the extension on a hit', async () => {
        const { send } = await setUp();

        const res = await send({ 'x-cookie': '1' });

        expect(statusOf(res)).to.equal('hit');
        expect(cookieOf(res)).to.equal('a=b');
        expect(res.headers['cache-control']).to.equal('private, max-age=60');
        expect(res.headers['x-frame-options']).to.equal('SAMEORIGIN');
    });

    it('replays nothing that the extension gave a single visitor', async () => {
        const { send } = await setUp();
        await send({ 'x-cookie': '1' });

        const { headers } = await send();

        expect(headers['x-list']).to.equal('own,added');
        expect(headers['content-security-policy']).to.equal("default-src 'self'");
        expect(headers['cache-control']).to.equal('public, max-age=60');
        expect(headers).to.not.include('set-cookie');
        expect(headers).to.not.include('x-visitor');
    });

    it('gives a hit what was set in or after the handler, but not before it', async () => {
        const handler = ({ raw }) => {
            raw.res.setHeader('x-raw', '1');
            return 'x';
        };
        const { server, send } = await storeServer({ handler });
        server.ext('onPreAuth', ({ raw, headers }, h) => {
            if (headers['x-first']) {
                raw.res.setHeader('x-visitor', 'first');
            }

            return h.continue;
        });
        server.ext('onPostHandler', ({ response }) => response.header('x-total-count', '5'));
        await send({ 'x-first': '1' });

        const { headers } = await send();

        expect(headers['x-raw']).to.equal('1');
        expect(headers['x-total-count']).to.equal('5');
        expect(headers).to.not.include('x-visitor');
    });
});

describe('an extension that changes the entity', () => {
    it('gives the same body twice if it wraps the source', async () => {
        const { server, send } = await storeServer();
        server.ext('onPreResponse', ({ response }, h) => {
            response.source = { data: response.source };
            return h.continue;
        });

        const miss = await send();
        const hit = await send();

        expect(miss.payload).to.equal('{"data":{"version":1}}');
        expect(hit.payload).to.equal('{"data":{"version":1}}');
        expect(statusOf(hit)).to.equal('hit');
    });

    it("has nothing kept if it puts a new response in the handler's place", async () => {
        const wrap = earlyPlugin(({ response }, h) => h.response({ data: response.source }));
        const { send } = await storeServer({ before: [wrap] });
        await send();

        const res = await send();

        expect(res.result).to.equal({ data: { version: 1 } });
        expect(statusOf(res)).to.equal('fwd=uri-miss; detail=not-the-handlers');
    });

    it("has nothing kept if the handler's entity cannot be copied", async () => {
        const handler = () => ({ toJSON: () => ({ a: 1 }), toPublic: () => ({ b: 2 }) });
        const { server, send } = await storeServer({ handler });
        server.ext('onPreResponse', ({ response }) => {
            response.source = response.source.toPublic();
            return response;
        });

        const first = await send();
        const second = await send();

        expect(first.payload).to.equal('{"b":2}');
        expect(statusOf(first)).to.equal('fwd=uri-miss; detail=opaque-entity');
        expect(second.payload).to.equal('{"b":2}');
        expect(statusOf(second)).to.equal('fwd=uri-miss; detail=opaque-entity');
    });

    it("has a binding's json function called on a hit only if it looked at the entity", async () => {
        let calls = 0;
        const json = (entity) => {
            ++calls;
            return { ...entity };
        };
        const { server, send } = await storeServer({
            handler: () => ({ id: 1, cost: 5 }),
            template: { name: 'page', json }
        });
        server.ext('onPostHandler', ({ headers, response }, h) => {
            if (!headers['x-user']) {
                return h.continue;
            }

            delete response.source.cost;
            return response;
        });

        const miss = await send(JSON_ONLY);
        const untouched = await send(JSON_ONLY);
        const redacted = await send({ ...JSON_ONLY, 'x-user': '1' });

        expect(miss.payload).to.equal('{"id":1,"cost":5}');
        expect(untouched.payload).to.equal('{"id":1,"cost":5}');
        expect(redacted.payload).to.equal('{"id":1}');
        expect(calls).to.equal(2);
    });
});

// Over a socket, unlike through server.inject(), nothing reads a hit's entity unless an extension does.
describe('a kept entity over HTTP', () => {
    const WHOLE = '{"a":1,"secret":2}';
    const PRETTY = '{\n "a": 1,\n "secret": 2\n}';

    const ACTIONS = {
        redact: { act: (response) => delete response.source.secret, body: '{"a":1}' },
        indent: { act: (response) => response.spaces(1), body: PRETTY },
        'take over': { act: (response) => response.takeover(), body: WHOLE }
    };

    /** `ask(action)` gives the body, after an extension has done one of the ACTIONS. */
    async function setUp(routeOptions) {
        const { server, doc } = await storeServer({ handler: () => ({ a: 1, secret: 2 }), routeOptions });
        server.ext('onPreResponse', ({ headers, response }, h) => {
            if (!headers['x-do']) {
                return h.continue;
            }

            ACTIONS[headers['x-do']].act(response);
            return response;
        });
        await server.start();

        const ask = async (action = '') => {
            const res = await fetch(server.info.uri, { headers: { 'x-do': action } });
            return res.text();
        };

        return { doc, ask };
    }

    for (const [action, { body }] of Object.entries(ACTIONS)) {
        it(`lets an extension ${action} one hit, and no other`, async () => {
            const { doc, ask } = await setUp();

            const miss = await ask();
            const hitBefore = await ask();
            const changed = await ask(action);
            const hitAfter = await ask();

            expect(miss).to.equal(WHOLE);
            expect(hitBefore).to.equal(WHOLE);
            expect(changed).to.equal(body);
            expect(hitAfter).to.equal(WHOLE);
            expect(doc.calls).to.equal(1);
        });
    }

    it('gives nobody else the indentation that an extension gave the miss', async () => {
        const { ask } = await setUp();

        const miss = await ask('indent');
        const next = await ask();

        expect(miss).to.equal(PRETTY);
        expect(next).to.equal(WHOLE);
    });

    it('never shows what the response schema strips', async () => {
        const schema = Joi.object({ a: 1, secret: Joi.any().strip() });
        const { ask } = await setUp({ response: { schema, modify: true } });

        const first = await ask();
        const second = await ask();

        expect(first).to.equal('{"a":1}');
        expect(second).to.equal('{"a":1}');
    });
});

describe('an extension that chooses the template', () => {
    const FREE = { 'x-free': '1' };

    async function setUp(template, choose) {
        const files = { 'teaser.hbs': 'teaser {{entity.version}}', 'frame.hbs': '[{{{content}}}]' };
        const { server, send } = await storeServer({ template, files });
        server.ext('onPostHandler', ({ headers, response }) => (headers['x-free'] ? choose(response) : response));
        return send;
    }

    const CHOICES = {
        template: { choose: (response) => response.template('teaser'), page: 'teaser 1' },
        layout: { choose: (response) => response.template('page', { layout: 'frame' }), page: '[page 1]' }
    };

    it('shows its choice in place of the kept page', async () => {
        const send = await setUp('page', CHOICES.template.choose);

        const first = await send();
        const free = await send(FREE);
        const last = await send();

        expect(first.payload).to.equal('page 1');
        expect(free.payload).to.equal('teaser 1');
        expect(last.payload).to.equal('page 1');
    });

    for (const [name, { choose, page }] of Object.entries(CHOICES)) {
        it(`gives nobody else the ${name} that it chose for the first visitor`, async () => {
            const send = await setUp({ name: () => 'page' }, choose);

            const first = await send(FREE);
            const other = await send();
            const again = await send(FREE);

            expect(first.payload).to.equal(page);
            expect(other.payload).to.equal('page 1');
            expect(again.payload).to.equal(page);
        });
    }
});

describe('an earlier extension that makes hapi skip the plugins', () => {
    const SKIP = { 'x-skip': '1' };

    /** Returns a function that sends a request over HTTP. */
    async function setUp() {
        const skip = earlyPlugin(({ headers, response }, h) => (headers['x-skip'] ? response.takeover() : h.continue));
        const { server } = await storeServer({ before: [skip] });
        await server.start();
        return (headers) => sendOverHttp(server.info, '/', headers);
    }

    it('has its response not kept', async () => {
        const send = await setUp();

        const skipped = await send(SKIP);
        const next = await send();

        expect(skipped.body).to.equal('{"version":1}');
        expect(statusOf(skipped)).to.equal('fwd=uri-miss; detail=no-tags');
        expect(next.body).to.equal('{"version":1}');
        expect(statusOf(next)).to.equal('fwd=uri-miss; stored');
    });

    it('still gets a hit sent whole', async () => {
        const send = await setUp();
        await send();

        const res = await send(SKIP);

        expect(res.body).to.equal('{"version":1}');
        expect(statusOf(res)).to.equal('hit');
    });
});

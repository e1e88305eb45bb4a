'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const { cache } = require('../../index');
const {
    answerEarly,
    cookieOrders,
    disableDefaultCacheControl,
    dropJsonOptions,
    entityOptionsOf,
    errorResponse,
    filterCookieHeader,
    isBeingMarshalled,
    isTakeover,
    lateExtensionOwners,
    pendingCookies,
    produceBody,
    replaceHeaders,
    replaceSource,
    requestOf,
    runAfterExtensions,
    runAheadOfPlugins,
    setEntityOptions,
    takeRouteDefault,
    wrapPrerequisites,
    wrapRouteMethods
} = require('../../lib/hapi/internals');
const { createServer, expectCode, get, lastError, post, route, script } = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

/** Each makes one server's hapi lose a member. */
const LOSSES = {
    'server._core.Request': (core) => Object.assign(core, { Request: undefined }),
    'response._processors': (core) => Object.defineProperty(core.Response.prototype, '_processors', { set() {} }),
    'response._error': (core) => Object.defineProperty(core.Response.prototype, '_error', { set() {} }),
    'request._states': (core) => Object.assign(core.Request.prototype, { _setState() {} }),
    'response._state': (core) => Object.defineProperty(core.Response.prototype, '_state', { set() {} }),
    'response._takeover': (core) => Object.defineProperty(core.Response.prototype, '_takeover', { set() {} }),
    'request._entity': (core) => Object.defineProperty(core.Request.prototype, '_entity', { set() {} }),
    'request._invoke': (core) => Object.assign(core.Request.prototype, { _invoke: undefined }),
    'route._extensions': (core) =>
        Object.assign(core.router.specials.notFound.route._extensions.onPreResponse, { constructor: Object }),
    'route._prerequisites': (core) => delete core.router.specials.notFound.route._prerequisites,
    'server._core.auth': (core) => Object.assign(core.auth, { test: { bind: () => undefined } }),
    'server._core.instances': (core) => Object.assign(core.instances, { has: undefined }),
    'server.states.parse': (core) => Object.assign(core.states, { parse: undefined })
};

describe('the probe at start-up', () => {
    for (const [member, lose] of Object.entries(LOSSES)) {
        it(`refuses a hapi without ${member}`, async () => {
            const server = await createServer();
            lose(server._core);

            const err = await expectCode(() => server.register(cache), 'UNSUPPORTED', /^hapi 21/);

            expect(err.message).to.contain(`lacks ${member},`);
        });
    }
});

describe("the adapter to hapi's routes", () => {
    it("wraps a route's handler and failActions, and no other route's", async () => {
        const failAction = (_, h) => h.response('refused').takeover();
        const routes = { validate: { query: Joi.object({}), failAction }, payload: { failAction } };
        const server = await createServer([], { routes });
        route(server, '/wrapped', {}, () => 'handled', { method: 'POST' });
        route(server, '/other', {}, () => 'handled', { method: 'POST' });

        const statusesOf = async (path) => {
            const valid = await post(server, path);
            const badQuery = await post(server, `${path}?a=1`);
            const badPayload = await post(server, path, {}, '{');
            return { valid: valid.statusCode, badQuery: badQuery.statusCode, badPayload: badPayload.statusCode };
        };

        const with203 = (method) => (request, h) => h.response(method(request, h)).code(203);
        wrapRouteMethods(server.match('post', '/wrapped'), with203);

        expect(await statusesOf('/wrapped')).to.equal({ valid: 203, badQuery: 203, badPayload: 203 });
        expect(await statusesOf('/other')).to.equal({ valid: 200, badQuery: 200, badPayload: 200 });
    });

    it('wraps pre methods with their failAction, behind a first method of its own', async () => {
        const server = await createServer();
        const calls = [];
        const first = () => calls.push('first');
        const wrap = (method, failAction) => () => calls.push(failAction, method());
        const onPreHandler = (request, h) => {
            wrapPrerequisites(request, first, wrap);
            return h.continue;
        };

        route(server, '/', {}, () => calls, {
            pre: [{ method: () => 'own', failAction: 'log' }],
            ext: { onPreHandler: { method: onPreHandler } }
        });

        const res = await get(server, '/');

        expect(res.result).to.equal(['first', 'log', 'own']);
    });

    it("takes a route default out of the server's settings", async () => {
        const options = { routes: { plugins: { a: { x: 1 }, b: 2 } } };
        const server = await createServer([], options);

        const taken = takeRouteDefault(server, 'a');
        route(server, '/', { a: { y: 1 } });

        expect(taken).to.equal({ x: 1 });
        expect(server.table()[0].settings.plugins).to.equal({ a: { y: 1 }, b: 2 });
        expect(options.routes.plugins.a).to.equal({ x: 1 });
    });

    it("answers early past one route's response schema", async () => {
        const response = { schema: Joi.object(), status: { 201: Joi.object() } };
        const server = await createServer([], { routes: { response } });
        const onPreHandler = (request, h) => answerEarly(request, h.response().code(304));
        route(server, '/early', {}, undefined, { ext: { onPreHandler: { method: onPreHandler } } });
        route(server, '/other', {}, (_, h) => h.response().code(304));

        const early = await get(server, '/early');
        const other = await get(server, '/other');

        expect(early.statusCode).to.equal(304);
        expect(other.statusCode).to.equal(500);
    });

    it("stops hapi's default Cache-Control on one route", async () => {
        const server = await createServer();
        route(server, '/off', {});
        route(server, '/on', {});

        disableDefaultCacheControl(server.match('get', '/off'));
        const off = await get(server, '/off');
        const on = await get(server, '/on');

        expect(off.headers['cache-control']).to.be.undefined();
        expect(on.headers['cache-control']).to.equal('no-cache');
    });

    it("moves one plugin's onPreResponse ahead of the other plugins', and no other extension", async () => {
        const server = await createServer();
        const order = [];
        const add = (own, name) => {
            own.ext('onPreResponse', (_, h) => {
                order.push(name);
                return h.continue;
            });
        };

        const addPlugin = (name) => server.register({ name, register: (own) => add(own, name) });

        add(server, 'early');
        await addPlugin('other');
        add(server, 'late');
        await addPlugin('moved');
        await addPlugin('original');
        runAheadOfPlugins(server, 'moved', 'original');

        await get(server, '/');

        expect(order).to.equal(['early', 'moved', 'other', 'late', 'original']);
    });
});

describe('the owners of the extensions after the handler', () => {
    it("include the server's, the route's and a sandboxed plugin's, and no earlier one", async () => {
        const server = await createServer();
        const method = (_, h) => h.continue;
        const register = (shop) => {
            shop.ext('onPostHandler', method, { sandbox: 'plugin' });
            shop.route({ method: 'GET', path: '/shop', handler, options: { ext: { onPreResponse: { method } } } });
        };
        const handler = (request) => lateExtensionOwners(request).map(String);
        server.ext('onPreHandler', method);
        server.ext('onPreResponse', method);
        server.route({ method: 'GET', path: '/', handler });
        await server.register({ name: 'shop', register });

        expect((await get(server, '/')).result).to.equal(['undefined']);
        expect((await get(server, '/shop')).result).to.equal(['shop', 'undefined', 'shop']);
    });
});

describe('a step after the onPreResponse extensions', () => {
    const cases = {
        "sees the last extension's response": ['/', ['late']],
        'sees a takeover, which skips the later extensions': ['/?takeover=1', ['early']],
        'does not run when hapi sends nothing': ['/?close=1', []]
    };

    for (const [title, [url, expected]] of Object.entries(cases)) {
        it(title, async () => {
            const server = await createServer();
            const seen = [];
            runAfterExtensions(server, (_, response) => seen.push(response.source));
            server.ext('onPreResponse', ({ query }, h) =>
                query.takeover ? h.response('early').takeover() : h.continue
            );
            server.ext('onPreResponse', ({ query }, h) => (query.close ? h.close : h.response('late')));

            await get(server, url);

            expect(seen).to.equal(expected);
        });
    }
});

describe("the adapter to hapi's cookies", () => {
    it('lists the cookies that a request has set so far, as they will be sent', async () => {
        const server = await createServer();
        server.state('coded', { encoding: 'base64' });
        route(server, '/', {}, (request, h) => {
            h.state('coded', 'a');
            h.state('plain', 'b', {});
            h.unstate('gone');
            return pendingCookies(request);
        });

        const res = await get(server, '/');

        expect(res.result).to.equal(['coded=YQ==', 'plain=b']);
    });

    it('tells a cookie that is set again with the same value', async () => {
        const server = await createServer();
        route(server, '/', {}, (request, h) => {
            h.state('a', '1');
            const [first] = cookieOrders(request);
            h.response('x').state('a', '1');
            return { isFirstStillThere: cookieOrders(request).includes(first) };
        });

        const res = await get(server, '/');

        expect(res.result).to.equal({ isFirstStillThere: false });
    });

    it('filters a Cookie header before hapi parses it or puts it in an error', async () => {
        const server = await createServer([], { routes: { state: { failAction: 'log' } } });
        filterCookieHeader(server, (header) => header.replace('secret=1;', ''));
        route(server, '/', {}, (request) => request.state);

        const res = await get(server, '/', { cookie: 'secret=1;a=2;b=c d' });

        expect(res.result).to.equal({ a: '2' });
        expect(server.app.logs[0].error.header).to.equal('a=2;b=c d');
    });
});

describe('the adapter to h.entity()', () => {
    it('hides a header from it, but not from the raw request', async () => {
        const server = await createServer();
        route(server, '/', {}, (request, h) => {
            replaceHeaders(request, {});
            const notModified = h.entity({ etag: 'a' });
            return notModified ?? request.raw.req.headers['if-none-match'];
        });

        const res = await get(server, '/', { 'if-none-match': '"a"' });

        expect(res.payload).to.equal('"a"');
    });

    it('reads and sets what it was given', async () => {
        const server = await createServer();
        route(server, '/', {}, (request, h) => {
            h.entity({ etag: 'a' });
            const { etag } = entityOptionsOf(request);
            setEntityOptions(request, { etag: `${etag}b` });
            return 'x';
        });

        const res = await get(server, '/');

        expect(res.headers.etag).to.equal('"ab"');
    });
});

describe("the adapter to hapi's responses", () => {
    it("finds a response's request", async () => {
        const server = await createServer();
        route(server, '/', {}, (request, h) => ({ isOwnRequest: requestOf(h.response()) === request }));

        const res = await get(server, '/');

        expect(res.result).to.equal({ isOwnRequest: true });
    });

    it('tells a takeover', async () => {
        const server = await createServer();
        route(server, '/', {}, (_, h) => ({
            plain: isTakeover(h.response('x')),
            takeover: isTakeover(h.response('x').takeover())
        }));

        const res = await get(server, '/');

        expect(res.result).to.equal({ plain: false, takeover: true });
    });

    it('tells when a response is being marshalled', async () => {
        const server = await createServer();
        const seen = {};
        route(server, '/', {}, (_, h) => {
            const response = h.response('x');
            seen.inHandler = isBeingMarshalled(response);
            produceBody(response, () => {
                seen.inBody = isBeingMarshalled(response);
                return 'produced';
            });
            return response;
        });

        const res = await get(server, '/');

        expect(res.payload).to.equal('produced');
        expect(seen).to.equal({ inHandler: false, inBody: true });
    });

    it('makes a response that hapi logs as the error', async () => {
        const server = await createServer();
        const error = Boom.badImplementation('cause');
        route(server, '/', {}, (request) => errorResponse(request, error));

        const res = await get(server, '/');

        expect(res.statusCode).to.equal(500);
        expect(lastError(server)).to.shallow.equal(error);
    });

    it('filters the body after extensions, in time to set the status', async () => {
        const server = await createServer();
        route(server, '/', {}, (_, h) => {
            const response = h.response({ a: 1 });
            produceBody(response, async (original) => {
                response.code(203);
                return JSON.stringify([await original()]);
            });
            return response;
        });
        server.ext('onPreResponse', (request, h) => {
            request.response.source.b = 2;
            return h.continue;
        });

        const res = await get(server, '/');

        expect(res.statusCode).to.equal(203);
        expect(res.payload).to.equal('[{"a":1,"b":2}]');
        expect(res.result).to.equal({ a: 1, b: 2 });
    });

    it("filters the body after the response's own marshal", async () => {
        const server = await createServer();
        route(server, '/', {}, (request) => {
            const response = request.generateResponse({}, { variety: 'own', marshal: async () => 'made' });
            produceBody(response, async (original) => JSON.stringify([await original()]));
            return response;
        });

        const res = await get(server, '/');

        expect(res.payload).to.equal('["made"]');
    });

    it('replaces a JSON source by text', async () => {
        const server = await createServer();
        route(server, '/', {}, (_, h) => {
            const response = h.response({}).code(201).spaces(2).bytes(2);
            replaceSource(response, 'text');
            dropJsonOptions(response);
            return response;
        });

        const res = await get(server, '/');

        expect(res.statusCode).to.equal(201);
        expect(res.payload).to.equal('text');
        expect(res.headers['content-length']).to.equal(4);
    });
});

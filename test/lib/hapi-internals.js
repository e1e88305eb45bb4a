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
    pendingCookies,
    produceBody,
    replaceHeaders,
    replaceSource,
    requestOf,
    runAheadOfPlugins,
    setEntityOptions,
    takeRouteDefault,
    wrapPrerequisites,
    wrapRouteMethods
} = require('../../lib/hapi/internals');
const { createServer, expectCode, get, lastError, route, script } = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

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

for (const [member, lose] of Object.entries(LOSSES)) {
    it(`stops start-up on a hapi without ${member}`, async () => {
        const server = await createServer();
        lose(server._core);
        expect((await expectCode(() => server.register(cache), 'UNSUPPORTED', /^hapi 21/)).message).to.contain(
            `lacks ${member},`
        );
    });
}

it("wraps a route's handler and failActions, and no other route's", async () => {
    const failAction = (_, h) => h.response('refused').takeover();
    const server = await createServer([], {
        routes: { validate: { query: Joi.object({}), failAction }, payload: { failAction } }
    });
    ['/wrapped', '/other'].forEach((path) => route(server, path, {}, () => 'handled', { method: 'POST' }));
    wrapRouteMethods(
        server.match('post', '/wrapped'),
        (method) => (request, h) => h.response(method(request, h)).code(203)
    );

    const statuses = (path) =>
        Promise.all(
            [[path], [`${path}?a=1`], [path, '{']].map(
                async ([url, payload]) => (await server.inject({ method: 'POST', url, payload })).statusCode
            )
        );
    expect([await statuses('/wrapped'), await statuses('/other')]).to.equal([
        [203, 203, 203],
        [200, 200, 200]
    ]);
});

it('lists the cookies that a request has set so far, as they will be sent', async () => {
    const server = await createServer();
    server.state('coded', { encoding: 'base64' });
    route(
        server,
        '/',
        {},
        (request, h) =>
            h.state('coded', 'a') ?? h.state('plain', 'b', {}) ?? h.unstate('gone') ?? pendingCookies(request)
    );
    expect((await get(server, '/')).result).to.equal(['coded=YQ==', 'plain=b']);
});

it("finds a response's request", async () => {
    const server = await createServer();
    route(server, '/', {}, (request, h) => [requestOf(h.response()) === request]);
    expect((await get(server, '/')).result).to.equal([true]);
});

it("takes a route default out of the server's settings", async () => {
    const options = { routes: { plugins: { a: { x: 1 }, b: 2 } } };
    const server = await createServer([], options);
    expect(takeRouteDefault(server, 'a')).to.equal({ x: 1 });

    route(server, '/', { a: { y: 1 } });
    expect(server.table()[0].settings.plugins).to.equal({ a: { y: 1 }, b: 2 });
    expect(options.routes.plugins.a).to.equal({ x: 1 });
});

it("answers early past one route's response schema", async () => {
    const server = await createServer([], {
        routes: { response: { schema: Joi.object(), status: { 201: Joi.object() } } }
    });
    route(server, '/early', {}, undefined, {
        ext: { onPreHandler: { method: (request, h) => answerEarly(request, h.response().code(304)) } }
    });
    route(server, '/other', {}, (_, h) => h.response().code(304));

    expect([(await get(server, '/early')).statusCode, (await get(server, '/other')).statusCode]).to.equal([304, 500]);
});

it('makes a response that hapi logs as the error', async () => {
    const server = await createServer();
    const error = Boom.badImplementation('cause');
    route(server, '/', {}, (request) => errorResponse(request, error));

    expect((await get(server, '/')).statusCode).to.equal(500);
    expect(lastError(server)).to.shallow.equal(error);
});

it("filters the body after extensions and the response's own marshal, in time to set the status", async () => {
    const server = await createServer();
    const filtered = (response) =>
        produceBody(response, async (original) => response.code(203) && JSON.stringify([await original()])) ?? response;
    route(server, '/plain', {}, (_, h) => filtered(h.response({ a: 1 })));
    route(server, '/own', {}, (request) =>
        filtered(request.generateResponse({}, { variety: 'own', marshal: async () => 'made' }))
    );
    server.ext('onPreResponse', ({ response }, h) => Object.assign(response.source, { b: 2 }) && h.continue);

    const plain = await get(server, '/plain');
    expect([plain.statusCode, plain.payload, plain.result]).to.equal([203, '[{"a":1,"b":2}]', { a: 1, b: 2 }]);
    expect((await get(server, '/own')).payload).to.equal('["made"]');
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
    expect([res.statusCode, res.payload, res.headers['content-length']]).to.equal([201, 'text', 4]);
});

it('filters what hapi parses of a Cookie header, and what its error holds', async () => {
    const server = await createServer([], { routes: { state: { failAction: 'log' } } });
    filterCookieHeader(server, (header) => header.replace('secret=1;', ''));
    route(server, '/', {}, ({ state }) => state);

    expect((await get(server, '/', { cookie: 'secret=1;a=2;b=c d' })).result).to.equal({ a: '2' });
    expect(server.app.logs[0].error.header).to.equal('a=2;b=c d');
});

it("stops hapi's default Cache-Control on one route", async () => {
    const server = await createServer();
    route(server, '/off', {});
    route(server, '/on', {});
    disableDefaultCacheControl(server.match('get', '/off'));

    expect([
        (await get(server, '/off')).headers['cache-control'],
        (await get(server, '/on')).headers['cache-control']
    ]).to.equal([undefined, 'no-cache']);
});

it('hides a header from h.entity() and not from the raw request', async () => {
    const server = await createServer();
    route(
        server,
        '/',
        {},
        (request, h) =>
            replaceHeaders(request, {}) ?? h.entity({ etag: 'a' }) ?? request.raw.req.headers['if-none-match']
    );
    expect((await get(server, '/', { 'if-none-match': '"a"' })).payload).to.equal('"a"');
});

it("puts a method ahead of a route's pre methods, and wraps those with their failAction", async () => {
    const server = await createServer();
    const calls = [];
    const wrap = (request, h) =>
        wrapPrerequisites(
            request,
            () => calls.push('first'),
            (method, failAction) => () => calls.push(failAction, method())
        ) ?? h.continue;
    route(server, '/', {}, () => calls, {
        pre: [{ method: () => 'own', failAction: 'log' }],
        ext: { onPreHandler: { method: wrap } }
    });
    expect((await get(server, '/')).result).to.equal(['first', 'log', 'own']);
});

it("moves one plugin's onPreResponse ahead of the other plugins', and no other extension", async () => {
    const server = await createServer();
    const order = [];
    const add = (own, name) => own.ext('onPreResponse', (_, h) => order.push(name) && h.continue);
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

it('reads and sets what h.entity() was given, and tells a takeover, a cookie that is set again, and the time of marshalling', async () => {
    const server = await createServer();
    const seen = [];

    route(server, '/', {}, (request, h) => {
        h.entity({ etag: 'a' });
        setEntityOptions(request, { etag: `${entityOptionsOf(request).etag}b` });

        const [before] = h.state('a', '1') ?? cookieOrders(request);
        const response = h.response('x').state('a', '1');
        seen.push(
            cookieOrders(request).includes(before),
            isTakeover(response),
            isTakeover(response.takeover()),
            isBeingMarshalled(response)
        );
        return produceBody(response, () => String(isBeingMarshalled(response))) ?? response;
    });

    const res = await get(server, '/');
    expect([res.headers.etag, res.payload, seen]).to.equal(['"ab"', 'true', [false, false, true, false]]);
});

'use strict';

const { execFileSync } = require('node:child_process');
const Path = require('node:path');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Iron = require('@hapi/iron');
const Lab = require('@hapi/lab');
const Bluebird = require('bluebird');
const Joi = require('joi');

const { auth, cache } = require('../../index');
const {
    addSessions,
    createServer,
    expectCode,
    fullServer,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    login,
    PASSWORD,
    post,
    route,
    script,
    sessionServer,
    viewPlugin
} = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FILES = { 'page.hbs': '<p>{{entity.name}}</p>', 'error.hbs': 'error {{entity.statusCode}}' };
const ORDERS = [
    [0, 1, 2],
    [0, 2, 1],
    [1, 0, 2],
    [1, 2, 0],
    [2, 0, 1],
    [2, 1, 0]
];
const inOrder = (order, options) => order.map((index) => [auth, cache, viewPlugin(FILES, options)][index]);

for (const before of ['iron-cookie', 'cacheable', 'template']) {
    it(`honours an extension that asks to run before ${before}, in any order of registration`, async () => {
        for (const order of ORDERS) {
            const server = await createServer(inOrder(order));
            route(server, '/', { template: 'page', cacheable: { etag: () => 1 } }, () => ({ name: 'Ada' }));
            await server.register({
                name: 'guard',
                register: (guard) => {
                    guard.ext('onPreHandler', (request, h) => (request.query.refuse ? Boom.forbidden() : h.continue), {
                        before
                    });
                    guard.ext(
                        'onPreResponse',
                        ({ response }, h) => Object.assign(response.source ?? {}, { name: 'Bob' }) && h.continue,
                        { before }
                    );
                }
            });

            const res = await get(server, '/');
            expect([
                res.payload,
                (await get(server, '/?refuse=1', { 'if-none-match': res.headers.etag })).statusCode
            ]).to.equal(['<p>Bob</p>', 403]);
        }
    });
}

for (const point of ['onRequest', 'onPreAuth', 'onPreHandler', 'onPostHandler', 'onPreResponse']) {
    it(`passes through what an extension answers at ${point} on a bound route`, async () => {
        const server = await fullServer(FILES);
        const limit = (_, h) => h.response({ retry: 5 }).code(429).takeover();
        await server.register({
            name: 'limiter',
            register: (limiter) => limiter.ext(point, limit, point === 'onPreResponse' ? { before: 'template' } : {})
        });
        route(server, '/', { template: { name: 'page', json: (entity) => entity.user.name } });
        route(server, '/pre', { template: 'page' }, undefined, { pre: [() => 1] });

        for (const res of [
            await get(server, '/', HTML),
            await get(server, '/', JSON_ONLY),
            await get(server, '/pre', HTML)
        ]) {
            expect([res.statusCode, res.payload]).to.equal([429, '{"retry":5}']);
        }
    });
}

it("passes through an extension's own account of an error, and renders what it only reshaped", async () => {
    const server = await createServer();
    server.ext('onPreResponse', ({ response, query }, h) => {
        return response.isBoom
            ? h.response({ problem: true }).code(404)
            : h.response(query.same ? response.source : { name: 'reshaped' }).code(Number(query.status));
    });

    await server.register(viewPlugin(FILES));
    route(server, '/', { template: 'page' }, (request) => (request.query.status ? { name: 'Ada' } : Boom.notFound()));
    route(server, '/thrown', { template: 'page' }, () => Promise.reject(Boom.notFound()));

    const bodies = await Promise.all(
        ['/', '/thrown', '/?status=200', '/?status=404&same=1', '/?status=429'].map(
            async (url) => (await get(server, url)).payload
        )
    );
    expect(bodies).to.equal([
        '{"problem":true}',
        '{"problem":true}',
        '<p>reshaped</p>',
        '<p>Ada</p>',
        '{"name":"reshaped"}'
    ]);
});

it("renders what the route's own handler, pre method or failAction took over with", async () => {
    const server = await fullServer(FILES);
    const takeOver = (status) => (_, h) => h.response({ name: 'Ada' }).code(status).takeover();
    route(server, '/handler', { template: 'page' }, takeOver(404));
    route(server, '/pre', { template: 'page' }, undefined, { pre: [takeOver(200)] });
    route(server, '/assigned', { template: 'page' }, undefined, { pre: [{ method: takeOver(404), assign: 'a' }] });
    route(server, '/invalid', { template: 'page' }, undefined, {
        validate: { query: Joi.object({ a: Joi.required() }), failAction: takeOver(400) }
    });
    route(server, '/continue', { template: 'page' }, (_, h) => h.continue);
    route(server, '/nothing', { template: 'page' }, function forgetful() {});

    for (const url of ['/invalid', '/handler', '/pre', '/assigned']) {
        expect((await get(server, url)).payload, url).to.equal('<p>Ada</p>');
    }

    expect([(await get(server, '/continue')).statusCode, (await get(server, '/nothing')).statusCode]).to.equal([
        204, 500
    ]);
    expect(lastError(server)).to.be.an.error(/^forgetful method did not return/);
});

it('sends nothing hidden as the body of a redirect', async () => {
    const server = await fullServer(FILES);
    const handler = (_, h) => h.response({ name: 'Ada', hash: 'secret' }).spaces(1).redirect('/');
    route(server, '/html', { template: { name: 'page', json: false } }, handler);
    route(server, '/chosen', { template: { name: 'page', json: ({ name }) => name } }, handler);
    route(server, '/whole', { template: 'page' }, handler);

    for (const res of [
        await get(server, '/html'),
        await get(server, '/chosen'),
        await get(server, '/chosen', JSON_ONLY)
    ]) {
        expect([res.statusCode, res.headers.location, res.payload]).to.equal([302, '/', '']);
    }

    expect((await get(server, '/whole')).payload).to.contain('secret');
});

it('answers a coded 500 when a function that must not be async rejects', async () => {
    const rejects = () => Promise.reject(new Error('late'));
    const cookie = await login(await sessionServer());
    const old = `sid=${await Iron.seal({ login: 'ada' }, PASSWORD, Iron.defaults)}`;

    const cases = [
        [{ cacheable: { tags: rejects } }],
        [{ cacheable: rejects }],
        [{ template: { name: rejects } }],
        [{ template: { name: 'page', json: rejects } }, JSON_ONLY],
        [{ 'iron-cookie': { redirectTo: rejects } }, { cookie: '' }],
        [{}, {}, { revocation: { subject: rejects } }],
        [{}, { cookie: old }, { legacy: { password: PASSWORD, until: new Date('2100-01-01'), parse: rejects } }]
    ];

    for (const [plugins, headers, strategy] of cases) {
        const server = await fullServer(FILES, {}, strategy);
        route(server, '/', plugins, undefined, { auth: 'session' });
        await server.initialize();

        expect((await get(server, '/', { cookie, ...headers })).statusCode).to.equal(500);
        expect(lastError(server)).to.be.an.error(/must not be async/);
        expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
    }
});

it('shows the error page when a policy function fails, whichever plugin came first', async () => {
    for (const order of ORDERS) {
        const server = await createServer(inOrder(order, { errors: 'error' }));
        route(server, '/', { template: 'page', cacheable: () => JSON.parse('{') });
        expect((await get(server, '/', HTML)).payload).to.equal('error 500');
    }
});

it('refuses to start beside another copy of the package', async () => {
    const copy = (server) => server.decorate('request', Symbol('ironbound'), () => ({}), { apply: true });

    const second = await createServer();
    copy(second);
    await expectCode(() => second.register(cache), 'CONFLICT', /^Two copies of hapi-ironbound/);

    const first = await createServer(cache);
    copy(first);
    await expectCode(() => first.initialize(), 'CONFLICT', /^Two copies of hapi-ironbound/);
});

it('works while global.Promise is Bluebird', async (flags) => {
    const native = Promise;
    flags.onCleanup = () => Object.assign(globalThis, { Promise: native });
    globalThis.Promise = Bluebird;

    const server = await fullServer(FILES);
    route(server, '/', { template: 'page', cacheable: { maxAge: 60 } }, () => Bluebird.resolve({ name: 'Ada' }), {
        auth: 'session'
    });
    route(server, '/async', { cacheable: { tags: async () => 'a' } });

    const cookie = await login(server);
    const res = await get(server, '/', { cookie });
    expect([res.payload, (await get(server, '/', { cookie, 'if-none-match': res.headers.etag })).statusCode]).to.equal([
        '<p>Ada</p>',
        304
    ]);
    await get(server, '/async');
    expect(lastError(server)).to.be.an.error('The tags function must not be async');
});

it('warns at start-up of a number that looks like milliseconds', async () => {
    const warnings = [];
    const server = await createServer([auth, cache]);
    server.events.on({ name: 'log', filter: 'ironbound' }, ({ data }) => warnings.push(data));

    addSessions(server, { maxAge: 3_600_000, idleTimeout: 1800 });
    route(server, '/', {
        cacheable: { maxAge: 86_400_000, sMaxAge: 31_536_000, staleIfError: 0, cdn: { maxAge: 300_000 } }
    });
    route(server, '/meant', { cacheable: { maxAge: '86400000s', sMaxAge: 315_360_000 } });
    await server.initialize();

    expect(warnings).to.equal([
        "The iron-cookie strategy of the cookie sid: \"maxAge\" is 3600000 seconds, which is 41.7 days. If you meant milliseconds, write '1h'; if not, write '3600000s'.",
        "Route GET /: \"maxAge\" is 86400000 seconds, which is 1000 days. If you meant milliseconds, write '24h'; if not, write '86400000s'.",
        'Route GET /: "cdn": "maxAge" is 300000 seconds, which is 3.5 days. If you meant milliseconds, write \'5m\'; if not, write \'300000s\'.'
    ]);
    expect((await post(server, '/auth/login', {}, { data: {} })).headers['set-cookie'][0]).to.contain(
        'Max-Age=3600000;'
    );
});

it("is traced by OpenTelemetry under the page's route, with the same spans for each request", () => {
    const [first, second] = JSON.parse(
        execFileSync(process.execPath, [Path.resolve(__dirname, '../support/traced.js')])
    );

    expect([first.route, second.route]).to.equal(['/page', '/page']);
    expect(first.spans).to.include(['cacheable: ext - onPreHandler', 'template: ext - onPreResponse']);
    expect(second.spans).to.equal(first.spans);
});

it('takes a plugin that is registered after the first request', async () => {
    const server = await createServer(cache);
    await get(server, '/');
    await server.register(viewPlugin(FILES));
    route(server, '/', {}, (_, h) => h.view('page', { entity: { name: 'Ada' } }));
    expect((await get(server, '/')).payload).to.equal('<p>Ada</p>');
});

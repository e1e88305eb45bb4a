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
const { inOrder, ORDERS } = require('../support/orders');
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

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = { 'page.hbs': '<p>{{entity.name}}</p>', 'error.hbs': 'error {{entity.statusCode}}' };

describe('the order of registration', () => {
    /** A plugin that refuses a request on demand, and changes the name in every entity. */
    const guard = (before) => ({
        name: 'guard',
        register: (server) => {
            const refuse = (request, h) => (request.query.refuse ? Boom.forbidden() : h.continue);
            const rename = ({ response }, h) => {
                if (response.source) {
                    response.source.name = 'Bob';
                }

                return h.continue;
            };

            server.ext('onPreHandler', refuse, { before });
            server.ext('onPreResponse', rename, { before });
        }
    });

    for (const before of ['iron-cookie', 'cacheable', 'template']) {
        it(`honours an extension that asks to run before ${before}, in any order`, async () => {
            for (const order of ORDERS) {
                const server = await createServer(inOrder(order, viewPlugin(FILES)));
                route(server, '/', { template: 'page', cacheable: { etag: () => 1 } }, () => ({ name: 'Ada' }));
                await server.register(guard(before));

                const renamed = await get(server, '/');
                const refused = await get(server, '/?refuse=1', { 'if-none-match': renamed.headers.etag });

                expect(renamed.payload, order.join()).to.equal('<p>Bob</p>');
                expect(refused.statusCode, order.join()).to.equal(403);
            }
        });
    }

    it('shows the error page when a policy function fails, whichever plugin came first', async () => {
        for (const order of ORDERS) {
            const server = await createServer(inOrder(order, viewPlugin(FILES, { errors: 'error' })));
            route(server, '/', { template: 'page', cacheable: () => JSON.parse('{') });

            const res = await get(server, '/', HTML);

            expect(res.payload, order.join()).to.equal('error 500');
        }
    });

    it('takes a plugin that is registered after the first request', async () => {
        const server = await createServer(cache);
        await get(server, '/');
        await server.register(viewPlugin(FILES));
        route(server, '/', {}, (_, h) => h.view('page', { entity: { name: 'Ada' } }));

        const res = await get(server, '/');

        expect(res.payload).to.equal('<p>Ada</p>');
    });
});

describe("an extension's answer on a bound route", () => {
    for (const point of ['onRequest', 'onPreAuth', 'onPreHandler', 'onPostHandler', 'onPreResponse']) {
        it(`passes through a takeover at ${point}`, async () => {
            const server = await fullServer(FILES);
            const limit = (_, h) => h.response({ retry: 5 }).code(429).takeover();
            const options = point === 'onPreResponse' ? { before: 'template' } : {};
            await server.register({ name: 'limiter', register: (limiter) => limiter.ext(point, limit, options) });
            route(server, '/', { template: { name: 'page', json: (entity) => entity.user.name } });
            route(server, '/pre', { template: 'page' }, undefined, { pre: [() => 1] });

            const responses = {
                html: await get(server, '/', HTML),
                json: await get(server, '/', JSON_ONLY),
                'with a pre method': await get(server, '/pre', HTML)
            };

            for (const [name, res] of Object.entries(responses)) {
                expect(res.statusCode, name).to.equal(429);
                expect(res.payload, name).to.equal('{"retry":5}');
            }
        });
    }

    /** A server with a bound route, whose responses `replace` sees before the view plugin does. */
    async function serverWith(replace, handler = () => ({ name: 'Ada' })) {
        const server = await createServer();
        server.ext('onPreResponse', ({ response }, h) => replace(response, h));
        await server.register(viewPlugin(FILES));
        route(server, '/', { template: 'page' }, handler);
        return server;
    }

    const FAILING_HANDLERS = {
        returned: () => Boom.notFound(),
        thrown: () => Promise.reject(Boom.notFound())
    };

    for (const [how, handler] of Object.entries(FAILING_HANDLERS)) {
        it(`passes through its own account of an error that was ${how}`, async () => {
            const explain = (response, h) => (response.isBoom ? h.response({ problem: true }).code(404) : h.continue);
            const server = await serverWith(explain, handler);

            const res = await get(server, '/');

            expect(res.payload).to.equal('{"problem":true}');
        });
    }

    it('passes through a new entity with an error status', async () => {
        const server = await serverWith((_, h) => h.response({ name: 'reshaped' }).code(429));

        const res = await get(server, '/');

        expect(res.payload).to.equal('{"name":"reshaped"}');
    });

    it('renders an entity that it only reshaped', async () => {
        const server = await serverWith((_, h) => h.response({ name: 'reshaped' }).code(200));

        const res = await get(server, '/');

        expect(res.payload).to.equal('<p>reshaped</p>');
    });

    it("renders the handler's entity to which it gave an error status", async () => {
        const server = await serverWith((response, h) => h.response(response.source).code(404));

        const res = await get(server, '/');

        expect(res.payload).to.equal('<p>Ada</p>');
    });
});

describe("a bound route's own answer", () => {
    const takeOver = (status) => (_, h) => h.response({ name: 'Ada' }).code(status).takeover();

    const TAKEOVERS = {
        'the handler': { handler: takeOver(404) },
        'a pre method': { options: { pre: [takeOver(200)] } },
        'a pre method with assign': { options: { pre: [{ method: takeOver(404), assign: 'a' }] } },
        'a failAction': {
            options: { validate: { query: Joi.object({ a: Joi.required() }), failAction: takeOver(400) } }
        }
    };

    for (const [name, { handler, options }] of Object.entries(TAKEOVERS)) {
        it(`renders what ${name} took over with`, async () => {
            const server = await fullServer(FILES);
            route(server, '/', { template: 'page' }, handler, options);

            const res = await get(server, '/');

            expect(res.payload).to.equal('<p>Ada</p>');
        });
    }

    it('answers 204 for a handler that continues', async () => {
        const server = await fullServer(FILES);
        route(server, '/', { template: 'page' }, (_, h) => h.continue);

        const res = await get(server, '/');

        expect(res.statusCode).to.equal(204);
    });

    it("keeps hapi's error for a handler that returns nothing", async () => {
        const server = await fullServer(FILES);
        route(server, '/', { template: 'page' }, function forgetful() {});

        const res = await get(server, '/');

        expect(res.statusCode).to.equal(500);
        expect(lastError(server)).to.be.an.error(/^forgetful method did not return/);
    });
});

describe("the body of a bound route's redirect", () => {
    const redirect = (_, h) => h.response({ name: 'Ada', hash: 'secret' }).spaces(1).redirect('/');

    const HIDING = {
        'json is false': { json: false },
        'a json function chooses the fields': { json: ({ name }) => name },
        'a json function chooses the fields for a JSON client': { json: ({ name }) => name, headers: JSON_ONLY }
    };

    for (const [name, { json, headers }] of Object.entries(HIDING)) {
        it(`is empty where ${name}`, async () => {
            const server = await fullServer(FILES);
            route(server, '/old', { template: { name: 'page', json } }, redirect);

            const res = await get(server, '/old', headers);

            expect(res.statusCode).to.equal(302);
            expect(res.headers.location).to.equal('/');
            expect(res.payload).to.equal('');
        });
    }

    it('is the whole entity where the route hides nothing', async () => {
        const server = await fullServer(FILES);
        route(server, '/old', { template: 'page' }, redirect);

        const res = await get(server, '/old');

        expect(res.payload).to.contain('secret');
    });
});

describe('a function that must not be async', () => {
    const rejects = () => Promise.reject(new Error('late'));

    const currentCookie = async () => login(await sessionServer());
    const legacyCookie = async () => `sid=${await Iron.seal({ login: 'ada' }, PASSWORD, Iron.defaults)}`;

    const FUNCTIONS = {
        tags: { plugins: { cacheable: { tags: rejects } } },
        cacheable: { plugins: { cacheable: rejects } },
        "a template's name": { plugins: { template: { name: rejects } } },
        "a template's json": { plugins: { template: { name: 'page', json: rejects } }, headers: JSON_ONLY },
        redirectTo: { plugins: { 'iron-cookie': { redirectTo: rejects } }, makeCookie: () => '' },
        'revocation.subject': { strategy: { revocation: { subject: rejects } } },
        'legacy.parse': {
            strategy: { legacy: { password: PASSWORD, until: new Date('2100-01-01'), parse: rejects } },
            makeCookie: legacyCookie
        }
    };

    for (const [name, { plugins = {}, strategy, headers, makeCookie = currentCookie }] of Object.entries(FUNCTIONS)) {
        it(`answers a coded 500 when ${name} rejects`, async () => {
            const cookie = await makeCookie();
            const server = await fullServer(FILES, {}, strategy);
            route(server, '/', plugins, undefined, { auth: 'session' });
            await server.initialize();

            const res = await get(server, '/', { cookie, ...headers });

            expect(res.statusCode).to.equal(500);
            expect(lastError(server)).to.be.an.error(/must not be async/);
            expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
        });
    }
});

describe('another copy of the package', () => {
    const addCopy = (server) => server.decorate('request', Symbol('ironbound'), () => ({}), { apply: true });

    it('refuses to register after it', async () => {
        const server = await createServer();
        addCopy(server);

        await expectCode(() => server.register(cache), 'CONFLICT', /^Two copies of hapi-ironbound/);
    });

    it('refuses to start if the copy came later', async () => {
        const server = await createServer(cache);
        addCopy(server);

        await expectCode(() => server.initialize(), 'CONFLICT', /^Two copies of hapi-ironbound/);
    });
});

describe('Bluebird as global.Promise', () => {
    function useBluebird(flags) {
        const native = Promise;
        globalThis.Promise = Bluebird;
        flags.onCleanup = () => {
            globalThis.Promise = native;
        };
    }

    it("serves a user's page with a working ETag", async (flags) => {
        useBluebird(flags);
        const server = await fullServer(FILES);
        const handler = () => Bluebird.resolve({ name: 'Ada' });
        route(server, '/', { template: 'page', cacheable: { maxAge: 60 } }, handler, { auth: 'session' });
        const cookie = await login(server);

        const first = await get(server, '/', { cookie });
        const second = await get(server, '/', { cookie, 'if-none-match': first.headers.etag });

        expect(first.payload).to.equal('<p>Ada</p>');
        expect(second.statusCode).to.equal(304);
    });

    it('still recognises the native promise of an async function', async (flags) => {
        useBluebird(flags);
        const server = await fullServer(FILES);
        route(server, '/', { cacheable: { tags: async () => 'a' } });

        await get(server, '/');

        expect(lastError(server)).to.be.an.error('The tags function must not be async');
    });
});

describe('a number that looks like milliseconds', () => {
    it('gets a warning at start-up', async () => {
        const server = await createServer([auth, cache]);
        const warnings = [];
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
    });

    it('still counts as seconds', async () => {
        const server = await sessionServer({ maxAge: 3_600_000, idleTimeout: 1800 });

        const res = await post(server, '/auth/login', {}, { data: {} });

        expect(res.headers['set-cookie'][0]).to.contain('Max-Age=3600000;');
    });
});

describe('OpenTelemetry', () => {
    it("traces each request alike, under the page's route", () => {
        const program = Path.resolve(__dirname, '../support/traced.js');

        const [first, second] = JSON.parse(execFileSync(process.execPath, [program]));

        expect(first.route).to.equal('/page');
        expect(second.route).to.equal('/page');
        expect(first.spans).to.include(['cacheable: ext - onPreHandler', 'template: ext - onPreResponse']);
        expect(second.spans).to.equal(first.spans);
    });
});

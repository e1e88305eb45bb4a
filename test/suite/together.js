'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');
const CacheSemantics = require('http-cache-semantics');

const { batchesOf, checkCases } = require('../support/generated');
const { inOrder, ORDERS } = require('../support/orders');
const {
    addBearer,
    addSessions,
    createServer,
    get,
    HTML,
    JSON_ONLY,
    login,
    route,
    script,
    varyOf,
    viewPlugin
} = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = {
    'page.hbs': '{{entity}}{{count 1}}',
    'framed.hbs': '{{fragment "/part"}}',
    'error.hbs': '{{entity.statusCode}}'
};

/** The view plugin. `onRender` is called each time that the page is rendered. */
function createViews(onRender) {
    const count = () => {
        onRender?.();
        return '';
    };

    return viewPlugin(FILES, { errors: 'error', helpers: { count } });
}

async function serverInOrder(order, views = createViews()) {
    const server = await createServer(inOrder(order, views));
    addSessions(server, { redirectTo: '/login' });
    return server;
}

/** A hash needs the rendered page, and a version does not. */
const ETAGS = {
    'a hash': { cacheable: { maxAge: '5m' }, rendersFor304: 1 },
    'a version': { cacheable: { maxAge: '5m', etag: () => 1 }, rendersFor304: 0 }
};

for (const order of ORDERS) {
    for (const [name, { cacheable, rendersFor304 }] of Object.entries(ETAGS)) {
        describe(`a user's resource with ${name} as its ETag, under the order ${order.join(', ')}`, () => {
            async function setUp(onRender) {
                const server = await serverInOrder(order, createViews(onRender));
                route(server, '/', { template: 'page', cacheable }, () => 0, { auth: 'session' });
                await server.initialize();
                return { server, cookie: await login(server) };
            }

            it('is served in two formats', async () => {
                const { server, cookie } = await setUp();

                const html = await get(server, '/', { cookie, ...HTML });
                const json = await get(server, '/', { cookie, ...JSON_ONLY });

                expect(html.payload).to.equal('0');
                expect(html.headers['cache-control']).to.equal('private, max-age=300');
                expect(json.payload).to.equal('0');
            });

            it("is not confirmed as HTML by the JSON's ETag", async () => {
                const { server, cookie } = await setUp();
                const json = await get(server, '/', { cookie, ...JSON_ONLY });

                const res = await get(server, '/', { cookie, ...HTML, 'if-none-match': json.headers.etag });

                expect(res.statusCode).to.equal(200);
            });

            it('is confirmed by its own ETag', async () => {
                let renders = 0;
                const { server, cookie } = await setUp(() => ++renders);
                const html = await get(server, '/', { cookie, ...HTML });
                const rendersBefore = renders;

                const res = await get(server, '/', { cookie, ...HTML, 'if-none-match': html.headers.etag });

                expect(res.statusCode).to.equal(304);
                expect(res.headers.etag).to.equal(html.headers.etag);
                expect(varyOf(res)).to.equal(varyOf(html));
                expect(renders - rendersBefore).to.equal(rendersFor304);
            });

            it("redirects a stranger after the user's visit", async () => {
                const { server, cookie } = await setUp();
                await get(server, '/', { cookie, ...HTML });

                const res = await get(server, '/', HTML);

                expect(res.statusCode).to.equal(303);
            });
        });
    }
}

describe('a template that only the response names', () => {
    it('gets its 304 after the handler, for HTML alone', async () => {
        const server = await serverInOrder(ORDERS[0]);
        route(server, '/', { cacheable: { etag: () => 1 } }, (_, h) => h.response(0).template('page'));
        const { headers } = await get(server, '/', { 'accept-encoding': 'gzip' });

        const html = await get(server, '/', { 'accept-encoding': 'gzip', 'if-none-match': headers.etag });
        const json = await get(server, '/', { ...JSON_ONLY, 'if-none-match': headers.etag });

        expect(html.statusCode).to.equal(304);
        expect(json.statusCode).to.equal(200);
    });
});

describe('generated policies, as a shared cache reads them', () => {
    const seconds = fc.integer({ min: 0, max: 600 });
    const policy = fc.oneof(
        fc.constantFrom(
            true,
            'public, s-maxage=60',
            'no-store, must-understand, max-age=60',
            'public, private="x-a", max-age=5'
        ),
        fc.record(
            {
                privacy: fc.constant('public'),
                maxAge: seconds,
                sMaxAge: seconds,
                staleIfError: seconds,
                immutable: fc.boolean(),
                mustRevalidate: fc.boolean(),
                cdn: fc.constant('max-age=60'),
                statuses: fc.constant([200, 302, 303, 401, 404, 500]),
                shareAuthenticated: fc.boolean(),
                etag: fc.constantFrom(false, () => 1)
            },
            { requiredKeys: [] }
        )
    );

    // `setter` says who sets a cookie. A `status` that is a word names one of Boom's errors.
    const scenarios = fc.record({
        order: fc.constantFrom(...ORDERS),
        policy,
        isFunction: fc.boolean(),
        mode: fc.constantFrom(false, 'required', 'optional', 'try'),
        caller: fc.constantFrom('anonymous', 'cookie', 'bearer', 'junk'),
        setter: fc.constantFrom('none', 'none', 'none', 'handler', 'login', 'auto', 'late', 'raw'),
        status: fc.constantFrom(200, 200, 200, 204, 301, 302, 404, 'notFound', 'internal'),
        accept: fc.constantFrom('text/html', 'application/json', '*/*'),
        template: fc.constantFrom(false, 'page', 'framed')
    });

    function createHandler({ setter, status }) {
        return async (request, h) => {
            if (setter === 'handler') {
                h.state('a', 'b');
            } else if (setter === 'login') {
                await request.session().login({});
            } else if (setter === 'raw') {
                request.raw.res.setHeader('set-cookie', 'a=b');
            }

            return typeof status === 'string' ? Boom[status]() : h.response({}).code(status);
        };
    }

    /** Builds the scenario's server, and sends its one request. */
    async function play(scenario, views) {
        const { policy, mode, setter } = scenario;
        const server = await serverInOrder(scenario.order, views);
        addBearer(server);
        const strategies = ['session', 'bearer'];

        const part = (request) => (request.auth.isAuthenticated ? 'personal' : 'anyone');
        route(server, '/part', { cacheable: 'public, max-age=60' }, part, { auth: { strategies, mode: 'try' } });

        const isFunction = scenario.isFunction && typeof policy.etag !== 'function';
        const plugins = { cacheable: isFunction ? () => policy : policy, template: scenario.template };
        route(server, '/', plugins, createHandler(scenario), { auth: mode && { strategies, mode } });

        const credentials = {
            anonymous: {},
            cookie: { cookie: await login(server) },
            bearer: { authorization: 'Bearer t' },
            junk: { cookie: 'sid=junk' }
        };

        server.state('auto', setter === 'auto' ? { autoValue: 'x' } : {});
        server.ext('onPreResponse', (_, h) => {
            if (setter === 'late') {
                h.state('a', 'b');
            }

            return h.continue;
        });

        const headers = { accept: scenario.accept, ...credentials[scenario.caller] };
        return { headers, res: await get(server, '/', headers) };
    }

    function isStorableByProxy(headers, res) {
        const request = { method: 'GET', url: '/', headers };
        const response = { status: res.statusCode, headers: res.headers };
        return new CacheSemantics(request, response, { shared: true }).storable();
    }

    for (const { title, parameters } of batchesOf(600, 300)) {
        it(`never lets it store a response that is a user's or sets a cookie (${title})`, async () => {
            const views = createViews();
            const seen = { storable: 0, personal: 0 };

            await checkCases(scenarios, parameters, async (scenario, note) => {
                note(`scenario: ${fc.stringify({ ...scenario })}`);

                const { headers, res } = await play(scenario, views);
                note(`response: ${res.statusCode} ${JSON.stringify(res.headers)}`);

                const isStorable = isStorableByProxy(headers, res);
                if (isStorable) {
                    ++seen.storable;
                }

                const isForOneUser = res.request.auth.isAuthenticated && !scenario.policy.shareAuthenticated;
                if (isForOneUser || res.headers['set-cookie'] || res.payload === 'personal') {
                    ++seen.personal;
                    expect(isStorable, 'a proxy may store it').to.be.false();
                    expect(res.headers['cdn-cache-control'], 'CDN-Cache-Control').to.be.undefined();
                }
            });

            // Both kinds of response really came up.
            expect(seen.personal).to.be.above(100);
            expect(seen.storable).to.be.above(20);
        });
    }
});

'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');
const CacheSemantics = require('http-cache-semantics');

const { auth, cache } = require('../../index');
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
    SEEDED,
    varyOf,
    viewPlugin
} = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

const ORDERS = [
    [0, 1, 2],
    [0, 2, 1],
    [1, 0, 2],
    [1, 2, 0],
    [2, 0, 1],
    [2, 1, 0]
];
const FILES = {
    'page.hbs': '{{entity}}{{count 1}}',
    'framed.hbs': '{{fragment "/part"}}',
    'error.hbs': '{{entity.statusCode}}'
};

async function inOrder(order, views = viewPlugin(FILES, { errors: 'error', helpers: { count: () => '' } })) {
    const server = await createServer(order.map((index) => [auth, cache, views][index]));
    addSessions(server, { redirectTo: '/login' });
    return server;
}

for (const order of ORDERS) {
    it(`serves one resource in two formats when registered as ${order.map((index) => ['auth', 'cache', 'view'][index])}`, async () => {
        let renders = 0;
        const server = await inOrder(
            order,
            viewPlugin(FILES, { errors: 'error', helpers: { count: () => ++renders && '' } })
        );
        route(server, '/hashed', { template: 'page', cacheable: { maxAge: '5m' } }, () => 0, { auth: 'session' });
        route(server, '/versioned', { template: 'page', cacheable: { maxAge: '5m', etag: () => 1 } }, () => 0, {
            auth: 'session'
        });
        await server.initialize();
        const cookie = await login(server);

        for (const url of ['/hashed', '/versioned']) {
            const [html, json] = [
                await get(server, url, { cookie, ...HTML }),
                await get(server, url, { cookie, ...JSON_ONLY })
            ];
            expect([html.payload, json.payload, html.headers['cache-control']]).to.equal([
                '0',
                '0',
                'private, max-age=300'
            ]);
            expect(
                (await get(server, url, { cookie, ...HTML, 'if-none-match': json.headers.etag })).statusCode
            ).to.equal(200);

            const before = renders;
            const fresh = await get(server, url, { cookie, ...HTML, 'if-none-match': html.headers.etag });
            expect([fresh.statusCode, fresh.headers.etag, varyOf(fresh)]).to.equal([
                304,
                html.headers.etag,
                varyOf(html)
            ]);
            expect(renders - before).to.equal(url === '/hashed' ? 1 : 0);
            expect((await get(server, url, HTML)).statusCode).to.equal(303);
        }
    });
}

it('answers 304 after the handler for a template that only the response names', async () => {
    const server = await inOrder(ORDERS[0]);
    route(server, '/', { cacheable: { etag: () => 1 } }, (_, h) => h.response(0).template('page'));

    const { etag } = (await get(server, '/', { 'accept-encoding': 'gzip' })).headers;
    expect((await get(server, '/', { 'accept-encoding': 'gzip', 'if-none-match': etag })).statusCode).to.equal(304);
    expect((await get(server, '/', { ...JSON_ONLY, 'if-none-match': etag })).statusCode).to.equal(200);
});

it("never lets a shared cache store a response that is a user's or sets a cookie", async () => {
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

    const scenario = fc.record({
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

    const views = viewPlugin(FILES, { errors: 'error', helpers: { count: () => '' } });
    const seen = { stored: 0, guarded: 0 };

    await fc.assert(
        fc.asyncProperty(scenario, async (run) => {
            const server = await inOrder(run.order, views);
            addBearer(server);
            const strategies = ['session', 'bearer'];
            const cacheable = run.isFunction && typeof run.policy.etag !== 'function' ? () => run.policy : run.policy;

            route(
                server,
                '/part',
                { cacheable: 'public, max-age=60' },
                (request) => (request.auth.isAuthenticated ? 'personal' : 'anyone'),
                { auth: { strategies, mode: 'try' } }
            );
            route(
                server,
                '/',
                { cacheable, template: run.template },
                async (request, h) => {
                    await {
                        handler: () => h.state('a', 'b'),
                        login: () => request.session().login({}),
                        raw: () => request.raw.res.setHeader('set-cookie', 'a=b')
                    }[run.setter]?.();
                    return Boom[run.status]?.() ?? h.response({}).code(run.status);
                },
                { auth: run.mode && { strategies, mode: run.mode } }
            );

            const credentials = {
                anonymous: {},
                cookie: { cookie: await login(server) },
                bearer: { authorization: 'Bearer t' },
                junk: { cookie: 'sid=junk' }
            };
            server.state('auto', run.setter === 'auto' ? { autoValue: 'x' } : {});
            server.ext('onPreResponse', (_, h) =>
                run.setter === 'late' ? (h.state('a', 'b') ?? h.continue) : h.continue
            );

            const headers = { accept: run.accept, ...credentials[run.caller] };
            const res = await get(server, '/', headers);
            const isStorable = new CacheSemantics(
                { method: 'GET', url: '/', headers },
                { status: res.statusCode, headers: res.headers },
                { shared: true }
            ).storable();

            if (
                res.headers['set-cookie'] ||
                res.payload === 'personal' ||
                (res.request.auth.isAuthenticated && !run.policy.shareAuthenticated)
            ) {
                ++seen.guarded;
                expect([isStorable, res.headers['cdn-cache-control']]).to.equal([false, undefined]);
            }

            seen.stored += isStorable;
        }),
        { ...SEEDED, numRuns: 600 }
    );

    expect(seen.guarded).to.be.above(200);
    expect(seen.stored).to.be.above(40);
});

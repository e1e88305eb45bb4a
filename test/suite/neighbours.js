'use strict';

const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Glue = require('@hapi/glue');
const Hawk = require('@hapi/hawk');
const Inert = require('@hapi/inert');
const Jwt = require('@hapi/jwt');
const Lab = require('@hapi/lab');
const Vision = require('@hapi/vision');
const Yar = require('@hapi/yar');
const Handlebars = require('handlebars');

const { auth, cache, view } = require('../../index');
const {
    addSessions,
    cookieOf,
    createServer,
    get,
    HTML,
    JSON_ONLY,
    login,
    PASSWORD,
    post,
    route,
    script,
    varyOf,
    viewPlugin,
    writeFolder
} = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FILES = { 'page.hbs': '<p>{{entity.ok}} {{crumb}}</p>', 'error.hbs': '<h1>{{entity.statusCode}}</h1>' };
const PAGE = { template: 'page', cacheable: 'public, max-age=60, s-maxage=600' };

/** Runs the test with the neighbour registered before the suite, and after it. */
function beside(name, neighbour, test, viewOptions) {
    for (const isFirst of [true, false]) {
        it(`works with ${name} registered ${isFirst ? 'before' : 'after'} it`, async () => {
            const suite = [auth, cache, viewPlugin(FILES, { errors: 'error', ...viewOptions })];
            const server = await createServer(isFirst ? [neighbour(), ...suite] : [...suite, neighbour()]);
            addSessions(server, { redirectTo: '/login' });
            await server.initialize();
            await test(server);
        });
    }
}

it('is composed by @hapi/glue', async () => {
    const { options } = viewPlugin(FILES);
    const app = {
        name: 'app',
        register: (server) => addSessions(server) ?? route(server, '/', PAGE, undefined, { auth: 'session' })
    };
    const server = await Glue.compose({
        register: { plugins: [{ plugin: auth }, { plugin: cache }, { plugin: view, options }, { plugin: app }] }
    });

    const res = await get(server, '/', { cookie: await login(server) });
    expect([res.payload, res.headers['cache-control']]).to.equal(['<p>true </p>', 'private, max-age=60']);
});

async function expectFallback(server, strategy, authorization) {
    route(server, '/', PAGE, undefined, { auth: { strategies: ['session', strategy] } });

    const res = await get(server, '/', { authorization, host: 'app.example', ...JSON_ONLY });
    expect([res.payload, res.headers['cache-control']]).to.equal(['{"ok":true}', 'private, max-age=60']);
    expect((await get(server, '/', HTML)).statusCode).to.equal(303);
    expect((await get(server, '/', { cookie: await login(server) })).statusCode).to.equal(200);
    return res;
}

beside(
    '@hapi/jwt',
    () => Jwt,
    (server) => {
        server.auth.strategy('jwt', 'jwt', {
            keys: PASSWORD,
            verify: false,
            validate: () => ({ isValid: true, credentials: { login: 'ada' } })
        });
        return expectFallback(server, 'jwt', `Bearer ${Jwt.token.generate({ sub: 'ada' }, PASSWORD)}`);
    }
);

beside(
    '@hapi/hawk',
    () => Hawk,
    async (server) => {
        const credentials = { id: 'ada', key: PASSWORD, algorithm: 'sha256' };
        server.auth.strategy('hawk', 'hawk', { getCredentialsFunc: () => credentials });

        const { header, artifacts } = Hawk.client.header('http://app.example/', 'GET', { credentials });
        const res = await expectFallback(server, 'hawk', header);
        const signed = Hawk.client.authenticate(
            { headers: { ...res.headers, ...res.trailers } },
            credentials,
            artifacts,
            { payload: res.payload, required: true }
        );
        expect(signed.headers['server-authorization'].hash).to.be.a.string();
    }
);

beside(
    '@hapi/inert',
    () => Inert,
    async (server) => {
        route(
            server,
            '/{file}',
            { template: 'page', cacheable: { maxAge: '1y', immutable: true } },
            { directory: { path: writeFolder({ 'a.css': 'a{}' }) } }
        );

        const res = await get(server, '/a.css');
        expect([res.payload, res.headers['cache-control']]).to.equal(['a{}', 'max-age=31536000, immutable']);

        const fresh = await get(server, '/a.css', { 'if-none-match': res.headers.etag });
        expect([fresh.statusCode, fresh.headers.etag, fresh.headers['cache-control']]).to.equal([
            304,
            res.headers.etag,
            'max-age=31536000, immutable'
        ]);

        const missing = await get(server, '/b.css', HTML);
        expect([missing.payload, missing.headers['cache-control']]).to.equal(['<h1>404</h1>', 'no-store']);
    }
);

beside(
    '@hapi/crumb',
    () => Crumb,
    async (server) => {
        route(server, '/', { template: 'page', cacheable: { maxAge: 60, vary: 'Cookie' } });
        const form = await get(server, '/');
        const crumb = cookieOf(form).slice('crumb='.length);

        expect([form.payload, form.headers['cache-control']]).to.equal([
            `<p>true ${Handlebars.escapeExpression(crumb)}</p>`,
            'private, max-age=60'
        ]);
        expect(
            cookieOf(await post(server, '/auth/login', { cookie: cookieOf(form) }, { crumb, data: {} }))
        ).to.startWith('sid=Fe26');
        expect((await post(server, '/auth/login', { cookie: cookieOf(form), ...HTML }, { data: {} })).payload).to.equal(
            '<h1>403</h1>'
        );
    },
    { context: (request) => ({ crumb: request.plugins.crumb }) }
);

beside(
    '@hapi/yar',
    () => ({ plugin: Yar, options: { storeBlank: false, cookieOptions: { password: PASSWORD } } }),
    async (server) => {
        route(server, '/', PAGE, (request) => ({
            ok: request.query.set ? request.yar.set('a', 'kept') : request.yar.get('a')
        }));

        const res = await get(server, '/?set=1');
        expect(res.headers['cache-control']).to.equal('private, max-age=60');
        expect((await get(server, '/', { cookie: `flag; ${cookieOf(res)}` })).payload).to.equal('<p>kept </p>');
        expect((await get(server, '/')).headers['cache-control']).to.equal(PAGE.cacheable);
    }
);

beside(
    "the application's own vision",
    () => ({
        plugin: Vision,
        options: { engines: { html: Handlebars.create() }, path: writeFolder({ 'page.html': 'own {{a}}' }) }
    }),
    async (server) => {
        route(server, '/bound', PAGE);
        route(server, '/own', PAGE, (_, h) => h.view('page', { a: 1 }));

        const own = await get(server, '/own');
        expect([own.payload, (await get(server, '/bound')).payload]).to.equal(['own 1', '<p>true </p>']);
        expect((await get(server, '/own', { 'if-none-match': own.headers.etag })).statusCode).to.equal(304);
    }
);

it("works with hapi's CORS", async () => {
    const origin = 'https://partner.example';
    const server = await createServer([auth, cache, viewPlugin(FILES, { errors: 'error' })], {
        routes: { cors: { origin: [origin], credentials: true } }
    });
    addSessions(server, { trustedOrigins: [origin] });
    server.template('page');
    route(server, '/', { cacheable: { maxAge: 60, etag: () => 1 } });
    const allowed = { 'access-control-allow-origin': origin };

    const res = await get(server, '/', { origin });
    const fresh = await get(server, '/', { origin, 'if-none-match': res.headers.etag });
    expect([varyOf(res), varyOf(fresh)]).to.equal(Array(2).fill(['accept', 'accept-encoding', 'origin']));
    expect(fresh.headers).to.include(allowed);
    expect((await get(server, '/me', { origin, ...HTML })).headers).to.include(allowed);
    expect(
        (
            await server.inject({
                method: 'OPTIONS',
                url: '/me',
                headers: { origin, 'access-control-request-method': 'POST' }
            })
        ).headers
    ).to.include(allowed);
    expect(
        (await post(server, '/me', { origin, 'sec-fetch-site': 'cross-site', cookie: await login(server) })).statusCode
    ).to.equal(200);
});

'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { auth } = require('../../../index');
const {
    cookieOf,
    createServer,
    expectCode,
    get,
    JSON_ONLY,
    lastError,
    login,
    PASSWORD,
    post,
    route,
    script,
    sessionServer,
    statusWith
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

async function twoStrategies() {
    const server = await sessionServer({ redirectTo: '/login' });
    server.auth.strategy('admin', 'iron-cookie', {
        password: PASSWORD,
        cookie: { name: 'admin' },
        redirectTo: '/admin/login'
    });
    route(server, '/admin', {}, undefined, { auth: 'admin' });
    return server;
}

it('binds a cookie to its name, although two strategies share a password', async () => {
    const server = await twoStrategies();
    const cookie = await login(server);

    expect(await statusWith(server, cookie)).to.equal(200);
    expect(
        (await get(server, '/admin', { ...JSON_ONLY, cookie: cookie.replace('sid=', 'admin=') })).statusCode
    ).to.equal(401);
});

it("redirects to the login of the route's first strategy", async () => {
    const server = await twoStrategies();
    route(server, '/both', {}, undefined, { auth: { strategies: ['admin', 'session'] } });
    expect((await get(server, '/both')).headers.location).to.startWith('/admin/login');
});

it("needs a strategy's name only where it is ambiguous", async () => {
    const server = await twoStrategies();
    const logout = (request) =>
        request
            .session(request.query.name)
            .logout()
            .then(() => 'out');
    route(server, '/used', {}, logout, { auth: { strategies: ['admin', 'session'] } });
    route(server, '/only', {}, logout, { auth: { strategy: 'admin', mode: 'try' } });
    route(server, '/none', {}, logout);

    expect(cookieOf(await get(server, '/used', { cookie: await login(server) }))).to.equal('sid=');
    expect(cookieOf(await get(server, '/only'))).to.equal('admin=');
    expect(cookieOf(await get(server, '/none?name=admin'))).to.equal('admin=');

    await get(server, '/none');
    expect(lastError(server)).to.be.an.error(
        'request.session() needs a strategy name on this route; this server has: session, admin'
    );
    await get(server, '/none?name=other');
    expect(lastError(server).code).to.equal('IRONBOUND_UNKNOWN_STRATEGY');
});

it('says so when the server has no strategy', async () => {
    const { request } = await get(await createServer(auth), '/');
    await expectCode(() => request.session(), 'UNKNOWN_STRATEGY', /this server has: none/);
});

it("works as the default strategy, also for an unknown route's error handler", async () => {
    const server = await sessionServer({ redirectTo: '/login' });
    server.auth.default('session');
    route(server, '/page', {});
    expect((await get(server, '/page')).statusCode).to.equal(303);

    const { request } = await post(server, '/unknown', { 'sec-fetch-site': 'cross-site' });
    await expectCode(() => request.session().logout(), 'CROSS_ORIGIN', /Cross-origin/);
});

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

const { describe, it } = (exports.lab = script(Lab.script()));

/** A server with the strategies `session` and `admin`, which share a password. */
async function twoStrategies() {
    const server = await sessionServer({ redirectTo: '/login' });
    server.auth.strategy('admin', 'iron-cookie', {
        password: PASSWORD,
        cookie: { name: 'admin' },
        redirectTo: '/admin/login'
    });
    return server;
}

describe('two strategies', () => {
    it("do not open each other's cookies, although they share a password", async () => {
        const server = await twoStrategies();
        route(server, '/admin', {}, undefined, { auth: 'admin' });
        const cookie = await login(server);
        const renamed = cookie.replace('sid=', 'admin=');

        const res = await get(server, '/admin', { ...JSON_ONLY, cookie: renamed });

        expect(res.statusCode).to.equal(401);
        expect(await statusWith(server, cookie)).to.equal(200);
    });

    it('redirect to the login of the one that the route names first', async () => {
        const server = await twoStrategies();
        route(server, '/both', {}, undefined, { auth: { strategies: ['admin', 'session'] } });

        const res = await get(server, '/both');

        expect(res.headers.location).to.startWith('/admin/login');
    });
});

describe('request.session()', () => {
    async function logout(request) {
        await request.session(request.query.name).logout();
        return 'out';
    }

    it('takes the strategy that authenticated the request', async () => {
        const server = await twoStrategies();
        route(server, '/out', {}, logout, { auth: { strategies: ['admin', 'session'] } });
        const cookie = await login(server);

        const res = await get(server, '/out', { cookie });

        expect(cookieOf(res)).to.equal('sid=');
    });

    it("takes the route's only strategy", async () => {
        const server = await twoStrategies();
        route(server, '/out', {}, logout, { auth: { strategy: 'admin', mode: 'try' } });

        const res = await get(server, '/out');

        expect(cookieOf(res)).to.equal('admin=');
    });

    it('takes the strategy that it is given', async () => {
        const server = await twoStrategies();
        route(server, '/out', {}, logout);

        const res = await get(server, '/out?name=admin');

        expect(cookieOf(res)).to.equal('admin=');
    });

    it('asks for a name where the strategy is ambiguous', async () => {
        const server = await twoStrategies();
        route(server, '/out', {}, logout);

        await get(server, '/out');

        expect(lastError(server)).to.be.an.error(
            'request.session() needs a strategy name on this route; this server has: session, admin'
        );
    });

    it('refuses an unknown name', async () => {
        const server = await twoStrategies();
        route(server, '/out', {}, logout);

        await get(server, '/out?name=other');

        expect(lastError(server).code).to.equal('IRONBOUND_UNKNOWN_STRATEGY');
    });

    it('says so when the server has no strategy', async () => {
        const server = await createServer(auth);

        const { request } = await get(server, '/');

        await expectCode(() => request.session(), 'UNKNOWN_STRATEGY', /this server has: none/);
    });
});

describe('the default strategy', () => {
    it('guards a route that names none', async () => {
        const server = await sessionServer({ redirectTo: '/login' });
        server.auth.default('session');
        route(server, '/page', {});

        const res = await get(server, '/page');

        expect(res.statusCode).to.equal(303);
    });

    it('checks the origin of a request for an unknown route', async () => {
        const server = await sessionServer({ redirectTo: '/login' });
        server.auth.default('session');

        const { request } = await post(server, '/unknown', { 'sec-fetch-site': 'cross-site' });

        await expectCode(() => request.session().logout(), 'CROSS_ORIGIN', /Cross-origin/);
    });
});

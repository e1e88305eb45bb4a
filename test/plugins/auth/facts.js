'use strict';

// What the plugin tells the others of a request, above all the cookies that its response is about to have.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { authFactsOf } = require('../../../lib/request/auth-facts');
const {
    addBearer,
    cookieOf,
    DAY,
    login,
    MINUTE,
    PASSWORD,
    post,
    route,
    script,
    sessionServer,
    travel
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

/** By name: what the handler does, and the cookies that it leads to. */
const STORIES = {
    nothing: [() => undefined, []],
    'a renewal': [(session) => session.read(), ['sid=;', 'sid=F']],
    'a renewal that a logout has overtaken': [(session, logOut) => session.read().then(logOut), []],
    'an update': [(session) => session.update({}), ['sid=;', 'sid=F']],
    'a login': [(session) => session.login({}), ['sid=;', 'sid=F', 'old=;']],
    'a logout': [(session) => session.logout(), ['sid=;', 'sid=;', 'old=;', 'sid.flash=;']],
    'a new message': [(session) => session.flash('new'), ['sid.flash=F']],
    'a message that was taken': [(session) => session.takeFlash(), ['sid.flash=;']]
};

for (const [name, [work, expected]] of Object.entries(STORIES)) {
    it(`lists the very Set-Cookie lines that the response has after ${name}`, async () => {
        const legacy = { name: 'old', password: PASSWORD, until: new Date(Date.now() + DAY) };
        const [earlier, server] = [
            await sessionServer({ cookie: { path: '/app' } }),
            await sessionServer({ idleTimeout: '1h', legacy })
        ];
        const sid = await login(earlier);
        route(
            server,
            '/flash',
            {},
            (request) =>
                request
                    .session()
                    .flash('waiting')
                    .then(() => 'done'),
            { method: 'POST' }
        );
        route(
            server,
            '/',
            {},
            async (request) => {
                await work(request.session(), () => post(server, '/logout', { cookie: sid }));
                return authFactsOf(request).pendingCookies();
            },
            { method: 'POST' }
        );

        travel(30 * MINUTE);
        const res = await post(server, '/', {
            cookie: `${sid}; old=x; ${cookieOf(await post(server, '/flash', { cookie: sid }))}`
        });
        expect(res.result).to.equal(res.headers['set-cookie'] ?? []);
        expect(res.result.map((line) => line.slice(0, line.indexOf('=') + 2))).to.equal(expected);
    });
}

it('counts injected credentials as a session only if they are for this scheme, on a route that takes them', async () => {
    const server = await sessionServer();
    addBearer(server);
    route(server, '/open', {});
    route(server, '/api', {}, undefined, { auth: 'bearer' });

    const identityAt = async (url, strategy) =>
        authFactsOf((await server.inject({ url, auth: { strategy, credentials: {} } })).request).identity;
    expect([
        await identityAt('/me', 'session'),
        await identityAt('/open', 'session'),
        await identityAt('/api', 'bearer')
    ]).to.equal(['', undefined, undefined]);
});

'use strict';

// What the plugin tells the others of a request, above all the cookies that its response is about to have.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { stateOf } = require('../../../lib/request/state');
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

const { describe, it } = (exports.lab = script(Lab.script()));

describe('pendingCookies()', () => {
    /** What the handler does, and how the Set-Cookie lines begin that it leads to. */
    const stories = {
        nothing: { work: () => undefined, starts: [] },
        'a renewal': { work: (session) => session.read(), starts: ['sid=;', 'sid=F'] },
        'a renewal that a logout has overtaken': {
            work: async (session, logOutElsewhere) => {
                await session.read();
                await logOutElsewhere();
            },
            starts: []
        },
        'an update': { work: (session) => session.update({}), starts: ['sid=;', 'sid=F'] },
        'a login': { work: (session) => session.login({}), starts: ['sid=;', 'sid=F', 'old=;'] },
        'a logout': { work: (session) => session.logout(), starts: ['sid=;', 'sid=;', 'old=;', 'sid.flash=;'] },
        'a new message': { work: (session) => session.flash('new'), starts: ['sid.flash=F'] },
        'a message that was taken': { work: (session) => session.takeFlash(), starts: ['sid.flash=;'] }
    };

    /** A browser with a session that was set for another path and is due for renewal, a legacy cookie and a message. */
    async function setUp() {
        const legacy = { name: 'old', password: PASSWORD, until: new Date(Date.now() + DAY) };
        const earlier = await sessionServer({ cookie: { path: '/app' } });
        const server = await sessionServer({ idleTimeout: '1h', legacy });
        server.route({
            method: 'POST',
            path: '/flash',
            handler: async (request) => {
                await request.session().flash('waiting');
                return 'done';
            }
        });

        const sid = await login(earlier);
        travel(30 * MINUTE);
        const flashed = await post(server, '/flash', { cookie: sid });
        return { server, sid, cookie: `${sid}; old=x; ${cookieOf(flashed)}` };
    }

    for (const [name, { work, starts }] of Object.entries(stories)) {
        it(`lists the very Set-Cookie lines that the response has after ${name}`, async () => {
            const { server, sid, cookie } = await setUp();
            server.route({
                method: 'POST',
                path: '/',
                handler: async (request) => {
                    await work(request.session(), () => post(server, '/logout', { cookie: sid }));
                    return stateOf(request).auth.pendingCookies();
                }
            });

            const res = await post(server, '/', { cookie });

            const pending = res.result;
            expect(pending).to.equal(res.headers['set-cookie'] ?? []);
            expect(pending.map((line) => line.slice(0, line.indexOf('=') + 2))).to.equal(starts);
        });
    }
});

describe('injected credentials', () => {
    it('count as a session on a route of this scheme', async () => {
        const server = await sessionServer();

        const { request } = await server.inject({ url: '/me', auth: { strategy: 'session', credentials: {} } });

        expect(stateOf(request).auth.identity).to.equal('');
    });

    it('do not count as a session on a route without auth', async () => {
        const server = await sessionServer();
        route(server, '/open', {});

        const { request } = await server.inject({ url: '/open', auth: { strategy: 'session', credentials: {} } });

        expect(stateOf(request).auth.identity).to.be.undefined();
    });

    it('do not count as a session when they are for another scheme', async () => {
        const server = await sessionServer();
        addBearer(server);
        route(server, '/api', {}, undefined, { auth: 'bearer' });

        const { request } = await server.inject({ url: '/api', auth: { strategy: 'bearer', credentials: {} } });

        expect(stateOf(request).auth.identity).to.be.undefined();
    });
});

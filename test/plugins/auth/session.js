'use strict';

const Util = require('node:util');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Iron = require('@hapi/iron');
const Lab = require('@hapi/lab');

const {
    cookieOf,
    DAY,
    expectCode,
    get,
    HOUR,
    lastError,
    login,
    MINUTE,
    PASSWORD,
    post,
    reasons,
    route,
    script,
    sessionServer,
    statusWith,
    travel
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const CLEARED = /^sid=; Max-Age=0; Expires=Thu, 01 Jan 1970 00:00:00 GMT; .*Path=\/$/;

const unseal = (cookie) => Iron.unseal(cookie.slice('sid='.length), PASSWORD, Iron.defaults);

describe('login()', () => {
    it('starts a session with its data', async () => {
        const server = await sessionServer();
        const cookie = await login(server, { login: 'ada' });

        const res = await get(server, '/me', { cookie });

        expect(res.result).to.equal({ login: 'ada' });
    });

    it('gives each login a new id', async () => {
        const server = await sessionServer();
        const cookie = await login(server);

        const res = await post(server, '/auth/login', { cookie }, { data: { login: 'ada' } });

        const first = await unseal(cookie);
        const second = await unseal(cookieOf(res));
        expect(second.id).to.not.equal(first.id);
    });

    const mistakes = {
        'null as data': { data: null, code: 'INVALID_DATA', message: /is missing/ },
        'no data': { data: undefined, code: 'INVALID_DATA', message: /is missing/ },
        'data that JSON cannot hold': { data: { id: 1n }, code: 'INVALID_DATA', message: /must be JSON/ },
        'an unknown option': {
            data: {},
            options: { ttl: 5 },
            code: 'INVALID_OPTION',
            message: /"ttl" is not an option; the options are: maxAge, persistent/
        },
        'a maxAge of two years': {
            data: {},
            options: { maxAge: '2y' },
            code: 'INVALID_OPTION',
            message: /at most 400 days/
        }
    };

    for (const [name, { data, options, code, message }] of Object.entries(mistakes)) {
        it(`refuses ${name}`, async () => {
            const server = await sessionServer();
            const { request } = await get(server, '/maybe');

            await expectCode(() => request.session().login(data, options), code, message);
        });
    }
});

describe("the session's cookie", () => {
    it('has safe attributes and Path=/ by default', async () => {
        const server = await sessionServer();

        const res = await post(server, '/auth/login', {}, { data: { login: 'ada' } });

        expect(res.headers['set-cookie'][0]).to.match(
            /^sid=Fe26\.2\*\S+; Max-Age=86400; Expires=[^;]+; Secure; HttpOnly; SameSite=Lax; Path=\/$/
        );
    });

    it('has the configured attributes', async () => {
        const server = await sessionServer({
            cookie: {
                name: 'a',
                path: '/app',
                domain: 'example.com',
                isHttpOnly: false,
                isSameSite: 'None',
                isPartitioned: true
            }
        });

        const res = await post(server, '/auth/login', {}, { data: {}, options: { persistent: false } });

        expect(res.headers['set-cookie'][0]).to.match(
            /^a=[^;]+; Secure; SameSite=None; Partitioned; Domain=example.com; Path=\/app$/
        );
    });

    it('is cleared without the attributes that are turned off', async () => {
        const server = await sessionServer({ cookie: { isSecure: false, isSameSite: false } });

        const res = await post(server, '/logout');

        expect(res.headers['set-cookie'][0]).to.endWith('GMT; HttpOnly; Path=/');
    });

    it('has no lifetime under a strategy with persistent: false', async () => {
        const server = await sessionServer({ persistent: false });

        const res = await post(server, '/auth/login', {}, { data: {} });

        expect(res.headers['set-cookie'][0]).to.not.contain('Max-Age');
    });

    it("has a lifetime when the login overrides the strategy's persistent: false", async () => {
        const server = await sessionServer({ persistent: false });

        const res = await post(server, '/auth/login', {}, { data: {}, options: { persistent: true } });

        expect(res.headers['set-cookie'][0]).to.contain('Max-Age');
    });

    it('gains no lifetime through an update', async () => {
        const server = await sessionServer();
        const cookie = await login(server, {}, { persistent: false });

        const res = await post(server, '/update', { cookie }, { data: { a: 1 } });

        expect(res.headers['set-cookie'][0]).to.not.contain('Max-Age');
    });

    it("is sent beside the handler's own", async () => {
        const server = await sessionServer();
        route(server, '/both', {}, async (request, h) => {
            await request.session().login({});
            return h.response('ok').state('theme', 'dark');
        });

        const res = await get(server, '/both');

        const names = res.headers['set-cookie'].map((line) => line.split('=')[0]);
        expect(names).to.equal(['theme', 'sid']);
    });

    it('holds what the first release reads', async () => {
        const server = await sessionServer();

        const cookie = await login(server, { login: 'ada' });

        const envelope = await unseal(cookie);
        expect(Object.keys(envelope)).to.equal(['v', 'data', 'name', 'id', 'exp', 'seen', 'persistent']);
        expect(envelope).to.include({ v: 1, data: { login: 'ada' }, name: 'sid' });
    });

    for (const url of ['/auth/login', '/update']) {
        it(`stays as it was when the data for ${url} is too large`, async () => {
            const server = await sessionServer();
            const cookie = await login(server);

            const res = await post(server, url, { cookie }, { data: { text: 'x'.repeat(3500) } });

            expect(res.headers['set-cookie']).to.be.undefined();
            expect(lastError(server)).to.be.an.error(/would be 5\d{3} bytes and the limit is 4096/);
            expect(lastError(server).code).to.equal('IRONBOUND_COOKIE_TOO_LARGE');
        });
    }

    it('reaches no log, any more than the password does', async () => {
        const server = await sessionServer({ maxAge: 1 }, { routes: { state: { failAction: 'log' } } });
        server.state('signed', { encoding: 'base64json' });
        const cookie = await login(server);
        const damaged = cookie.slice(0, -1);
        travel(HOUR);

        await get(server, '/me', { cookie: `${cookie}; ${damaged}; signed=x` });

        const everything = { depth: 9, showHidden: true, getters: true, maxStringLength: null };
        const logged = Util.inspect(server.app.logs, everything);
        expect(logged).to.contain(['expired', 'Invalid cookie value']);
        expect(logged).to.not.contain('Fe26');
        expect(logged).to.not.contain(PASSWORD);
    });
});

describe('maxAge', () => {
    it('ends a session with no grace period', async () => {
        const server = await sessionServer({ maxAge: '1h' });
        travel(0);
        const cookie = await login(server);

        travel(HOUR - 1);
        expect(await statusWith(server, cookie)).to.equal(200);

        travel(1);
        const res = await get(server, '/me', { cookie });
        expect(res.statusCode).to.equal(401);
        expect(res.headers['set-cookie'][0]).to.match(CLEARED);
        expect(reasons(server)).to.equal(['Cookie sid: expired']);
    });

    it('of one login holds through renewal, update and resealing', async () => {
        const server = await sessionServer({ idleTimeout: '10d' });
        const rotated = await sessionServer({ idleTimeout: '10d', password: ['n'.repeat(32), PASSWORD] });
        travel(0);
        const first = await login(server, { step: 1 }, { maxAge: '15d' });

        travel(5 * DAY);
        const renewal = await get(server, '/me', { cookie: first });
        expect(renewal.headers['set-cookie'][0]).to.contain(`Max-Age=${10 * 86400};`);

        travel(5 * DAY);
        const update = await post(server, '/update', { cookie: cookieOf(renewal) }, { data: { step: 2 } });
        const resealing = await get(rotated, '/me', { cookie: cookieOf(update) });
        const cookie = cookieOf(resealing);

        travel(5 * DAY - 1);
        const lastMoment = await get(rotated, '/me', { cookie });
        expect(lastMoment.result).to.equal({ step: 2 });

        travel(1);
        expect(await statusWith(rotated, cookie)).to.equal(401);
    });
});

describe('idleTimeout', () => {
    it('renews the cookie once a quarter of it has passed', async () => {
        const server = await sessionServer({ idleTimeout: '1h' });
        travel(0);
        const cookie = await login(server);

        travel(15 * MINUTE - 1);
        const early = await get(server, '/me', { cookie });
        travel(1);
        const due = await get(server, '/me', { cookie });

        expect(cookieOf(early)).to.be.undefined();
        expect(cookieOf(due)).to.startWith('sid=Fe26');
    });

    it('ends a session whose cookie was not renewed', async () => {
        const server = await sessionServer({ idleTimeout: '1h' });
        travel(0);
        const cookie = await login(server);
        travel(15 * MINUTE);
        const renewed = cookieOf(await get(server, '/me', { cookie }));

        travel(45 * MINUTE);

        expect(await statusWith(server, cookie)).to.equal(401);
        expect(await statusWith(server, renewed)).to.equal(200);
    });

    it('of one login holds through renewals', async () => {
        const server = await sessionServer();
        const first = await login(server, undefined, { idleTimeout: '10m' });
        travel(5 * MINUTE);
        const renewed = cookieOf(await get(server, '/me', { cookie: first }));

        travel(6 * MINUTE);
        expect(await statusWith(server, first)).to.equal(401);
        expect(await statusWith(server, renewed)).to.equal(200);

        travel(4 * MINUTE);
        expect(await statusWith(server, renewed)).to.equal(401);
    });

    it('does not undo h.unstate() with a renewal', async () => {
        const server = await sessionServer({ idleTimeout: '1h' });
        route(server, '/out', {}, (_, h) => h.response('out').unstate('sid'), { auth: 'session' });
        const cookie = await login(server);
        travel(30 * MINUTE);

        const res = await get(server, '/out', { cookie });

        expect(res.headers['set-cookie']).to.have.length(1);
        expect(res.headers['set-cookie'][0]).to.match(CLEARED);
    });

    it('does not count an update as activity on a route with renew: false', async () => {
        const server = await sessionServer({ idleTimeout: '1h' });
        server.route({
            method: 'GET',
            path: '/poll',
            options: { auth: 'session', plugins: { 'iron-cookie': { renew: false } } },
            handler: async (request) => {
                await request.session().update({ polled: true });
                return 'done';
            }
        });
        const first = await login(server);

        travel(59 * MINUTE);
        const updated = cookieOf(await get(server, '/poll', { cookie: first }));
        travel(MINUTE);

        const envelope = await unseal(updated);
        expect(envelope.data).to.equal({ polled: true });
        expect(await statusWith(server, updated)).to.equal(401);
    });
});

describe('update()', () => {
    async function markSeen(request) {
        await request.session().update({ seen: true });
        return 'done';
    }

    it('works on a route without auth', async () => {
        const server = await sessionServer();
        route(server, '/open', {}, markSeen);
        const cookie = await login(server);

        const update = await get(server, '/open', { cookie });

        const res = await get(server, '/me', { cookie: cookieOf(update) });
        expect(res.result).to.equal({ seen: true });
    });

    it('answers 401 without a session', async () => {
        const server = await sessionServer();
        route(server, '/open', {}, markSeen);

        const res = await get(server, '/open');

        const loggedCodes = server.app.logs.map((event) => event.data?.code);
        expect(res.statusCode).to.equal(401);
        expect(loggedCodes).to.include('IRONBOUND_NO_SESSION');
    });

    it("keeps the session's id, as a renewal does", async () => {
        const server = await sessionServer({ idleTimeout: '10d' });
        const cookie = await login(server, { step: 1 }, { maxAge: '15d' });

        travel(5 * DAY);
        const renewal = await get(server, '/me', { cookie });
        travel(5 * DAY);
        const update = await post(server, '/update', { cookie: cookieOf(renewal) }, { data: { step: 2 } });

        const original = await unseal(cookie);
        const updated = await unseal(cookieOf(update));
        expect(updated.id).to.equal(original.id);
    });
});

describe('read()', () => {
    /** `/read` has no auth, renews no cookie, and reads the session twice at once. `validate` reads it too. */
    async function setUp() {
        const calls = { validate: 0 };
        const validate = async (request) => {
            ++calls.validate;
            const { data } = await request.session().read();
            return { isValid: data.login === 'ada' };
        };

        const server = await sessionServer({ maxAge: '2h', idleTimeout: '1h', validate });
        route(server, '/read', { 'iron-cookie': { renew: false } }, (request) => {
            return Promise.all([request.session().read(), request.session().read()]);
        });
        travel(0);
        return { server, calls };
    }

    it("gives the session's id, data and idle deadline", async () => {
        const { server } = await setUp();
        const cookie = await login(server);
        const { id } = await unseal(cookie);
        travel(30 * MINUTE);

        const res = await get(server, '/read', { cookie });

        const session = { id, data: { login: 'ada' }, expiresAt: new Date(Date.now() + 30 * MINUTE) };
        expect(res.result).to.equal([session, session]);
    });

    it('gives the deadline of maxAge for a session without an idle timeout', async () => {
        const { server } = await setUp();
        const cookie = await login(server, undefined, { idleTimeout: false });
        const { id } = await unseal(cookie);
        travel(30 * MINUTE);

        const res = await get(server, '/read', { cookie });

        const session = { id, data: { login: 'ada' }, expiresAt: new Date(Date.now() + 90 * MINUTE) };
        expect(res.result).to.equal([session, session]);
    });

    it('gives null without a session', async () => {
        const { server } = await setUp();

        const res = await get(server, '/read');

        expect(res.result).to.equal([null, null]);
    });

    it('runs validate once, however often it is called', async () => {
        const { server, calls } = await setUp();
        const cookie = await login(server);

        await get(server, '/read', { cookie });

        expect(calls.validate).to.equal(1);
    });

    it('renews no cookie on a route with renew: false', async () => {
        const { server } = await setUp();
        const cookie = await login(server);
        travel(30 * MINUTE);

        const res = await get(server, '/read', { cookie });

        expect(cookieOf(res)).to.be.undefined();
    });

    it('keeps the response from being stored', async () => {
        const { server } = await setUp();
        const cookie = await login(server);

        const res = await get(server, '/read', { cookie });

        expect(res.headers['cache-control']).to.equal('no-store');
    });
});

describe('a handler that fails', () => {
    const failures = {
        'a 500 error': () => new Boom.Boom('down', { statusCode: 500 }),
        'a 502 response': (h) => h.response('down').code(502),
        'a 503 error': () => new Boom.Boom('down', { statusCode: 503 })
    };

    for (const [name, fail] of Object.entries(failures)) {
        it(`with ${name} starts no session`, async () => {
            const server = await sessionServer();
            route(server, '/fail', {}, async (request, h) => {
                await request.session().login({ login: 'ada' });
                return fail(h);
            });

            const res = await get(server, '/fail');

            expect(res.headers['set-cookie']).to.be.undefined();
        });

        it(`with ${name} still logs out`, async () => {
            const server = await sessionServer();
            route(server, '/fail', {}, async (request, h) => {
                await request.session().logout();
                return fail(h);
            });

            const res = await get(server, '/fail');

            expect(res.headers['set-cookie'][0]).to.match(CLEARED);
        });
    }
});

describe('the credentials', () => {
    it('are the sealed data, whatever an earlier request changed in its own', async () => {
        const server = await sessionServer();
        route(server, '/change', {}, (request) => request.auth.credentials.roles.push('admin'), { auth: 'session' });
        const cookie = await login(server, { roles: ['user'] });

        const change = await get(server, '/change', { cookie });
        const next = await get(server, '/me', { cookie });

        expect(change.result).to.equal(2);
        expect(next.result).to.equal({ roles: ['user'] });
    });

    it('let hapi check scopes', async () => {
        const server = await sessionServer();
        route(server, '/admin', {}, undefined, { auth: { strategy: 'session', access: { scope: 'admin' } } });
        const admin = await login(server, { scope: ['admin'] });
        const user = await login(server, { scope: ['user'] });

        const asAdmin = await get(server, '/admin', { cookie: admin });
        const asUser = await get(server, '/admin', { cookie: user });

        expect(asAdmin.statusCode).to.equal(200);
        expect(asUser.statusCode).to.equal(403);
    });
});

describe('cookie()', () => {
    const setUps = {
        'by default': {},
        'with storage and revocation': { storage: {}, revocation: { subject: (data) => data.login } }
    };

    for (const [name, options] of Object.entries(setUps)) {
        it(`makes a Cookie header for tests, ${name}`, async () => {
            const server = await sessionServer(options);

            const cookie = await server.auth.api.session.cookie({ login: 'ada' });

            const res = await get(server, '/me', { cookie });
            expect(res.result).to.equal({ login: 'ada' });
        });
    }
});

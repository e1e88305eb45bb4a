'use strict';

const CatboxMemory = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const FORMAT_1 = require('../../fixtures/format-1.json');
const VECTORS = require('../../fixtures/iron-vectors.json');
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
    script,
    sessionServer,
    statusWith,
    travel
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const subject = (data) => data.login;

/** A server with revocation. Servers that are given one engine share their records. */
async function setUp(options, engine = new CatboxMemory.Engine()) {
    const revocation = { cache: 'shared', subject };
    const server = await sessionServer({ revocation, ...options }, { cache: { name: 'shared', engine } });
    return { server, engine, revokeAll: server.auth.api.session.revokeAll };
}

describe('a logout with revocation', () => {
    it('ends that session alone, on every server', async () => {
        const { server, engine } = await setUp();
        const { server: peer } = await setUp({}, engine);
        const cookie = await login(server);
        const otherSession = await login(server);
        expect(await statusWith(peer, cookie)).to.equal(200);

        const res = await post(server, '/logout', { cookie: `sid=junk; ${cookie}` });

        expect(cookieOf(res)).to.equal('sid=');
        expect(await statusWith(peer, cookie)).to.equal(401);
        expect(await statusWith(peer, otherSession)).to.equal(200);
        expect(reasons(peer)).to.equal(['Cookie sid: revoked']);
    });

    it('is not undone by the renewal of a slow response', async () => {
        const server = await sessionServer({ idleTimeout: '1h', revocation: { subject } });
        const cookie = await login(server);
        server.route({
            method: 'GET',
            path: '/slow',
            options: { auth: 'session' },
            handler: async () => {
                await post(server, '/logout', { cookie });
                return 'renewed';
            }
        });
        travel(30 * MINUTE);

        const res = await get(server, '/slow', { cookie });

        expect(cookieOf(res)).to.be.undefined();
        expect(await statusWith(server, cookie)).to.equal(401);
    });

    it('may be repeated', async () => {
        const { server } = await setUp({ revocation: { subject } });
        const cookie = await login(server);

        const first = await post(server, '/logout', { cookie });
        const second = await post(server, '/logout', { cookie });

        expect(first.statusCode).to.equal(200);
        expect(second.statusCode).to.equal(200);
    });

    it('writes no record for a cookie that has expired', async () => {
        const { server, engine } = await setUp();
        const cookie = await login(server);
        travel(2 * DAY);

        const res = await post(server, '/logout', { cookie });

        expect(res.statusCode).to.equal(200);
        expect(engine.byteSize).to.equal(0);
    });
});

describe('a logout without revocation', () => {
    it('leaves a copy of the cookie alive', async () => {
        const server = await sessionServer();
        const cookie = await login(server);

        await post(server, '/logout', { cookie });

        expect(await statusWith(server, cookie)).to.equal(200);
    });
});

describe('revokeAll()', () => {
    it("ends one user's sessions so far, even within one millisecond", async () => {
        const { server, revokeAll } = await setUp();
        travel(0);
        const earlier = await login(server);
        const bobs = await login(server, { login: 'bob' });

        await revokeAll('ada');
        const later = await login(server);

        expect(await statusWith(server, earlier)).to.equal(401);
        expect(await statusWith(server, later)).to.equal(200);
        expect(await statusWith(server, bobs)).to.equal(200);
    });

    it('ends a session although the clock has gone back since its login', async () => {
        const { server, revokeAll } = await setUp();
        travel(0);
        await revokeAll('ada');
        const cookie = await login(server);

        travel(-HOUR);
        await revokeAll('ada');

        expect(await statusWith(server, cookie)).to.equal(401);
    });

    it('ends the cookie that a slow update issues afterwards', async () => {
        const server = await sessionServer({ idleTimeout: '1h', revocation: { subject } });
        const cookie = await login(server);
        server.route({
            method: 'GET',
            path: '/slow',
            options: { auth: 'session' },
            handler: async (request) => {
                await server.auth.api.session.revokeAll('ada');
                await request.session().update({ login: 'ada', late: true });
                return 'updated';
            }
        });
        travel(30 * MINUTE);

        const res = await get(server, '/slow', { cookie });

        const late = cookieOf(res);
        expect(late).to.startWith('sid=Fe26');
        expect(await statusWith(server, late)).to.equal(401);
    });

    it('follows a session to another user on update', async () => {
        const { server, revokeAll } = await setUp();
        await revokeAll('bob');
        const adas = await login(server);
        const updated = await post(server, '/update', { cookie: adas }, { data: { login: 'bob' } });
        const bobs = cookieOf(updated);
        expect(await statusWith(server, bobs)).to.equal(200);

        await revokeAll('bob');

        expect(await statusWith(server, bobs)).to.equal(401);
    });

    it('refuses an empty name', async () => {
        const { revokeAll } = await setUp();

        await expectCode(() => revokeAll(''), 'INVALID_OPTION', /revokeAll\(\) takes a non-empty string/);
    });

    it('needs revocation', async () => {
        const { revokeAll } = await setUp({ revocation: undefined });

        await expectCode(() => revokeAll('ada'), 'INVALID_OPTION', /needs the strategy option "revocation.subject"/);
    });

    it('needs revocation.subject', async () => {
        const { revokeAll } = await setUp({ revocation: {} });

        await expectCode(() => revokeAll('ada'), 'INVALID_OPTION', /"revocation.subject"/);
    });
});

describe('revocation.subject', () => {
    it('may be left out', async () => {
        const server = await sessionServer({ revocation: {} });

        const cookie = await login(server);

        expect(await statusWith(server, cookie)).to.equal(200);
    });

    it('fails a login in which it finds no user', async () => {
        const { server } = await setUp();

        const cookie = await login(server, { id: 7 });

        expect(cookie).to.be.undefined();
        expect(lastError(server)).to.be.an.error(
            'revocation.subject must return a non-empty string that names the user'
        );
    });

    it('clears an older cookie in which it finds no user', async () => {
        const before = await sessionServer();
        const cookie = await login(before, { id: 7 });
        const { server } = await setUp();

        const res = await get(server, '/maybe', { cookie });

        expect(res.result).to.equal({ in: false });
        expect(cookieOf(res)).to.equal('sid=');
        expect(reasons(server)).to.equal(['Cookie sid: revocation.subject finds no user in it']);
    });

    it('refuses an older cookie on whose data it throws', async () => {
        const before = await sessionServer();
        const { server } = await setUp({ revocation: { subject: (data) => data.user.login } });

        const cookie = await login(before, { login: 'ada' });

        expect(await statusWith(server, cookie)).to.equal(401);
    });
});

describe('the records of revocation', () => {
    it('are kept for as long as the longest cookie lives', async () => {
        const { server, revokeAll } = await setUp({ maxAge: '1h' });
        const loggedOut = await login(server, { login: 'bob' }, { maxAge: '400d' });
        const revoked = await login(server, { login: 'ada' }, { maxAge: '400d' });
        await post(server, '/logout', { cookie: loggedOut });
        await revokeAll('ada');

        travel(400 * DAY - MINUTE);
        await get(server, '/me', { cookie: loggedOut });
        await get(server, '/me', { cookie: revoked });

        expect(reasons(server)).to.equal(['Cookie sid: revoked', 'Cookie sid: revoked']);
    });

    it('are kept a day longer, for a server whose clock is hours behind', async () => {
        const { server, engine, revokeAll } = await setUp({ maxAge: '1h' });
        travel(0);
        const cookie = await login(server);

        await post(server, '/logout', { cookie });
        await revokeAll('ada');

        const records = [...engine.cache.get('ironbound').values()];
        const [ofLogout, ofFamily, ofRevokeAll] = records;
        expect(records).to.have.length(3);
        expect(ofLogout.ttl).to.equal(HOUR + DAY);
        expect(ofFamily.ttl).to.equal(HOUR + DAY);
        expect(ofRevokeAll.ttl).to.equal(401 * DAY);
    });
});

describe('revocation in a store that fails', () => {
    const outages = {
        down: { isReady: () => false },
        failing: { get: () => Promise.reject('refused'), set: () => Promise.reject(new Error('refused')) },
        hung: { get: () => new Promise(() => {}), set: () => new Promise(() => {}) }
    };

    for (const [name, fault] of Object.entries(outages)) {
        it(`answers 503 without losing the session while the store is ${name}`, async () => {
            const { server, engine } = await setUp({ redirectTo: '/login' });
            const cookie = await login(server);
            const urls = ['/me', '/maybe', '/logout', '/auth/login'];
            Object.assign(engine, fault);

            const requests = urls.map((url) => post(server, url, { cookie }, { data: { login: 'ada' } }));
            const responses = await Promise.all(requests);

            for (const res of responses) {
                expect(res.statusCode, res.request.path).to.equal(503);
                expect(cookieOf(res), res.request.path).to.be.undefined();
            }

            expect(reasons(server)).to.have.length(4);

            for (const method of Object.keys(fault)) {
                delete engine[method];
            }

            expect(await statusWith(server, cookie)).to.equal(200);
        });

        it(`rejects revokeAll() while the store is ${name}`, async () => {
            const { engine, revokeAll } = await setUp();

            Object.assign(engine, fault);

            await expectCode(() => revokeAll('ada'), 'STORE_UNAVAILABLE', /store is unavailable/);
        });
    }

    it('does not claim a logout that a full store could not record', async () => {
        const { server } = await setUp({}, new CatboxMemory.Engine({ maxByteSize: 10 }));
        const cookie = await login(server);

        const res = await post(server, '/logout', { cookie });

        expect(res.statusCode).to.equal(503);
        expect(cookieOf(res)).to.be.undefined();
        expect(reasons(server)).to.equal(['Cache size limit reached']);
    });

    it('does not claim a revokeAll() whose write the cache drops', async () => {
        const { engine, revokeAll } = await setUp();
        engine.set = () => undefined;

        const err = await expectCode(() => revokeAll('ada'), 'STORE_UNAVAILABLE', /store is unavailable/);

        expect(err.output.statusCode).to.equal(503);
        expect(err.data.reason).to.equal('the cache did not keep a record that must last 401 days');
    });

    it('does not claim a revokeAll() when the cache keeps the older record', async () => {
        const { engine, revokeAll } = await setUp();
        await revokeAll('ada');
        engine.set = () => undefined;

        const err = await expectCode(() => revokeAll('ada'), 'STORE_UNAVAILABLE', /store is unavailable/);

        expect(err.output.statusCode).to.equal(503);
        expect(err.data.reason).to.equal('the cache did not keep a record that must last 401 days');
    });

    it('refuses at once from when the store is known to hang until it answers', async () => {
        const { server, engine } = await setUp({ revocation: { cache: 'shared' } });
        const cookie = await login(server);
        const burst = () => Promise.all(Array.from({ length: 50 }, () => statusWith(server, cookie)));
        const hungReads = [];
        engine.get = () => new Promise((resolve) => hungReads.push(resolve));

        expect(await statusWith(server, cookie)).to.equal(503);
        travel(0);
        for (let round = 1; round <= 5; ++round) {
            expect(await burst(), `round ${round}`).to.equal(Array(50).fill(503));
        }

        // The first miss, and three attempts before the pauses begin.
        expect(hungReads).to.have.length(4);

        delete engine.get;
        const [answerFirstRead] = hungReads;
        answerFirstRead(null);
        await new Promise(setImmediate);

        expect(await burst()).to.equal(Array(50).fill(200));
    });
});

// The samples stand for what is in browsers and stores. They are never regenerated.

describe('a record in format 1', () => {
    const { sameGeneration, laterGeneration, loggedOut, legacyLoggedOut } = FORMAT_1.records;
    const legacyCookie = `sid=${VECTORS[3].token}`;

    async function serverWithRecord([id, value]) {
        travel(FORMAT_1.validAt - Date.now());
        const legacy = { password: PASSWORD, until: new Date(FORMAT_1.validAt + DAY) };
        const { server, engine } = await setUp({ legacy });
        engine.set({ segment: FORMAT_1.segment, id }, value, DAY);
        return server;
    }

    it('of the same generation admits the format 1 cookie', async () => {
        const server = await serverWithRecord(sameGeneration);

        const res = await get(server, '/me', { cookie: FORMAT_1.cookie });

        expect(res.result).to.equal(FORMAT_1.data);
    });

    it('of a later generation ends the format 1 cookie', async () => {
        const server = await serverWithRecord(laterGeneration);

        expect(await statusWith(server, FORMAT_1.cookie)).to.equal(401);
    });

    it('of its logout ends the format 1 cookie', async () => {
        const server = await serverWithRecord(loggedOut);

        expect(await statusWith(server, FORMAT_1.cookie)).to.equal(401);
    });

    it("of another session's logout admits a legacy cookie", async () => {
        const server = await serverWithRecord(loggedOut);

        const res = await get(server, '/me', { cookie: legacyCookie });

        expect(res.result).to.equal(FORMAT_1.data);
    });

    it('of its logout ends a legacy cookie', async () => {
        const server = await serverWithRecord(legacyLoggedOut);

        expect(await statusWith(server, legacyCookie)).to.equal(401);
    });
});

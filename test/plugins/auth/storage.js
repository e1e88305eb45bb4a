'use strict';

const { expect } = require('@hapi/code');
const Iron = require('@hapi/iron');
const Lab = require('@hapi/lab');

const FORMAT_1 = require('../../fixtures/format-1.json');
const FORMAT_2 = require('../../fixtures/format-2.json');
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
const { createCluster, createGate, dataOf, work } = require('../../support/sessions');

const { describe, it } = (exports.lab = script(Lab.script()));

const storageCluster = () => createCluster({ storage: { cache: 'shared' } });

function dataRecordsIn(engine) {
    const records = Array.from(engine.cache.get('ironbound') ?? [], ([id, { ttl }]) => ({ id, ttl }));
    return records.filter(({ id }) => id.includes(':data:'));
}

describe('the stored data', () => {
    const large = JSON.parse(`{"__proto__":1,"token":"${'x'.repeat(65_000)}"}`);
    const loginLarge = async (server) => cookieOf(await work(server, undefined, (session) => session.login(large)));

    it('takes up to 64 KB under a small cookie', async () => {
        const server = await storageCluster().add();

        const cookie = await loginLarge(server);

        const res = await get(server, '/me', { cookie });
        expect(cookie.length).to.be.below(500);
        expect(res.payload).to.equal(JSON.stringify(large));
    });

    it('is kept until the deadline', async () => {
        const { engine, add } = storageCluster();
        const server = await add({ maxAge: '1h' });
        travel(0);

        await login(server);

        expect(dataRecordsIn(engine)[0].ttl).to.equal(HOUR);
    });

    for (const url of ['/auth/login', '/update']) {
        it(`stays as it was when ${url} is given more than 64 KB`, async () => {
            const server = await storageCluster().add();
            const cookie = await loginLarge(server);

            const res = await post(server, url, { cookie }, { data: { token: 'é'.repeat(33_000) } });

            expect(res.statusCode).to.equal(500);
            expect(lastError(server).code).to.equal('IRONBOUND_SESSION_TOO_LARGE');
            expect((await dataOf(server, cookie)).token).to.have.length(65_000);
        });
    }

    it('shows an update on every server, without a new cookie', async () => {
        const { add } = storageCluster();
        const [server, other] = [await add(), await add()];
        const cookie = await login(server);

        const res = await post(server, '/update', { cookie }, { data: { step: 2 } });

        expect(cookieOf(res)).to.be.undefined();
        expect(await dataOf(other, cookie)).to.equal({ step: 2 });
    });

    it('is dropped by a logout, which ends the cookie on every server', async () => {
        const { engine, add } = storageCluster();
        const [server, other] = [await add(), await add()];
        const cookie = await login(server);

        await post(other, '/logout', { cookie });

        expect(await statusWith(server, cookie)).to.equal(401);
        expect(dataRecordsIn(engine)).to.equal([]);
        expect(reasons(server)).to.equal(['Cookie sid: logged out']);
    });

    for (const record of [{ v: 9, json: '{}' }, { v: 1 }, null]) {
        it(`counts as a logout if its record is ${JSON.stringify(record)}`, async () => {
            const { engine, add } = storageCluster();
            const server = await add();
            const cookie = await login(server);
            const [{ id }] = dataRecordsIn(engine);
            engine.set({ segment: 'ironbound', id }, record, DAY);

            const res = await get(server, '/me', { cookie });

            expect(res.statusCode).to.equal(401);
            expect(cookieOf(res)).to.equal('sid=');
        });
    }
});

describe('the cache of storage', () => {
    for (const url of ['/me', '/maybe', '/update', '/logout', '/auth/login']) {
        it(`makes ${url} a 503 that keeps the cookie while it is down`, async () => {
            const { engine, add } = storageCluster();
            const server = await add();
            const cookie = await login(server);
            engine.isReady = () => false;

            const res = await post(server, url, { cookie }, { data: {} });

            expect(res.statusCode).to.equal(503);
            expect(cookieOf(res)).to.be.undefined();
        });
    }

    it('fails a login whose record it did not keep', async () => {
        const { engine, add } = storageCluster();
        const server = await add();
        engine.set = () => undefined;

        const res = await post(server, '/auth/login', {}, { data: {} });

        expect(res.statusCode).to.equal(503);
    });

    it('must exist', async () => {
        const start = () => storageCluster().add({ storage: { cache: 'absent' } });

        await expectCode(start, 'INVALID_OPTION', /"storage.cache" must name a cache/);
    });
});

describe('an update with storage', () => {
    for (const where of ['the handler', 'validate']) {
        it(`in ${where} does not bring back a session that was logged out meanwhile`, async () => {
            const { engine, add } = storageCluster();
            const other = await add();
            const cookie = await login(other);
            const logOutThenUpdate = async (request) => {
                await post(other, '/logout', { cookie });
                await request.session().update({ late: true });
                return { isValid: true };
            };
            const server = await add({ validate: where === 'validate' ? logOutThenUpdate : undefined });
            server.route({ method: 'GET', path: '/late', options: { auth: 'session' }, handler: logOutThenUpdate });

            const res = await get(server, '/late', { cookie });

            expect(res.statusCode).to.equal(401);
            expect(await statusWith(other, cookie)).to.equal(401);
            expect(dataRecordsIn(engine)).to.equal([]);
        });
    }

    it('is refused after the deadline', async () => {
        const server = await storageCluster().add();

        const res = await work(server, await login(server), (session) => {
            travel(DAY);
            return session.update({});
        });

        expect(res.result.message).to.equal('No session to update');
    });

    it('in validate is kept only if the session is accepted', async () => {
        const { add } = storageCluster();
        const validate = async (request, { count }) => {
            await request.session().update({ count: count + 1 });
            return { isValid: count < 1 };
        };
        const server = await add({ validate });
        const cookie = await login(server, { count: 0 });

        const accepted = await statusWith(server, cookie);
        const refused = await statusWith(server, cookie);

        expect(accepted).to.equal(200);
        expect(refused).to.equal(401);
        expect(await dataOf(await add(), cookie)).to.equal({ count: 1 });
    });
});

describe('the ten seconds for which an update may make others wait', () => {
    /** Gives a function that fires the timers of ten seconds that are running. */
    function holdTimers(flags) {
        const real = { setTimeout, clearTimeout };
        const timers = new Set();
        flags.onCleanup = () => Object.assign(globalThis, real);

        globalThis.clearTimeout = (timer) => timers.delete(timer) || real.clearTimeout(timer);
        globalThis.setTimeout = (fire, ms, ...args) => {
            if (ms !== 10_000) {
                return real.setTimeout(fire, ms, ...args);
            }

            const timer = { fire };
            timers.add(timer);
            return timer;
        };

        return async () => {
            await new Promise(setImmediate);
            [...timers].forEach(({ fire }) => fire());
            await new Promise(setImmediate);
        };
    }

    const increment = (session) => session.update((data) => ({ ...data, count: data.count + 1 }));

    it('do not run out while its result is being written', async (flags) => {
        const { engine, add } = storageCluster();
        const server = await add();
        const cookie = await login(server, { count: 0 });
        const passTenSeconds = holdTimers(flags);
        const slowWrite = createGate();
        engine.set = async (...args) => {
            delete engine.set;
            await slowWrite.wait();
            engine.set(...args);
        };

        const first = work(server, cookie, increment);
        await slowWrite.reached;
        const second = work(server, cookie, increment);
        await passTenSeconds();
        slowWrite.open();

        expect((await first).statusCode).to.equal(200);
        expect((await second).statusCode).to.equal(200);
        expect(await dataOf(server, cookie)).to.equal({ count: 2 });
    });

    it('also limit the wait for the response of an update to another user', async (flags) => {
        const server = await storageCluster().add({ revocation: { cache: 'shared', subject: (data) => data.login } });
        const cookie = await login(server, { login: 'guest', count: 0 });
        const passTenSeconds = holdTimers(flags);
        const slowHandler = createGate();
        const first = work(server, cookie, async (session) => {
            await session.update({ login: 'ada' });
            await slowHandler.wait();
        });
        await slowHandler.reached;

        const second = work(server, cookie, increment);
        await passTenSeconds();

        expect((await second).result).to.equal({ login: 'guest', count: 1 });
        slowHandler.open();
        await first;
    });
});

describe('storage with other options', () => {
    it('works with rotation and the idle timeout', async () => {
        const { add } = storageCluster();
        const next = 'n'.repeat(32);
        const old = await add({ idleTimeout: '1h' });
        const rotating = await add({ idleTimeout: '1h', password: [next, PASSWORD] });
        const rotated = await add({ idleTimeout: '1h', password: next });

        const resealed = cookieOf(await get(rotating, '/me', { cookie: await login(old) }));
        travel(40 * MINUTE);
        const renewed = cookieOf(await get(rotated, '/me', { cookie: resealed }));
        travel(40 * MINUTE);

        expect(await statusWith(rotated, resealed)).to.equal(401);
        expect(await dataOf(rotated, renewed)).to.equal({ login: 'ada' });
    });

    it('works with revokeAll, also after an update to another user', async () => {
        const server = await storageCluster().add({ revocation: { cache: 'shared', subject: (data) => data.login } });
        const { revokeAll } = server.auth.api.session;
        await revokeAll('bob');
        const ada = await login(server);
        const res = await post(server, '/update', { cookie: await login(server) }, { data: { login: 'bob' } });
        const bob = cookieOf(res);

        await revokeAll('ada');
        expect(await statusWith(server, ada)).to.equal(401);
        expect(await statusWith(server, bob)).to.equal(200);

        await revokeAll('bob');
        expect(await statusWith(server, bob)).to.equal(401);
    });
});

describe('a cookie from before storage was turned on', () => {
    const oldCookies = {
        'of format 1': () => FORMAT_1.cookie,
        'of another library': async () => `sid=${await Iron.seal(FORMAT_1.data, PASSWORD, Iron.defaults)}`
    };

    for (const [name, makeCookie] of Object.entries(oldCookies)) {
        async function moveOver() {
            travel(FORMAT_1.validAt - Date.now());
            const legacy = { password: PASSWORD, until: new Date(Date.now() + DAY) };
            const server = await storageCluster().add({ legacy });
            const old = await makeCookie();
            const res = await get(server, '/me', { cookie: old });
            return { server, old, res, cookie: cookieOf(res) };
        }

        it(`${name} moves its data to the server`, async () => {
            const { res, cookie } = await moveOver();

            const envelope = await Iron.unseal(cookie.slice('sid='.length), PASSWORD, Iron.defaults);
            expect(res.result).to.equal(FORMAT_1.data);
            expect(envelope).to.include({ v: 2 }).and.not.include('data');
        });

        it(`${name} cannot be replayed to undo an update or a logout`, async () => {
            const { server, old, cookie } = await moveOver();

            await post(server, '/update', { cookie }, { data: { step: 2 } });
            expect(await dataOf(server, old)).to.equal({ step: 2 });

            await post(server, '/logout', { cookie });
            expect(await statusWith(server, old)).to.equal(401);
        });
    }

    it('does not move over if it is logged out meanwhile', async () => {
        const { engine, add } = storageCluster();
        const server = await add();
        const cookie = await login(await sessionServer());

        engine.set = async (...args) => {
            delete engine.set;
            await post(server, '/logout', { cookie });
            engine.set(...args);
        };

        expect(await statusWith(server, cookie)).to.equal(401);
    });
});

// The sample stands for what is in browsers and stores. It is never regenerated.

describe('the sample of format 2', () => {
    it('opens with its record', async () => {
        travel(FORMAT_2.validAt - Date.now());
        const { engine, add } = storageCluster();
        const server = await add();
        const [id, record] = FORMAT_2.record;
        engine.set({ segment: FORMAT_2.segment, id }, record, DAY);

        expect(await dataOf(server, FORMAT_2.cookie)).to.equal(FORMAT_2.data);
    });

    it('does not open without storage', async () => {
        travel(FORMAT_2.validAt - Date.now());

        expect(await statusWith(await sessionServer(), FORMAT_2.cookie)).to.equal(401);
    });
});

'use strict';

// Sessions on a real Redis, which two servers share.

const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

const CatboxRedis = require('@hapi/catbox-redis');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { Programs } = require('../support/programs');
const { cookieOf, get, login, post, script, sessionServer, statusWith } = require('../support/server');
const { addWorkRoute, dataOf, idOf, work } = require('../support/sessions');

const { afterEach, describe, it } = (exports.lab = script(Lab.script()));

const programs = new Programs();
afterEach(() => programs.stop());

const STORAGE = { storage: { cache: 'shared' } };
const REVOCATION = { revocation: { cache: 'shared', subject: (data) => data.login } };
const BOTH = { ...STORAGE, ...REVOCATION };

const times = (count, action) => Promise.all(Array.from({ length: count }, action));
const increment = (session) => session.update((data) => ({ ...data, count: data.count + 1 }));
const update = (server, cookie, data) => post(server, '/update', { cookie }, { data });

async function setUp(options) {
    const { port } = await programs.redis();
    const provider = { constructor: CatboxRedis.Engine, options: { host: '127.0.0.1', port } };
    const [server, other] = await times(2, () => sessionServer(options, { cache: { name: 'shared', provider } }));
    addWorkRoute(server);
    addWorkRoute(other);

    async function redis(...command) {
        const { stdout } = await promisify(execFile)('redis-cli', ['-p', port, ...command]);
        return stdout;
    }

    return { server, other, redis };
}

describe('updates at the same time', () => {
    it('count all of 50 increments in one process', async () => {
        const { server, other } = await setUp(STORAGE);
        const cookie = await login(server, { count: 0 });

        const responses = await times(50, () => work(server, cookie, increment));

        expect(responses.map((res) => res.statusCode)).to.equal(Array(50).fill(200));
        expect((await work(other, cookie, increment)).result).to.equal({ count: 51 });
    });

    it('refresh a token once for twenty requests', async () => {
        let refreshes = 0;
        const refresh = async (data) => {
            await new Promise(setImmediate);
            return data.token === 'expired' ? { token: ++refreshes } : data;
        };
        const validate = async (request) => ({ isValid: true, credentials: await request.session().update(refresh) });
        const { server } = await setUp({ ...STORAGE, validate });
        const cookie = await login(server, { token: 'expired' });

        const results = await times(20, () => dataOf(server, cookie));

        expect(results).to.equal(Array(20).fill({ token: 1 }));
        expect(refreshes).to.equal(1);
    });

    it('both get 200 if one changes nothing, on one server or two', async () => {
        const { server, other } = await setUp(STORAGE);

        for (let round = 0; round < 40; ++round) {
            const cookie = await login(server, { step: 1 });

            const [changing, same] = await Promise.all([
                update(server, cookie, { step: 2 }),
                update(round % 2 ? server : other, cookie, { step: 1 })
            ]);

            expect(changing.statusCode).to.equal(200);
            expect(same.statusCode).to.equal(200);
        }
    });
});

describe('revoke(id)', () => {
    for (const [name, options] of Object.entries({ revocation: REVOCATION, storage: STORAGE })) {
        it(`holds on the other server, with ${name}`, async () => {
            const { server, other } = await setUp(options);
            const phone = await login(server);
            const laptop = await login(server);

            await server.auth.api.session.revoke(await idOf(other, phone));

            expect(await statusWith(other, phone)).to.equal(401);
            expect(await statusWith(other, laptop)).to.equal(200);
        });
    }
});

for (const [name, options] of Object.entries({ revocation: REVOCATION, 'storage and revocation': BOTH })) {
    describe(`an update that changes the subject, with ${name}`, () => {
        const RENAMED = { login: 'ada@new.example' };

        it('is ended by revoke with the id from the login', async () => {
            const { server, other } = await setUp(options);
            const old = await login(server);
            const id = await idOf(server, old);
            const cookie = cookieOf(await update(server, old, RENAMED));
            expect(await statusWith(other, old)).to.equal(401);
            expect(await dataOf(other, cookie)).to.equal(RENAMED);

            await other.auth.api.session.revoke(id);

            expect(await statusWith(server, cookie)).to.equal(401);
        });

        it('never outlives a revoke on the other server, however the two interleave', async () => {
            const { server, other } = await setUp(options);

            for (let headStart = 0; headStart < 40; ++headStart) {
                const old = await login(server);
                const id = await idOf(server, old);

                // Each request takes a round trip to Redis, so the revoke meets the update at another step each time.
                const updating = update(server, old, RENAMED);
                for (let trip = 0; trip < headStart; ++trip) {
                    await get(other, '/me', { cookie: old });
                }

                await other.auth.api.session.revoke(id);
                const cookie = cookieOf(await updating) ?? old;

                expect(await statusWith(server, cookie), `head start ${headStart}`).to.equal(401);
            }
        });

        it('is ended by revoke with the id from the login, also if both servers made it at once', async () => {
            const { server, other } = await setUp(options);

            for (let round = 0; round < 40; ++round) {
                const old = await login(server);
                const id = await idOf(server, old);
                const responses = await Promise.all([update(server, old, RENAMED), update(other, old, RENAMED)]);
                const cookies = responses.map(cookieOf).filter(Boolean);
                expect(cookies, `round ${round}`).to.not.be.empty();

                await other.auth.api.session.revoke(id);

                for (const cookie of cookies) {
                    expect(await statusWith(server, cookie), `round ${round}`).to.equal(401);
                }
            }
        });
    });
}

describe('a Redis that is full', () => {
    for (const [name, options] of Object.entries({ storage: STORAGE, 'storage and revocation': BOTH })) {
        it(`still lets logout and revoke(id) end a session, with ${name}`, async () => {
            const { server, other, redis } = await setUp(options);
            const [leaving, revoked, staying] = await times(3, () => login(server));
            await redis('config', 'set', 'maxmemory-policy', 'noeviction');
            await redis('config', 'set', 'maxmemory', '1');
            expect(await redis('set', 'probe', '1')).to.contain('OOM');

            const logout = await post(server, '/logout', { cookie: leaving });
            await server.auth.api.session.revoke(await idOf(server, revoked));
            const refusedUpdate = await work(server, staying, increment);
            await redis('config', 'set', 'maxmemory', '0');

            expect(logout.statusCode).to.equal(200);
            expect(cookieOf(logout)).to.equal('sid=');
            expect(refusedUpdate.statusCode).to.equal(503);
            expect(await statusWith(other, leaving)).to.equal(401);
            expect(await statusWith(other, revoked)).to.equal(401);
            expect(await statusWith(other, staying)).to.equal(200);
        });
    }
});

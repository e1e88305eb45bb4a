'use strict';

// Ending one session: by its id, and in a cache that is full.

const CatboxMemory = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');
const Iron = require('@hapi/iron');
const Lab = require('@hapi/lab');

const {
    cookieOf,
    DAY,
    expectCode,
    get,
    login,
    MINUTE,
    PASSWORD,
    post,
    route,
    script,
    sessionServer,
    statusWith,
    travel
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const STORAGE = { storage: { cache: 'shared' } };
const REVOCATION = { revocation: { cache: 'shared' } };
const SET_UPS = {
    revocation: REVOCATION,
    storage: STORAGE,
    'both in one cache': { ...STORAGE, ...REVOCATION },
    'both in two caches': { ...STORAGE, revocation: { cache: 'second' } }
};

/** `addServer(options)` makes servers that have the same two caches. `engine` is that of the cache "shared". */
function cluster() {
    const engine = new CatboxMemory.Engine();
    const second = new CatboxMemory.Engine();

    function addServer(options) {
        const cache = [
            { name: 'shared', engine },
            { name: 'second', engine: second }
        ];
        return sessionServer(options, { cache });
    }

    return { engine, addServer };
}

async function idOf(server, cookie) {
    const { request } = await get(server, '/me', { cookie });
    const { id } = await request.session().read();
    return id;
}

describe("a session's id", () => {
    it('is known to the request that logs in', async () => {
        const server = await sessionServer();
        route(server, '/in', {}, async (request) => {
            await request.session().login({});
            return request.session().read();
        });

        const res = await get(server, '/in');

        const id = await idOf(server, cookieOf(res));
        expect(id).to.equal(res.result.id);
        expect(id).to.have.length(22);
    });

    for (const [name, options] of Object.entries(SET_UPS)) {
        it(`does not pass for its cookie, with ${name}`, async () => {
            const server = await cluster().addServer(options);
            const cookie = await login(server);

            const id = await idOf(server, cookie);

            expect(await statusWith(server, `sid=${id}`)).to.equal(401);
        });
    }
});

describe('revoke()', () => {
    for (const [name, options] of Object.entries(SET_UPS)) {
        it(`ends one session on every server for as long as its cookie lasts, with ${name}`, async () => {
            const { addServer } = cluster();
            const server = await addServer(options);
            const peer = await addServer(options);
            const phone = await login(server, undefined, { maxAge: '400d' });
            const laptop = await login(server, undefined, { maxAge: '400d' });
            const id = await idOf(server, phone);

            // A second call does no harm.
            await server.auth.api.session.revoke(id);
            await server.auth.api.session.revoke(id);
            travel(400 * DAY - MINUTE);

            expect(await statusWith(peer, phone)).to.equal(401);
            expect(await statusWith(peer, laptop)).to.equal(200);
        });

        it(`ends a session that was made of another library's cookie, with ${name}`, async () => {
            const legacy = { password: PASSWORD, until: new Date(Date.now() + DAY) };
            const server = await cluster().addServer({ ...options, legacy });
            const token = await Iron.seal({ login: 'ada' }, PASSWORD, Iron.defaults);
            const cookie = `sid=${token}`;
            const id = await idOf(server, cookie);

            await server.auth.api.session.revoke(id);

            expect(await statusWith(server, cookie)).to.equal(401);
        });
    }

    const notAnId = 'revoke() takes the id that session.read() gave';

    for (const value of [undefined, '', 'ada', ['a'.repeat(22)]]) {
        it(`refuses ${JSON.stringify(value)} as an id`, async () => {
            const server = await cluster().addServer(STORAGE);

            await expectCode(() => server.auth.api.session.revoke(value), 'INVALID_OPTION', notAnId);
        });
    }

    it('refuses a cookie as an id', async () => {
        const server = await cluster().addServer(STORAGE);
        const cookie = await login(await sessionServer());

        await expectCode(() => server.auth.api.session.revoke(cookie), 'INVALID_OPTION', notAnId);
    });

    it('refuses under a strategy that could not keep the session out', async () => {
        const server = await sessionServer();
        const cookie = await login(server);
        const id = await idOf(server, cookie);

        await expectCode(() => server.auth.api.session.revoke(id), 'INVALID_OPTION', /"revocation" or "storage"/);
    });
});

describe('the logout record, with both storage and revocation', () => {
    /** Gives a list that collects the engine's reads and writes, each with the kind of its record. */
    function recordCalls(engine) {
        const calls = [];

        for (const method of ['get', 'set']) {
            const original = engine[method].bind(engine);
            engine[method] = (key, ...args) => {
                const [, kind] = key.id.split(':');
                calls.push(`${method} ${kind}`);
                return original(key, ...args);
            };
        }

        return calls;
    }

    it("is kept in revocation's cache too, for when that of storage is lost", async () => {
        const { engine, addServer } = cluster();
        const server = await addServer(SET_UPS['both in two caches']);
        const before = await sessionServer();
        const cookie = await login(before);

        await post(server, '/logout', { cookie });
        engine.cache.clear();

        expect(await statusWith(server, cookie)).to.equal(401);
    });

    it('is read once where they have one cache', async () => {
        const { engine, addServer } = cluster();
        const server = await addServer(SET_UPS['both in one cache']);
        const cookie = await login(server);
        const calls = recordCalls(engine);

        await get(server, '/me', { cookie });

        expect(calls).to.equal(['get session', 'get data']);
    });

    it('is written once where they have one cache', async () => {
        const { engine, addServer } = cluster();
        const server = await addServer(SET_UPS['both in one cache']);
        const cookie = await login(server);
        const calls = recordCalls(engine);

        await post(server, '/logout', { cookie });

        const writes = calls.filter((call) => call.startsWith('set'));
        expect(writes).to.equal(['set session']);
    });
});

describe('in a full cache', () => {
    const refuseWrite = () => Promise.reject(new Error('OOM'));

    function collectWarnings(server) {
        const warnings = [];
        server.events.on('log', ({ data }) => warnings.push(data));
        return warnings;
    }

    for (const name of ['storage', 'both in one cache']) {
        it(`a logout ends a stored session, even against an update under way, with ${name}`, async () => {
            const { engine, addServer } = cluster();
            const server = await addServer(SET_UPS[name]);
            const cookie = await login(server);
            const warnings = collectWarnings(server);
            let logout;

            async function logOutMeanwhile() {
                engine.set = refuseWrite;
                logout = await post(server, '/logout', { cookie });
                delete engine.set;
                return { late: true };
            }

            route(server, '/late', {}, (request) => request.session().update(logOutMeanwhile));

            const update = await get(server, '/late', { cookie });

            expect(update.statusCode).to.equal(401);
            expect(logout.statusCode).to.equal(200);
            expect(cookieOf(logout)).to.equal('sid=');
            expect(await statusWith(server, cookie)).to.equal(401);
            expect(warnings).to.have.length(1);
            expect(warnings[0]).to.match(/took no logout record/);
        });

        it(`revoke() ends a stored session, with ${name}`, async () => {
            const { engine, addServer } = cluster();
            const server = await addServer(SET_UPS[name]);
            const cookie = await login(server);
            const id = await idOf(server, cookie);
            const warnings = collectWarnings(server);

            engine.set = refuseWrite;
            await server.auth.api.session.revoke(id);
            delete engine.set;

            expect(await statusWith(server, cookie)).to.equal(401);
            expect(warnings).to.have.length(1);
            expect(warnings[0]).to.match(/took no logout record/);
        });
    }

    for (const name of ['storage', 'revocation']) {
        it(`a logout does not claim to have ended a session whose cookie holds its data, with ${name}`, async () => {
            const { engine, addServer } = cluster();
            const server = await addServer(SET_UPS[name]);
            const before = await sessionServer();
            const cookie = await login(before);
            engine.set = refuseWrite;

            const res = await post(server, '/logout', { cookie });

            expect(res.statusCode).to.equal(503);
        });

        it(`revoke() does not claim to have ended a session whose cookie holds its data, with ${name}`, async () => {
            const { engine, addServer } = cluster();
            const server = await addServer(SET_UPS[name]);
            const before = await sessionServer();
            const cookie = await login(before);
            const id = await idOf(before, cookie);

            engine.set = refuseWrite;

            await expectCode(() => server.auth.api.session.revoke(id), 'STORE_UNAVAILABLE', /unavailable/);
        });
    }
});

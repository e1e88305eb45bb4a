'use strict';

// Stored sessions on a real Redis, which two servers share.

const { execFile } = require('node:child_process');
const { promisify } = require('node:util');

const CatboxRedis = require('@hapi/catbox-redis');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { Programs } = require('../support/programs');
const { cookieOf, get, login, post, route, script, sessionServer, statusWith } = require('../support/server');

const { it, afterEach } = (exports.lab = script(Lab.script()));

const programs = new Programs();
afterEach(() => programs.stop());

const STORAGE = { storage: { cache: 'shared' } };
const REVOCATION = { revocation: { cache: 'shared', subject: (data) => data.login } };
const times = (count, work) => Promise.all(Array.from({ length: count }, work));

async function setUp(options) {
    const { port } = await programs.redis();
    const cache = {
        name: 'shared',
        provider: { constructor: CatboxRedis.Engine, options: { host: '127.0.0.1', port } }
    };
    const servers = await times(2, () => sessionServer(options, { cache }));

    for (const server of servers) {
        route(
            server,
            '/add',
            {},
            (request) => request.session().update((data) => ({ ...data, count: data.count + 1 })),
            { auth: 'session' }
        );
        route(server, '/id', {}, async (request) => (await request.session().read()).id);
    }

    return {
        servers,
        redis: async (...command) => (await promisify(execFile)('redis-cli', ['-p', port, ...command])).stdout
    };
}

it('counts all of 50 concurrent increments in one process', async () => {
    const {
        servers: [a, b]
    } = await setUp(STORAGE);
    const cookie = await login(a, { count: 0 });

    expect(await times(50, async () => (await get(a, '/add', { cookie })).statusCode)).to.equal(Array(50).fill(200));
    expect((await get(b, '/add', { cookie })).result).to.equal({ count: 51 });
});

it('refreshes a token once for twenty requests that arrive together', async () => {
    let refreshes = 0;
    const refresh = async (data) =>
        data.token === 'expired' ? { token: await new Promise((resolve) => setImmediate(resolve, ++refreshes)) } : data;
    const validate = async (request) => ({ isValid: true, credentials: await request.session().update(refresh) });
    const {
        servers: [a]
    } = await setUp({ ...STORAGE, validate });
    const cookie = await login(a, { token: 'expired' });

    expect([await times(20, async () => (await get(a, '/me', { cookie })).result.token), refreshes]).to.equal([
        Array(20).fill(1),
        1
    ]);
});

it('answers 200 to two updates at once of which one changes nothing, on one server or two', async () => {
    const {
        servers: [a, b]
    } = await setUp(STORAGE);

    for (let round = 0; round < 40; ++round) {
        const cookie = await login(a, { step: 1 });
        const update = async (server, step) =>
            (await post(server, '/update', { cookie }, { data: { step } })).statusCode;
        expect(await Promise.all([update(a, 2), update(round % 2 ? a : b, 1)])).to.equal([200, 200]);
    }
});

for (const [name, options] of Object.entries({ revocation: REVOCATION, storage: STORAGE })) {
    it(`holds revoke(id) on the other server, with ${name}`, async () => {
        const {
            servers: [a, b]
        } = await setUp(options);
        const [phone, laptop] = [await login(a), await login(a)];

        await a.auth.api.session.revoke((await get(b, '/id', { cookie: phone })).result);
        expect([await statusWith(b, phone), await statusWith(b, laptop)]).to.equal([401, 200]);
    });
}

for (const [name, options] of Object.entries({
    storage: STORAGE,
    'storage and revocation': { ...STORAGE, ...REVOCATION }
})) {
    it(`ends a session by logout or revoke(id) when Redis is full, with ${name}`, async () => {
        const {
            servers: [a, b],
            redis
        } = await setUp(options);
        const [leaving, revoked, staying] = await times(3, () => login(a));
        await redis('config', 'set', 'maxmemory-policy', 'noeviction');
        await redis('config', 'set', 'maxmemory', '1');
        expect(await redis('set', 'probe', '1')).to.contain('OOM');

        const res = await post(a, '/logout', { cookie: leaving });
        await a.auth.api.session.revoke((await get(a, '/id', { cookie: revoked })).result);
        expect([res.statusCode, cookieOf(res), (await get(a, '/add', { cookie: staying })).statusCode]).to.equal([
            200,
            'sid=',
            503
        ]);

        await redis('config', 'set', 'maxmemory', '0');
        expect([await statusWith(b, leaving), await statusWith(b, revoked), await statusWith(b, staying)]).to.equal([
            401, 401, 200
        ]);
    });
}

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

const { it } = (exports.lab = script(Lab.script()));

const STORAGE = { storage: { cache: 'shared' } };
const REVOCATION = { revocation: { cache: 'shared' } };
const SET_UPS = {
    revocation: REVOCATION,
    storage: STORAGE,
    'both in one cache': { ...STORAGE, ...REVOCATION },
    'both in two caches': { ...STORAGE, revocation: { cache: 'second' } }
};

function cluster() {
    const [engine, second] = [new CatboxMemory.Engine(), new CatboxMemory.Engine()];
    const add = (options) =>
        sessionServer(options, {
            cache: [
                { name: 'shared', engine },
                { name: 'second', engine: second }
            ]
        });
    return { engine, add, fill: () => (engine.set = () => Promise.reject(new Error('OOM'))) };
}

const idOf = async (server, cookie) => (await (await get(server, '/me', { cookie })).request.session().read()).id;

for (const [name, options] of Object.entries(SET_UPS)) {
    it(`ends one session on every server for as long as its cookie lasts, with ${name}`, async () => {
        const { add } = cluster();
        const [a, b] = [await add(options), await add(options)];
        const [phone, laptop] = [
            await login(a, undefined, { maxAge: '400d' }),
            await login(a, undefined, { maxAge: '400d' })
        ];
        const id = await idOf(a, phone);
        expect(await statusWith(a, `sid=${id}`)).to.equal(401);

        await a.auth.api.session.revoke(id);
        await a.auth.api.session.revoke(id);
        travel(400 * DAY - MINUTE);
        expect([await statusWith(b, phone), await statusWith(b, laptop)]).to.equal([401, 200]);
    });

    it(`ends a session that was made of another library's cookie, with ${name}`, async () => {
        const server = await cluster().add({
            ...options,
            legacy: { password: PASSWORD, until: new Date(Date.now() + DAY) }
        });
        const cookie = `sid=${await Iron.seal({ login: 'ada' }, PASSWORD, Iron.defaults)}`;

        await server.auth.api.session.revoke(await idOf(server, cookie));
        expect(await statusWith(server, cookie)).to.equal(401);
    });
}

it('gives the id of a login to the request that makes it', async () => {
    const server = await sessionServer();
    route(server, '/in', {}, (request) =>
        request
            .session()
            .login({})
            .then(() => request.session().read())
    );
    const res = await get(server, '/in');
    expect(await idOf(server, cookieOf(res)))
        .to.equal(res.result.id)
        .and.have.length(22);
});

it('refuses what is no id, and a strategy that could not keep the session out', async () => {
    const [server, plain] = [await cluster().add(STORAGE), await sessionServer()];
    const cookie = await login(plain);

    for (const id of [undefined, '', 'ada', ['a'.repeat(22)], cookie]) {
        await expectCode(
            () => server.auth.api.session.revoke(id),
            'INVALID_OPTION',
            'revoke() takes the id that session.read() gave'
        );
    }

    await expectCode(
        async () => plain.auth.api.session.revoke(await idOf(plain, cookie)),
        'INVALID_OPTION',
        /"revocation" or "storage"/
    );
});

it('keeps a logout in the cache of revocation too, for when that of storage is lost', async () => {
    const { engine, add } = cluster();
    const server = await add(SET_UPS['both in two caches']);
    const cookie = await login(await sessionServer());

    await post(server, '/logout', { cookie });
    engine.cache.clear();
    expect(await statusWith(server, cookie)).to.equal(401);
});

it('reads and writes the logout record once where both options have one cache', async () => {
    const { engine, add } = cluster();
    const server = await add(SET_UPS['both in one cache']);
    const cookie = await login(server);
    const calls = [];

    for (const method of ['get', 'set']) {
        const original = engine[method].bind(engine);
        engine[method] = (key, ...args) => calls.push(`${method} ${key.id.split(':')[1]}`) && original(key, ...args);
    }

    await statusWith(server, cookie);
    expect(calls.splice(0)).to.equal(['get session', 'get data']);
    await post(server, '/logout', { cookie });
    expect(calls.filter((call) => call.startsWith('set'))).to.equal(['set session']);
});

for (const name of ['storage', 'both in one cache']) {
    it(`ends a stored session in a full cache, and lets no update under way bring it back, with ${name}`, async () => {
        const { engine, add, fill } = cluster();
        const server = await add(SET_UPS[name]);
        const [leaving, revoked] = [await login(server), await login(server)];
        const id = await idOf(server, revoked);
        const warnings = [];
        let logout;
        server.events.on('log', ({ data }) => warnings.push(data));

        route(server, '/late', {}, (request) =>
            request.session().update(async () => {
                fill();
                logout = await post(server, '/logout', { cookie: leaving });
                await server.auth.api.session.revoke(id);
                delete engine.set;
                return { late: true };
            })
        );

        expect([
            (await get(server, '/late', { cookie: leaving })).statusCode,
            logout.statusCode,
            cookieOf(logout)
        ]).to.equal([401, 200, 'sid=']);
        expect([await statusWith(server, leaving), await statusWith(server, revoked)]).to.equal([401, 401]);
        expect(warnings)
            .to.have.length(2)
            .and.match(/took no logout record/);
    });
}

it('does not claim to have ended, in a full cache, a session whose cookie holds its data', async () => {
    for (const options of [STORAGE, REVOCATION]) {
        const { add, fill } = cluster();
        const [server, before] = [await add(options), await sessionServer()];
        const cookie = await login(before);
        fill();

        expect((await post(server, '/logout', { cookie })).statusCode).to.equal(503);
        await expectCode(
            async () => server.auth.api.session.revoke(await idOf(before, cookie)),
            'STORE_UNAVAILABLE',
            /unavailable/
        );
    }
});

'use strict';

const CatboxMemory = require('@hapi/catbox-memory');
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
    route,
    script,
    sessionServer,
    statusWith,
    travel
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

function cluster() {
    const engine = new CatboxMemory.Engine();
    const add = (options) =>
        sessionServer({ storage: { cache: 'shared' }, ...options }, { cache: { name: 'shared', engine } });
    const records = (kind) => [...(engine.cache.get('ironbound') ?? [])].filter(([id]) => id.includes(`:${kind}:`));
    return { engine, add, records };
}

const dataOf = async (server, cookie) => (await get(server, '/me', { cookie })).result;

it('keeps up to 64 KB on the server, until the deadline, under a small cookie', async () => {
    const { add, records } = cluster();
    const server = await add({ maxAge: '1h' });
    const data = JSON.parse(`{"__proto__":1,"token":"${'x'.repeat(65_000)}"}`);
    route(server, '/in', {}, (request) =>
        request
            .session()
            .login(data)
            .then(() => 'in')
    );
    travel(0);

    const cookie = cookieOf(await get(server, '/in'));
    expect([cookie.length < 500, (await get(server, '/me', { cookie })).payload, records('data')[0][1].ttl]).to.equal([
        true,
        JSON.stringify(data),
        HOUR
    ]);

    for (const url of ['/auth/login', '/update']) {
        expect((await post(server, url, { cookie }, { data: { token: 'é'.repeat(33_000) } })).statusCode).to.equal(500);
        expect(lastError(server).code).to.equal('IRONBOUND_SESSION_TOO_LARGE');
    }

    expect((await dataOf(server, cookie)).token).to.have.length(65_000);
});

it('shows an update to every copy on every server, and ends them all at logout', async () => {
    const { add, records } = cluster();
    const [a, b] = [await add(), await add()];
    const cookie = await login(a);

    expect(cookieOf(await post(a, '/update', { cookie }, { data: { step: 2 } }))).to.be.undefined();
    expect(await dataOf(b, cookie)).to.equal({ step: 2 });

    await post(b, '/logout', { cookie });
    expect([await statusWith(a, cookie), records('data'), reasons(a)]).to.equal([401, [], ['Cookie sid: logged out']]);
});

it('takes a lost or unreadable record for a logout, and a store that is down for a 503', async () => {
    const { engine, add, records } = cluster();
    const server = await add();
    const cookie = await login(server);
    const [[id]] = records('data');

    engine.isReady = () => false;
    for (const url of ['/me', '/maybe', '/update', '/logout', '/auth/login']) {
        const res = await post(server, url, { cookie }, { data: {} });
        expect([res.statusCode, cookieOf(res)], url).to.equal([503, undefined]);
    }

    delete engine.isReady;
    for (const record of [{ v: 9, json: '{}' }, { v: 1 }, null]) {
        engine.set({ segment: 'ironbound', id }, record, DAY);
        const res = await get(server, '/me', { cookie });
        expect([res.statusCode, cookieOf(res)]).to.equal([401, 'sid=']);
    }
});

it('does not claim a login that the store did not keep', async () => {
    const { engine, add } = cluster();
    const server = await add();
    engine.set = () => undefined;
    expect((await post(server, '/auth/login', {}, { data: {} })).statusCode).to.equal(503);
    await expectCode(
        () => add({ storage: { cache: 'absent' } }),
        'INVALID_OPTION',
        /"storage.cache" must name a cache/
    );
});

for (const where of ['handler', 'validate']) {
    it(`does not bring a session back by an update under way in ${where}`, async () => {
        const { add, records } = cluster();
        const other = await add();
        const cookie = await login(other);
        const update = (request) =>
            post(other, '/logout', { cookie })
                .then(() => request.session().update({ late: true }))
                .then(() => ({ isValid: true }));

        const server = await add({ validate: where === 'validate' ? update : undefined });
        route(server, '/late', {}, update, { auth: 'session' });
        expect([
            (await get(server, '/late', { cookie })).statusCode,
            await statusWith(other, cookie),
            records('data')
        ]).to.equal([401, 401, []]);
    });
}

it('refuses an update after the deadline', async () => {
    const server = await cluster().add();
    route(server, '/late', {}, (request) => travel(DAY) ?? request.session().update({}), { auth: 'session' });
    expect((await get(server, '/late', { cookie: await login(server) })).result.message).to.equal(
        'No session to update'
    );
});

it('keeps an update made in validate only if the session is accepted', async () => {
    const { add } = cluster();
    const validate = (request, { count }) =>
        request
            .session()
            .update({ count: count + 1 })
            .then(() => ({ isValid: count < 1 }));
    const [server, plain] = [await add({ validate }), await add()];
    const cookie = await login(server, { count: 0 });

    expect([await statusWith(server, cookie), await statusWith(server, cookie), await dataOf(plain, cookie)]).to.equal([
        200,
        401,
        { count: 1 }
    ]);
});

it('works with rotation and the idle timeout', async () => {
    const { add } = cluster();
    const next = 'n'.repeat(32);
    const [old, rotating, rotated] = [
        await add({ idleTimeout: '1h' }),
        await add({ idleTimeout: '1h', password: [next, PASSWORD] }),
        await add({ idleTimeout: '1h', password: next })
    ];

    const resealed = cookieOf(await get(rotating, '/me', { cookie: await login(old) }));
    travel(40 * MINUTE);
    const renewed = cookieOf(await get(rotated, '/me', { cookie: resealed }));
    travel(40 * MINUTE);
    expect([await statusWith(rotated, resealed), await dataOf(rotated, renewed)]).to.equal([401, { login: 'ada' }]);
});

it('works with revokeAll, also after an update to another user', async () => {
    const server = await cluster().add({ revocation: { cache: 'shared', subject: (data) => data.login } });
    const { revokeAll } = server.auth.api.session;
    await revokeAll('bob');
    const ada = await login(server);
    const moved = cookieOf(await post(server, '/update', { cookie: await login(server) }, { data: { login: 'bob' } }));

    await revokeAll('ada');
    expect([await statusWith(server, ada), await statusWith(server, moved)]).to.equal([401, 200]);
    await revokeAll('bob');
    expect(await statusWith(server, moved)).to.equal(401);
});

it('moves format 1 and legacy cookies over, and lets no replay of them undo an update or a logout', async () => {
    travel(FORMAT_1.validAt - Date.now());

    for (const old of [FORMAT_1.cookie, `sid=${await Iron.seal(FORMAT_1.data, PASSWORD, Iron.defaults)}`]) {
        const server = await cluster().add({ legacy: { password: PASSWORD, until: new Date(Date.now() + DAY) } });
        const res = await get(server, '/me', { cookie: old });
        const cookie = cookieOf(res);
        expect(res.result).to.equal(FORMAT_1.data);
        expect(await Iron.unseal(cookie.slice(4), PASSWORD, Iron.defaults))
            .to.include({ v: 2 })
            .and.not.include('data');

        await post(server, '/update', { cookie }, { data: { step: 2 } });
        expect(await dataOf(server, old)).to.equal({ step: 2 });
        await post(server, '/logout', { cookie });
        expect(await statusWith(server, old)).to.equal(401);
    }
});

it('does not move a session over that is logged out meanwhile', async () => {
    const { engine, add } = cluster();
    const [server, cookie] = [await add(), await login(await sessionServer())];
    const { set } = engine;

    engine.set = async (...args) => {
        delete engine.set;
        await post(server, '/logout', { cookie });
        return set.apply(engine, args);
    };

    expect(await statusWith(server, cookie)).to.equal(401);
});

// The sample stands for what is in browsers and stores. It is never regenerated.

it('opens the format 2 cookie with its record, and only with storage', async () => {
    travel(FORMAT_2.validAt - Date.now());
    const { engine, add } = cluster();
    const server = await add();
    engine.set({ segment: FORMAT_2.segment, id: FORMAT_2.record[0] }, FORMAT_2.record[1], DAY);

    expect(await dataOf(server, FORMAT_2.cookie)).to.equal(FORMAT_2.data);
    expect(await statusWith(await sessionServer(), FORMAT_2.cookie)).to.equal(401);
});

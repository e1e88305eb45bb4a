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
    route,
    script,
    sessionServer,
    statusWith,
    travel
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const subject = (data) => data.login;

/** Servers that share one store. */
function cluster(engine = new CatboxMemory.Engine()) {
    const add = (options) =>
        sessionServer({ revocation: { cache: 'shared', subject }, ...options }, { cache: { name: 'shared', engine } });
    return { engine, add };
}

it('ends a session on every server at logout, and no other session', async () => {
    const { add } = cluster();
    const [a, b] = [await add(), await add()];
    const [cookie, other] = [await login(a), await login(a)];
    expect(await statusWith(b, cookie)).to.equal(200);

    expect(cookieOf(await post(a, '/logout', { cookie: `sid=junk; ${cookie}` }))).to.equal('sid=');
    expect([await statusWith(b, cookie), await statusWith(b, other)]).to.equal([401, 200]);
    expect(reasons(b)).to.equal(['Cookie sid: revoked']);
});

it('leaves a copy of the cookie alive after logout without revocation', async () => {
    const server = await sessionServer();
    const cookie = await login(server);
    await post(server, '/logout', { cookie });

    expect(await statusWith(server, cookie)).to.equal(200);
    await expectCode(
        () => server.auth.api.session.revokeAll('ada'),
        'INVALID_OPTION',
        /needs the strategy option "revocation.subject"/
    );
});

for (const ending of ['logout', 'revokeAll']) {
    it(`refuses a cookie that a slow response issued after ${ending}`, async () => {
        const server = await sessionServer({ idleTimeout: '1h', revocation: { subject } });
        const cookie = await login(server);
        route(
            server,
            '/slow',
            {},
            async (request) => {
                await (ending === 'logout'
                    ? post(server, '/logout', { cookie })
                    : server.auth.api.session.revokeAll('ada'));
                return request.query.update
                    ? request
                          .session()
                          .update({ login: 'ada', late: true })
                          .then(() => 'updated')
                    : 'renewed';
            },
            { auth: 'session' }
        );

        travel(30 * MINUTE);
        const late = cookieOf(await get(server, ending === 'logout' ? '/slow' : '/slow?update=1', { cookie }));
        expect(late?.slice(0, 8)).to.equal(ending === 'logout' ? undefined : 'sid=Fe26');
        expect(await statusWith(server, late ?? cookie)).to.equal(401);
    });
}

it("ends all of a user's sessions so far, within one millisecond and whatever the clocks say", async () => {
    const server = await cluster().add();
    const { revokeAll } = server.auth.api.session;
    travel(0);
    const [first, other] = [await login(server), await login(server, { login: 'bob' })];

    await revokeAll('ada');
    const second = await login(server);
    expect([
        await statusWith(server, first),
        await statusWith(server, second),
        await statusWith(server, other)
    ]).to.equal([401, 200, 200]);

    travel(-HOUR);
    await revokeAll('ada');
    expect(await statusWith(server, second)).to.equal(401);
});

it('follows a session to another user on update', async () => {
    const server = await cluster().add();
    await server.auth.api.session.revokeAll('bob');
    const cookie = cookieOf(await post(server, '/update', { cookie: await login(server) }, { data: { login: 'bob' } }));
    expect(await statusWith(server, cookie)).to.equal(200);

    await server.auth.api.session.revokeAll('bob');
    expect(await statusWith(server, cookie)).to.equal(401);
});

it('keeps records for as long as the longest cookie lives', async () => {
    const server = await cluster().add({ maxAge: '1h' });
    const [out, all] = [
        await login(server, { login: 'bob' }, { maxAge: '400d' }),
        await login(server, undefined, { maxAge: '400d' })
    ];
    await post(server, '/logout', { cookie: out });
    await server.auth.api.session.revokeAll('ada');

    travel(400 * DAY - MINUTE);
    await Promise.all([statusWith(server, out), statusWith(server, all)]);
    expect(reasons(server)).to.equal(['Cookie sid: revoked', 'Cookie sid: revoked']);
});

it('writes no record for a cookie that has expired', async () => {
    const { engine, add } = cluster();
    const server = await add();
    const cookie = await login(server);
    travel(2 * DAY);

    expect((await post(server, '/logout', { cookie })).statusCode).to.equal(200);
    expect(engine.byteSize).to.equal(0);
});

const OUTAGES = {
    down: { isReady: () => false },
    failing: { get: () => Promise.reject('refused'), set: () => Promise.reject(new Error('refused')) },
    hung: { get: () => new Promise(() => {}), set: () => new Promise(() => {}) }
};

for (const [name, fault] of Object.entries(OUTAGES)) {
    it(`answers 503 and keeps the cookie while the store is ${name}`, async () => {
        const { engine, add } = cluster();
        const server = await add({ redirectTo: '/login' });
        const cookie = await login(server);

        Object.assign(engine, fault);
        const [, ...responses] = await Promise.all([
            expectCode(() => server.auth.api.session.revokeAll('ada'), 'STORE_UNAVAILABLE', /store is unavailable/),
            ...['/me', '/maybe', '/logout', '/auth/login'].map((url) =>
                post(server, url, { cookie }, { data: { login: 'ada' } })
            )
        ]);

        expect(responses.map((res) => [res.statusCode, cookieOf(res)])).to.equal(Array(4).fill([503, undefined]));
        expect(reasons(server)).to.have.length(4);

        Object.keys(fault).forEach((method) => delete engine[method]);
        expect(await statusWith(server, cookie)).to.equal(200);
    });
}

it('does not claim a logout that a full store could not record', async () => {
    const server = await cluster(new CatboxMemory.Engine({ maxByteSize: 10 })).add();
    const res = await post(server, '/logout', { cookie: await login(server) });

    expect([res.statusCode, cookieOf(res)]).to.equal([503, undefined]);
    expect(reasons(server)).to.equal(['Cache size limit reached']);
});

it('needs a subject that names a user', async () => {
    const server = await cluster().add();
    expect(await login(server, { id: 7 })).to.be.undefined();
    expect(lastError(server)).to.be.an.error('revocation.subject must return a non-empty string that names the user');
    await expectCode(
        () => server.auth.api.session.revokeAll(''),
        'INVALID_OPTION',
        /revokeAll\(\) takes a non-empty string/
    );

    const unnamed = await sessionServer({ revocation: {} });
    expect(await statusWith(unnamed, await login(unnamed))).to.equal(200);
    await expectCode(() => unnamed.auth.api.session.revokeAll('ada'), 'INVALID_OPTION', /"revocation.subject"/);
});

it('clears a cookie from before its data had a subject', async () => {
    const cookie = await login(await sessionServer(), { id: 7 });
    const server = await cluster().add();
    const res = await get(server, '/maybe', { cookie });

    expect([res.result, cookieOf(res)]).to.equal([{ in: false }, 'sid=']);
    expect(reasons(server)).to.equal(['Cookie sid: revocation.subject finds no user in it']);
});

// The samples stand for what is in browsers and stores. They are never regenerated.

it('opens the format 1 cookie and obeys the format 1 records', async () => {
    travel(FORMAT_1.validAt - Date.now());
    const resultWith = async (record, cookie = FORMAT_1.cookie) => {
        const { engine, add } = cluster();
        const server = await add({ legacy: { password: PASSWORD, until: new Date(FORMAT_1.validAt + DAY) } });
        engine.set({ segment: FORMAT_1.segment, id: record[0] }, record[1], DAY);
        return (await get(server, '/me', { cookie })).result;
    };

    const { sameGeneration, laterGeneration, loggedOut, legacyLoggedOut } = FORMAT_1.records;
    expect(await resultWith(sameGeneration)).to.equal(FORMAT_1.data);
    expect(await resultWith(laterGeneration)).to.include({ statusCode: 401 });
    expect(await resultWith(loggedOut)).to.include({ statusCode: 401 });
    expect(await resultWith(loggedOut, `sid=${VECTORS[3].token}`)).to.equal(FORMAT_1.data);
    expect(await resultWith(legacyLoggedOut, `sid=${VECTORS[3].token}`)).to.include({ statusCode: 401 });
});

it('keeps a record for a server whose clock is hours behind', async () => {
    const { engine, add } = cluster();
    const server = await add({ maxAge: '1h' });
    travel(0);
    await post(server, '/logout', { cookie: await login(server) });
    await server.auth.api.session.revokeAll('ada');

    expect(Array.from(engine.cache.get('ironbound').values(), ({ ttl }) => ttl)).to.equal([HOUR + DAY, 401 * DAY]);
});

for (const [name, hasOlder] of Object.entries({ 'drops the write': false, 'keeps the older record': true })) {
    it(`does not claim a revokeAll when the cache ${name}`, async () => {
        const { engine, add } = cluster();
        const server = await add();
        const { revokeAll } = server.auth.api.session;
        if (hasOlder) {
            await revokeAll('ada');
        }

        engine.set = () => undefined;
        const err = await expectCode(() => revokeAll('ada'), 'STORE_UNAVAILABLE', /store is unavailable/);
        expect([err.output.statusCode, err.data.reason]).to.equal([
            503,
            'the cache did not keep a record that must last 401 days'
        ]);
    });
}

it('takes a second logout of one session, and a subject function that throws on old data', async () => {
    const server = await cluster().add({ revocation: { subject: (data) => data.user.login } });
    const [cookie, old] = [await login(server, { user: { login: 'ada' } }), await login(await sessionServer())];

    expect([
        (await post(server, '/logout', { cookie })).statusCode,
        (await post(server, '/logout', { cookie })).statusCode
    ]).to.equal([200, 200]);
    expect(await statusWith(server, old)).to.equal(401);
});

it('refuses at once while the store is known to hang, and recovers by itself', async () => {
    const { engine, add } = cluster();
    const server = await add({ revocation: { cache: 'shared' } });
    const cookie = await login(server);
    const hung = [];
    engine.get = () => new Promise((resolve) => hung.push(resolve));

    const burst = () => Promise.all(Array.from({ length: 50 }, () => statusWith(server, cookie)));
    expect(await statusWith(server, cookie)).to.equal(503);
    travel(0);
    for (let round = 0; round < 5; ++round) {
        expect(await burst()).to.equal(Array(50).fill(503));
    }

    // The first miss, and three attempts before the pauses begin.
    expect(hung).to.have.length(4);

    delete engine.get;
    hung[0](null);
    await new Promise(setImmediate);
    expect(await burst()).to.equal(Array(50).fill(200));
});

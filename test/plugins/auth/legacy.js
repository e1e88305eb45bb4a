'use strict';

const { expect } = require('@hapi/code');
const Cookie = require('@hapi/cookie');
const Iron = require('@hapi/iron');
const Lab = require('@hapi/lab');

const VECTORS = require('../../fixtures/iron-vectors.json');
const {
    cookieOf,
    createServer,
    DAY,
    expectCode,
    get,
    HOUR,
    login,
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

const CURRENT = 'the-current-password-of-32-characters';
const DEMO = { login: 'demo', name: 'Démo Üser' };
const HAPI_COOKIE = `sid=${VECTORS[3].token}`;

function parseFields(text) {
    const [id, seconds, name] = text.split('|');
    return { data: { login: id, name }, expiresAt: new Date(seconds * 1000) };
}

const migrating = (legacy, options) =>
    sessionServer({
        password: CURRENT,
        legacy: { password: PASSWORD, until: new Date(Date.now() + 30 * DAY), ...legacy },
        ...options
    });

for (const { sealedBy, passwordId, password, payload, token } of VECTORS) {
    it(`opens and reissues a cookie of ${sealedBy}${passwordId ? ', with an id' : ''}`, async () => {
        for (const form of [password, { [passwordId ?? 'default']: password, other: 'x' }]) {
            const server = await migrating({
                password: form,
                parse: payload.startsWith('{') ? undefined : parseFields
            });
            const res = await get(server, '/me', { cookie: `sid=${token}` });

            expect(res.result).to.equal(DEMO);
            expect(
                (await get(await sessionServer({ password: CURRENT }), '/me', { cookie: cookieOf(res) })).result
            ).to.equal(DEMO);
        }
    });
}

it('moves a live @hapi/cookie session over under the same password', async () => {
    const old = await createServer(Cookie);
    old.auth.strategy('session', 'cookie', { cookie: { password: PASSWORD } });
    route(old, '/login', {}, (request) => request.cookieAuth.set(DEMO) ?? 'in');

    const server = await migrating({}, { password: PASSWORD });
    expect((await get(server, '/me', { cookie: cookieOf(await get(old, '/login')) })).result).to.equal(DEMO);
});

it('stops at legacy.until', async () => {
    const server = await migrating();
    expect(await statusWith(server, HAPI_COOKIE)).to.equal(200);
    travel(30 * DAY);
    expect(await statusWith(server, HAPI_COOKIE)).to.equal(401);
});

it("keeps the old cookie's own deadline, from the token or from parse", async () => {
    travel(0);
    const cookie = `sid=${await Iron.seal(DEMO, PASSWORD, { ...Iron.defaults, ttl: HOUR })}`;
    const expiresAt = new Date(Date.now() + HOUR);
    const [sealed, parsed] = [await migrating(), await migrating({ parse: () => ({ data: DEMO, expiresAt }) })];

    expect((await get(sealed, '/me', { cookie })).headers['set-cookie'][0]).to.contain('Max-Age=3600;');
    expect((await get(parsed, '/me', { cookie: HAPI_COOKIE })).headers['set-cookie'][0]).to.contain('Max-Age=3600;');

    travel(HOUR);
    expect([await statusWith(sealed, cookie), await statusWith(parsed, HAPI_COOKIE)]).to.equal([401, 401]);
});

it('refuses what it cannot open or read', async () => {
    const cases = [
        [{ password: 'wrong' }, HAPI_COOKIE],
        [{ password: { k1: PASSWORD } }, HAPI_COOKIE],
        [{}, 'sid=junk'],
        [{}, HAPI_COOKIE.replace('Fe26.2', 'Fe26.1')],
        [{}, `sid=${VECTORS[5].token}`],
        [{ parse: () => null }, HAPI_COOKIE],
        [{ parse: () => ({ data: DEMO, expiresAt: new Date(NaN) }) }, HAPI_COOKIE],
        [{ parse: (text) => JSON.parse(`(${text}`) }, HAPI_COOKIE]
    ];

    for (const [legacy, cookie] of cases) {
        const server = await migrating(legacy);
        expect(await statusWith(server, cookie)).to.equal(401);
        expect(reasons(server)).to.have.length(1);
    }
});

it("gives no second life to an expired, retired or other strategy's cookie", async () => {
    const parse = (text) => ({ data: { text } });
    const cookie = await login(await sessionServer({ maxAge: '1h' }));
    const foreign = (await login(await sessionServer({ cookie: { name: 'admin' } }))).replace('admin=', 'sid=');
    const [samePassword, retired] = [await migrating({ parse }, { password: PASSWORD }), await migrating({ parse })];

    expect([
        await statusWith(samePassword, foreign),
        await statusWith(retired, foreign),
        await statusWith(retired, cookie)
    ]).to.equal([401, 401, 401]);
    travel(HOUR);
    expect(await statusWith(samePassword, cookie)).to.equal(401);
});

it('does not bring a session back by replaying the old cookie', async () => {
    const server = await migrating(
        { until: new Date(Date.now() + 900 * DAY) },
        { revocation: { subject: (data) => data.login } }
    );
    const another = `sid=${VECTORS[4].token}`;

    await post(server, '/logout', { cookie: cookieOf(await get(server, '/me', { cookie: HAPI_COOKIE })) });
    expect([await statusWith(server, `${HAPI_COOKIE}~2`), await statusWith(server, another)]).to.equal([401, 200]);

    travel(899 * DAY);
    expect(await statusWith(server, HAPI_COOKIE)).to.equal(401);
    await server.auth.api.session.revokeAll('demo');
    expect(await statusWith(server, another)).to.equal(401);
});

const sealedAs = async (data, password = PASSWORD) =>
    `sid=${await Iron.seal(data, password, { ...Iron.defaults, encryption: { ...Iron.defaults.encryption, minPasswordlength: 1 }, integrity: { ...Iron.defaults.integrity, minPasswordlength: 1 } })}`;

it('reads a password with an id as one key, never as a map in which the id is a password', async () => {
    for (const password of [
        { id: 'v1', secret: PASSWORD },
        { id: 'v1', encryption: PASSWORD, integrity: PASSWORD }
    ]) {
        const server = await migrating({ password });
        const statusFor = async (key) => statusWith(server, await sealedAs(DEMO, key));

        expect(await statusFor({ id: 'id', secret: 'v1' })).to.equal(401);
        expect([
            await statusFor(password),
            await statusFor(PASSWORD),
            await statusFor({ id: 'v2', secret: PASSWORD })
        ]).to.equal([200, 200, 401]);
    }

    for (const password of [{ id: 'v1' }, { id: 'v1', secrt: PASSWORD }, { id: 'v1', secret: undefined }]) {
        await expectCode(() => migrating({ password }), 'INVALID_OPTION', /"legacy.password/);
    }
});

it('signs nobody in with an old cookie that holds no login', async () => {
    const server = await migrating();
    const visitors = [
        {},
        [],
        { user: null },
        { user: {} },
        { isLoggedIn: false },
        { username: 'ada', isLoggedIn: false },
        { user: { login: 'ada', signed_in: 0 } },
        { username: '' }
    ];

    for (const data of visitors) {
        expect(await statusWith(server, `${await sealedAs(data)}~2`), JSON.stringify(data)).to.equal(401);
    }

    for (const data of [{ id: 0 }, { username: 'ada', isLoggedIn: true, isAdmin: false }]) {
        expect(await statusWith(server, await sealedAs(data))).to.equal(200);
    }
});

it('shares its users with @hapi/cookie under legacy.name, and logs out of both', async () => {
    const server = await migrating({ name: 'old' }, { revocation: {} });
    await server.register(Cookie);
    server.auth.strategy('old', 'cookie', {
        cookie: { name: 'old', password: PASSWORD, path: '/', domain: 'example.com' }
    });
    route(server, '/old/login', {}, (request) => request.cookieAuth.set(DEMO) ?? 'in');
    route(server, '/old/me', {}, (request) => request.auth.credentials, { auth: 'old' });
    route(
        server,
        '/both/login',
        {},
        (request) =>
            request.cookieAuth.set(DEMO) ??
            request
                .session()
                .login(DEMO)
                .then(() => 'in')
    );

    const old = cookieOf(await get(server, '/old/login'));
    const moved = await get(server, '/me', { cookie: old });
    const cookie = `${old}; ${cookieOf(moved)}`;
    const sent = (res) =>
        res.headers['set-cookie']?.map((line) =>
            line.replace(/=Fe26[^;]*/, '=new').replace(/; (Max-Age|Expires|Secure|HttpOnly|SameSite)[^;]*/g, '')
        );

    expect([moved.result, sent(moved), (await get(server, '/old/me', { cookie })).result]).to.equal([
        DEMO,
        ['sid=new; Path=/'],
        DEMO
    ]);
    expect([
        sent(await get(server, '/me', { cookie })),
        sent(await get(server, '/me', { cookie: 'old=junk' }))
    ]).to.equal([undefined, undefined]);
    expect(await statusWith(server, old.replace('old=', 'sid='))).to.equal(401);

    expect(sent(await get(server, '/both/login', { cookie }))).to.equal([
        'old=new; Domain=example.com; Path=/',
        'sid=new; Path=/'
    ]);
    expect(sent(await post(server, '/logout', { cookie }))).to.equal([
        'sid=; Path=/',
        'old=; Domain=example.com; Path=/'
    ]);
    expect([await statusWith(server, old), sent(await post(server, '/logout'))]).to.equal([401, ['sid=; Path=/']]);
});

it('clears an old cookie that nothing defines any more, at login too', async () => {
    const server = await migrating({ name: 'old' });
    expect((await post(server, '/auth/login', { cookie: 'old=any' }, { data: {} })).headers['set-cookie'][1]).to.match(
        /^old=; Max-Age=0; .*Path=\/$/
    );
    expect(await statusWith(await migrating({ name: 'sid' }), HAPI_COOKIE)).to.equal(200);
});

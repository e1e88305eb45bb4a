'use strict';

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

const { it } = (exports.lab = script(Lab.script()));

const CLEARED = /^sid=; Max-Age=0; Expires=Thu, 01 Jan 1970 00:00:00 GMT; .*Path=\/$/;
const unseal = (cookie) => Iron.unseal(cookie.slice('sid='.length), PASSWORD, Iron.defaults);

it('logs in with safe cookie attributes and Path=/', async () => {
    const server = await sessionServer();
    const res = await post(server, '/auth/login', {}, { data: { login: 'ada' } });

    expect(res.headers['set-cookie'][0]).to.match(
        /^sid=Fe26\.2\*\S+; Max-Age=86400; Expires=[^;]+; Secure; HttpOnly; SameSite=Lax; Path=\/$/
    );
    expect((await get(server, '/me', { cookie: cookieOf(res) })).result).to.equal({ login: 'ada' });
    expect(await unseal(cookieOf(res))).to.include({ v: 1, data: { login: 'ada' }, name: 'sid' });
});

it('sends the configured attributes, and no lifetime for a browser session', async () => {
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

    const bare = await sessionServer({ cookie: { isSecure: false, isSameSite: false } });
    expect((await post(bare, '/logout')).headers['set-cookie'][0]).to.endWith('GMT; HttpOnly; Path=/');
});

it('refuses and clears a cookie at maxAge, with no grace period', async () => {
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

it('renews after a quarter of the idle timeout, and ends an idle session', async () => {
    const server = await sessionServer({ idleTimeout: '1h' });
    travel(0);
    const cookie = await login(server);

    travel(15 * MINUTE - 1);
    expect(cookieOf(await get(server, '/me', { cookie }))).to.be.undefined();

    travel(1);
    const renewed = cookieOf(await get(server, '/me', { cookie }));

    travel(45 * MINUTE);
    expect(await statusWith(server, cookie)).to.equal(401);
    expect(await statusWith(server, renewed)).to.equal(200);
});

it("keeps a login's own deadline and id through renewal, update and resealing", async () => {
    const server = await sessionServer({ idleTimeout: '10d' });
    const rotated = await sessionServer({ idleTimeout: '10d', password: ['n'.repeat(32), PASSWORD] });
    travel(0);
    const first = await login(server, { step: 1 }, { maxAge: '15d' });

    travel(5 * DAY);
    const renewal = await get(server, '/me', { cookie: first });
    expect(renewal.headers['set-cookie'][0]).to.contain(`Max-Age=${10 * 86400};`);

    travel(5 * DAY);
    const updated = cookieOf(await post(server, '/update', { cookie: cookieOf(renewal) }, { data: { step: 2 } }));
    expect((await unseal(updated)).id).to.equal((await unseal(first)).id);
    const cookie = cookieOf(await get(rotated, '/me', { cookie: updated }));

    travel(5 * DAY - 1);
    expect((await get(rotated, '/me', { cookie })).result).to.equal({ step: 2 });
    travel(1);
    expect(await statusWith(rotated, cookie)).to.equal(401);
});

it('keeps a browser session one through an update', async () => {
    const server = await sessionServer();
    const cookie = await login(server, {}, { persistent: false });
    expect((await post(server, '/update', { cookie }, { data: { a: 1 } })).headers['set-cookie'][0]).to.not.contain(
        'Max-Age'
    );
});

it('gives each login a new id', async () => {
    const server = await sessionServer();
    const cookie = await login(server);
    const again = cookieOf(await post(server, '/auth/login', { cookie }, { data: { login: 'ada' } }));
    expect((await unseal(again)).id).to.not.equal((await unseal(cookie)).id);
});

it('updates on a route without auth, and refuses to update no session', async () => {
    const server = await sessionServer();
    route(server, '/open', {}, async (request) =>
        request
            .session()
            .update({ seen: true })
            .then(() => 'done')
    );

    const cookie = cookieOf(await get(server, '/open', { cookie: await login(server) }));
    expect((await get(server, '/me', { cookie })).result).to.equal({ seen: true });

    expect((await get(server, '/open')).statusCode).to.equal(401);
    expect(server.app.logs.some((event) => event.data?.code === 'IRONBOUND_NO_SESSION')).to.be.true();
});

it('throws for data that is too large, and leaves the old cookie', async () => {
    const server = await sessionServer();
    const cookie = await login(server);

    for (const url of ['/auth/login', '/update']) {
        const res = await post(server, url, { cookie }, { data: { text: 'x'.repeat(3500) } });
        expect(res.headers['set-cookie']).to.be.undefined();
        expect(lastError(server)).to.be.an.error(/would be 5\d{3} bytes and the limit is 4096/);
        expect(lastError(server).code).to.equal('IRONBOUND_COOKIE_TOO_LARGE');
    }
});

it('refuses data and options that cannot make a session', async () => {
    const server = await sessionServer();
    const { request } = await get(server, '/maybe');
    const session = request.session();

    await expectCode(() => session.login(null), 'INVALID_DATA', /is missing/);
    await expectCode(() => session.login(undefined), 'INVALID_DATA', /is missing/);
    await expectCode(() => session.login({ id: 1n }), 'INVALID_DATA', /must be JSON/);
    await expectCode(
        () => session.login({}, { ttl: 5 }),
        'INVALID_OPTION',
        /"ttl" is not an option; the options are: maxAge, persistent/
    );
    await expectCode(() => session.login({}, { maxAge: '2y' }), 'INVALID_OPTION', /at most 400 days/);
});

it('starts no session if the handler then fails, but keeps a logout', async () => {
    const server = await sessionServer();
    route(server, '/fail/{status}', {}, async (request, h) => {
        await request.session()[request.query.do]({ login: 'ada' });
        return request.params.status === '502'
            ? h.response('down').code(502)
            : new Boom.Boom('down', { statusCode: Number(request.params.status) });
    });

    for (const status of [500, 502, 503]) {
        expect((await get(server, `/fail/${status}?do=login`)).headers['set-cookie']).to.be.undefined();
        expect((await get(server, `/fail/${status}?do=logout`)).headers['set-cookie'][0]).to.match(CLEARED);
    }
});

it("sends its cookie beside the handler's own", async () => {
    const server = await sessionServer();
    route(server, '/both', {}, async (request, h) =>
        request
            .session()
            .login({})
            .then(() => h.response('ok').state('theme', 'dark'))
    );
    expect((await get(server, '/both')).headers['set-cookie'].map((cookie) => cookie.split('=')[0])).to.equal([
        'theme',
        'sid'
    ]);
});

it('shows every request the sealed data, whatever an earlier one changed', async () => {
    const server = await sessionServer();
    route(server, '/change', {}, (request) => request.auth.credentials.roles.push('admin'), { auth: 'session' });
    const cookie = await login(server, { roles: ['user'] });

    expect((await get(server, '/change', { cookie })).result).to.equal(2);
    expect((await get(server, '/me', { cookie })).result).to.equal({ roles: ['user'] });
});

it('lets hapi check scopes', async () => {
    const server = await sessionServer();
    route(server, '/admin', {}, undefined, { auth: { strategy: 'session', access: { scope: 'admin' } } });

    expect((await get(server, '/admin', { cookie: await login(server, { scope: ['admin'] }) })).statusCode).to.equal(
        200
    );
    expect((await get(server, '/admin', { cookie: await login(server, { scope: ['user'] }) })).statusCode).to.equal(
        403
    );
});

it('keeps passwords and cookie values out of the log', async () => {
    const server = await sessionServer({ maxAge: 1 }, { routes: { state: { failAction: 'log' } } });
    server.state('signed', { encoding: 'base64json' });
    const cookie = await login(server);

    travel(HOUR);
    await get(server, '/me', { cookie: `${cookie}; ${cookie.slice(0, -1)}; signed=x` });

    const logged = require('node:util').inspect(server.app.logs, {
        depth: 9,
        showHidden: true,
        getters: true,
        maxStringLength: null
    });
    expect(logged).to.contain(['expired', 'Invalid cookie value']);
    expect(logged).to.not.contain('Fe26');
    expect(logged).to.not.contain(PASSWORD);
});

it('does not undo h.unstate() with a renewal', async () => {
    const server = await sessionServer({ idleTimeout: '1h' });
    route(server, '/out', {}, (_, h) => h.response('out').unstate('sid'), { auth: 'session' });
    const cookie = await login(server);
    travel(30 * MINUTE);

    expect(
        (await get(server, '/out', { cookie })).headers['set-cookie'].map((header) => CLEARED.test(header))
    ).to.equal([true]);
});

it('reads the session on any route, once however often it is asked', async () => {
    let validated = 0;
    const validate = async (request) => ({
        isValid: ++validated > 0 && (await request.session().read()).data.login === 'ada'
    });
    const server = await sessionServer({ maxAge: '2h', idleTimeout: '1h', validate });
    route(server, '/read', { 'iron-cookie': { renew: false } }, (request) =>
        Promise.all([request.session().read(), request.session().read()])
    );
    travel(0);
    const [idle, lasting] = [await login(server), await login(server, undefined, { idleTimeout: false })];
    const ids = { [idle]: (await unseal(idle)).id, [lasting]: (await unseal(lasting)).id };
    const read = (cookie, ms) =>
        Array(2).fill({ id: ids[cookie], data: { login: 'ada' }, expiresAt: new Date(Date.now() + ms) });

    travel(30 * MINUTE);
    const res = await get(server, '/read', { cookie: idle });
    expect([res.result, cookieOf(res), validated, res.headers['cache-control']]).to.equal([
        read(idle, 30 * MINUTE),
        undefined,
        1,
        'no-store'
    ]);
    expect([(await get(server, '/read', { cookie: lasting })).result, (await get(server, '/read')).result]).to.equal([
        read(lasting, 90 * MINUTE),
        [null, null]
    ]);
});

it('does not count an update as activity on a route with renew: false', async () => {
    const server = await sessionServer({ idleTimeout: '1h' });
    route(
        server,
        '/poll',
        { 'iron-cookie': { renew: false } },
        (request) =>
            request
                .session()
                .update({ polled: true })
                .then(() => 'done'),
        { auth: 'session' }
    );
    const first = await login(server);

    travel(59 * MINUTE);
    const cookie = cookieOf(await get(server, '/poll', { cookie: first }));
    expect((await unseal(cookie)).data).to.equal({ polled: true });
    travel(MINUTE);
    expect(await statusWith(server, cookie)).to.equal(401);
});

it('gives one session its own idle timeout, through renewals', async () => {
    const server = await sessionServer();
    const first = await login(server, undefined, { idleTimeout: '10m' });

    travel(5 * MINUTE);
    const renewed = cookieOf(await get(server, '/me', { cookie: first }));
    travel(6 * MINUTE);
    expect([await statusWith(server, first), await statusWith(server, renewed)]).to.equal([401, 200]);
    travel(4 * MINUTE);
    expect(await statusWith(server, renewed)).to.equal(401);
});

it('takes the default for persistent from the strategy', async () => {
    const server = await sessionServer({ persistent: false });
    const isPersistent = async (options) =>
        (await post(server, '/auth/login', {}, { data: {}, options })).headers['set-cookie'][0].includes('Max-Age');
    expect([await isPersistent(), await isPersistent({ persistent: true })]).to.equal([false, true]);
});

it('makes a Cookie header for tests', async () => {
    for (const options of [{}, { storage: {}, revocation: { subject: (data) => data.login } }]) {
        const server = await sessionServer(options);
        expect(
            (await get(server, '/me', { cookie: await server.auth.api.session.cookie({ login: 'ada' }) })).result
        ).to.equal({ login: 'ada' });
    }
});

it('goes on writing what the first release reads', async () => {
    const envelope = await unseal(await login(await sessionServer()));
    expect(Object.keys(envelope)).to.equal(['v', 'data', 'name', 'id', 'exp', 'seen', 'persistent']);
    expect(envelope.v).to.equal(1);
});

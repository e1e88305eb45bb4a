'use strict';

// Whom a flash message reaches when several people use one browser.

const CatboxMemory = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');
const Iron = require('@hapi/iron');
const Lab = require('@hapi/lab');

const SAMPLES = require('../../fixtures/addressed-flash.json');
const FORMAT_2 = require('../../fixtures/format-2.json');
const { Browser } = require('../../support/caches');
const {
    DAY,
    fullServer,
    get,
    login,
    MINUTE,
    PASSWORD,
    post,
    route,
    script,
    sessionServer,
    travel
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const TRY = { strategy: 'session', mode: 'try' };

/** `act(work)` makes a request whose handler calls `work` with the session. Every route has the given `auth`. */
async function setUp(auth, options) {
    const server = await fullServer(
        { 'page.hbs': '[{{flash}}]' },
        {},
        { revocation: { subject: (data) => data.login }, ...options }
    );
    const browser = new Browser();
    route(server, '/', { template: 'page' }, undefined, { auth });
    route(server, '/act', {}, (request) => request.app.work(request.session()).then(() => 'done'), { auth });
    await server.initialize();

    const act = async (work) =>
        browser.accept(await server.inject({ url: '/act', headers: browser.headers, app: { work } }));
    const signIn = (name, loginOptions) => act((session) => session.login({ login: name }, loginOptions));
    const page = async (headers) => browser.accept(await get(server, '/', { ...browser.headers, ...headers })).payload;
    return { server, browser, act, signIn, page };
}

/** Two servers on one cache, and the cookies of a session that has left a message a minute after its login. */
async function leaveMessage(options) {
    const engine = new CatboxMemory.Engine();
    const [server, other] = await Promise.all(
        [0, 1].map(() => sessionServer(options, { cache: { name: 'shared', engine } }))
    );
    route(
        server,
        '/flash',
        {},
        (request) =>
            request
                .session()
                .flash('Saved')
                .then(() => 'left'),
        { auth: 'session' }
    );
    route(server, '/take', {}, (request) => request.session().takeFlash());

    const cookie = await login(server);
    travel(MINUTE);
    const lines = (await get(server, '/flash', { cookie })).headers['set-cookie'];
    return { engine, server, other, cookie, flash: lines.at(-1).split(';')[0] };
}

for (const [where, auth] of [
    ['without auth', false],
    ['with auth', TRY]
]) {
    it(`shows a session's message to that session once, on routes ${where}`, async () => {
        const { act, signIn, page } = await setUp(auth);
        await signIn('ada');
        await act((session) => session.flash('For Ada'));

        expect(await page({ 'hx-request': 'true', 'hx-boosted': 'true', 'hx-preloaded': 'true' })).to.equal('[]');
        expect([await page(), await page()]).to.equal(['[For Ada]', '[]']);
    });

    it(`shows nobody what a slow request flashes after its user's logout, on routes ${where}`, async () => {
        for (const next of [undefined, 'bob']) {
            const { browser, act, signIn, page } = await setUp(auth);
            await signIn('ada');
            await act((slow) => act((session) => session.logout()).then(() => slow.flash('For Ada')));
            await (next && signIn(next));
            expect([await page(), browser.cookie('sid.flash')]).to.equal(['[]', undefined]);
        }
    });

    it(`shows no waiting message to the next session, however that began, on routes ${where}`, async () => {
        const changes = [(session) => session.login({ login: 'bob' }), (session) => session.update({ login: 'bob' })];

        for (const change of changes) {
            const { act, signIn, page } = await setUp(auth);
            await signIn('ada');
            await act((session) => session.flash('For Ada'));
            await act(change);
            expect(await page()).to.equal('[]');
        }
    });

    it(`shows no waiting message once its session has expired, but shows a new one, on routes ${where}`, async () => {
        const { act, signIn, page } = await setUp(auth);
        await signIn('ada', { maxAge: '1m' });
        await act((session) => session.flash('For Ada'));
        travel(MINUTE);
        await act((session) => session.flash('Please sign in'));
        expect(await page()).to.equal('[Please sign in]');
    });

    it(`shows what the request that changes the user leaves, before or after the change, on routes ${where}`, async () => {
        const changes = [
            (session) => session.login({ login: 'bob' }),
            (session) => session.update({ login: 'bob' }),
            (session) => session.logout(),
            (session) => session.logout().then(() => session.login({ login: 'bob' }))
        ];

        for (const change of changes) {
            const { act, signIn, page } = await setUp(auth);
            await signIn('ada');
            await act((session) => session.flash('Earlier'));
            await act((session) =>
                session
                    .flash('Before')
                    .then(() => change(session))
                    .then(() => session.flash('After'))
            );
            expect(await page()).to.equal('[Before,After]');

            await signIn('ada');
            await act((session) => session.flash('Only before').then(() => change(session)));
            expect(await page()).to.equal('[Only before]');
        }
    });

    it(`keeps a visitor's message through a login, but not a logout's, on routes ${where}`, async () => {
        const { act, signIn, page } = await setUp(auth);
        await act((session) => session.flash('Account created'));
        await signIn('ada');
        expect(await page()).to.equal('[Account created]');

        await act((session) => session.logout().then(() => session.flash('Goodbye, Ada')));
        await signIn('bob');
        expect(await page()).to.equal('[]');
    });

    it(`tells a revoked session why it has ended, on routes ${where}`, async () => {
        const { server, act, signIn, page } = await setUp(auth);
        await signIn('ada');
        await act((session) => server.auth.api.session.revokeAll('ada').then(() => session.flash('Password changed')));
        expect(await page()).to.equal('[Password changed]');
    });
}

it("gives a session's message to the flash cookie alone, unless the session may have left the browser", async () => {
    const clearAsIdle = (server, cookie) => travel(MINUTE) ?? get(server, '/maybe', { cookie });
    const stories = {
        nothing: [{}, () => undefined, ['Saved']],
        'an update': [{}, (server, cookie) => post(server, '/update', { cookie }, { data: {} }), ['Saved']],
        'a logout': [{}, (server, cookie) => post(server, '/logout', { cookie }), []],
        'a login': [{}, (server, cookie) => post(server, '/auth/login', { cookie }, { data: {} }), []],
        'a clearing': [{ idleTimeout: '2m' }, clearAsIdle, []],
        'its deadline': [{ maxAge: '2m' }, () => travel(MINUTE), []],
        'closing the browser': [{ persistent: false }, () => undefined, []]
    };

    for (const revocation of [undefined, { cache: 'shared' }]) {
        for (const [name, [options, meanwhile, shown]] of Object.entries(stories)) {
            const { server, other, cookie, flash } = await leaveMessage({ revocation, ...options });
            await meanwhile(revocation ? other : server, cookie);
            expect((await get(server, '/take', { cookie: flash })).result, name).to.equal(shown);
        }
    }
});

it("gives the flash cookie alone no session's message while the cache is down", async () => {
    const { engine, server, flash } = await leaveMessage({ revocation: { cache: 'shared' } });
    engine.isReady = () => false;
    expect((await get(server, '/take', { cookie: flash })).result).to.equal([]);
});

it("shows a logout's message to a browser that still has the dead cookie, but not beside a live one", async () => {
    const { server, browser, act, signIn } = await setUp(TRY);
    await signIn('ada');
    const dead = browser.headers.cookie;
    await act((session) => session.logout().then(() => session.flash('Goodbye')));

    const visit = async (cookie) =>
        (await get(server, '/', { cookie: `${cookie}; ${browser.headers.cookie}` })).payload;
    expect([await visit(await login(server)), await visit(dead)]).to.equal(['[]', '[Goodbye]']);
});

it('shows what validate says as it refuses a session', async () => {
    const validate = (request) =>
        request
            .session()
            .flash('Locked')
            .then(() => ({ isValid: false }));
    const { server, browser, signIn, page } = await setUp(false, { validate });
    await signIn('ada');

    browser.accept(await get(server, '/me', browser.headers));
    expect([browser.cookie('sid'), await page()]).to.equal([undefined, '[Locked]']);
});

it('lets a login succeed whose message only just fitted without a session', async () => {
    const { server, act, page } = await setUp(false);
    let length = 2900;

    const res = await act(async (session) => {
        while (
            await session.flash('x'.repeat(length)).then(
                () => false,
                () => true
            )
        ) {
            length -= 8;
        }

        await session.login({ login: 'ada' });
    });

    expect([res.statusCode, server.app.logs.at(-1).error.code, (await page()).length]).to.equal([
        200,
        'IRONBOUND_COOKIE_TOO_LARGE',
        length + 2
    ]);
});

it('goes on writing what an earlier release reads', async () => {
    const { browser, act, signIn } = await setUp(false);
    await signIn('ada');
    await act((session) => session.flash('Saved'));

    const keys = { default: { encryption: PASSWORD, integrity: `${PASSWORD}.flash` } };
    const content = await Iron.unseal(browser.cookie('sid.flash'), keys, Iron.defaults);
    expect(content).to.include({ v: 1, name: 'sid.flash' });
    expect(Object.keys(content.messages[0])).to.equal(['id', 'exp', 'value', 'to', 'ends']);
});

// The samples stand for what is in browsers and stores. They are never regenerated.

it('shows a session the messages of a cookie that names no addressee', async () => {
    travel(FORMAT_2.validAt - Date.now());
    const { server, browser, signIn } = await setUp(TRY);
    await signIn('ada');
    expect(
        (await get(server, '/', { cookie: `${browser.headers.cookie}; ${FORMAT_2.flashCookie}` })).payload
    ).to.startWith('[Saved,');
});

it('opens the flash cookie with an addressee, and the data record with a write field', async () => {
    travel(SAMPLES.validAt - Date.now());
    const { server } = await setUp(TRY, { storage: {} });
    await server.cache({ segment: SAMPLES.segment, shared: true }).set(...SAMPLES.record, DAY);

    expect((await post(server, '/me', { cookie: SAMPLES.cookie })).result).to.equal(SAMPLES.data);
    expect((await get(server, '/', { cookie: `${await login(server)}; ${SAMPLES.flashCookie}` })).payload).to.equal(
        '[]'
    );
    expect((await get(server, '/', { cookie: `${SAMPLES.cookie}; ${SAMPLES.flashCookie}` })).payload).to.equal(
        '[Saved]'
    );
});

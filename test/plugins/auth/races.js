'use strict';

const CatboxMemory = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { auth } = require('../../../index');
const { Browser } = require('../../support/caches');
const {
    addSessions,
    cookieOf,
    createServer,
    fullServer,
    get,
    HOUR,
    login,
    MINUTE,
    post,
    route,
    script,
    sessionServer,
    travel,
    viewPlugin
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

/** Adds a route that answers only when told to. `begin` gives that function once the handler is waiting. */
function addSlowRoute(server, path = '/slow') {
    let onArrival;
    route(
        server,
        path,
        {},
        async (request) => {
            await new Promise((release) => onArrival(release));
            return request.query.update
                ? request
                      .session()
                      .update({ login: 'late' })
                      .then(() => 'updated')
                : 'slow';
        },
        { auth: { strategy: 'session', mode: 'try' } }
    );

    return async (browser, url = path) => {
        const arrival = new Promise((resolve) => (onArrival = resolve));
        const response = get(server, url, browser.headers);
        const release = await arrival;
        return async () => release() ?? browser.accept(await response);
    };
}

const SET_UPS = {
    'one process': undefined,
    'two servers with revocation': { revocation: { cache: 'shared' } },
    'two servers with storage': { storage: { cache: 'shared' } }
};

async function setUp(stores) {
    const engine = new CatboxMemory.Engine();
    const add = () => sessionServer({ idleTimeout: '1h', ...stores }, { cache: { name: 'shared', engine } });
    const slow = await add();
    const other = stores ? await add() : slow;
    const browser = new Browser();

    const act = async (url, data) => browser.accept(await post(other, url, browser.headers, { data }));
    await act('/auth/login', { login: 'ada' });

    const begin = addSlowRoute(slow);
    return {
        engine,
        slow,
        other,
        browser,
        act,
        begin: (url) => begin(browser, url),
        who: async () => (await get(other, '/me', browser.headers)).result.login
    };
}

for (const [name, stores] of Object.entries(SET_UPS)) {
    for (const [story, urls, user] of [
        ['a logout', ['/logout'], undefined],
        ['a logout and a login', ['/logout', '/auth/login'], 'bob'],
        ['a login', ['/auth/login'], 'bob']
    ]) {
        it(`lets no slow renewal or update undo ${story}, in ${name}`, async () => {
            for (const url of ['/slow', '/slow?update=1']) {
                const { browser, act, begin, who } = await setUp(stores);
                travel(30 * MINUTE);
                const finish = await begin(url);

                for (const step of urls) {
                    await act(step, { login: 'bob' });
                }

                await finish();
                expect([await who(), Boolean(browser.cookie('sid'))], url).to.equal([user, Boolean(user)]);
            }
        });
    }

    it(`lets no slow clearing undo a login, whether or not that carried the old cookie, in ${name}`, async () => {
        for (const urls of [['/auth/login'], ['/maybe', '/auth/login']]) {
            const { act, begin, who } = await setUp(stores);
            travel(2 * HOUR);
            const finish = await begin();

            for (const step of urls) {
                await act(step, { login: 'bob' });
            }

            await finish();
            expect(await who()).to.equal('bob');
        }
    });

    it(`lets no slow renewal or update undo a login that came after the cookie was cleared as idle, in ${name}`, async () => {
        for (const url of ['/slow', '/slow?update=1']) {
            const { act, begin, who } = await setUp(stores);
            travel(59 * MINUTE);
            const finish = await begin(url);

            travel(MINUTE);
            await act('/maybe');
            await act('/auth/login', { login: 'bob' });
            await finish();
            expect(await who(), url).to.equal('bob');
        }
    });

    it(`still renews on a slow page while others log in and out, and still clears, in ${name}`, async () => {
        const { other, browser, begin, who } = await setUp(stores);

        for (let round = 0; round < 3; ++round) {
            travel(40 * MINUTE);
            const finish = await begin();
            await post(other, '/logout', { cookie: await login(other, { login: 'eve' }) });
            await finish();
        }

        expect(await who()).to.equal('ada');
        travel(2 * HOUR);
        await (
            await begin()
        )();
        expect(browser.cookie('sid')).to.be.undefined();
    });
}

it('neither renews nor clears for a request that was sent before a login and arrives after it', async () => {
    for (const minutes of [30, 90]) {
        const { slow, browser, act } = await setUp();
        const { headers } = browser;
        travel(minutes * MINUTE);
        await act('/auth/login', { login: 'bob' });
        expect(cookieOf(await get(slow, '/maybe', headers))).to.be.undefined();
    }
});

it('lets no slow renewal undo an update or h.unstate(), or outlive its session', async () => {
    const stories = [
        [({ act }) => act('/update', { login: 'new' }), 'new'],
        [({ act }) => act('/unstate'), undefined],
        [() => travel(24 * HOUR), undefined]
    ];

    for (const [meanwhile, user] of stories) {
        const site = await setUp();
        route(site.slow, '/unstate', {}, (_, h) => h.response().unstate('sid'), { method: 'POST', auth: 'session' });
        travel(30 * MINUTE);

        const finish = await site.begin();
        await meanwhile(site);
        expect([cookieOf(await finish()), await site.who()]).to.equal([undefined, user]);
    }
});

it('holds back only what nobody asked for when the store fails at the end', async () => {
    const { engine, slow, browser, begin } = await setUp(SET_UPS['two servers with revocation']);
    travel(30 * MINUTE);
    const [renewing, updating] = [await begin(), await begin('/slow?update=1')];
    engine.isReady = () => false;

    expect([cookieOf(await renewing()), cookieOf(await updating())?.slice(0, 8)]).to.equal([undefined, 'sid=Fe26']);
    expect((await get(slow, '/maybe', { cookie: 'sid=junk' })).headers).to.not.include('set-cookie');
    expect(browser.cookie('sid')).to.exist();
});

it("does not pass on a fragment's renewal that a logout has overtaken while the page waited", async () => {
    const server = await fullServer(
        { 'page.hbs': '{{fragment "/inner"}}{{fragment "/wait"}}', 'inner.hbs': '{{fragment "/who"}}' },
        {},
        { idleTimeout: '1h' }
    );
    const cookie = await login(server);
    const innerDone = new Promise((resolve) =>
        server.events.on('response', ({ path }) => path === '/inner' && resolve())
    );
    route(server, '/', { template: 'page' });
    route(server, '/inner', { template: 'inner' });
    route(server, '/who', {}, () => 'ada', { auth: 'session' });
    route(server, '/wait', {}, () => innerDone.then(() => post(server, '/logout', { cookie })).then(() => '!'));

    travel(30 * MINUTE);
    const res = await get(server, '/', { cookie });
    expect([res.payload, cookieOf(res)]).to.equal(['ada!', undefined]);
});

it("does not pass on a fragment's update that a logout has overtaken while the page waited", async () => {
    const server = await fullServer({ 'page.hbs': '{{fragment "/count"}}{{fragment "/wait"}}' });
    const cookie = await login(server);
    const counted = new Promise((resolve) =>
        server.events.on('response', ({ path }) => path === '/count' && resolve())
    );
    route(server, '/', { template: 'page' });
    route(server, '/count', {}, (request) =>
        request
            .session()
            .update({ count: 1 })
            .then(() => '1')
    );
    route(server, '/wait', {}, () => counted.then(() => post(server, '/logout', { cookie })).then(() => '!'));

    const res = await get(server, '/', { cookie });
    expect([res.payload, cookieOf(res)]).to.equal(['1!', undefined]);
});

it("holds back an update whose session has passed its deadline, as the cookie would remove a later login's", async () => {
    const { begin } = await setUp();
    const finish = await begin('/slow?update=1');
    travel(24 * HOUR);
    expect(cookieOf(await finish())).to.be.undefined();
});

it('asks the store again after a view that is slow to render, for its fragments too', async () => {
    const engine = new CatboxMemory.Engine();
    const options = [{ idleTimeout: '1h', revocation: { cache: 'shared' } }, { cache: { name: 'shared', engine } }];
    const other = await sessionServer(...options);
    const server = await createServer(
        [auth, viewPlugin({ 'page.hbs': '{{fragment "/who"}}{{fragment "/wait"}}' })],
        options[1]
    );
    addSessions(server, options[0]);
    await server.initialize();

    const whoDone = () =>
        new Promise((resolve) => server.events.on('response', ({ path }) => path === '/who' && resolve()));
    route(server, '/', {}, (_, h) => h.view('page'), { auth: 'session' });
    route(server, '/who', {}, () => 'ada', { auth: 'session' });
    route(server, '/wait', {}, ({ headers: { cookie } }) =>
        whoDone()
            .then(() => post(other, '/auth/login', { cookie }, { data: {} }))
            .then(() => '!')
    );

    const cookie = await login(server);
    travel(30 * MINUTE);
    const res = await get(server, '/', { cookie });
    expect([res.payload, cookieOf(res)]).to.equal(['ada!', undefined]);
});

it("judges a fragment's renewal or clearing by when its page arrived", async () => {
    for (const [minutes, isShared] of [
        [30, true],
        [90, true],
        [90, false]
    ]) {
        const stores = { idleTimeout: '1h', revocation: isShared ? { cache: 'shared' } : undefined };
        const cache = { name: 'shared', engine: new CatboxMemory.Engine() };
        const server = await createServer([auth, viewPlugin({ 'page.hbs': '{{fragment "/who"}}' })], { cache });
        const other = isShared ? await sessionServer(stores, { cache }) : server;
        addSessions(server, stores);
        await server.initialize();

        route(server, '/who', {}, () => 'part', { auth: { strategy: 'session', mode: 'try' } });
        route(server, '/', { template: 'page' }, async ({ headers }) => {
            await post(other, '/auth/login', minutes < 60 ? headers : {}, { data: {} });
            return travel(MINUTE) ?? {};
        });

        const cookie = await login(server);
        travel(minutes * MINUTE);
        const res = await get(server, '/', { cookie });
        expect([res.payload, cookieOf(res)], `${minutes} ${isShared}`).to.equal(['part', undefined]);
    }
});

it('goes on renewing and updating a session after a login that failed, or never reached the browser', async () => {
    for (const [url, wait] of [
        ['/failing', 0],
        ['/auth/login', 10_000]
    ]) {
        const { slow, other, browser } = await setUp(SET_UPS['two servers with revocation']);
        route(
            other,
            '/failing',
            {},
            (request) =>
                request
                    .session()
                    .login({})
                    .then(() => JSON.parse('{')),
            { method: 'POST' }
        );
        travel(30 * MINUTE);
        await post(other, url, browser.headers, { data: {} });

        travel(wait);
        const responses = [
            await get(slow, '/me', browser.headers),
            await post(other, '/update', browser.headers, { data: {} })
        ];
        expect(
            responses.map((res) => cookieOf(res)?.slice(0, 8)),
            url
        ).to.equal(['sid=Fe26', 'sid=Fe26']);
    }
});

it('holds back an update that was sent before a logout and arrives just after it', async () => {
    const { slow, browser, act } = await setUp();
    const { headers } = browser;
    await act('/logout');
    expect(cookieOf(await post(slow, '/update', headers, { data: {} }))).to.be.undefined();
});

it('counts a login that is updated in the same request as a login, and a logout that is then looked at as a logout', async () => {
    const { slow, browser, act, begin, who } = await setUp();
    const steps = {
        both: (session) => session.login({}).then(() => session.update({ login: 'bob' })),
        out: (session, request) => session.logout().then(() => slow.auth.test('session', request).catch(() => 0))
    };
    route(
        slow,
        '/do/{step}',
        {},
        (request, h) => steps[request.params.step](request.session(), request).then(() => h.response().unstate('sid')),
        { method: 'POST' }
    );

    travel(2 * HOUR);
    const finish = await begin();
    await act('/do/both');
    await finish();
    expect(await who()).to.equal('bob');

    travel(2 * HOUR);
    await act('/do/out');
    expect(browser.cookie('sid')).to.be.undefined();
});

it('does not count a fragment of a page with renew: false as activity', async () => {
    const server = await fullServer({ 'page.hbs': '{{fragment "/who"}}' }, {}, { idleTimeout: '1h' });
    route(server, '/', { template: 'page', 'iron-cookie': { renew: false } });
    route(server, '/who', {}, () => 'ada', { auth: 'session' });
    const cookie = await login(server);
    travel(30 * MINUTE);

    const res = await get(server, '/', { cookie });
    expect([res.payload, cookieOf(res)]).to.equal(['ada', undefined]);
});

it("leaves alone another application's cookie of the same name", async () => {
    const [unscoped, server] = [await sessionServer(), await sessionServer({ cookie: { path: '/app' } })];
    const res = await post(server, '/logout', { cookie: `${await login(unscoped)}; sid=another` });
    expect(res.headers['set-cookie'])
        .to.have.length(1)
        .and.match(/Path=\/app$/);
});

const SCOPES = [
    [{}, { domain: 'example.com' }],
    [{ domain: 'example.com' }, {}],
    [{ domain: 'app.example.com' }, { domain: 'example.com' }],
    [{ path: '/app' }, { isPartitioned: true }]
];

for (const [before, after] of SCOPES) {
    it(`leaves no cookie behind when its attributes change from ${JSON.stringify(before)} to ${JSON.stringify(after)}`, async () => {
        const [old, server] = [await sessionServer({ cookie: before }), await sessionServer({ cookie: after })];

        // As a browser keeps them: one for each domain and path, the oldest first.
        const jar = new Map();
        const send = async (target, url, data) => {
            const res = await post(target, url, { cookie: [...jar.values()].join('; ') }, { data });
            for (const line of res.headers['set-cookie'] ?? []) {
                jar[line.startsWith('sid=;') ? 'delete' : 'set'](
                    line.match(/Partitioned|(Domain|Path)=[^;]+/g).join(),
                    line.split(';')[0]
                );
            }

            return res.result.login;
        };

        await send(old, '/auth/login', { login: 'ada' });
        await send(server, '/logout');
        expect(await send(server, '/me')).to.be.undefined();

        await send(old, '/auth/login', { login: 'ada' });
        await send(server, '/auth/login', { login: 'bob' });
        expect([await send(server, '/me'), jar.size]).to.equal(['bob', 1]);
    });
}

it('takes the latest of two live cookies', async () => {
    const server = await sessionServer();
    const ada = await login(server);
    travel(1000);
    const bob = await login(server, { login: 'bob' });

    for (const cookie of [`${ada}; ${bob}`, `${bob}; ${ada}`]) {
        expect((await get(server, '/me', { cookie })).result).to.equal({ login: 'bob' });
    }
});

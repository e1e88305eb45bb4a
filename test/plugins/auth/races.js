'use strict';

// A browser keeps the cookie that arrives last, so a slow response must not undo what finished before it.

const CatboxMemory = require('@hapi/catbox-memory');
const Boom = require('@hapi/boom');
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
const { createCluster, createGate, dataOf, work } = require('../../support/sessions');

const { describe, it } = (exports.lab = script(Lab.script()));

const REVOCATION = { revocation: { cache: 'shared' } };
const SET_UPS = {
    'one process': undefined,
    'two servers with revocation': REVOCATION,
    'two servers with storage': { storage: { cache: 'shared' } }
};

/** What a slow request does once it goes on. A renewal needs no call. */
const SLOW_WORK = {
    renewal: () => undefined,
    update: (session) => session.update({ login: 'late' })
};

/** Ada is signed in, in a browser. Slow requests go to `slow`, and the rest to `other`, which without stores is the same server. */
async function setUp(stores) {
    const { engine, add } = createCluster({ idleTimeout: '1h', ...stores });
    const slow = await add();
    const other = stores ? await add() : slow;
    const browser = new Browser();

    const send = async (url, data) => browser.accept(await post(other, url, browser.headers, { data }));
    const run = async (handler) => browser.accept(await work(other, browser.headers.cookie, handler));
    const user = async () => (await get(other, '/me', browser.headers)).result.login;

    /** Starts a request that waits in its handler. Gives a function that lets it finish. */
    async function begin(handler = SLOW_WORK.renewal) {
        const gate = createGate();
        const response = work(slow, browser.headers.cookie, async (session) => {
            await gate.wait();
            await handler(session);
        });
        await gate.reached;

        return async () => {
            gate.open();
            return browser.accept(await response);
        };
    }

    await send('/auth/login', { login: 'ada' });
    return { engine, slow, other, browser, send, run, user, begin };
}

for (const [name, stores] of Object.entries(SET_UPS)) {
    for (const [kind, handler] of Object.entries(SLOW_WORK)) {
        describe(`a slow ${kind}, in ${name}`, () => {
            const stories = [
                ['a logout', ['/logout'], undefined],
                ['a logout and a login', ['/logout', '/auth/login'], 'bob'],
                ['a login', ['/auth/login'], 'bob']
            ];

            for (const [story, urls, expectedUser] of stories) {
                it(`does not undo ${story}`, async () => {
                    const { browser, send, begin, user } = await setUp(stores);
                    travel(30 * MINUTE);
                    const finish = await begin(handler);

                    for (const url of urls) {
                        await send(url, { login: 'bob' });
                    }

                    await finish();

                    expect(await user()).to.equal(expectedUser);
                    expect(Boolean(browser.cookie('sid'))).to.equal(Boolean(expectedUser));
                });
            }

            it('does not undo a login that came after its cookie was cleared as idle', async () => {
                const { send, begin, user } = await setUp(stores);
                travel(59 * MINUTE);
                const finish = await begin(handler);

                travel(MINUTE);
                await send('/maybe');
                await send('/auth/login', { login: 'bob' });
                await finish();

                expect(await user()).to.equal('bob');
            });
        });
    }

    describe(`a slow response, in ${name}`, () => {
        const stories = { with: ['/auth/login'], without: ['/maybe', '/auth/login'] };

        for (const [story, urls] of Object.entries(stories)) {
            it(`does not clear the cookie of a login that came ${story} the bad cookie`, async () => {
                const { send, begin, user } = await setUp(stores);
                travel(2 * HOUR);
                const finish = await begin();

                for (const url of urls) {
                    await send(url, { login: 'bob' });
                }

                await finish();

                expect(await user()).to.equal('bob');
            });
        }

        it('still renews while others log in and out', async () => {
            const { other, begin, user } = await setUp(stores);

            for (let round = 0; round < 3; ++round) {
                travel(40 * MINUTE);
                const finish = await begin();
                await post(other, '/logout', { cookie: await login(other, { login: 'eve' }) });
                await finish();
            }

            expect(await user()).to.equal('ada');
        });

        it('still clears an idle cookie', async () => {
            const { browser, begin } = await setUp(stores);
            travel(2 * HOUR);

            const finish = await begin();
            await finish();

            expect(browser.cookie('sid')).to.be.undefined();
        });
    });

    describe(`a request that is sent before a login and arrives after it, in ${name}`, () => {
        for (const [action, minutes] of Object.entries({ renew: 30, clear: 90 })) {
            it(`does not ${action} the old cookie`, async () => {
                const { slow, browser, send } = await setUp(stores);
                const { headers } = browser;
                travel(minutes * MINUTE);
                await send('/auth/login', { login: 'bob' });

                const res = await get(slow, '/maybe', headers);

                expect(cookieOf(res)).to.be.undefined();
            });
        }
    });
}

describe('a slow renewal', () => {
    const unstate = (_, __, h) => h.response().unstate('sid');
    const stories = {
        'does not undo an update': [({ send }) => send('/update', { login: 'new' }), 'new'],
        'does not undo h.unstate()': [({ run }) => run(unstate), undefined],
        'does not outlive its session': [() => travel(24 * HOUR), undefined]
    };

    for (const [title, [meanwhile, expectedUser]] of Object.entries(stories)) {
        it(title, async () => {
            const site = await setUp();
            travel(30 * MINUTE);
            const finish = await site.begin();

            await meanwhile(site);
            const res = await finish();

            expect(cookieOf(res)).to.be.undefined();
            expect(await site.user()).to.equal(expectedUser);
        });
    }
});

describe("an update's cookie", () => {
    it("is held back past the session's deadline, as it would remove a later login's", async () => {
        const { begin } = await setUp();
        const finish = await begin(SLOW_WORK.update);

        travel(24 * HOUR);
        const res = await finish();

        expect(cookieOf(res)).to.be.undefined();
    });

    it('is held back if its request was sent before a logout and arrives just after it', async () => {
        const { slow, browser, send } = await setUp();
        const { headers } = browser;
        await send('/logout');

        const res = await post(slow, '/update', headers, { data: {} });

        expect(cookieOf(res)).to.be.undefined();
    });
});

describe("an update that is slow in onPreResponse, during Bob's login on another server", () => {
    const extensions = {
        'a later extension': { isEarlier: false, answer: (h) => h.continue, status: 200 },
        'a later extension that gives an error': { isEarlier: false, answer: () => Boom.conflict(), status: 409 },
        'an earlier extension that takes over': { isEarlier: true, answer: (h) => h.response().takeover(), status: 204 }
    };

    for (const [name, { isEarlier, answer, status }] of Object.entries(extensions)) {
        it(`sends no cookie after ${name}`, async () => {
            const { engine, add } = createCluster(REVOCATION);
            const other = await add();
            const cookie = await login(other);
            const extension = async (request, h) => {
                await post(other, '/auth/login', { cookie }, { data: { login: 'bob' } });
                return answer(h);
            };
            const slow = { name: 'slow', register: (own) => own.ext('onPreResponse', extension) };
            const plugins = isEarlier ? [slow, auth] : [auth, slow];
            const server = await createServer(plugins, { cache: { name: 'shared', engine } });
            addSessions(server, REVOCATION);
            await server.initialize();

            const res = await post(server, '/update', { cookie }, { data: { login: 'ada', step: 2 } });

            expect(res.statusCode).to.equal(status);
            expect(cookieOf(res)).to.be.undefined();
        });
    }
});

describe('a cache that fails as the response leaves', () => {
    async function finishDuringOutage(handler) {
        const { engine, begin } = await setUp(REVOCATION);
        travel(30 * MINUTE);
        const finish = await begin(handler);
        engine.isReady = () => false;
        return finish();
    }

    it('holds back a renewal', async () => {
        const res = await finishDuringOutage(SLOW_WORK.renewal);

        expect(cookieOf(res)).to.be.undefined();
    });

    it('lets an update through', async () => {
        const res = await finishDuringOutage(SLOW_WORK.update);

        expect(cookieOf(res)).to.startWith('sid=Fe26');
    });

    it('holds back the clearing of a bad cookie', async () => {
        const { engine, slow } = await setUp(REVOCATION);
        engine.isReady = () => false;

        const res = await get(slow, '/maybe', { cookie: 'sid=junk' });

        expect(res.headers).to.not.include('set-cookie');
    });
});

describe('a login that the browser never got', () => {
    const stories = {
        failed: { wait: 0, afterLogin: () => Promise.reject(new Error('the database is down')) },
        'was lost on the way': { wait: 10_000, afterLogin: () => undefined }
    };

    for (const [story, { wait, afterLogin }] of Object.entries(stories)) {
        it(`leaves the session to be renewed and updated, if it ${story}`, async () => {
            const { slow, other, browser } = await setUp(REVOCATION);
            travel(30 * MINUTE);
            await work(other, browser.headers.cookie, (session) => session.login({}).then(afterLogin));
            travel(wait);

            const renewal = await get(slow, '/me', browser.headers);
            const update = await post(other, '/update', browser.headers, { data: {} });

            expect(cookieOf(renewal)).to.startWith('sid=Fe26');
            expect(cookieOf(update)).to.startWith('sid=Fe26');
        });
    }
});

describe('two calls in one request that also calls h.unstate()', () => {
    /** The route has no auth, so that the handler's calls are the first to open the cookie. */
    function addRoute(server, calls) {
        const handler = async (request, h) => {
            await calls(request.session(), request);
            return h.response().unstate('sid');
        };

        route(server, '/calls', {}, handler, { method: 'POST' });
    }

    it('count as a login if an update follows a login', async () => {
        const { slow, send, begin, user } = await setUp();
        addRoute(slow, async (session) => {
            await session.login({});
            await session.update({ login: 'bob' });
        });
        travel(2 * HOUR);
        const finish = await begin();

        await send('/calls');
        await finish();

        expect(await user()).to.equal('bob');
    });

    it('count as a logout if server.auth.test() follows a logout', async () => {
        const { slow, browser, send } = await setUp();
        addRoute(slow, async (session, request) => {
            await session.logout();
            await expect(slow.auth.test('session', request)).to.reject('Unauthorized');
        });
        travel(2 * HOUR);

        const res = await send('/calls');

        expect(res.statusCode).to.equal(204);
        expect(browser.cookie('sid')).to.be.undefined();
    });
});

describe("a fragment's cookie", () => {
    const responseOf = (server, wanted) =>
        new Promise((resolve) => server.events.on('response', ({ path }) => path === wanted && resolve()));

    /** Adds the fragment /wait, which runs `action` once the fragment `path` has been answered. */
    function addLateFragment(server, path, action) {
        const answered = responseOf(server, path);
        route(server, '/wait', {}, async () => {
            await answered;
            await action();
            return '!';
        });
    }

    async function viewServer(files, stores, cache) {
        const server = await createServer([auth, viewPlugin(files)], { cache });
        addSessions(server, stores);
        await server.initialize();
        return server;
    }

    it('is not passed on for a renewal that a logout has overtaken while the page waited', async () => {
        const files = { 'page.hbs': '{{fragment "/inner"}}{{fragment "/wait"}}', 'inner.hbs': '{{fragment "/who"}}' };
        const server = await fullServer(files, {}, { idleTimeout: '1h' });
        const cookie = await login(server);
        route(server, '/', { template: 'page' });
        route(server, '/inner', { template: 'inner' });
        route(server, '/who', {}, () => 'ada', { auth: 'session' });
        addLateFragment(server, '/inner', () => post(server, '/logout', { cookie }));
        travel(30 * MINUTE);

        const res = await get(server, '/', { cookie });

        expect(res.payload).to.equal('ada!');
        expect(cookieOf(res)).to.be.undefined();
    });

    it('is not passed on for an update that a logout has overtaken while the page waited', async () => {
        const server = await fullServer({ 'page.hbs': '{{fragment "/count"}}{{fragment "/wait"}}' });
        const cookie = await login(server);
        route(server, '/', { template: 'page' });
        route(server, '/count', {}, async (request) => {
            await request.session().update({ count: 1 });
            return '1';
        });
        addLateFragment(server, '/count', () => post(server, '/logout', { cookie }));

        const res = await get(server, '/', { cookie });

        expect(res.payload).to.equal('1!');
        expect(cookieOf(res)).to.be.undefined();
    });

    it('is passed on for an update to another user', async () => {
        const stores = { revocation: { subject: (data) => data.login } };
        const server = await viewServer({ 'page.hbs': '{{fragment "/rename"}}' }, stores);
        const cookie = await login(server);
        route(server, '/', { template: 'page' });
        route(server, '/rename', {}, async (request) => {
            await request.session().update({ login: 'bob' });
            return 'renamed';
        });

        const res = await get(server, '/', { cookie });

        expect(res.payload).to.equal('renamed');
        expect(await dataOf(server, cookieOf(res))).to.equal({ login: 'bob' });
    });

    it('is not passed on for an update to another user that a login has overtaken while the page waited', async () => {
        const stores = { revocation: { subject: (data) => data.login } };
        const server = await viewServer({ 'page.hbs': '{{fragment "/rename"}}{{fragment "/wait"}}' }, stores);
        const cookie = await login(server);
        route(server, '/', { template: 'page' });
        route(server, '/rename', {}, async (request) => {
            await request.session().update({ login: 'eve' });
            return 'renamed';
        });
        addLateFragment(server, '/rename', () => post(server, '/auth/login', { cookie }, { data: { login: 'bob' } }));

        const res = await get(server, '/', { cookie });

        expect(res.payload).to.equal('renamed!');
        expect(cookieOf(res)).to.be.undefined();
    });

    it("is checked against other servers' logins after a view that is slow to render", async () => {
        const stores = { idleTimeout: '1h', ...REVOCATION };
        const cache = { name: 'shared', engine: new CatboxMemory.Engine() };
        const server = await viewServer({ 'page.hbs': '{{fragment "/who"}}{{fragment "/wait"}}' }, stores, cache);
        const other = await sessionServer(stores, { cache });
        const cookie = await login(server);
        route(server, '/', {}, (_, h) => h.view('page'), { auth: 'session' });
        route(server, '/who', {}, () => 'ada', { auth: 'session' });
        addLateFragment(server, '/who', () => post(other, '/auth/login', { cookie }, { data: {} }));
        travel(30 * MINUTE);

        const res = await get(server, '/', { cookie });

        expect(res.payload).to.equal('ada!');
        expect(cookieOf(res)).to.be.undefined();
    });

    const lateFragments = {
        'a renewal, after a login on another server': { isIdle: false, isShared: true },
        'a clearing, after a login on another server': { isIdle: true, isShared: true },
        'a clearing, after a login in this process': { isIdle: true, isShared: false }
    };

    for (const [name, { isIdle, isShared }] of Object.entries(lateFragments)) {
        it(`is judged by when its page arrived, for ${name}`, async () => {
            const stores = { idleTimeout: '1h', ...(isShared && REVOCATION) };
            const cache = { name: 'shared', engine: new CatboxMemory.Engine() };
            const server = await viewServer({ 'page.hbs': '{{fragment "/who"}}' }, stores, cache);
            const other = isShared ? await sessionServer(stores, { cache }) : server;
            route(server, '/who', {}, () => 'part', { auth: { strategy: 'session', mode: 'try' } });
            route(server, '/', { template: 'page' }, async ({ headers }) => {
                await post(other, '/auth/login', isIdle ? {} : headers, { data: {} });
                travel(MINUTE);
                return {};
            });
            const cookie = await login(server);
            travel((isIdle ? 90 : 30) * MINUTE);

            const res = await get(server, '/', { cookie });

            expect(res.payload).to.equal('part');
            expect(cookieOf(res)).to.be.undefined();
        });
    }

    it('is not renewed for a page with renew: false', async () => {
        const server = await fullServer({ 'page.hbs': '{{fragment "/who"}}' }, {}, { idleTimeout: '1h' });
        route(server, '/', { template: 'page', 'iron-cookie': { renew: false } });
        route(server, '/who', {}, () => 'ada', { auth: 'session' });
        const cookie = await login(server);
        travel(30 * MINUTE);

        const res = await get(server, '/', { cookie });

        expect(res.payload).to.equal('ada');
        expect(cookieOf(res)).to.be.undefined();
    });
});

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

const { describe, it } = (exports.lab = script(Lab.script()));

const TRY = { strategy: 'session', mode: 'try' };

/**
 * A server whose routes have the given `auth`, and a browser. `act(work)` makes a request whose handler calls `work`
 * with the session. `page()` gives the body of a page, which has the messages in brackets.
 */
async function setUp(auth, options) {
    const revocation = { subject: (data) => data.login };
    const server = await fullServer({ 'page.hbs': '[{{flash}}]' }, {}, { revocation, ...options });
    const browser = new Browser();

    route(server, '/', { template: 'page' }, undefined, { auth });
    server.route({
        method: 'GET',
        path: '/act',
        options: { auth },
        handler: async (request) => {
            await request.app.work(request.session());
            return 'done';
        }
    });
    await server.initialize();

    async function act(work) {
        const res = await server.inject({ url: '/act', headers: browser.headers, app: { work } });
        return browser.accept(res);
    }

    async function page(headers) {
        const res = await get(server, '/', { ...browser.headers, ...headers });
        return browser.accept(res).payload;
    }

    const signIn = (name, loginOptions) => act((session) => session.login({ login: name }, loginOptions));
    return { server, browser, act, signIn, page };
}

const BECOMING_BOB = {
    'a login': (session) => session.login({ login: 'bob' }),
    'an update': (session) => session.update({ login: 'bob' })
};

const CHANGES_OF_USER = {
    ...BECOMING_BOB,
    'a logout': (session) => session.logout(),
    'a logout and a login': async (session) => {
        await session.logout();
        await session.login({ login: 'bob' });
    }
};

for (const [where, auth] of Object.entries({ 'without auth': false, 'with auth': TRY })) {
    describe(`a flash message on routes ${where}`, () => {
        it('is shown to its session once', async () => {
            const { act, signIn, page } = await setUp(auth);
            await signIn('ada');

            await act((session) => session.flash('For Ada'));

            expect(await page()).to.equal('[For Ada]');
            expect(await page()).to.equal('[]');
        });

        it('waits through a page that htmx preloads', async () => {
            const { act, signIn, page } = await setUp(auth);
            await signIn('ada');
            await act((session) => session.flash('For Ada'));

            const preloaded = await page({ 'hx-request': 'true', 'hx-boosted': 'true', 'hx-preloaded': 'true' });

            expect(preloaded).to.equal('[]');
            expect(await page()).to.equal('[For Ada]');
        });

        it("is shown to no visitor when a slow request leaves it after its user's logout", async () => {
            const { browser, act, signIn, page } = await setUp(auth);
            await signIn('ada');

            await act(async (slow) => {
                await act((session) => session.logout());
                await slow.flash('For Ada');
            });

            expect(await page()).to.equal('[]');
            expect(browser.cookie('sid.flash')).to.be.undefined();
        });

        it("is not shown to the next user when a slow request leaves it after its user's logout", async () => {
            const { browser, act, signIn, page } = await setUp(auth);
            await signIn('ada');

            await act(async (slow) => {
                await act((session) => session.logout());
                await slow.flash('For Ada');
            });
            await signIn('bob');

            expect(await page()).to.equal('[]');
            expect(browser.cookie('sid.flash')).to.be.undefined();
        });

        for (const [name, becomeBob] of Object.entries(BECOMING_BOB)) {
            it(`is not shown to the next user, who came by ${name}`, async () => {
                const { act, signIn, page } = await setUp(auth);
                await signIn('ada');
                await act((session) => session.flash('For Ada'));

                await act(becomeBob);

                expect(await page()).to.equal('[]');
            });
        }

        it('gives way to a new one once its session has expired', async () => {
            const { act, signIn, page } = await setUp(auth);
            await signIn('ada', { maxAge: '1m' });
            await act((session) => session.flash('For Ada'));

            travel(MINUTE);
            await act((session) => session.flash('Please sign in'));

            expect(await page()).to.equal('[Please sign in]');
        });

        for (const [name, change] of Object.entries(CHANGES_OF_USER)) {
            it(`is shown when one request leaves it before or after ${name}`, async () => {
                const { act, signIn, page } = await setUp(auth);
                await signIn('ada');
                await act((session) => session.flash('Earlier'));

                await act(async (session) => {
                    await session.flash('Before');
                    await change(session);
                    await session.flash('After');
                });

                expect(await page()).to.equal('[Before,After]');
            });

            it(`is shown when its request ends with ${name}`, async () => {
                const { act, signIn, page } = await setUp(auth);
                await signIn('ada');

                await act(async (session) => {
                    await session.flash('Only before');
                    await change(session);
                });

                expect(await page()).to.equal('[Only before]');
            });
        }

        it('is kept through a login when it was left for a visitor', async () => {
            const { act, signIn, page } = await setUp(auth);
            await act((session) => session.flash('Account created'));

            await signIn('ada');

            expect(await page()).to.equal('[Account created]');
        });

        it('is not kept through a login when a logout left it', async () => {
            const { act, signIn, page } = await setUp(auth);
            await signIn('ada');
            await act(async (session) => {
                await session.logout();
                await session.flash('Goodbye, Ada');
            });

            await signIn('bob');

            expect(await page()).to.equal('[]');
        });

        it('tells a revoked session why it has ended', async () => {
            const { server, act, signIn, page } = await setUp(auth);
            await signIn('ada');

            await act(async (session) => {
                await server.auth.api.session.revokeAll('ada');
                await session.flash('Password changed');
            });

            expect(await page()).to.equal('[Password changed]');
        });
    });
}

describe("a session's flash cookie that arrives without the session's own", () => {
    /** Two servers on one cache, and the cookies of a session that has left a message a minute after its login. */
    async function leaveMessage(options) {
        const engine = new CatboxMemory.Engine();
        const server = await sessionServer(options, { cache: { name: 'shared', engine } });
        const other = await sessionServer(options, { cache: { name: 'shared', engine } });

        route(server, '/take', {}, (request) => request.session().takeFlash());
        server.route({
            method: 'GET',
            path: '/flash',
            options: { auth: 'session' },
            handler: async (request) => {
                await request.session().flash('Saved');
                return 'left';
            }
        });

        const cookie = await login(server);
        travel(MINUTE);
        const res = await get(server, '/flash', { cookie });
        const [flashCookie] = res.headers['set-cookie'].at(-1).split(';');
        return { engine, server, other, cookie, flashCookie };
    }

    // The message is withheld wherever the session may have left the browser.
    const stories = {
        'gives its message while the session lives': { shown: ['Saved'] },
        'gives its message after an update': {
            meanwhile: (server, cookie) => post(server, '/update', { cookie }, { data: {} }),
            shown: ['Saved']
        },
        'gives nothing after a logout': {
            meanwhile: (server, cookie) => post(server, '/logout', { cookie }),
            shown: []
        },
        'gives nothing after a login': {
            meanwhile: (server, cookie) => post(server, '/auth/login', { cookie }, { data: {} }),
            shown: []
        },
        'gives nothing after the session was cleared as idle': {
            options: { idleTimeout: '2m' },
            meanwhile: async (server, cookie) => {
                travel(MINUTE);
                await get(server, '/maybe', { cookie });
            },
            shown: []
        },
        "gives nothing after the session's deadline": {
            options: { maxAge: '2m' },
            meanwhile: () => travel(MINUTE),
            shown: []
        },
        'gives nothing if closing the browser ends the session': { options: { persistent: false }, shown: [] }
    };

    for (const [title, { options, meanwhile, shown }] of Object.entries(stories)) {
        it(`${title}, on one server`, async () => {
            const { server, cookie, flashCookie } = await leaveMessage(options);
            await meanwhile?.(server, cookie);

            const res = await get(server, '/take', { cookie: flashCookie });

            expect(res.result).to.equal(shown);
        });

        it(`${title}, on two servers with revocation`, async () => {
            const revocation = { cache: 'shared' };
            const { server, other, cookie, flashCookie } = await leaveMessage({ revocation, ...options });
            await meanwhile?.(other, cookie);

            const res = await get(server, '/take', { cookie: flashCookie });

            expect(res.result).to.equal(shown);
        });
    }

    it('gives nothing while the cache is down', async () => {
        const { engine, server, flashCookie } = await leaveMessage({ revocation: { cache: 'shared' } });
        engine.isReady = () => false;

        const res = await get(server, '/take', { cookie: flashCookie });

        expect(res.result).to.equal([]);
    });
});

describe('a flash message left as a session begins or ends', () => {
    it('is shown after a logout beside the dead cookie, but not beside a live one', async () => {
        const { server, browser, act, signIn } = await setUp(TRY);
        await signIn('ada');
        const dead = browser.headers.cookie;
        await act(async (session) => {
            await session.logout();
            await session.flash('Goodbye');
        });
        const flashCookie = browser.headers.cookie;
        const live = await login(server);

        const besideLive = await get(server, '/', { cookie: `${live}; ${flashCookie}` });
        const besideDead = await get(server, '/', { cookie: `${dead}; ${flashCookie}` });

        expect(besideLive.payload).to.equal('[]');
        expect(besideDead.payload).to.equal('[Goodbye]');
    });

    it('is shown when validate leaves it as it refuses the session', async () => {
        const validate = async (request) => {
            await request.session().flash('Locked');
            return { isValid: false };
        };

        const { server, browser, signIn, page } = await setUp(false, { validate });
        await signIn('ada');

        const refusal = await get(server, '/me', browser.headers);
        browser.accept(refusal);

        expect(browser.cookie('sid')).to.be.undefined();
        expect(await page()).to.equal('[Locked]');
    });

    it('does not fail a login when it only just fitted without a session', async () => {
        const { server, act, page } = await setUp(false);
        let message;

        const res = await act(async (session) => {
            message = await flashLongestMessage(session);
            await session.login({ login: 'ada' });
        });

        expect(res.statusCode).to.equal(200);
        expect(server.app.logs.at(-1).error.code).to.equal('IRONBOUND_COOKIE_TOO_LARGE');
        expect(await page()).to.equal(`[${message}]`);
    });

    async function flashLongestMessage(session, message = 'x'.repeat(2900)) {
        try {
            await session.flash(message);
            return message;
        } catch {
            return flashLongestMessage(session, message.slice(8));
        }
    }
});

describe('a flash message that validate leaves as it accepts a session', () => {
    async function validate(request, { login: name }) {
        if (name === 'ada') {
            await request.session().flash('For Ada');
        }

        return { isValid: true };
    }

    it("is shown to that session beside the handler's", async () => {
        const { act, signIn, page } = await setUp(false, { validate });
        await signIn('ada');

        await act(async (session) => {
            await session.read();
            await session.flash('Saved');
        });

        expect(await page()).to.equal('[For Ada,Saved]');
    });

    for (const [name, change] of Object.entries(CHANGES_OF_USER)) {
        it(`does not follow ${name} in the same request`, async () => {
            const { act, signIn, page } = await setUp(TRY, { validate });
            await signIn('ada');

            await act(change);

            expect(await page()).to.equal('[]');
        });

        it(`cannot be taken after ${name} in the same request`, async () => {
            const { act, signIn } = await setUp(TRY, { validate });
            await signIn('ada');
            let taken;

            await act(async (session) => {
                await change(session);
                taken = await session.takeFlash();
            });

            expect(taken).to.equal([]);
        });
    }

    it('is not shown after a logout by a server that has not heard of it', async () => {
        const { browser, act, signIn } = await setUp(TRY, { validate, revocation: undefined });
        const other = await setUp(TRY, { revocation: undefined });
        await signIn('ada');

        await act((session) => session.logout());

        expect(await other.page(browser.headers)).to.equal('[]');
    });

    it('is shown to the visitor when validate itself logs out', async () => {
        const logOut = async (request) => {
            await request.session().flash('Signed out');
            await request.session().logout();
            return { isValid: true };
        };

        const { act, signIn, page } = await setUp(false, { validate: logOut });
        await signIn('ada');

        await act(async (session) => {
            await session.read();
            await session.flash('Goodbye');
        });

        expect(await page()).to.equal('[Signed out,Goodbye]');
    });
});

describe('a flash message for a session that is refused', () => {
    async function validate(request, { login: name }) {
        if (name === 'ada') {
            await request.session().flash('Ada is locked out');
        }

        return { isValid: name !== 'ada' };
    }

    it('is not shown to the next user', async () => {
        const { act, signIn, page } = await setUp(false, { validate });
        await signIn('ada');
        await act((session) => session.read());

        await signIn('bob');

        expect(await page()).to.equal('[]');
    });

    for (const name of ['a login', 'a logout and a login']) {
        it(`does not follow ${name} in the same request`, async () => {
            const { act, signIn, page } = await setUp(TRY, { validate });
            await signIn('ada');

            await act(async (session) => {
                await session.flash('Welcome');
                await CHANGES_OF_USER[name](session);
            });

            expect(await page()).to.equal('[Welcome]');
        });
    }

    it('is not shown to the next user when it is left after validate', async () => {
        const { act, signIn, page } = await setUp(TRY, { validate });
        await signIn('ada');
        await act((session) => session.flash('Ada is suspended'));

        await signIn('bob');

        expect(await page()).to.equal('[]');
    });

    it('is shown to the visitor when validate logs out too', async () => {
        const logOut = async (request, data) => {
            await request.session().logout();
            return validate(request, data);
        };

        const { act, signIn, page } = await setUp(TRY, { validate: logOut });
        await signIn('ada');

        await act(() => undefined);

        expect(await page()).to.equal('[Ada is locked out]');
    });

    it('is shown on the page that refuses it', async () => {
        const { signIn, page } = await setUp(TRY, { validate });

        await signIn('ada');

        expect(await page()).to.equal('[Ada is locked out]');
    });

    it('cannot be taken after a login in the same request', async () => {
        const { act, signIn } = await setUp(TRY, { validate });
        await signIn('ada');
        let taken;

        await act(async (session) => {
            await session.login({ login: 'bob' });
            await session.flash('Welcome');
            taken = await session.takeFlash();
        });

        expect(taken).to.equal(['Welcome']);
    });

    it('is not shown to the next user when the session was revoked', async () => {
        const { server, act, signIn, page } = await setUp(false);
        await signIn('ada');
        await act(async (session) => {
            await server.auth.api.session.revokeAll('ada');
            await session.flash('Password changed');
            await session.read();
        });

        await signIn('bob');

        expect(await page()).to.equal('[]');
    });

    it('is kept through a login when the session had only expired', async () => {
        const { act, signIn, page } = await setUp(false, { idleTimeout: '1m' });
        await signIn('ada');
        travel(MINUTE);
        await act(async (session) => {
            await session.flash('Sign in first');
            await session.read();
        });

        await signIn('ada');

        expect(await page()).to.equal('[Sign in first]');
    });
});

describe("the flash cookie's format", () => {
    it('is one that an earlier release reads', async () => {
        const { browser, act, signIn } = await setUp(false);
        const keys = { default: { encryption: PASSWORD, integrity: `${PASSWORD}.flash` } };
        await signIn('ada');

        await act((session) => session.flash('Saved'));

        const content = await Iron.unseal(browser.cookie('sid.flash'), keys, Iron.defaults);
        expect(content).to.include({ v: 1, name: 'sid.flash' });
        expect(Object.keys(content.messages[0])).to.equal(['id', 'exp', 'value', 'to', 'ends']);
    });
});

// The samples stand for what is in browsers and stores. They are never regenerated.

describe('the samples of earlier releases', () => {
    async function serverWithSampleRecord() {
        travel(SAMPLES.validAt - Date.now());
        const { server } = await setUp(TRY, { storage: {} });
        await server.cache({ segment: SAMPLES.segment, shared: true }).set(...SAMPLES.record, DAY);
        return server;
    }

    it('a flash cookie that names no addressee shows its messages to a session', async () => {
        travel(FORMAT_2.validAt - Date.now());
        const { server, browser, signIn } = await setUp(TRY);
        await signIn('ada');

        const res = await get(server, '/', { cookie: `${browser.headers.cookie}; ${FORMAT_2.flashCookie}` });

        expect(res.payload).to.startWith('[Saved,');
    });

    it('a flash cookie with an addressee shows its message to that session alone', async () => {
        const server = await serverWithSampleRecord();
        const otherSession = await login(server);

        const toOther = await get(server, '/', { cookie: `${otherSession}; ${SAMPLES.flashCookie}` });
        const toAddressee = await get(server, '/', { cookie: `${SAMPLES.cookie}; ${SAMPLES.flashCookie}` });

        expect(toOther.payload).to.equal('[]');
        expect(toAddressee.payload).to.equal('[Saved]');
    });

    it('a data record with a write field opens', async () => {
        const server = await serverWithSampleRecord();

        const res = await post(server, '/me', { cookie: SAMPLES.cookie });

        expect(res.result).to.equal(SAMPLES.data);
    });
});

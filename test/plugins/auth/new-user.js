'use strict';

// An update in which revocation.subject finds another user.

const { once } = require('node:events');
const Http = require('node:http');

const { expect } = require('@hapi/code');
const Iron = require('@hapi/iron');
const Lab = require('@hapi/lab');

const {
    cookieOf,
    DAY,
    get,
    HOUR,
    login,
    PASSWORD,
    post,
    reasons,
    route,
    script,
    statusWith,
    travel
} = require('../../support/server');
const { createCluster, createGate, dataOf, idOf, work } = require('../../support/sessions');

const { describe, it } = (exports.lab = script(Lab.script()));

const GUEST = { login: 'guest' };
const ADA = { login: 'ada' };
const BOB = { login: 'bob' };
const revocation = { cache: 'shared', subject: (data) => data.login };

const unseal = (cookie) => Iron.unseal(cookie.slice('sid='.length), PASSWORD, Iron.defaults);
const update = (server, cookie, data) => post(server, '/update', { cookie }, { data });

/** Two servers, and the cookie of a guest. */
async function setUp(storage, options) {
    const { engine, add } = createCluster({ revocation, storage, ...options });
    const server = await add();
    const other = await add();
    const guest = await login(server, GUEST);
    return { engine, add, server, other, guest };
}

/** Runs `action` once, just before the first write of a record of this kind. */
function beforeWriteOf(kind, engine, action) {
    const { set } = engine;

    engine.set = async (key, ...rest) => {
        if (key.id.startsWith(`sid:${kind}:`)) {
            delete engine.set;
            await action();
        }

        return set.call(engine, key, ...rest);
    };
}

for (const [name, storage] of Object.entries({ 'with storage': { cache: 'shared' }, 'without storage': undefined })) {
    describe(`an update to another user, ${name}`, () => {
        it("ends the guest's cookie in favour of a new one", async () => {
            const { server, other, guest } = await setUp(storage);

            const ada = cookieOf(await update(server, guest, ADA));

            expect(await statusWith(other, guest)).to.equal(401);
            expect(await dataOf(other, ada)).to.equal(ADA);
        });

        it('gives a new id with the old deadline', async () => {
            const { server } = await setUp(storage);
            const guest = await login(server, GUEST, { maxAge: '3h' });
            travel(HOUR);

            const ada = cookieOf(await update(server, guest, ADA));

            const before = await unseal(guest);
            const after = await unseal(ada);
            expect(after.id).to.not.equal(before.id);
            expect(after.exp).to.equal(before.exp);
        });

        it("shows the old cookie only the guest's data until the response leaves", async () => {
            const { server, other, guest } = await setUp(storage);

            const res = await work(server, guest, async (session) => {
                await session.update(ADA);
                return dataOf(other, guest);
            });

            expect(res.result).to.equal(GUEST);
        });

        it("ends and clears another library's cookie of the guest", async () => {
            const legacy = { name: 'old', password: PASSWORD, until: new Date(Date.now() + DAY) };
            const { server } = await setUp(storage, { legacy });
            const cookie = `old=${await Iron.seal(GUEST, PASSWORD, Iron.defaults)}`;

            const res = await update(server, cookie, ADA);

            expect(res.headers['set-cookie'].map((line) => line.slice(0, 5))).to.equal(['sid=F', 'old=;']);
            expect(await statusWith(server, cookie)).to.equal(401);
        });

        it("ends the guest's session also if the handler writes to the raw response", async () => {
            const { server, other, guest } = await setUp(storage);

            const res = await work(server, guest, async (session, request, h) => {
                await session.update(ADA);
                request.raw.res.end();
                return h.abandon;
            });

            expect(await dataOf(other, cookieOf(res))).to.equal(ADA);
            expect(await statusWith(other, guest)).to.equal(401);
        });

        describe('in validate', () => {
            async function validate(request) {
                await request.session().update(BOB);
                await request.session().update(ADA);
                return { isValid: !request.query.refuse };
            }

            it('changes nothing if that refuses the session', async () => {
                const { add, other, guest } = await setUp(storage);
                const server = await add({ validate });

                const res = await get(server, '/me?refuse=1', { cookie: guest });

                expect(cookieOf(res)).to.equal('sid=');
                expect(await dataOf(other, guest)).to.equal(GUEST);
            });

            it('changes the user if that accepts the session', async () => {
                const { add, other, guest } = await setUp(storage);
                const server = await add({ validate });

                const res = await get(server, '/me', { cookie: guest });

                expect(await statusWith(other, guest)).to.equal(401);
                expect(await dataOf(other, cookieOf(res))).to.equal(ADA);
            });

            it("makes server.auth.verify() follow the new user's session", async () => {
                const { add, guest } = await setUp(storage);
                const server = await add({ validate });

                const { request } = await get(server, '/me', { cookie: guest });

                await expect(server.auth.verify(request)).to.not.reject();
                await server.auth.api.session.revokeAll('ada');
                await expect(server.auth.verify(request)).to.reject('The session has ended: revoked');
            });
        });

        describe('in a request that fails', () => {
            it("keeps the guest's session if the user's data does not fit", async () => {
                const { server, guest } = await setUp(storage);

                const res = await update(server, guest, { ...ADA, text: 'x'.repeat(70_000) });

                expect(res.statusCode).to.equal(500);
                expect(cookieOf(res)).to.be.undefined();
                expect(await dataOf(server, guest)).to.equal(GUEST);
            });

            it("keeps the guest's session if the handler throws afterwards", async () => {
                const { server, other, guest } = await setUp(storage);

                const res = await work(server, guest, async (session) => {
                    await session.update(ADA);
                    throw new Error('the database is down');
                });

                expect(res.statusCode).to.equal(500);
                expect(cookieOf(res)).to.be.undefined();
                expect(await dataOf(other, guest)).to.equal(GUEST);
            });

            it("keeps the guest's session if a later extension throws", async () => {
                const { server, other, guest } = await setUp(storage);
                server.ext('onPreResponse', () => Promise.reject(new Error('the extension is broken')));

                const res = await update(server, guest, ADA);

                expect(res.statusCode).to.equal(500);
                expect(await dataOf(other, guest)).to.equal(GUEST);
            });

            it("sends the new cookie if the body fails once the guest's session has ended", async () => {
                const { server, other, guest } = await setUp(storage);

                const res = await work(server, guest, async (session) => {
                    await session.update(ADA);
                    return { notJson: 1n };
                });

                expect(res.statusCode).to.equal(500);
                expect(await dataOf(other, cookieOf(res))).to.equal(ADA);
            });

            it('answers 503 if the cache fails as the response is about to leave', async () => {
                const { engine, server, guest } = await setUp(storage);
                beforeWriteOf('session', engine, () => Promise.reject(new Error('refused')));

                const res = await update(server, guest, ADA);

                expect(res.statusCode).to.equal(503);
                expect(cookieOf(res)).to.be.undefined();
                expect(reasons(server)).to.equal(['refused']);
                expect(await dataOf(server, guest)).to.equal(GUEST);
            });

            it('logs it if the cache fails after a raw response has left', async () => {
                const { engine, server, guest } = await setUp(storage);
                beforeWriteOf('session', engine, () => Promise.reject(new Error('refused')));
                const logged = server.events.once({ name: 'request', filter: 'error' });

                await work(server, guest, async (session, request, h) => {
                    await session.update(ADA);
                    request.raw.res.end();
                    return h.abandon;
                });

                const [, event] = await logged;
                expect(event.error.code).to.equal('IRONBOUND_STORE_UNAVAILABLE');
            });
        });

        describe("when the guest's session is ended", () => {
            const endings = {
                logout: (server, cookie) => post(server, '/logout', { cookie }),
                revoke: (server, cookie, id) => server.auth.api.session.revoke(id),
                revokeAll: (server) => server.auth.api.session.revokeAll('guest')
            };

            for (const [ending, end] of Object.entries(endings)) {
                it(`is refused after ${ending}`, async () => {
                    const { server, guest } = await setUp(storage);
                    const id = await idOf(server, guest);

                    const res = await work(server, guest, async (session) => {
                        await end(server, guest, id);
                        await session.update(ADA);
                    });

                    expect(res.statusCode).to.equal(401);
                    expect(cookieOf(res)).to.be.undefined();
                });

                it(`sends no cookie if ${ending} on another server comes before the response`, async () => {
                    const { server, other, guest } = await setUp(storage);
                    const id = await idOf(server, guest);

                    const res = await work(server, guest, async (session) => {
                        await session.update(ADA);
                        await end(other, guest, id);
                    });

                    expect(res.statusCode).to.equal(200);
                    expect(cookieOf(res)).to.be.undefined();
                });

                it(`leaves no live cookie if ${ending} on another server comes before a raw response`, async () => {
                    const { server, other, guest } = await setUp(storage);
                    const id = await idOf(server, guest);

                    const res = await work(server, guest, async (session, request, h) => {
                        await session.update(ADA);
                        await end(other, guest, id);
                        request.raw.res.end();
                        return h.abandon;
                    });

                    expect(cookieOf(res)).to.startWith('sid=Fe26');
                    expect(await statusWith(other, cookieOf(res))).to.equal(401);
                });
            }

            it("is ended by a logout that comes just before the guest's session gives way", async () => {
                const { engine, server, other, guest } = await setUp(storage);
                beforeWriteOf('session', engine, () => post(other, '/logout', { cookie: guest }));

                const res = await update(server, guest, ADA);

                expect(cookieOf(res)).to.startWith('sid=Fe26');
                expect(await statusWith(server, cookieOf(res))).to.equal(401);
            });

            it("stays ended until the deadline after a logout with the guest's cookie", async () => {
                const { server, other } = await setUp(storage);
                const guest = await login(server, GUEST, { maxAge: '400d' });
                const ada = cookieOf(await update(server, guest, ADA));

                await post(other, '/logout', { cookie: guest });
                travel(399 * DAY);

                expect(await statusWith(server, ada)).to.equal(401);
            });

            it("is ended by a logout with another library's cookie of the guest", async () => {
                const legacy = { password: PASSWORD, until: new Date(Date.now() + DAY) };
                const { server, other } = await setUp(storage, { legacy });
                const guest = `sid=${await Iron.seal(GUEST, PASSWORD, Iron.defaults)}`;
                const ada = cookieOf(await update(server, guest, ADA));
                expect(await dataOf(server, ada)).to.equal(ADA);

                await post(other, '/logout', { cookie: guest });

                expect(await statusWith(server, ada)).to.equal(401);
            });

            it('is ended by a logout that was sent before the new cookie arrived', async () => {
                const { server, other, guest } = await setUp(storage);
                const ada = cookieOf(await update(server, guest, ADA));

                await post(other, '/logout', { cookie: guest });

                expect(await statusWith(server, ada)).to.equal(401);
            });

            for (const [index, which] of ['first', 'second', 'last'].entries()) {
                it(`is ended by revoke with the ${which} of three ids, until the deadline`, async () => {
                    const { server, other } = await setUp(storage);
                    const ids = [];
                    let cookie = await login(server, GUEST, { maxAge: '400d' });
                    for (const data of [ADA, BOB]) {
                        ids.push(await idOf(server, cookie));
                        cookie = cookieOf(await update(server, cookie, data));
                    }

                    ids.push(await idOf(server, cookie));
                    travel(399 * DAY);
                    expect(await dataOf(server, cookie)).to.equal(BOB);

                    await other.auth.api.session.revoke(ids[index]);

                    expect(await statusWith(server, cookie)).to.equal(401);
                });
            }

            it('is ended by revoke with the id of a login in the same request', async () => {
                const { server } = await setUp(storage);
                const res = await work(server, undefined, async (session) => {
                    await session.login(GUEST);
                    const { id } = await session.read();
                    await session.update(ADA);
                    return id;
                });
                expect(await dataOf(server, cookieOf(res))).to.equal(ADA);

                await server.auth.api.session.revoke(res.result);

                expect(await statusWith(server, cookieOf(res))).to.equal(401);
            });
        });

        describe('beside other requests of the browser', () => {
            for (const where of ['server', 'other']) {
                const place = where === 'server' ? 'the same server' : 'another server';

                it(`holds its cookie back if a login on ${place} finished first`, async () => {
                    const site = await setUp(storage);

                    const res = await work(site.server, site.guest, async (session, { headers }) => {
                        await session.update(ADA);
                        await session.update({ ...ADA, step: 2 });
                        await post(site[where], '/auth/login', headers, { data: BOB });
                    });

                    expect(res.payload).to.equal('done');
                    expect(cookieOf(res)).to.be.undefined();
                    expect(await dataOf(site.server, site.guest)).to.equal(GUEST);
                });

                it(`keeps its cookie from being cleared by the guest's late request to ${place}`, async () => {
                    const site = await setUp(storage);
                    await update(site.server, site.guest, ADA);

                    const res = await get(site[where], '/maybe', { cookie: site.guest });

                    expect(res.result).to.equal({ in: false });
                    expect(cookieOf(res)).to.be.undefined();
                });
            }

            it("keeps its cookie from being cleared by another server's slow answer to a bad cookie", async () => {
                const { server, other, guest } = await setUp(storage);

                const res = await work(other, 'sid=junk', async () => {
                    await update(server, guest, ADA);
                });

                expect(cookieOf(res)).to.be.undefined();
            });

            it('gives way to a login in the same request, which no logout holds back', async () => {
                const { server, guest } = await setUp(storage);

                const res = await work(server, guest, async (session, { headers }) => {
                    await session.update(ADA);
                    await session.login(BOB);
                    await post(server, '/logout', headers);
                });

                expect(await dataOf(server, cookieOf(res))).to.equal(BOB);
            });

            describe('if two servers change the subject at the same moment', () => {
                /** The second update runs between the first one's look at the guest's session and its ending of that. */
                async function updateTwice() {
                    const { engine, server, other, guest } = await setUp(storage);
                    const guestId = await idOf(server, guest);
                    let second;
                    beforeWriteOf('session', engine, async () => {
                        second = cookieOf(await update(other, guest, BOB));
                    });

                    const first = cookieOf(await update(server, guest, ADA));

                    expect(await dataOf(server, first)).to.equal(ADA);
                    expect(await dataOf(server, second)).to.equal(BOB);
                    return { server, guest, guestId, first, second };
                }

                const endings = {
                    "revoke with the guest's id": ({ server, guestId }) => server.auth.api.session.revoke(guestId),
                    "a logout with the guest's cookie": ({ server, guest }) =>
                        post(server, '/logout', { cookie: guest }),
                    'revoke with the id of one': async ({ server, first }) =>
                        server.auth.api.session.revoke(await idOf(server, first))
                };

                for (const [ending, end] of Object.entries(endings)) {
                    it(`ends both results at ${ending}`, async () => {
                        const site = await updateTwice();

                        await end(site);

                        expect(await statusWith(site.server, site.first)).to.equal(401);
                        expect(await statusWith(site.server, site.second)).to.equal(401);
                    });
                }
            });

            it("gives way to another server's change of subject that finished first", async () => {
                const { server, other, guest } = await setUp(storage);
                let bob;

                const res = await work(server, guest, async (session) => {
                    await session.update(ADA);
                    bob = cookieOf(await update(other, guest, BOB));
                });

                expect(res.statusCode).to.equal(200);
                expect(cookieOf(res)).to.be.undefined();
                expect(await dataOf(server, bob)).to.equal(BOB);
            });

            for (const moment of ['before its update', 'after its update', 'in an extension']) {
                it(`works for a form that is sent again, if the browser drops the first ${moment}`, async () => {
                    const { server, guest } = await setUp(storage);
                    const gate = createGate();
                    const waitIf = (now) => now === moment && gate.wait();
                    route(server, '/first', {}, async (request) => {
                        await waitIf('before its update');
                        await request.session().update(ADA);
                        await waitIf('after its update');
                        return 'done';
                    });
                    server.ext('onPreResponse', async ({ path }, h) => {
                        await (path === '/first' && waitIf('in an extension'));
                        return h.continue;
                    });
                    await server.start();

                    const arrived = once(server.listener, 'request');
                    const first = Http.get(`${server.info.uri}/first`, { headers: { cookie: guest } });
                    const [[, res]] = await Promise.all([arrived, gate.reached]);
                    await Promise.all([once(res, 'close'), once(first.destroy(), 'error')]);
                    gate.open();
                    await new Promise(setImmediate);
                    const second = await update(server, guest, ADA);

                    expect(await dataOf(server, cookieOf(second))).to.equal(ADA);
                });
            }
        });
    });
}

describe('an update to another user, with storage in a cache that is full for a moment', () => {
    it("sends no cookie if a logout could only delete the guest's data", async () => {
        const { engine, server, other, guest } = await setUp({ cache: 'shared' });

        const res = await work(server, guest, async (session) => {
            await session.update(ADA);
            beforeWriteOf('session', engine, () => Promise.reject(new Error('OOM')));
            await post(other, '/logout', { cookie: guest });
        });

        expect(res.statusCode).to.equal(200);
        expect(cookieOf(res)).to.be.undefined();
    });
});

describe("an update to another user, with storage in each server's own cache", () => {
    it("is ended by revoke with the guest's id on another server", async () => {
        const { server, other, guest } = await setUp({});
        const id = await idOf(server, guest);
        const ada = cookieOf(await update(server, guest, ADA));
        expect(await dataOf(server, ada)).to.equal(ADA);

        await other.auth.api.session.revoke(id);

        expect(await statusWith(server, ada)).to.equal(401);
    });
});

describe('the documented format of a change of subject', () => {
    const recordAt = (engine, key) => engine.get({ segment: 'ironbound', id: `sid:${key}` }).item;

    it('keeps the first 12 of the 22 characters of the id', async () => {
        const { server, guest } = await setUp();
        const guestId = await idOf(server, guest);

        const ada = cookieOf(await update(server, guest, ADA));

        const id = await idOf(server, ada);
        expect(id).to.have.length(22);
        expect(id).to.startWith(guestId.slice(0, 12));
    });

    it('marks the record that ends the earlier id', async () => {
        const { engine, server, guest } = await setUp();
        const guestId = await idOf(server, guest);

        await update(server, guest, ADA);

        expect(recordAt(engine, `session:${guestId}`)).to.equal({ v: 1, hasSuccessor: true });
    });

    it("ends every id by one record under the ids' common start", async () => {
        const { engine, server, guest } = await setUp();
        const guestId = await idOf(server, guest);

        await server.auth.api.session.revoke(guestId);

        expect(recordAt(engine, `family:${guestId.slice(0, 12)}`)).to.equal({ v: 1 });
    });
});

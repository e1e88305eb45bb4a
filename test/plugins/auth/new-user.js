'use strict';

// An update in which revocation.subject finds another user.

const CatboxMemory = require('@hapi/catbox-memory');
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
    route,
    script,
    sessionServer,
    statusWith,
    travel
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const GUEST = { login: 'guest' };
const ADA = { login: 'ada' };
const revocation = { cache: 'shared', subject: (data) => data.login };
const unseal = (cookie) => Iron.unseal(cookie.slice('sid='.length), PASSWORD, Iron.defaults);
const dataOf = async (server, cookie) => (await get(server, '/me', { cookie })).result;

for (const [name, storage] of [
    ['with storage', { cache: 'shared' }],
    ['without storage', undefined]
]) {
    const cluster =
        (engine = new CatboxMemory.Engine()) =>
        (options) => {
            return sessionServer({ revocation, storage, ...options }, { cache: { name: 'shared', engine } });
        };

    it(`gives a guest who becomes a user a new id, and ends the guest's, ${name}`, async () => {
        const add = cluster();
        const [server, other] = [await add(), await add()];
        const guest = await login(server, GUEST, { maxAge: '3h' });
        travel(HOUR);

        const ada = cookieOf(await post(server, '/update', { cookie: guest }, { data: ADA }));
        expect([await statusWith(other, guest), await dataOf(other, ada)]).to.equal([401, ADA]);

        const [before, after] = [await unseal(guest), await unseal(ada)];
        expect([after.id === before.id, after.exp]).to.equal([false, before.exp]);
    });

    it(`changes the user in validate only if that accepts the session, ${name}`, async () => {
        const add = cluster();
        const validate = async (request) => {
            await request.session().update({ login: 'bob' });
            await request.session().update(ADA);
            return { isValid: !request.query.refuse };
        };

        const [server, plain] = [await add({ validate }), await add()];
        const guest = await login(plain, GUEST);
        expect([cookieOf(await get(server, '/me?refuse=1', { cookie: guest })), await dataOf(plain, guest)]).to.equal([
            'sid=',
            GUEST
        ]);

        const res = await get(server, '/me', { cookie: guest });
        expect([await statusWith(plain, guest), await dataOf(plain, cookieOf(res))]).to.equal([401, ADA]);
        await expect(server.auth.verify(res.request)).to.not.reject();
        await server.auth.api.session.revokeAll('ada');
        await expect(server.auth.verify(res.request)).to.reject('The session has ended: revoked');
    });

    it(`keeps the guest's session if the user's data does not fit, ${name}`, async () => {
        const server = await cluster()();
        const guest = await login(server, GUEST);
        const res = await post(server, '/update', { cookie: guest }, { data: { ...ADA, text: 'x'.repeat(70_000) } });
        expect([res.statusCode, cookieOf(res), await dataOf(server, guest)]).to.equal([500, undefined, GUEST]);
    });

    it(`makes no user of a session that was ended meanwhile, ${name}`, async () => {
        const server = await cluster()();
        const endings = {
            logout: ({ headers }) => post(server, '/logout', headers),
            all: () => server.auth.api.session.revokeAll('guest')
        };
        route(
            server,
            '/late/{how}',
            {},
            async (request) => {
                await endings[request.params.how](request);
                return request.session().update(ADA);
            },
            { auth: 'session' }
        );

        for (const how of Object.keys(endings)) {
            const res = await get(server, `/late/${how}`, { cookie: await login(server, GUEST) });
            expect([res.statusCode, cookieOf(res)], how).to.equal([401, undefined]);
        }
    });

    it(`holds the new user's cookie back if a login finished first, on any server, ${name}`, async () => {
        const add = cluster();
        const server = await add();
        const others = [server, await add()];
        route(
            server,
            '/slow/{other}',
            {},
            async (request) => {
                await request.session().update(ADA);
                await request.session().update({ ...ADA, step: 2 });
                return (
                    await post(others[request.params.other], '/auth/login', request.headers, { data: { login: 'bob' } })
                ).result;
            },
            { auth: 'session' }
        );

        for (const index of [0, 1]) {
            const res = await get(server, `/slow/${index}`, { cookie: await login(server, GUEST) });
            expect([res.payload, cookieOf(res)]).to.equal(['done', undefined]);
        }
    });

    it(`does not let the guest's slow request clear the user's cookie, ${name}`, async () => {
        const server = await cluster()();
        const guest = await login(server, GUEST);
        await post(server, '/update', { cookie: guest }, { data: ADA });

        const res = await get(server, '/maybe', { cookie: guest });
        expect([res.result, cookieOf(res)]).to.equal([{ in: false }, undefined]);
    });

    it(`ends and clears another library's cookie of the guest, ${name}`, async () => {
        const server = await cluster()({
            legacy: { name: 'old', password: PASSWORD, until: new Date(Date.now() + DAY) }
        });
        const cookie = `old=${await Iron.seal(GUEST, PASSWORD, Iron.defaults)}`;

        const res = await post(server, '/update', { cookie }, { data: ADA });
        expect(res.headers['set-cookie'].map((line) => line.slice(0, 5))).to.equal(['sid=F', 'old=;']);
        expect(await statusWith(server, cookie)).to.equal(401);
    });

    it(`takes a login after a change of user for a login, which no logout holds back, ${name}`, async () => {
        const server = await cluster()();
        route(server, '/both', {}, async (request) => {
            await request.session().update(ADA);
            await request.session().login({ login: 'bob' });
            return (await post(server, '/logout', request.headers)).result;
        });

        expect(
            await dataOf(server, cookieOf(await get(server, '/both', { cookie: await login(server, GUEST) })))
        ).to.equal({ login: 'bob' });
    });
}

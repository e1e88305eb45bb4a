'use strict';

// The option `legacy`: cookies that another library has sealed.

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

const { describe, it } = (exports.lab = script(Lab.script()));

const CURRENT = 'the-current-password-of-32-characters';
const DEMO = { login: 'demo', name: 'Démo Üser' };
const HAPI_COOKIE = `sid=${VECTORS[3].token}`;

/** A server that seals with CURRENT, and for 30 days opens what another library sealed with PASSWORD. */
function migrating(legacy, options) {
    const until = new Date(Date.now() + 30 * DAY);
    return sessionServer({ password: CURRENT, legacy: { password: PASSWORD, until, ...legacy }, ...options });
}

/** The cookie that iron makes of the data, however short the password. */
async function legacyCookie(data, password = PASSWORD) {
    const token = await Iron.seal(data, password, {
        ...Iron.defaults,
        encryption: { ...Iron.defaults.encryption, minPasswordlength: 1 },
        integrity: { ...Iron.defaults.integrity, minPasswordlength: 1 }
    });
    return `sid=${token}`;
}

/** A handler that logs in through @hapi/cookie. */
function oldLogin(request) {
    request.cookieAuth.set(DEMO);
    return 'in';
}

describe('a legacy cookie is opened', () => {
    function parseFields(text) {
        const [id, seconds, name] = text.split('|');
        return { data: { login: id, name }, expiresAt: new Date(seconds * 1000) };
    }

    for (const { sealedBy, passwordId, password, payload, token } of VECTORS) {
        const parse = payload.startsWith('{') ? undefined : parseFields;
        const forms = {
            'one password': password,
            'a map of passwords': { [passwordId ?? 'default']: password, other: 'x' }
        };

        for (const [name, form] of Object.entries(forms)) {
            it(`and reissued when it is of ${sealedBy}${passwordId ? ', with an id' : ''}, given ${name}`, async () => {
                const server = await migrating({ password: form, parse });
                const migrated = await sessionServer({ password: CURRENT });

                const opened = await get(server, '/me', { cookie: `sid=${token}` });
                const reissued = await get(migrated, '/me', { cookie: cookieOf(opened) });

                expect(opened.result).to.equal(DEMO);
                expect(reissued.result).to.equal(DEMO);
            });
        }
    }

    it('when @hapi/cookie has just sealed it under the same password', async () => {
        const old = await createServer(Cookie);
        old.auth.strategy('session', 'cookie', { cookie: { password: PASSWORD } });
        route(old, '/login', {}, oldLogin);
        const cookie = cookieOf(await get(old, '/login'));
        const server = await migrating({}, { password: PASSWORD });

        const res = await get(server, '/me', { cookie });

        expect(res.result).to.equal(DEMO);
    });

    it("when legacy.name is the strategy's own cookie name", async () => {
        const server = await migrating({ name: 'sid' });

        expect(await statusWith(server, HAPI_COOKIE)).to.equal(200);
    });

    for (const data of [{ id: 0 }, { username: 'ada', isLoggedIn: true, isAdmin: false }]) {
        it(`when it holds the login ${JSON.stringify(data)}`, async () => {
            const server = await migrating();

            const cookie = await legacyCookie(data);

            expect(await statusWith(server, cookie)).to.equal(200);
        });
    }
});

describe('a legacy cookie lasts', () => {
    it('until legacy.until', async () => {
        const server = await migrating();
        expect(await statusWith(server, HAPI_COOKIE)).to.equal(200);

        travel(30 * DAY);

        expect(await statusWith(server, HAPI_COOKIE)).to.equal(401);
    });

    it('until the deadline in its token', async () => {
        travel(0);
        const server = await migrating();
        const token = await Iron.seal(DEMO, PASSWORD, { ...Iron.defaults, ttl: HOUR });
        const cookie = `sid=${token}`;

        const res = await get(server, '/me', { cookie });
        expect(res.headers['set-cookie'][0]).to.contain('Max-Age=3600;');

        travel(HOUR);
        expect(await statusWith(server, cookie)).to.equal(401);
    });

    it('until the deadline that parse gives', async () => {
        travel(0);
        const expiresAt = new Date(Date.now() + HOUR);
        const server = await migrating({ parse: () => ({ data: DEMO, expiresAt }) });

        const res = await get(server, '/me', { cookie: HAPI_COOKIE });
        expect(res.headers['set-cookie'][0]).to.contain('Max-Age=3600;');

        travel(HOUR);
        expect(await statusWith(server, HAPI_COOKIE)).to.equal(401);
    });
});

describe('a legacy cookie is refused', () => {
    const unreadable = {
        'the password is wrong': { legacy: { password: 'wrong' } },
        'the map of passwords has no default': { legacy: { password: { k1: PASSWORD } } },
        'it is junk': { cookie: 'sid=junk' },
        'its prefix was changed': { cookie: HAPI_COOKIE.replace('Fe26.2', 'Fe26.1') },
        'it is not JSON and there is no parse': { cookie: `sid=${VECTORS[5].token}` },
        'parse gives null': { legacy: { parse: () => null } },
        'parse gives an invalid date': { legacy: { parse: () => ({ data: DEMO, expiresAt: new Date(NaN) }) } },
        'parse throws': { legacy: { parse: (text) => JSON.parse(`(${text}`) } }
    };

    for (const [name, { legacy, cookie = HAPI_COOKIE }] of Object.entries(unreadable)) {
        it(`with a logged reason when ${name}`, async () => {
            const server = await migrating(legacy);

            const status = await statusWith(server, cookie);

            expect(status).to.equal(401);
            expect(reasons(server)).to.have.length(1);
        });
    }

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
        it(`when it holds no login, but ${JSON.stringify(data)}`, async () => {
            const server = await migrating();

            const cookie = await legacyCookie(data);

            expect(await statusWith(server, `${cookie}~2`)).to.equal(401);
        });
    }
});

describe("this plugin's own cookie does not pass for a legacy one", () => {
    const parse = (text) => ({ data: { text } });

    it('once it has expired', async () => {
        const issuer = await sessionServer({ maxAge: '1h' });
        const server = await migrating({ parse }, { password: PASSWORD });
        const cookie = await login(issuer);

        travel(HOUR);

        expect(await statusWith(server, cookie)).to.equal(401);
    });

    it('once its password is retired', async () => {
        const issuer = await sessionServer({ maxAge: '1h' });
        const server = await migrating({ parse });

        const cookie = await login(issuer);

        expect(await statusWith(server, cookie)).to.equal(401);
    });

    it("when it is another strategy's", async () => {
        const issuer = await sessionServer({ cookie: { name: 'admin' } });
        const samePassword = await migrating({ parse }, { password: PASSWORD });
        const newPassword = await migrating({ parse });
        const cookie = await login(issuer);

        const renamed = cookie.replace('admin=', 'sid=');

        expect(await statusWith(samePassword, renamed)).to.equal(401);
        expect(await statusWith(newPassword, renamed)).to.equal(401);
    });
});

describe('a legacy cookie under revocation', () => {
    const sameUsersOther = `sid=${VECTORS[4].token}`;

    /** A server that has moved HAPI_COOKIE's session over, and then logged it out. */
    async function afterLogout() {
        const until = new Date(Date.now() + 900 * DAY);
        const server = await migrating({ until }, { revocation: { subject: (data) => data.login } });
        const moved = await get(server, '/me', { cookie: HAPI_COOKIE });
        await post(server, '/logout', { cookie: cookieOf(moved) });
        return server;
    }

    it('cannot be replayed with a version suffix after its logout', async () => {
        const server = await afterLogout();

        expect(await statusWith(server, `${HAPI_COOKIE}~2`)).to.equal(401);
    });

    it('cannot be replayed for as long as legacy cookies are opened', async () => {
        const server = await afterLogout();

        travel(899 * DAY);

        expect(await statusWith(server, HAPI_COOKIE)).to.equal(401);
    });

    it("outlives the logout of the same user's other cookie", async () => {
        const server = await afterLogout();

        expect(await statusWith(server, sameUsersOther)).to.equal(200);
    });

    it('is ended by revokeAll()', async () => {
        const server = await afterLogout();
        travel(899 * DAY);

        await server.auth.api.session.revokeAll('demo');

        expect(await statusWith(server, sameUsersOther)).to.equal(401);
    });
});

describe('legacy.password with an id', () => {
    const passwords = {
        'a secret': { id: 'v1', secret: PASSWORD },
        'two secrets': { id: 'v1', encryption: PASSWORD, integrity: PASSWORD }
    };

    for (const [name, password] of Object.entries(passwords)) {
        it(`and ${name} opens cookies with that id or with none`, async () => {
            const server = await migrating({ password });

            const sameId = await legacyCookie(DEMO, password);
            const noId = await legacyCookie(DEMO, PASSWORD);
            const otherId = await legacyCookie(DEMO, { id: 'v2', secret: PASSWORD });

            expect(await statusWith(server, sameId)).to.equal(200);
            expect(await statusWith(server, noId)).to.equal(200);
            expect(await statusWith(server, otherId)).to.equal(401);
        });

        it(`and ${name} is never read as a map in which the id is a password`, async () => {
            const server = await migrating({ password });

            const sealedWithTheId = await legacyCookie(DEMO, { id: 'id', secret: 'v1' });

            expect(await statusWith(server, sealedWithTheId)).to.equal(401);
        });
    }

    const mistakes = {
        'no secret': { id: 'v1' },
        'a misspelt secret': { id: 'v1', secrt: PASSWORD },
        'an undefined secret': { id: 'v1', secret: undefined }
    };

    for (const [name, password] of Object.entries(mistakes)) {
        it(`and ${name} stops start-up`, async () => {
            await expectCode(() => migrating({ password }), 'INVALID_OPTION', /"legacy.password/);
        });
    }
});

describe('legacy.name', () => {
    /** A server that still runs @hapi/cookie under the name `old`, and a user who has logged in through that. */
    async function sideBySide() {
        const server = await migrating({ name: 'old' }, { revocation: {} });
        await server.register(Cookie);
        server.auth.strategy('old', 'cookie', {
            cookie: { name: 'old', password: PASSWORD, path: '/', domain: 'example.com' }
        });
        route(server, '/old/login', {}, oldLogin);
        route(server, '/old/me', {}, (request) => request.auth.credentials, { auth: 'old' });

        const old = cookieOf(await get(server, '/old/login'));
        return { server, old };
    }

    /** As sideBySide(), once the user has a cookie of each library. */
    async function withBothCookies() {
        const { server, old } = await sideBySide();
        const moved = await get(server, '/me', { cookie: old });
        return { server, old, both: `${old}; ${cookieOf(moved)}` };
    }

    /** The Set-Cookie lines with only their domain and path, and with "new" for a sealed value. */
    function cookiesSentBy(res) {
        const otherAttributes = /; (Max-Age|Expires|Secure|HttpOnly|SameSite)[^;]*/g;
        return res.headers['set-cookie']?.map((line) =>
            line.replace(/=Fe26[^;]*/, '=new').replace(otherAttributes, '')
        );
    }

    it('gives a user of @hapi/cookie a session, without touching the old cookie', async () => {
        const { server, old } = await sideBySide();

        const res = await get(server, '/me', { cookie: old });

        expect(res.result).to.equal(DEMO);
        expect(cookiesSentBy(res)).to.equal(['sid=new; Path=/']);
    });

    it('leaves the user signed in on the routes of @hapi/cookie', async () => {
        const { server, both } = await withBothCookies();

        const res = await get(server, '/old/me', { cookie: both });

        expect(res.result).to.equal(DEMO);
    });

    it('sends no cookie to a user who has both', async () => {
        const { server, both } = await withBothCookies();

        const res = await get(server, '/me', { cookie: both });

        expect(cookiesSentBy(res)).to.be.undefined();
    });

    it('does not clear an old cookie that it cannot open', async () => {
        const { server } = await sideBySide();

        const res = await get(server, '/me', { cookie: 'old=junk' });

        expect(cookiesSentBy(res)).to.be.undefined();
    });

    it('opens the old cookie under no other name', async () => {
        const { server, old } = await sideBySide();

        const renamed = old.replace('old=', 'sid=');

        expect(await statusWith(server, renamed)).to.equal(401);
    });

    it('lets one request log in through both libraries', async () => {
        const { server, both } = await withBothCookies();
        route(server, '/both/login', {}, async (request) => {
            request.cookieAuth.set(DEMO);
            await request.session().login(DEMO);
            return 'in';
        });

        const res = await get(server, '/both/login', { cookie: both });

        expect(cookiesSentBy(res)).to.equal(['old=new; Domain=example.com; Path=/', 'sid=new; Path=/']);
    });

    it('logs out of both libraries', async () => {
        const { server, old, both } = await withBothCookies();

        const res = await post(server, '/logout', { cookie: both });

        expect(cookiesSentBy(res)).to.equal(['sid=; Path=/', 'old=; Domain=example.com; Path=/']);
        expect(await statusWith(server, old)).to.equal(401);
    });

    it('clears no old cookie at the logout of a request that has none', async () => {
        const { server } = await sideBySide();

        const res = await post(server, '/logout');

        expect(cookiesSentBy(res)).to.equal(['sid=; Path=/']);
    });

    it('clears at login an old cookie that nothing defines any more', async () => {
        const server = await migrating({ name: 'old' });

        const res = await post(server, '/auth/login', { cookie: 'old=any' }, { data: {} });

        expect(res.headers['set-cookie'][1]).to.match(/^old=; Max-Age=0; .*Path=\/$/);
    });
});

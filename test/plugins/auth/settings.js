'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { auth } = require('../../../index');
const {
    addSessions,
    createServer,
    expectCode,
    fullServer,
    get,
    lastError,
    login,
    PASSWORD,
    route,
    script,
    sessionServer,
    statusWith
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

/** All that a log could show of an error. */
const textOf = (err) => JSON.stringify([err, err.stack]);

const MISTAKES = [
    [{ password: 'short' }, /"password" must be a string of 32 or more characters/],
    [{ password: undefined }, /"password" is required/],
    [{ password: 42 }, /"password" must be a string/],
    [{ password: [] }, /"password" must contain at least 1/],
    [{ password: Buffer.alloc(31) }, /a Buffer of 32 or more bytes/],
    [{ password: { id: 'a-b', secret: PASSWORD } }, /"password.id" must be letters/],
    [{ password: { encryption: PASSWORD } }, /integrity/],
    [
        {
            password: [
                { id: 1, secret: PASSWORD },
                { id: '1', secret: PASSWORD }
            ]
        },
        /repeats an id/
    ],
    [{ ttl: 1000 }, /"ttl" is not an option; use maxAge/],
    [{ keepAlive: true }, /"keepAlive" is not an option; the options are: password, maxAge, idleTimeout,/],
    [{ maxAge: '8 hours' }, /"maxAge" must be a number of seconds, or a string with a unit/],
    [{ maxAge: 0 }, /"maxAge" must be more than 0/],
    [{ idleTimeout: 86_400_000 }, /at most 400 days \(a number is seconds\)/],
    [{ cookie: { name: 'a b' } }, /"cookie.name" must be a name/],
    [{ cookie: { path: 'app' } }, /"cookie.path" must be a path/],
    [{ cookie: { domain: 'a.example; Secure' } }, /"cookie.domain" must be a host name/],
    [{ cookie: { name: '__Secure-id', isSecure: false } }, /needs cookie.isSecure/],
    [{ cookie: { name: '__Host-id', path: '/app' } }, /needs cookie.path '\/' and no cookie.domain/],
    [{ cookie: { name: '__host-id', domain: 'example.com' } }, /no cookie.domain/],
    [{ cookie: { name: '__Http-id', isHttpOnly: false } }, /needs cookie.isHttpOnly/],
    [{ cookie: { isSameSite: 'None', isSecure: false } }, /None needs cookie.isSecure/],
    [{ cookie: { isPartitioned: true, isSecure: false } }, /"cookie.isPartitioned" needs/],
    [{ redirectTo: '/log in' }, /"redirectTo" must be a URL/],
    [{ trustedOrigins: ['https://a.example/'] }, /must be an origin/],
    [{ trustedOrigins: ['a.example'] }, /must be an origin/],
    [{ trustedOrigins: ['https://*.example'] }, /must be an origin/],
    [{ revocation: { cache: 'nowhere' } }, /"revocation.cache" must name a cache/],
    [{ legacy: { password: 'old' } }, /"legacy.until" is required/],
    [{ legacy: { password: { a: '' }, until: new Date() } }, /"legacy.password.a" must be a string/]
];

describe("a strategy's options", () => {
    it('may name a __Host- cookie', async () => {
        const password = [{ id: 'a', secret: PASSWORD }];
        const server = await sessionServer({ password, cookie: { name: '__Host-id' }, maxAge: '1h' });

        const cookie = await login(server);

        expect(cookie).to.startWith('__Host-id=Fe26.2*a*');
    });

    it('are left as the caller gave them', async () => {
        const options = { password: [{ id: 'a', secret: PASSWORD }], cookie: { name: '__Host-id' }, maxAge: '1h' };
        const before = JSON.stringify(options);

        const server = await sessionServer(options);
        await login(server);

        expect(JSON.stringify(options)).to.equal(before);
    });

    it('may not name a cookie that is taken', async () => {
        const server = await createServer(auth);

        server.auth.strategy('a', 'iron-cookie', { password: PASSWORD });
        server.auth.strategy('b', 'iron-cookie', { password: PASSWORD });

        await expectCode(() => server.initialize(), 'CONFLICT', /^Strategy b: the cookie sid is already defined/);
    });
});

describe("a mistake in a strategy's options", () => {
    const untilAsText = { password: PASSWORD, legacy: { password: 'old', until: '2027-03-01' } };

    for (const [options, message] of MISTAKES) {
        it(`stops start-up with ${message.source}`, async () => {
            const err = await expectCode(() => sessionServer(options), 'INVALID_OPTION', message);

            expect(err.message).to.startWith('Strategy session: ');
            expect(textOf(err)).to.not.contain(PASSWORD);
        });
    }

    it('stops start-up when legacy.until is text', async () => {
        const server = await fullServer({ 'page.hbs': 'page' });

        server.auth.strategy('broken', 'iron-cookie', untilAsText);

        await expectCode(() => server.initialize(), 'INVALID_OPTION', /"legacy.until" must be a valid date/);
    });

    it('is reported without repeating a short password', async () => {
        const password = [PASSWORD, { id: 'a', secret: 'hunter2' }];

        const err = await expectCode(() => sessionServer({ password }), 'INVALID_OPTION', /"password\[1\].secret"/);

        expect(textOf(err)).to.not.contain('hunter2');
    });

    it('throws at once on a running server', async () => {
        const server = await sessionServer();

        const addStrategy = () => server.auth.strategy('late', 'iron-cookie', {});

        await expectCode(addStrategy, 'INVALID_OPTION', /"password" is required/);
    });

    it('lets nobody in on a server that was never initialized', async () => {
        const server = await createServer(auth);
        addSessions(server, { password: 'short' });

        const status = await statusWith(server, 'sid=x');

        expect(status).to.equal(500);
        expect(lastError(server).code).to.equal('IRONBOUND_INVALID_OPTION');
    });

    it("does not break a page that looks for another strategy's flash messages", async () => {
        const server = await fullServer({ 'page.hbs': 'page' });
        server.auth.strategy('broken', 'iron-cookie', untilAsText);
        route(server, '/', { template: 'page' });

        const res = await get(server, '/', { cookie: 'sid.flash=junk' });

        expect(res.payload).to.equal('page');
        await expectCode(() => server.initialize(), 'INVALID_OPTION', /"legacy.until"/);
    });
});

describe('an unknown option', () => {
    it('is refused on a route', async () => {
        const server = await createServer(auth);

        route(server, '/a', { 'iron-cookie': { redirect: '/login' } });

        await expectCode(() => server.initialize(), 'INVALID_OPTION', /^Route GET \/a: "redirect" is not an option/);
    });

    it('is refused on the plugin', async () => {
        const register = () => createServer({ plugin: auth, options: { password: PASSWORD } });

        await expectCode(register, 'INVALID_OPTION', /its options go to server.auth.strategy/);
    });
});

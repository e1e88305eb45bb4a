'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const {
    cookieOf,
    get,
    lastError,
    login,
    MINUTE,
    reasons,
    route,
    script,
    sessionServer,
    statusWith,
    travel
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

describe("validate's result", () => {
    async function setUp() {
        const users = { ada: { name: 'Ada' } };
        const validate = async (_, data) => ({ isValid: data.login in users, credentials: users[data.login] });
        const server = await sessionServer({ validate });
        const cookie = await login(server);
        return { server, cookie, users };
    }

    it("gives the request's credentials", async () => {
        const { server, cookie } = await setUp();

        const res = await get(server, '/me', { cookie });

        expect(res.result).to.equal({ name: 'Ada' });
    });

    it('ends a session that an earlier request was allowed to use', async () => {
        const { server, cookie, users } = await setUp();
        expect(await statusWith(server, cookie)).to.equal(200);
        delete users.ada;

        const res = await get(server, '/me', { cookie });

        expect(res.statusCode).to.equal(401);
        expect(cookieOf(res)).to.equal('sid=');
        expect(reasons(server)).to.equal(['Cookie sid: validate refused it']);
    });

    for (const result of [undefined, true, { isValid: 'no' }]) {
        it(`lets nobody in when it is ${JSON.stringify(result)}`, async () => {
            const server = await sessionServer({ validate: () => result });
            const cookie = await login(server);

            const res = await get(server, '/me', { cookie });

            expect(res.statusCode).to.equal(500);
            expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
        });
    }

    it('is awaited by a read that starts while validate runs', async () => {
        let onValidate;
        const validateStarted = new Promise((resolve) => (onValidate = resolve));
        const validate = async () => {
            onValidate();
            await new Promise(setImmediate);
            return { isValid: false };
        };

        const server = await sessionServer({ validate });
        route(server, '/', {}, async (request) => {
            const readBeside = validateStarted.then(() => request.session().read());
            const first = await request.session().read();
            return { first, beside: await readBeside };
        });
        const cookie = await login(server);

        const res = await get(server, '/', { cookie });

        expect(res.result).to.equal({ first: null, beside: null });
    });
});

describe('an error from validate', () => {
    const errors = [
        { status: 500, createError: () => new Error('database down') },
        { status: 503, createError: Boom.serverUnavailable },
        { status: 403, createError: Boom.forbidden }
    ];

    for (const { status, createError } of errors) {
        it(`answers ${status} in every mode, without touching the cookie`, async () => {
            const validate = () => Promise.reject(createError());
            const server = await sessionServer({ redirectTo: '/login', idleTimeout: '1h', validate });
            const cookie = await login(server);
            travel(30 * MINUTE);

            for (const url of ['/me', '/maybe']) {
                const res = await get(server, url, { cookie });

                expect(res.statusCode, url).to.equal(status);
                expect(cookieOf(res), url).to.be.undefined();
            }
        });
    }

    it('leaves the request anonymous on a try route when it is a 401', async () => {
        const server = await sessionServer({ validate: () => Promise.reject(Boom.unauthorized('Locked')) });
        const cookie = await login(server);

        const res = await get(server, '/maybe', { cookie });

        expect(res.result).to.equal({ in: false });
    });
});

describe('a change made in validate', () => {
    it('is kept only if the session is accepted', async () => {
        const validate = async (request, data) => {
            await request.session().update({ ...data, visits: data.visits + 1 });
            return { isValid: data.visits < 1 };
        };

        const server = await sessionServer({ validate, idleTimeout: '1h' });
        const cookie = await login(server, { visits: 0 });
        travel(30 * MINUTE);

        const accepted = await get(server, '/me', { cookie });
        const refused = await get(server, '/me', { cookie: cookieOf(accepted) });

        expect(cookieOf(refused)).to.equal('sid=');
    });

    it('is not undone by a renewal when it is a logout', async () => {
        const validate = async (request) => {
            await request.session().logout();
            return { isValid: true };
        };

        const server = await sessionServer({ validate, idleTimeout: '1h' });
        const cookie = await login(server);
        travel(30 * MINUTE);

        const res = await get(server, '/me', { cookie });

        expect(cookieOf(res)).to.equal('sid=');
    });

    it("is not sealed when it was made to validate's copy of the data", async () => {
        const validate = (_, data) => {
            ++data.count;
            return { isValid: true };
        };

        const server = await sessionServer({ validate, idleTimeout: '1h' });
        const cookie = await login(server, { count: 0 });
        travel(30 * MINUTE);

        const renewal = await get(server, '/me', { cookie });
        const res = await get(server, '/me', { cookie: cookieOf(renewal) });

        // Only the second request's own increment shows.
        expect(res.result).to.equal({ count: 1 });
    });
});

describe('authentication after a change in the same request', () => {
    async function validate(request, data) {
        await request.session().update({ ...data, isSeen: true });
        return { isValid: true };
    }

    const becomeBob = (session) => session.update({ login: 'bob' });
    const changes = {
        'a login': { change: (session) => session.login({ login: 'bob' }), next: 'bob' },
        'a logout': { change: (session) => session.logout() },
        'an update': { change: becomeBob, during: 'bob', next: 'bob' },
        'an update with storage': { options: { storage: {} }, change: becomeBob, during: 'bob', next: 'bob' },
        'an update of the subject': {
            options: { revocation: { subject: (data) => data.login } },
            change: becomeBob,
            next: 'bob'
        }
    };

    for (const [name, { options, change, during, next }] of Object.entries(changes)) {
        it(`does not bring back the earlier data after ${name}`, async () => {
            const server = await sessionServer({ validate, ...options });
            const cookie = await login(server, { login: 'ada' });
            server.ext('onPreAuth', async (request, h) => {
                await request.app.change?.(request.session());
                return h.continue;
            });

            const res = await server.inject({ url: '/me', headers: { cookie }, app: { change } });
            const later = await get(server, '/me', { cookie: cookieOf(res) ?? cookie });

            expect(res.result.login).to.equal(during);
            expect(later.result.login).to.equal(next);
        });
    }
});

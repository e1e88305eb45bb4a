'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Nes = require('@hapi/nes');

const { auth } = require('../../index');
const {
    addSessions,
    createServer,
    DAY,
    expectCode,
    get,
    login,
    MINUTE,
    PASSWORD,
    post,
    script,
    sessionServer,
    travel
} = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const INJECTED = { strategy: 'session', credentials: {} };

const subject = (data) => data.login;
const logOut = (server, cookie) => post(server, '/logout', { cookie });
const revokeAll = (server) => server.auth.api.session.revokeAll('ada');

async function revokeById(server, cookie) {
    const { request } = await get(server, '/me', { cookie });
    const { id } = await request.session().read();
    await server.auth.api.session.revoke(id);
}

/** The ways in which a session ends, each with the strategy's options that it needs. */
const ENDINGS = {
    'is revoked by its id': { options: { revocation: {} }, end: revokeById },
    'is revoked by its id in storage': { options: { storage: {} }, end: revokeById },
    expires: { options: {}, end: () => travel(DAY) },
    'has been idle': { options: { idleTimeout: '1h' }, end: () => travel(60 * MINUTE) },
    'is logged out': { options: { revocation: {} }, end: logOut },
    'is revoked': { options: { revocation: { subject } }, end: revokeAll },
    'is logged out of storage': { options: { storage: {} }, end: logOut },
    'is revoked in storage': { options: { storage: {}, revocation: { subject } }, end: revokeAll }
};

async function startServer(strategyOptions, nesOptions) {
    const server = await createServer(auth);
    addSessions(server, strategyOptions);
    await server.register({ plugin: Nes, options: nesOptions });
    await server.start();
    return server;
}

function createClient(server, flags) {
    const client = new Nes.Client(`ws://127.0.0.1:${server.info.port}`);
    flags.onCleanup = () => client.disconnect();
    return client;
}

/** What a client presents under each of nes's types of authentication. */
const CREDENTIALS = {
    direct: (server, cookie) => ({ headers: { cookie } }),
    token: async (server, cookie) => {
        const res = await get(server, '/nes/auth', { cookie });
        return res.result.token;
    }
};

for (const [type, credentialsFor] of Object.entries(CREDENTIALS)) {
    describe(`a nes socket with ${type} authentication`, () => {
        const nesOptions = {
            auth: { type, route: 'session', password: PASSWORD, minAuthVerifyInterval: 500 },
            heartbeat: false
        };

        for (const [name, { options, end }] of Object.entries(ENDINGS)) {
            it(`closes once its session ${name}`, async (flags) => {
                const server = await startServer(options, nesOptions);
                const cookie = await login(server);
                const client = createClient(server, flags);
                const closed = new Promise((resolve) => {
                    client.onDisconnect = resolve;
                });
                client.onError = () => undefined;
                await client.connect({ reconnect: false, auth: await credentialsFor(server, cookie) });

                // nes verifies the session again once its interval has passed.
                travel(1000);
                const whileValid = await client.request('/me');
                expect(whileValid.payload).to.equal({ login: 'ada' });

                await end(server, cookie);
                travel(1000);

                await expect(client.request('/me')).to.reject('Credential verification failed');
                await closed;
            });
        }
    });
}

describe('a logout without a cookie', () => {
    it("ends a session only if it comes over that session's socket", async (flags) => {
        const server = await startServer({ revocation: {} }, { auth: { route: 'session' } });
        const cookie = await login(server);
        const client = createClient(server, flags);
        await client.connect({ reconnect: false, auth: { headers: { cookie } } });

        await server.inject({ method: 'POST', url: '/logout', auth: INJECTED });
        const afterInjected = await get(server, '/me', { cookie });
        await client.request({ method: 'POST', path: '/logout' });
        const afterSocket = await get(server, '/me', { cookie });

        expect(afterInjected.statusCode).to.equal(200);
        expect(afterSocket.statusCode).to.equal(401);
    });
});

describe('server.auth.verify()', () => {
    it("counts a session's idle time from its latest request", async () => {
        const server = await sessionServer({ idleTimeout: '1h' });
        const cookie = await login(server);
        const { request } = await get(server, '/me', { cookie });
        travel(40 * MINUTE);
        await get(server, '/me', { cookie });

        travel(40 * MINUTE);
        await expect(server.auth.verify(request)).to.not.reject();

        travel(20 * MINUTE);
        await expectCode(() => server.auth.verify(request), 'NO_SESSION', 'The session has ended: idle for too long');
    });

    it('accepts injected credentials', async () => {
        const server = await sessionServer({ idleTimeout: '1h' });

        const { request } = await server.inject({ url: '/me', auth: INJECTED });

        await expect(server.auth.verify(request)).to.not.reject();
    });
});

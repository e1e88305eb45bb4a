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

const { it } = (exports.lab = script(Lab.script()));

const subject = (data) => data.login;

async function revokeById(server, cookie) {
    const { request } = await get(server, '/me', { cookie });
    await server.auth.api.session.revoke((await request.session().read()).id);
}

const ENDINGS = {
    'is revoked by its id': [{ revocation: {} }, revokeById],
    'is revoked by its id in storage': [{ storage: {} }, revokeById],
    expires: [{}, () => travel(DAY)],
    'has been idle': [{ idleTimeout: '1h' }, () => travel(60 * MINUTE)],
    'is logged out': [{ revocation: {} }, (server, cookie) => post(server, '/logout', { cookie })],
    'is revoked': [{ revocation: { subject } }, (server) => server.auth.api.session.revokeAll('ada')],
    'is logged out of storage': [{ storage: {} }, (server, cookie) => post(server, '/logout', { cookie })],
    'is revoked in storage': [
        { storage: {}, revocation: { subject } },
        (server) => server.auth.api.session.revokeAll('ada')
    ]
};

for (const [name, [options, end]] of Object.entries(ENDINGS)) {
    it(`closes a nes socket once its session ${name}`, async (flags) => {
        for (const type of ['direct', 'token']) {
            const server = await createServer(auth);
            addSessions(server, options);
            await server.register({
                plugin: Nes,
                options: {
                    auth: { type, route: 'session', password: PASSWORD, minAuthVerifyInterval: 500 },
                    heartbeat: false
                }
            });
            await server.start();

            const cookie = await login(server);
            const client = new Nes.Client(`ws://127.0.0.1:${server.info.port}`);
            const closed = new Promise((resolve) => (client.onDisconnect = resolve));
            client.onError = () => undefined;
            flags.onCleanup = () => client.disconnect();

            await client.connect({
                reconnect: false,
                auth:
                    type === 'token'
                        ? (await get(server, '/nes/auth', { cookie })).result.token
                        : { headers: { cookie } }
            });
            travel(1000);
            expect((await client.request('/me')).payload).to.equal({ login: 'ada' });

            await end(server, cookie);
            travel(1000);
            await expect(client.request('/me')).to.reject('Credential verification failed');
            await closed;
        }
    });
}

it('verifies a session that requests have kept active, and injected credentials', async () => {
    const server = await sessionServer({ idleTimeout: '1h' });
    const cookie = await login(server);
    const { request } = await get(server, '/me', { cookie });

    travel(40 * MINUTE);
    await get(server, '/me', { cookie });
    travel(40 * MINUTE);
    await expect(server.auth.verify(request)).to.not.reject();

    travel(20 * MINUTE);
    await expectCode(() => server.auth.verify(request), 'NO_SESSION', 'The session has ended: idle for too long');
    await expect(
        server.auth.verify(
            (await server.inject({ url: '/me', auth: { strategy: 'session', credentials: {} } })).request
        )
    ).to.not.reject();
});

it('ends the session by a logout that comes over its socket', async (flags) => {
    const server = await createServer(auth);
    addSessions(server, { revocation: {} });
    await server.register({ plugin: Nes, options: { auth: { route: 'session' } } });
    await server.start();

    const cookie = await login(server);
    const client = new Nes.Client(`ws://127.0.0.1:${server.info.port}`);
    flags.onCleanup = () => client.disconnect();
    await client.connect({ reconnect: false, auth: { headers: { cookie } } });

    await server.inject({ method: 'POST', url: '/logout', auth: { strategy: 'session', credentials: {} } });
    expect((await get(server, '/me', { cookie })).statusCode).to.equal(200);
    await client.request({ method: 'POST', path: '/logout' });
    expect((await get(server, '/me', { cookie })).statusCode).to.equal(401);
});

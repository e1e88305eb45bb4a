'use strict';

const { once } = require('node:events');
const Net = require('node:net');
const Stream = require('node:stream');
const Timers = require('node:timers');
const Tls = require('node:tls');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { auth } = require('../../index');
const { send } = require('../support/http');
const { addSessions, createServer, fullServer, get, login, route, script, JSON_ONLY } = require('../support/server');

const { it } = exports.lab = script(Lab.script());

/** Says of each request whether its response was still unwritten when the turn of its handler ended. */
async function watchedServer() {
    const server = await fullServer({ 'page.hbs': 'page' });
    let isHeld;

    server.ext('onPreResponse', ({ raw: { res } }, h) => {
        isHeld = Timers.promises.setImmediate().then(() => !res.headersSent);
        return h.continue;
    });

    await server.start();
    return { server, wasHeld: (...args) => send(server.info, ...args).then(() => isHeld), lastWasHeld: () => isHeld };
}

it('holds a read that any of the plugins served until the end of the turn', async () => {
    const { server, wasHeld } = await watchedServer();
    route(server, '/cached', { cacheable: { maxAge: 1, etag: () => 1 } });
    route(server, '/page', { template: 'page' });

    expect(await wasHeld('/me', { cookie: await login(server) })).to.be.true();
    expect(await wasHeld('/page')).to.be.true();
    expect(await wasHeld('/cached')).to.be.true();
    expect(await wasHeld('/cached', { 'if-none-match': '*' })).to.be.true();
});

it('does not hold a write, a request that no plugin served, or an injected one', async () => {
    const { server, wasHeld, lastWasHeld } = await watchedServer();
    const cookie = await login(server);
    route(server, '/plain', {});

    expect(await wasHeld('/me', { cookie }, 'POST')).to.be.false();
    expect(await wasHeld('/plain', { cookie })).to.be.false();
    expect([await wasHeld('/maybe', { cookie }), await wasHeld('/maybe')]).to.equal([true, false]);
    expect(await get(server, '/me', { cookie }).then(lastWasHeld)).to.be.false();
});

it('sends what the handler returned, though the application changes it in the same turn', async () => {
    const server = await fullServer({ 'page.hbs': '{{entity.text}}' });
    const thenChange = (value, change) => setImmediate(change, value) && value;

    route(server, '/page', { template: 'page' }, () => thenChange({ text: 'first' }, (entity) => Object.assign(entity, { text: 'later' })));
    route(server, '/buffer', { cacheable: true }, () => thenChange(Buffer.from('first'), (buffer) => buffer.fill(0)));
    await server.start();

    expect((await send(server.info, '/page')).body).to.equal('first');
    expect((await send(server.info, '/page', JSON_ONLY)).body).to.equal('{"text":"first"}');
    expect((await send(server.info, '/buffer')).body).to.equal('first');
});

it('lets hapi hear of a stream that fails at once', async () => {
    const server = await fullServer({});
    route(server, '/', { cacheable: true }, () => {
        const stream = new Stream.Readable({ read: () => undefined });
        setImmediate(() => stream.destroy(new Error('broken')));
        return stream;
    });

    await server.start();
    await expect(send(server.info, '/')).to.reject('socket hang up');
    expect(server.app.logs.at(-1).error.message).to.equal('broken');
});

it('runs each of many users\' requests from authentication to its body without another in between', async () => {
    for (const password of [Buffer.alloc(32, 1), 'a'.repeat(32)]) {
        const server = await fullServer({ 'page.hbs': '{{entity.id}}' }, {}, { password });
        const scratch = {};
        route(server, '/', { template: 'page', cacheable: true }, (request) => Object.assign(scratch, request.auth.credentials), { auth: 'session' });
        await server.start();

        const ids = Array.from({ length: 20 }, (_, id) => String(id));
        const cookies = await Promise.all(ids.map((id) => login(server, { id })));
        for (const visit of ['unknown', 'remembered']) {
            const pages = await Promise.all(cookies.map((cookie) => send(server.info, '/', { cookie })));
            expect(pages.map(({ body }) => body), visit).to.equal(ids);
        }
    }
});

it('finishes a request whose client leaves while it is held', async () => {
    const server = await fullServer({});
    route(server, '/', { cacheable: true }, ({ raw: { req } }) => setImmediate(() => req.socket.destroy()) && 'text');
    await server.start();

    const finished = server.events.once('response');
    await expect(send(server.info, '/')).to.reject('socket hang up');
    expect((await finished)[0].info.completed).to.be.above(0);
    expect(server.app.logs.filter(({ channel }) => channel === 'error')).to.be.empty();
});

it('answers a client that closes its side with the request, over TCP and TLS', async () => {
    // A pre-shared key needs no certificate.
    const psk = Buffer.alloc(32, 2);
    const shared = { ciphers: 'PSK+HIGH', maxVersion: 'TLSv1.2' };
    const secure = { ...shared, pskCallback: () => ({ psk, identity: 'test' }), checkServerIdentity: () => undefined };

    for (const tls of [false, { ...shared, pskCallback: () => psk }]) {
        const server = await createServer(auth, { tls });
        addSessions(server, { password: Buffer.alloc(32, 1) });
        const cookie = await login(server);
        await server.start();

        for (const visit of ['unknown', 'remembered']) {
            const address = { host: '127.0.0.1', port: server.info.port };
            const socket = tls ? Tls.connect({ ...address, ...secure }) : Net.connect(address);
            await once(socket, tls ? 'secureConnect' : 'connect');

            socket.end(`GET /me HTTP/1.1\r\nHost: a\r\nCookie: ${cookie}\r\n\r\n`);
            expect(String(Buffer.concat(await socket.toArray())), visit).to.endWith('{"login":"ada"}');
        }
    }
});

it('answers a request whose socket is null, as Node\'s stream helpers can leave it', async () => {
    const server = await fullServer({});
    route(server, '/', { cacheable: true }, ({ raw: { req } }) => Object.assign(req, { socket: null }) && 'text');
    await server.start();

    expect((await send(server.info, '/')).body).to.equal('text');
});

it('answers while a test has replaced the timers', async (flags) => {
    const server = await fullServer({});
    const cookie = await login(server);
    await server.start();

    const real = setImmediate;
    flags.onCleanup = () => [Timers, globalThis].forEach((owner) => Object.assign(owner, { setImmediate: real }));
    [Timers, globalThis].forEach((owner) => Object.assign(owner, { setImmediate: () => undefined }));

    expect((await send(server.info, '/me', { cookie })).body).to.equal('{"login":"ada"}');
});

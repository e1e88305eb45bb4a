'use strict';

// Writes that reach a stored path in unusual ways. purge.js has the basic rules.

const { setImmediate: nextTurn } = require('node:timers/promises');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Nes = require('@hapi/nes');

const { route, script } = require('../../support/server');
const { endOfRequests, STORED, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

describe('a write over a nes socket', () => {
    const HOST = { host: 'app.example' };
    const PAGES = { 'a page': '/', "a virtual host's page": '/hosted' };

    for (const [name, url] of Object.entries(PAGES)) {
        it(`drops ${name}`, async (flags) => {
            const { server, send } = await storeServer({ before: [{ plugin: Nes, options: { auth: false } }] });
            const options = { plugins: { cacheable: STORED } };
            server.route({ method: 'GET', path: '/hosted', vhost: 'app.example', options, handler: () => 'x' });
            route(server, '/{any*}', {}, () => 'saved', { method: 'PUT' });
            await server.start();

            const client = new Nes.Client(`ws://127.0.0.1:${server.info.port}`);
            flags.onCleanup = () => client.disconnect();
            await client.connect();
            await send(HOST, { url });

            await client.request({ method: 'PUT', path: url });
            const res = await send(HOST, { url });

            expect(statusOf(res)).to.equal('fwd=uri-miss; stored');
        });
    }
});

describe('a write to a stored route for every method', () => {
    it('drops the page without being answered by it', async () => {
        const { server, send } = await storeServer();
        route(server, '/any', { cacheable: STORED }, ({ method }) => method, { method: '*', pre: [() => 1] });

        const before = await send({}, { url: '/any' });
        const write = await send({}, { url: '/any', method: 'POST' });
        const after = await send({}, { url: '/any' });

        expect(before.payload).to.equal('get');
        expect(statusOf(before)).to.equal('fwd=uri-miss; stored');
        expect(write.payload).to.equal('post');
        expect(statusOf(write)).to.be.undefined();
        expect(after.payload).to.equal('get');
        expect(statusOf(after)).to.equal('fwd=uri-miss; stored');
    });

    it("runs its pre method once if the route's first read comes meanwhile", async () => {
        const { server, send } = await storeServer();
        let charges = 0;
        const charge = async ({ method }) =>
            method === 'post' && ++charges === 1 && (await send({}, { url: '/any' })).payload;
        route(server, '/any', { cacheable: STORED }, () => ({ charges }), { method: '*', pre: [charge] });

        const write = await send({}, { url: '/any', method: 'POST' });

        expect(write.result).to.equal({ charges: 1 });
    });
});

describe('a write that a later extension commits', () => {
    it('drops the page that a read has kept before the commit', async () => {
        const { server, doc, send } = await storeServer();
        route(server, '/', {}, () => 'saved', { method: 'PUT' });
        server.ext('onPreResponse', async ({ method }, h) => {
            if (method === 'put') {
                await send();
                doc.version = 2;
            }

            return h.continue;
        });

        await send({}, { method: 'PUT' });

        expect((await send()).payload).to.equal('{"version":2}');
    });
});

describe('a write whose client has left', () => {
    /** Stores `/`, and writes to it by a handler that answers after hapi has ended the request. Gives the next status. */
    async function statusAfterWrite(answer) {
        const { server, send, status } = await storeServer();
        await send();

        const ended = endOfRequests(server, 1);
        const handler = async ({ raw }, h) => {
            raw.req.emit('aborted');
            await ended;
            return answer(h);
        };
        route(server, '/', {}, handler, { method: 'PUT' });

        send({}, { method: 'PUT' }).catch(() => undefined);
        await ended;
        await nextTurn();
        return status();
    }

    it('drops the page if it succeeded', async () => {
        const status = await statusAfterWrite(() => null);

        expect(status).to.equal('fwd=uri-miss; stored');
    });

    it('keeps the page if it gave an error', async () => {
        const status = await statusAfterWrite(() => Boom.conflict());

        expect(status).to.equal('hit');
    });

    it('keeps the page if it answered with the status of an error', async () => {
        const status = await statusAfterWrite((h) => h.response().code(422));

        expect(status).to.equal('hit');
    });
});

describe('a write that succeeds in its handler', () => {
    for (const point of ['onPostHandler', 'onPreResponse']) {
        it(`drops the page if its client leaves while ${point} commits it`, async () => {
            const { server, doc, send } = await storeServer();
            const commit = async ({ raw }, h) => {
                raw.res.emit('close');
                await send();
                doc.version = 2;
                return h.continue;
            };
            route(server, '/', {}, () => 'saved', { method: 'PUT', ext: { [point]: { method: commit } } });
            const ended = endOfRequests(server, 2);

            send({}, { method: 'PUT' }).catch(() => undefined);
            await ended;

            expect((await send()).payload).to.equal('{"version":2}');
        });
    }

    it('drops the page if an extension then fails', async () => {
        const { server, send, status } = await storeServer();
        const audit = () => Boom.serverUnavailable();
        route(server, '/', {}, () => 'saved', { method: 'PUT', ext: { onPostHandler: { method: audit } } });
        await send();

        const write = await send({}, { method: 'PUT' });

        expect(write.statusCode).to.equal(503);
        expect(await status()).to.equal('fwd=uri-miss; stored');
    });
});

describe('a write that its handler refuses on the raw response', () => {
    it('keeps the page', async () => {
        const { server, send, status } = await storeServer();
        const refuse = ({ raw }, h) => {
            raw.res.writeHead(403);
            raw.res.end();
            return h.abandon;
        };
        route(server, '/', {}, refuse, { method: 'PUT' });
        await send();

        await send({}, { method: 'PUT' });

        expect(await status()).to.equal('hit');
    });
});

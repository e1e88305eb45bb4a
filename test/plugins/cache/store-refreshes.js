'use strict';

// Stale responses beside an application's extensions, pre methods and clients. store-stale.js has the basic rules.

const Net = require('node:net');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Yar = require('@hapi/yar');

const { PASSWORD, script, travel } = require('../../support/server');
const { endOfRequests, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

describe('a refresh in the background', () => {
    const policy = { staleWhileRevalidate: 60 };

    it('passes a check of X-Forwarded-Proto, beside yar and crumb', async () => {
        const HTTPS = { 'x-forwarded-proto': 'https' };
        const before = [{ plugin: Yar, options: { storeBlank: true, cookieOptions: { password: PASSWORD } } }, Crumb];
        const store = { ignore: { cookies: ['session', 'crumb'], query: ['ref'] } };
        const { server, doc, send } = await storeServer({ before, policy: { ...policy, store } });
        server.ext('onRequest', ({ headers }, h) => {
            const isSecure = headers['x-forwarded-proto'] === 'https';
            return isSecure ? h.continue : h.redirect('https://app.example').takeover();
        });
        await send(HTTPS);
        travel(90_000);
        doc.version = 2;

        const refreshed = endOfRequests(server, 2);
        const stale = await send(HTTPS, { url: '/?ref=mail' });
        await refreshed;
        const later = await send(HTTPS);

        expect(stale.result.version).to.equal(1);
        expect(later.result.version).to.equal(2);
        expect(doc.calls).to.equal(2);
    });

    for (const [cookie, repeated] of [
        ['session=1; _ga=2; theme=dark', '_ga=2; theme=dark'],
        ['session=1', undefined]
    ]) {
        it(`leaves out an ignored cookie, whose session it could overwrite (${cookie})`, async () => {
            const { server, doc, send } = await storeServer({
                policy: { ...policy, store: { ignore: { cookies: ['session'] } } }
            });
            await send({ cookie });
            travel(90_000);
            const seen = [];
            doc.during = ({ headers }) => seen.push(headers.cookie);

            const refreshed = endOfRequests(server, 2);
            await send({ cookie });
            await refreshed;

            expect(seen).to.equal([repeated]);
            expect(statusOf(await send({ cookie }))).to.equal('hit');
            expect(doc.calls).to.equal(2);
        });
    }

    it("does not come from loopback if the visitor's socket has lost its address", async () => {
        const { server, send } = await storeServer({ policy, handler: ({ info }) => info.remoteAddress });
        server.ext('onRequest', ({ headers, raw }, h) => {
            if (headers['if-none-match']) {
                raw.req.socket.remoteAddress = undefined;
            }

            return h.continue;
        });
        await send();
        travel(90_000);

        const refreshed = endOfRequests(server, 2);
        await send({ 'if-none-match': '"only the visitor has this"' });
        await refreshed;

        expect((await send()).payload).to.equal('0.0.0.0');
    });

    it('leaves the handler to the next visitor if it was turned away', async () => {
        // A refresh repeats no condition, so the extension admits only the visitors.
        const VISITOR = { 'if-none-match': '"other"' };
        const { server, doc, send } = await storeServer({ policy });
        server.ext('onRequest', ({ headers }, h) =>
            headers['if-none-match'] ? h.continue : h.response().code(429).takeover()
        );
        await send(VISITOR);
        travel(90_000);
        doc.version = 2;

        const turnedAway = endOfRequests(server, 2);
        const stale = await send(VISITOR);
        await turnedAway;
        const later = await send(VISITOR);

        expect(stale.result.version).to.equal(1);
        expect(later.result.version).to.equal(2);
    });

    it('works for a client that sends no Host', async () => {
        const { server, doc } = await storeServer({ policy });
        await server.start();

        /** Resolves to the entity once `requests` requests have ended on the server. */
        const askByHttp10 = async (requests) => {
            const ended = endOfRequests(server, requests);
            const socket = Net.connect(server.info.port, '127.0.0.1');
            socket.write('GET / HTTP/1.0\r\n\r\n');
            const chunks = await socket.toArray();
            await ended;

            const [, body] = chunks.join('').split('\r\n\r\n');
            return JSON.parse(body);
        };
        await askByHttp10(1);
        travel(90_000);
        doc.version = 2;

        const stale = await askByHttp10(2);
        const later = await askByHttp10(1);

        expect(stale.version).to.equal(1);
        expect(later.version).to.equal(2);
    });
});

describe('a failure before the handler has answered', () => {
    const FAILURES = {
        'a pre method that gives an error': () => Boom.badGateway(),
        'a pre method that returns nothing': () => undefined,
        'a handler that is too slow': () => null
    };

    /** A site with a stale response, whose pre methods now do `pre` and whose handler now hangs. */
    async function setUp(pre) {
        let current = () => 1;
        const routeOptions = {
            pre: [[() => current(), () => current()], { method: Boom.badGateway, failAction: 'ignore' }],
            timeout: { server: 400 }
        };
        const { server, doc, send } = await storeServer({ policy: { staleIfError: 600 }, routeOptions });
        server.ext('onPostHandler', ({ headers }, h) => (headers['x-free'] ? Boom.forbidden() : h.continue));
        await send();

        travel(90_000);
        current = pre;
        doc.during = () => new Promise(() => {});
        return send;
    }

    for (const [name, pre] of Object.entries(FAILURES)) {
        it(`gives the stale response through the later extensions for ${name}`, async () => {
            const send = await setUp(pre);

            const admitted = await send();
            const refused = await send({ 'x-free': '1' });

            expect(admitted.payload).to.equal('{"version":1}');
            expect(refused.statusCode).to.equal(403);
        });
    }
});

describe('an etag function that fails', () => {
    /** A site whose response was stored 90 seconds ago, and whose etag function has failed since. */
    async function setUp() {
        let isDown = false;
        const etag = () => (isDown ? JSON.parse('{') : 1);
        const site = await storeServer({ policy: { staleWhileRevalidate: 60, staleIfError: 600, etag } });
        await site.send();

        isDown = true;
        travel(90_000);
        return site;
    }

    /** Sends a request, and waits for the refresh that it starts. */
    async function sendAndRefresh({ server, send }) {
        const refreshed = endOfRequests(server, 2);
        const res = await send();
        await refreshed;
        return res;
    }

    it('goes on refreshing in the background', async () => {
        const site = await setUp();

        const first = await sendAndRefresh(site);
        const second = await sendAndRefresh(site);

        expect(statusOf(first)).to.equal('hit');
        expect(statusOf(second)).to.equal('hit');
    });

    it('gives the stale response until staleIfError has passed', async () => {
        const site = await setUp();
        await sendAndRefresh(site);

        travel(90_000);
        const byGet = await site.send();
        const byHead = await site.send({}, { method: 'HEAD' });
        travel(600_000);
        const tooLate = await site.send();

        expect(statusOf(byGet)).to.equal('fwd=stale; fwd-status=500; detail=stale-if-error');
        expect(statusOf(byHead)).to.equal('fwd=stale; fwd-status=500; detail=stale-if-error');
        expect(tooLate.statusCode).to.equal(500);
    });
});

'use strict';

const { once } = require('node:events');
const { createReadStream } = require('node:fs');
const { PassThrough } = require('node:stream');
const { setImmediate: nextTurn } = require('node:timers/promises');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { HTML, login, script, travel } = require('../../support/server');
const { BACKENDS, endOfRequests, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const STALE = { staleWhileRevalidate: 60, staleIfError: 600 };

const fail = () => JSON.parse('{');
const together = (count, send) => Promise.all(Array.from({ length: count }, () => send()));

describe('staleWhileRevalidate', () => {
    for (const [where, backend] of Object.entries(BACKENDS)) {
        describe(where, () => {
            it('serves the stale response while one refresh runs in the background', async () => {
                const { server, doc, send } = await storeServer({ ...backend(), policy: STALE });
                await send();
                travel(90_000);
                doc.version = 2;

                const visitorsServed = endOfRequests(server, 5);
                const refreshed = endOfRequests(server, 6);
                doc.during = () => visitorsServed;
                const responses = await together(5, () => send({ 'if-none-match': '"other"' }));
                await refreshed;
                const later = await send();

                for (const res of responses) {
                    expect(res.payload).to.equal('{"version":1}');
                    expect(res.headers['cache-status']).to.equal('hapi-ironbound; hit; ttl=-30');
                }

                expect(later.payload).to.equal('{"version":2}');
                expect(doc.calls).to.equal(2);
            });

            it("refreshes by the visitor's own request, without its conditions", async () => {
                const { server, doc, send } = await storeServer({ ...backend(), policy: { ...STALE, vary: 'X-Lang' } });
                const headers = {
                    'x-lang': 'fr',
                    'x-forwarded-proto': 'https',
                    cookie: '_ga=1',
                    host: 'app.example',
                    'user-agent': 'browser'
                };
                await send(headers);
                travel(90_000);
                doc.version = 2;

                let refresh;
                doc.during = (request) => {
                    refresh = request;
                };

                const refreshed = endOfRequests(server, 2);
                const stale = await send({ ...headers, 'if-none-match': '"other"' }, { remoteAddress: '192.0.2.7' });
                await refreshed;
                const later = await send(headers);

                expect(stale.payload).to.equal('{"version":1}');
                expect(refresh.raw.req.headers).to.equal(headers);
                expect(refresh.info.remoteAddress).to.equal('192.0.2.7');
                expect(later.payload).to.equal('{"version":2}');
                expect(doc.calls).to.equal(2);
            });

            it('lets a request with credentials run the handler itself, while others get the stale response', async () => {
                const { server, doc, send } = await storeServer({ ...backend(), policy: STALE });
                const credentials = { cookie: await login(server), authorization: 'Bearer t' };
                await send();

                for (const [name, value] of Object.entries(credentials)) {
                    const staleVersion = doc.version;
                    const newVersion = ++doc.version;
                    doc.calls = 0;
                    travel(90_000);

                    const othersServed = endOfRequests(server, 2);
                    doc.during = () => othersServed;
                    const [first, second, third] = await together(3, () => send({ [name]: value }));

                    expect(first.result.version, name).to.equal(newVersion);
                    expect(second.result.version, name).to.equal(staleVersion);
                    expect(third.result.version, name).to.equal(staleVersion);
                    expect(doc.calls, name).to.equal(1);
                }
            });
        });
    }

    for (const name of ['cookie', 'authorization']) {
        it(`waits for the handler where the response varies by ${name}`, async () => {
            const { doc, send } = await storeServer({ policy: { ...STALE, vary: name } });
            await send({ [name]: 'a=1' });
            travel(90_000);
            doc.version = 2;

            const res = await send({ [name]: 'a=1' });

            expect(res.payload).to.equal('{"version":2}');
            expect(statusOf(res)).to.equal('fwd=stale; stored');
        });
    }

    const REFRESHES = {
        'keeps the stale response through a refresh that fails': {
            during: () => Promise.reject(Boom.badGateway()),
            status: 200
        },
        'keeps the stale response through a refresh that breaks off': {
            during: (request) => new Promise((resolve) => request.raw.res.once('close', resolve).destroy()),
            status: 200
        },
        'drops the stale response after a refresh that finds it gone': {
            during: () => Promise.reject(Boom.notFound()),
            status: 404
        }
    };

    for (const [title, { during, status }] of Object.entries(REFRESHES)) {
        it(title, async () => {
            const { server, doc, send } = await storeServer({ policy: STALE });
            await send();
            travel(90_000);
            doc.during = during;

            const refreshed = endOfRequests(server, 2);
            await send();
            await refreshed;
            const res = await send();

            expect(res.statusCode).to.equal(status);
        });
    }

    describe('after an extension has turned the refresh away', () => {
        const VISITOR = { 'if-none-match': '"only a visitor has this"' };

        /** Leaves the response too old for staleWhileRevalidate, but not for staleIfError. */
        const setUp = async () => {
            const { server, doc, send } = await storeServer({ policy: STALE });
            server.ext('onRequest', (request, h) => {
                return request.headers['if-none-match'] ? h.continue : h.redirect('https://app.example').takeover();
            });
            await send(VISITOR);
            travel(90_000);

            const turnedAway = endOfRequests(server, 2);
            await send(VISITOR);
            await turnedAway;
            travel(60_000);

            return (error) => {
                doc.during = () => Promise.reject(error);
                return send(VISITOR);
            };
        };

        it('still has the stale response to cover an error', async () => {
            const visitFailingWith = await setUp();

            const res = await visitFailingWith(Boom.badGateway());

            expect(res.statusCode).to.equal(200);
        });

        it('forgets the stale response once the handler has denied it', async () => {
            const visitFailingWith = await setUp();
            await visitFailingWith(Boom.badGateway());

            const denied = await visitFailingWith(Boom.notFound());
            const failed = await visitFailingWith(Boom.badGateway());

            expect(denied.statusCode).to.equal(404);
            expect(failed.statusCode).to.equal(502);
        });
    });
});

describe('staleIfError', () => {
    const policy = { staleIfError: 600 };

    // Each works for version 1 and fails for version 2.
    const FAILURES = {
        'a handler that throws': {
            options: { handler: (_, h, entity) => (entity.version === 1 ? entity : fail()) },
            isLogged: true
        },
        "a handler's own 503": {
            options: { handler: (_, h, entity) => h.response(entity).code(entity.version === 1 ? 200 : 503) },
            isLogged: false
        },
        'a bound template that fails': {
            options: { template: 'page' },
            isLogged: true
        },
        'a view that fails': {
            options: { handler: (_, h, entity) => h.view('page', { entity }) },
            isLogged: true
        }
    };

    for (const [failure, { options, isLogged }] of Object.entries(FAILURES)) {
        const setUp = async () => {
            const check = (version) => (version === 1 ? 'ok' : fail());
            const site = await storeServer({
                policy,
                files: { 'page.hbs': '{{check entity.version}}' },
                viewOptions: { errors: 'error', helpers: { check } },
                ...options
            });
            const good = await site.send(HTML);
            travel(90_000);
            site.doc.version = 2;
            return { ...site, good };
        };

        it(`covers ${failure} with the stale response`, async () => {
            const { server, send, good } = await setUp();

            const res = await send(HTML);

            expect(res.statusCode).to.equal(200);
            expect(res.payload).to.equal(good.payload);
            expect(res.headers.age).to.equal('90');
            expect(res.headers.etag).to.equal(good.headers.etag);
            expect(statusOf(res)).to.match(/^fwd=stale; fwd-status=50\d; detail=stale-if-error$/);

            const hasLog = server.app.logs.some((event) => event.tags.includes('ironbound'));
            expect(hasLog).to.equal(isLogged);
        });

        it(`does not cover ${failure} when the response is purged meanwhile`, async () => {
            const { server, doc, send } = await setUp();
            await send(HTML);
            doc.during = () => server.purge('doc');

            const res = await send(HTML);

            expect(res.statusCode).to.be.at.least(500);
        });
    }

    it('does not cover a view that has never been stored', async () => {
        const { send } = await storeServer({ handler: (_, h) => h.view('page'), viewOptions: { context: fail } });

        const res = await send();

        expect(res.statusCode).to.equal(500);
    });

    it('closes the stream of a response that it covers, also if that then fails', async () => {
        let stream;
        const sorry = (h) => h.response((stream = createReadStream(`${__filename}.missing`))).code(503);
        const { doc, send } = await storeServer({
            policy,
            handler: (_, h, entity) => (entity.version === 1 ? entity : sorry(h))
        });
        await send();
        travel(90_000);
        doc.version = 2;

        const res = await send();

        expect(res.payload).to.equal('{"version":1}');
        expect(stream.destroyed).to.be.true();
    });

    it('closes a stream that a pre method gives after its timeout was covered', async () => {
        const stream = new PassThrough();
        let give = () => null;
        const routeOptions = { pre: [() => give()], timeout: { server: 150 } };
        const { send } = await storeServer({ policy, routeOptions });
        await send();
        travel(90_000);
        let arrive;
        give = () => new Promise((resolve) => (arrive = resolve));

        const res = await send();
        arrive(stream);
        await once(stream, 'close');

        expect(res.payload).to.equal('{"version":1}');
    });

    it("keeps the stale response's ETag if the handler calls h.entity() after its timeout", async () => {
        const handler = (_, h, entity) => h.entity({ etag: `v${entity.version}` }) ?? entity;
        const { server, doc, send } = await storeServer({
            policy,
            handler,
            routeOptions: { timeout: { server: 400 } }
        });
        await send();
        travel(90_000);
        doc.version = 2;
        let goOn;
        doc.during = () => new Promise((resolve) => (goOn = resolve));
        server.ext('onPreResponse', (_, h) => {
            goOn();
            return nextTurn(h.continue);
        });

        const res = await send();

        expect(res.payload).to.equal('{"version":1}');
        expect(res.headers.etag).to.equal('"v1"');
    });

    it('does not cover a 404', async () => {
        const { doc, send } = await storeServer({ policy });
        await send();
        travel(90_000);
        doc.during = () => Promise.reject(Boom.notFound());

        const res = await send();

        expect(res.statusCode).to.equal(404);
    });

    it('does not cover a template that fails beside another status', async () => {
        const { doc, send } = await storeServer({
            policy,
            template: 'page',
            handler: (_, h, entity) => h.response(entity).code(entity.version === 1 ? 200 : 410),
            viewOptions: { context: () => (doc.version === 1 ? {} : fail()) }
        });
        await send(HTML);
        travel(90_000);
        doc.version = 2;

        const res = await send(HTML);

        expect(res.statusCode).to.equal(500);
    });

    it("does not take a pre method's row with a field named takeover for a failure", async () => {
        const pre = [{ method: () => ({ takeover: false }), assign: 'row' }, () => null];
        const { doc, send } = await storeServer({ policy, routeOptions: { pre } });
        await send();
        travel(90_000);
        doc.version = 2;

        const res = await send();

        expect(res.payload).to.equal('{"version":2}');
    });

    it('does not cover with a response that is too old', async () => {
        const { doc, send } = await storeServer({ policy });
        await send();
        travel(690_000);
        doc.during = fail;

        const res = await send();

        expect(res.statusCode).to.equal(500);
    });
});

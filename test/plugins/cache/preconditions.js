'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const { auth, cache } = require('../../../index');
const {
    addBearer,
    addSessions,
    createServer,
    DAY,
    get,
    lastError,
    login,
    route,
    script,
    travel
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const SAVED = new Date('2026-12-01T10:00:00.700Z');
const AT = 'Tue, 01 Dec 2026 10:00:00 GMT';
const BEFORE = 'Tue, 01 Dec 2026 09:59:59 GMT';

/** `doc.calls` counts the handler's runs. */
async function setUp(policy, options, serverOptions) {
    const server = await createServer([auth, cache], serverOptions);
    const doc = { version: 1, saved: SAVED, calls: 0 };
    const functions = { etag: async () => doc.version, lastModified: async () => doc.saved };

    addSessions(server);
    route(
        server,
        '/doc',
        { cacheable: { noCache: true, ...functions, ...policy } },
        () => ++doc.calls && { text: 'x' },
        { method: '*', ...options }
    );

    const send = (headers, method) => server.inject({ url: '/doc', headers, method });
    return {
        server,
        doc,
        send,
        status: async (headers, method) => (await send(headers, method)).statusCode,
        tag: async (headers) => (await send(headers)).headers.etag
    };
}

it('answers 304 from the version without the handler, until the version changes', async () => {
    const { doc, status, tag } = await setUp({}, { response: { schema: Joi.object({ text: Joi.string() }) } });
    const etag = await tag();

    for (const sent of [etag, `W/${etag}`, `"x", ${etag}`, '*', await tag({ 'accept-encoding': 'gzip' })]) {
        expect(await status({ 'if-none-match': sent })).to.equal(304);
    }

    expect(doc.calls).to.equal(2);
    doc.version = 2;
    expect(await status({ 'if-none-match': etag, 'if-modified-since': AT })).to.equal(200);
});

it('asks for the version after auth and validation', async () => {
    const seen = [];
    const etag = ({ auth: { credentials }, query }) => seen.push([credentials.login, query.n]);
    const { server } = await setUp({ etag }, { auth: 'session', validate: { query: Joi.object({ n: Joi.number() }) } });
    const headers = { cookie: await login(server), 'if-none-match': '*' };

    expect((await get(server, '/doc', { 'if-none-match': '*' })).statusCode).to.equal(401);
    expect((await get(server, '/doc?n=x', headers)).statusCode).to.equal(400);
    expect((await get(server, '/doc?n=5', headers)).statusCode).to.equal(304);
    expect(seen).to.equal([['ada', 5]]);
});

it('gives one tag in every process, and another to each user and each varied header', async () => {
    const [a, b] = [
        await setUp({ vary: 'Accept-Language' }, { auth: 'session' }),
        await setUp({ vary: 'Accept-Language' }, { auth: 'session' })
    ];
    const [ada, bob] = [await login(a.server), await login(a.server, { login: 'bob' })];
    const etag = await a.tag({ cookie: ada });

    expect(await b.tag({ cookie: await login(b.server) })).to.equal(etag);
    expect(await a.status({ cookie: bob, 'if-none-match': etag })).to.equal(200);
    expect(await a.status({ cookie: ada, 'accept-language': 'fr', 'if-none-match': etag })).to.equal(200);
    expect(await a.status({ cookie: bob, 'if-match': etag }, 'PUT')).to.equal(200);

    const shared = await setUp({ shareAuthenticated: true }, { auth: 'session' });
    expect(await shared.tag({ cookie: ada })).to.equal(await shared.tag({ cookie: bob }));
});

it('never answers 304 for credentials that it cannot tell apart', async () => {
    for (const [credentials, expected] of [
        [{ id: 1 }, 304],
        [new Map([['id', 1]]), 200],
        [{ id: 1n }, 200]
    ]) {
        const server = await createServer(cache);
        addBearer(server, () => credentials);
        route(server, '/doc', { cacheable: { etag: () => 1 } }, undefined, { auth: 'bearer' });

        const { etag } = (await get(server, '/doc', { authorization: 'Bearer a' })).headers;
        expect((await get(server, '/doc', { authorization: 'Bearer a', 'if-none-match': etag })).statusCode).to.equal(
            expected
        );
    }

    const { server, status, tag } = await setUp({}, { auth: 'session' });
    const cookie = await login(server, {});
    expect(await status({ cookie, 'if-none-match': await tag({ cookie }) })).to.equal(304);
});

it('refuses a stale write with 412 before the handler', async () => {
    const { server, doc, send, status, tag } = await setUp();
    const etag = await tag({ 'accept-encoding': 'gzip' });

    for (const headers of [
        {},
        { 'if-match': etag },
        { 'if-match': '*' },
        { 'if-unmodified-since': AT },
        { 'if-match': etag, 'if-unmodified-since': BEFORE },
        { 'if-modified-since': AT },
        { 'if-none-match': '"x"' }
    ]) {
        expect(await status(headers, 'PUT')).to.equal(200);
    }

    doc.calls = 0;
    for (const headers of [
        { 'if-match': `W/${etag}` },
        { 'if-match': 'junk' },
        { 'if-unmodified-since': BEFORE },
        { 'if-none-match': '*' },
        { 'if-none-match': etag }
    ]) {
        expect(await status(headers, 'DELETE')).to.equal(412);
    }

    doc.version = 2;
    expect((await send({ 'if-match': etag }, 'PUT')).headers['cache-control']).to.equal('no-store');
    expect(await status({ 'if-match': etag })).to.equal(412);
    expect(doc.calls).to.equal(0);
    expect(server.app.logs.at(-1).data.code).to.equal('IRONBOUND_PRECONDITION_FAILED');

    expect(await status({ 'if-match': etag }, 'OPTIONS')).to.equal(200);
    expect(await status({ 'if-match': await tag() })).to.equal(200);
});

it('treats a null version as no resource', async () => {
    const { doc, status } = await setUp();
    Object.assign(doc, { version: null, saved: null });

    expect([await status({ 'if-none-match': '*' }, 'PUT'), await status({ 'if-match': '*' }, 'PUT')]).to.equal([
        200, 412
    ]);
    expect([await status({ 'if-modified-since': AT }), doc.calls]).to.equal([200, 2]);
});

it('answers from lastModified in whole seconds, for the three date formats only', async () => {
    const { doc, send, status, tag } = await setUp({ etag: true });

    for (const date of [AT, 'Tuesday, 01-Dec-26 10:00:00 GMT', 'Tue Dec  1 10:00:00 2026']) {
        expect((await send({ 'if-modified-since': date })).headers).to.include({ 'last-modified': AT });
    }

    expect(doc.calls).to.equal(0);
    expect([await status({ 'if-modified-since': BEFORE }), await status({ 'if-modified-since': '2999' })]).to.equal([
        200, 200
    ]);
    expect(await status({ 'if-none-match': '"other"', 'if-modified-since': AT })).to.equal(200);
    expect(await status({ 'if-none-match': await tag() })).to.equal(304);
    expect(await status({ 'if-match': await tag() }, 'PUT')).to.equal(412);

    travel(0);
    doc.saved = new Date(Date.now() + DAY);
    expect((await send()).headers['last-modified']).to.equal(new Date(Date.now()).toUTCString());
});

it('takes text, numbers and dates as versions, and refuses the rest', async () => {
    const { server, doc, status, tag } = await setUp();
    const tags = new Set();
    for (doc.version of ['', 0, 5n, SAVED, new Date(SAVED.getTime() + 1)]) {
        tags.add(await tag());
    }

    expect(tags.size).to.equal(5);
    for (const wrong of [
        { version: {} },
        { version: NaN },
        { version: 1, saved: AT },
        { version: 1, saved: new Date(NaN) }
    ]) {
        Object.assign(doc, wrong);
        expect(await status()).to.equal(500);
        expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
    }
});

it('names no coding on a server that does not compress', async () => {
    const { send } = await setUp({}, {}, { compression: false });
    const res = await send({ 'accept-encoding': 'gzip' });
    expect([res.headers.etag, res.headers.vary]).to.equal([(await send()).headers.etag, undefined]);
});

it('tags an early 304 although an earlier extension ends the chain', async () => {
    const server = await createServer();
    server.ext('onPreResponse', (request) => request.response);
    await server.register(cache);
    route(server, '/doc', { cacheable: { etag: () => 1 } });

    const { etag } = (await get(server, '/doc')).headers;
    const res = await get(server, '/doc', { 'if-none-match': etag });
    expect([res.statusCode, res.headers.etag]).to.equal([304, etag]);
});

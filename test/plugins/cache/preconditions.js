'use strict';

// Conditions that are answered before the handler, from the policy's etag and lastModified functions.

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

const { describe, it } = (exports.lab = script(Lab.script()));

const SAVED = new Date('2026-12-01T10:00:00.700Z');
const AT_SAVE = 'Tue, 01 Dec 2026 10:00:00 GMT';
const BEFORE_SAVE = 'Tue, 01 Dec 2026 09:59:59 GMT';
const GZIP = { 'accept-encoding': 'gzip' };

/**
 * A server whose `/doc` has `doc.version` as its version and `doc.saved` as its date. `doc.calls` counts the handler's
 * runs. `send(method, headers)` gives a response, and `currentTag(headers)` the ETag of a GET.
 */
async function setUp({ policy, routeOptions, serverOptions } = {}) {
    const server = await createServer([auth, cache], serverOptions);
    const doc = { version: 1, saved: SAVED, calls: 0 };
    const cacheable = { noCache: true, etag: async () => doc.version, lastModified: async () => doc.saved, ...policy };

    addSessions(server);
    server.route({
        method: '*',
        path: '/doc',
        options: { plugins: { cacheable }, ...routeOptions },
        handler: () => {
            ++doc.calls;
            return { text: 'x' };
        }
    });

    const send = (method, headers) => server.inject({ method, url: '/doc', headers });

    async function currentTag(headers) {
        const res = await send('GET', headers);
        return res.headers.etag;
    }

    return { server, doc, send, currentTag };
}

describe('If-None-Match against a version', () => {
    // The 304 has no body that could satisfy the schema.
    const routeOptions = { response: { schema: Joi.object({ text: Joi.string() }) } };

    const matches = {
        'the tag': ({ plain }) => plain,
        'the tag, weakened': ({ plain }) => `W/${plain}`,
        'a list with the tag': ({ plain }) => `"x", ${plain}`,
        '*': () => '*',
        'the tag of a gzip response': ({ zipped }) => zipped
    };

    for (const [name, headerFor] of Object.entries(matches)) {
        it(`answers 304 to ${name} without the handler`, async () => {
            const { doc, send, currentTag } = await setUp({ routeOptions });
            const tags = { plain: await currentTag(), zipped: await currentTag(GZIP) };
            expect(doc.calls).to.equal(2);

            const res = await send('GET', { 'if-none-match': headerFor(tags) });

            expect(res.statusCode).to.equal(304);
            expect(doc.calls).to.equal(2);
        });
    }

    it('answers 304 again for as long as the version stays', async () => {
        const { doc, send, currentTag } = await setUp({ routeOptions });
        const etag = await currentTag();
        await send('GET', { 'if-none-match': etag });

        const res = await send('GET', { 'if-none-match': etag });

        expect(res.statusCode).to.equal(304);
        expect(doc.calls).to.equal(1);
    });

    it('answers 200 once the version has changed, whatever If-Modified-Since says', async () => {
        const { doc, send, currentTag } = await setUp({ routeOptions });
        const etag = await currentTag();
        await send('GET', { 'if-none-match': etag });
        doc.version = 2;

        const res = await send('GET', { 'if-none-match': etag, 'if-modified-since': AT_SAVE });

        expect(res.statusCode).to.equal(200);
    });

    it('tags the 304 although an earlier extension ends the chain', async () => {
        const server = await createServer();
        server.ext('onPreResponse', (request) => request.response);
        await server.register(cache);
        route(server, '/doc', { cacheable: { etag: () => 1 } });
        const full = await get(server, '/doc');

        const res = await get(server, '/doc', { 'if-none-match': full.headers.etag });

        expect(res.statusCode).to.equal(304);
        expect(res.headers.etag).to.equal(full.headers.etag);
    });
});

describe('the etag function', () => {
    /** A route with auth and validation. `seen` has what each call of its etag function saw. */
    async function guarded() {
        const seen = [];
        const etag = (request) => {
            seen.push({ login: request.auth.credentials.login, n: request.query.n });
            return 1;
        };

        const routeOptions = { auth: 'session', validate: { query: Joi.object({ n: Joi.number() }) } };
        const { server } = await setUp({ policy: { etag }, routeOptions });
        return { server, seen, cookie: await login(server) };
    }

    it('is not called for a request that auth refuses', async () => {
        const { server, seen } = await guarded();

        const res = await get(server, '/doc', { 'if-none-match': '*' });

        expect(res.statusCode).to.equal(401);
        expect(seen).to.equal([]);
    });

    it('is not called for a request that validation refuses', async () => {
        const { server, seen, cookie } = await guarded();

        const res = await get(server, '/doc?n=x', { cookie, 'if-none-match': '*' });

        expect(res.statusCode).to.equal(400);
        expect(seen).to.equal([]);
    });

    it('sees the credentials and the validated query', async () => {
        const { server, seen, cookie } = await guarded();

        const res = await get(server, '/doc?n=5', { cookie, 'if-none-match': '*' });

        expect(res.statusCode).to.equal(304);
        expect(seen).to.equal([{ login: 'ada', n: 5 }]);
    });

    it('may return text, a number or a date', async () => {
        const { doc, currentTag } = await setUp();
        const tags = new Set();

        for (const version of ['', 0, 5n, SAVED, new Date(SAVED.getTime() + 1)]) {
            doc.version = version;
            tags.add(await currentTag());
        }

        expect(tags.size).to.equal(5);
    });

    for (const [name, version] of Object.entries({ 'an object': {}, NaN: NaN })) {
        it(`may not return ${name}`, async () => {
            const { server, doc, send } = await setUp();
            doc.version = version;

            const res = await send('GET');

            expect(res.statusCode).to.equal(500);
            expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
        });
    }
});

describe("a version's tag", () => {
    const signedIn = { policy: { vary: 'Accept-Language' }, routeOptions: { auth: 'session' } };

    it('is the same for one user on every server', async () => {
        const first = await setUp(signedIn);
        const second = await setUp(signedIn);

        const firstTag = await first.currentTag({ cookie: await login(first.server) });
        const secondTag = await second.currentTag({ cookie: await login(second.server) });

        expect(secondTag).to.equal(firstTag);
    });

    it("does not match another user's read", async () => {
        const { server, send, currentTag } = await setUp(signedIn);
        const ada = await login(server);
        const bob = await login(server, { login: 'bob' });
        const adasTag = await currentTag({ cookie: ada });

        const res = await send('GET', { cookie: bob, 'if-none-match': adasTag });

        expect(res.statusCode).to.equal(200);
    });

    it("matches another user's write", async () => {
        const { server, send, currentTag } = await setUp(signedIn);
        const ada = await login(server);
        const bob = await login(server, { login: 'bob' });
        const adasTag = await currentTag({ cookie: ada });

        const res = await send('PUT', { cookie: bob, 'if-match': adasTag });

        expect(res.statusCode).to.equal(200);
    });

    it('does not match a read with another value of a varied header', async () => {
        const { server, send, currentTag } = await setUp(signedIn);
        const cookie = await login(server);
        const etag = await currentTag({ cookie });

        const res = await send('GET', { cookie, 'accept-language': 'fr', 'if-none-match': etag });

        expect(res.statusCode).to.equal(200);
    });

    it('is the same for all users with shareAuthenticated', async () => {
        const policy = { shareAuthenticated: true };
        const { server, currentTag } = await setUp({ policy, routeOptions: { auth: 'session' } });
        const ada = await login(server);
        const bob = await login(server, { login: 'bob' });

        const adasTag = await currentTag({ cookie: ada });
        const bobsTag = await currentTag({ cookie: bob });

        expect(bobsTag).to.equal(adasTag);
    });

    // Users can be told apart only by credentials that JSON holds in full.
    const bearers = {
        'matches for credentials that are a plain object': { credentials: { id: 1 }, status: 304 },
        'never matches for credentials that are a Map': { credentials: new Map([['id', 1]]), status: 200 },
        'never matches for credentials with a BigInt': { credentials: { id: 1n }, status: 200 }
    };

    for (const [title, { credentials, status }] of Object.entries(bearers)) {
        it(title, async () => {
            const server = await createServer(cache);
            addBearer(server, () => credentials);
            route(server, '/doc', { cacheable: { etag: () => 1 } }, undefined, { auth: 'bearer' });
            const first = await get(server, '/doc', { authorization: 'Bearer a' });

            const res = await get(server, '/doc', { authorization: 'Bearer a', 'if-none-match': first.headers.etag });

            expect(res.statusCode).to.equal(status);
        });
    }

    it('matches for a session whose data is empty', async () => {
        const { server, send, currentTag } = await setUp({ routeOptions: { auth: 'session' } });
        const cookie = await login(server, {});
        const etag = await currentTag({ cookie });

        const res = await send('GET', { cookie, 'if-none-match': etag });

        expect(res.statusCode).to.equal(304);
    });

    it('names no coding on a server that does not compress', async () => {
        const { send, currentTag } = await setUp({ serverOptions: { compression: false } });

        const res = await send('GET', GZIP);

        expect(res.headers.etag).to.equal(await currentTag());
        expect(res.headers.vary).to.be.undefined();
    });
});

describe('a conditional write', () => {
    const allowed = {
        'no condition': () => ({}),
        'If-Match and the tag': (etag) => ({ 'if-match': etag }),
        'If-Match: *': () => ({ 'if-match': '*' }),
        'If-Unmodified-Since the last save': () => ({ 'if-unmodified-since': AT_SAVE }),
        'If-Match and the tag, whatever If-Unmodified-Since says': (etag) => ({
            'if-match': etag,
            'if-unmodified-since': BEFORE_SAVE
        }),
        'If-Modified-Since, which is for reads': () => ({ 'if-modified-since': AT_SAVE }),
        'If-None-Match and another tag': () => ({ 'if-none-match': '"x"' })
    };

    for (const [name, headersFor] of Object.entries(allowed)) {
        it(`goes ahead with ${name}`, async () => {
            const { send, currentTag } = await setUp();
            const etag = await currentTag(GZIP);

            const res = await send('PUT', headersFor(etag));

            expect(res.statusCode).to.equal(200);
        });
    }

    const refused = {
        'If-Match and the tag, weakened': (etag) => ({ 'if-match': `W/${etag}` }),
        'If-Match and junk': () => ({ 'if-match': 'junk' }),
        'If-Unmodified-Since an earlier time': () => ({ 'if-unmodified-since': BEFORE_SAVE }),
        'If-None-Match: *': () => ({ 'if-none-match': '*' }),
        'If-None-Match and the tag': (etag) => ({ 'if-none-match': etag })
    };

    for (const [name, headersFor] of Object.entries(refused)) {
        it(`answers 412 before the handler with ${name}`, async () => {
            const { doc, send, currentTag } = await setUp();
            const etag = await currentTag(GZIP);
            doc.calls = 0;

            const res = await send('DELETE', headersFor(etag));

            expect(res.statusCode).to.equal(412);
            expect(doc.calls).to.equal(0);
        });
    }
});

describe('If-Match after the version has changed', () => {
    async function afterChange() {
        const { server, doc, send, currentTag } = await setUp();
        const oldTag = await currentTag(GZIP);
        doc.version = 2;
        doc.calls = 0;
        return { server, doc, send, currentTag, oldTag };
    }

    for (const method of ['PUT', 'GET']) {
        it(`refuses a ${method} with the old tag before the handler`, async () => {
            const { server, doc, send, oldTag } = await afterChange();

            const res = await send(method, { 'if-match': oldTag });

            expect(res.statusCode).to.equal(412);
            expect(res.headers['cache-control']).to.equal('no-store');
            expect(doc.calls).to.equal(0);
            expect(server.app.logs.at(-1).data.code).to.equal('IRONBOUND_PRECONDITION_FAILED');
        });
    }

    it('is ignored for OPTIONS', async () => {
        const { send, oldTag } = await afterChange();

        const res = await send('OPTIONS', { 'if-match': oldTag });

        expect(res.statusCode).to.equal(200);
    });

    it('admits a GET with the new tag', async () => {
        const { send, currentTag } = await afterChange();
        const newTag = await currentTag();

        const res = await send('GET', { 'if-match': newTag });

        expect(res.statusCode).to.equal(200);
    });
});

describe('a null version, which says that there is no resource,', () => {
    const cases = {
        'admits a write with If-None-Match: *': {
            method: 'PUT',
            headers: { 'if-none-match': '*' },
            status: 200,
            calls: 1
        },
        'refuses a write with If-Match: *': { method: 'PUT', headers: { 'if-match': '*' }, status: 412, calls: 0 },
        'leaves a read with If-Modified-Since to the handler': {
            method: 'GET',
            headers: { 'if-modified-since': AT_SAVE },
            status: 200,
            calls: 1
        }
    };

    for (const [title, { method, headers, status, calls }] of Object.entries(cases)) {
        it(title, async () => {
            const { doc, send } = await setUp();
            doc.version = null;
            doc.saved = null;

            const res = await send(method, headers);

            expect(res.statusCode).to.equal(status);
            expect(doc.calls).to.equal(calls);
        });
    }
});

describe('the lastModified function', () => {
    // No version: the ETag is a hash of the body.
    const policy = { etag: true };

    for (const date of [AT_SAVE, 'Tuesday, 01-Dec-26 10:00:00 GMT', 'Tue Dec  1 10:00:00 2026']) {
        it(`answers If-Modified-Since: ${date} in whole seconds, without the handler`, async () => {
            const { doc, send } = await setUp({ policy });

            const res = await send('GET', { 'if-modified-since': date });

            expect(res.statusCode).to.equal(304);
            expect(res.headers['last-modified']).to.equal(AT_SAVE);
            expect(doc.calls).to.equal(0);
        });
    }

    it('answers 200 to an earlier date', async () => {
        const { send } = await setUp({ policy });

        const res = await send('GET', { 'if-modified-since': BEFORE_SAVE });

        expect(res.statusCode).to.equal(200);
    });

    it("ignores a date in none of HTTP's three formats", async () => {
        const { send } = await setUp({ policy });

        const res = await send('GET', { 'if-modified-since': '2999' });

        expect(res.statusCode).to.equal(200);
    });

    it('gives way to an If-None-Match that does not match', async () => {
        const { send } = await setUp({ policy });

        const res = await send('GET', { 'if-none-match': '"other"', 'if-modified-since': AT_SAVE });

        expect(res.statusCode).to.equal(200);
    });

    it("leaves If-None-Match to the body's hash", async () => {
        const { send, currentTag } = await setUp({ policy });
        const etag = await currentTag();

        const res = await send('GET', { 'if-none-match': etag });

        expect(res.statusCode).to.equal(304);
    });

    it("cannot admit a write whose If-Match has the body's hash", async () => {
        const { send, currentTag } = await setUp({ policy });
        const etag = await currentTag();

        const res = await send('PUT', { 'if-match': etag });

        expect(res.statusCode).to.equal(412);
    });

    it('has a date in the future sent as the present', async () => {
        const { doc, send } = await setUp({ policy });
        travel(0);
        doc.saved = new Date(Date.now() + DAY);

        const res = await send('GET');

        expect(res.headers['last-modified']).to.equal(new Date(Date.now()).toUTCString());
    });

    for (const [name, saved] of Object.entries({ text: AT_SAVE, 'an invalid date': new Date(NaN) })) {
        it(`may not return ${name}`, async () => {
            const { server, doc, send } = await setUp();
            doc.saved = saved;

            const res = await send('GET');

            expect(res.statusCode).to.equal(500);
            expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
        });
    }
});

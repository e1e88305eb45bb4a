'use strict';

const Vm = require('node:vm');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Handlebars = require('handlebars');

const { cache, view } = require('../../index');
const {
    addBearer,
    cookieOf,
    createServer,
    fullServer,
    get,
    JSON_ONLY,
    login,
    route,
    script,
    statusWith,
    varyOf,
    writeFolder
} = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const DATE = 'Tue, 01 Dec 2026 10:00:00 GMT';
const VERSIONED = { privacy: 'public', maxAge: 60, etag: () => 1 };
const SESSION = { auth: 'session' };
const FILES = { 'page.hbs': 'page {{credentials.login}}', 'other.hbs': 'other' };

/** Asks again as a browser does that holds the response: with its ETag and its date as conditions. */
function revalidate(server, held, headers, url = '/') {
    const conditions = {};
    if (held.headers.etag) {
        conditions['if-none-match'] = held.headers.etag;
    }

    if (held.headers['last-modified']) {
        conditions['if-modified-since'] = held.headers['last-modified'];
    }

    return get(server, url, { ...conditions, ...headers });
}

async function etagOf(server, headers) {
    const res = await get(server, '/', headers);
    return res.headers.etag;
}

describe('two users of one browser', () => {
    const VALIDATORS = {
        'response.etag()': (h, body) => h.response(body).etag('v1'),
        'h.entity()': (h, body) => h.entity({ etag: 'v1', modified: DATE }) ?? body,
        'a date': (h, body) => h.response(body).header('last-modified', DATE)
    };

    const BODIES = {
        'a bound page': { template: 'page', createBody: () => ({}) },
        'a view': { createBody: (credentials, h) => h.view('page', { credentials }) },
        'a text': { createBody: (credentials) => credentials.login }
    };

    for (const [validator, validate] of Object.entries(VALIDATORS)) {
        for (const [body, { template, createBody }] of Object.entries(BODIES)) {
            for (const cacheable of [false, 'private, no-cache']) {
                it(`keeps them apart on ${body} with ${validator}, where cacheable is ${cacheable}`, async () => {
                    const server = await fullServer(FILES);
                    const handler = (request, h) => validate(h, createBody(request.auth.credentials, h));
                    route(server, '/', { cacheable, template }, handler, SESSION);
                    const ada = await login(server);
                    const bob = await login(server, { login: 'bob' });
                    const adasCopy = await get(server, '/', { cookie: ada });

                    const asAda = await revalidate(server, adasCopy, { cookie: ada });
                    const asBob = await revalidate(server, adasCopy, { cookie: bob });
                    const asBobByDate = await get(server, '/', { cookie: bob, 'if-modified-since': DATE });

                    expect(asAda.statusCode).to.equal(304);
                    expect(asBob.statusCode).to.equal(200);
                    expect(asBobByDate.statusCode).to.equal(200);
                });
            }
        }
    }

    it("does not confirm a user's copy by its date once the user has logged out", async () => {
        const server = await fullServer({});
        const handler = (_, h) => h.response('x').header('last-modified', DATE);
        route(server, '/', {}, handler, { auth: { strategy: 'session', mode: 'try' } });
        const usersCopy = await get(server, '/', { cookie: await login(server) });
        const anonymousCopy = await get(server, '/');

        const withUsersCopy = await revalidate(server, usersCopy);
        const withAnonymousCopy = await revalidate(server, anonymousCopy);

        expect(withUsersCopy.statusCode).to.equal(200);
        expect(withAnonymousCopy.statusCode).to.equal(304);
    });

    it('tells sessions apart that validate gives the same credentials', async () => {
        const validate = () => ({ isValid: true, credentials: { role: 'user' } });
        const server = await fullServer({}, {}, { validate });
        route(server, '/', { cacheable: VERSIONED }, undefined, SESSION);
        const adasCopy = await get(server, '/', { cookie: await login(server) });
        const bob = await login(server, { login: 'bob' });

        const res = await revalidate(server, adasCopy, { cookie: bob });

        expect(res.statusCode).to.equal(200);
    });

    it('keeps them apart by each strategy that is asked, however often', async () => {
        const server = await fullServer({});
        server.auth.strategy('admin', 'iron-cookie', { password: 'a'.repeat(32), cookie: { name: 'admin' } });
        const handler = async (request) => {
            await server.auth.test('session', request);
            await server.auth.test('admin', request);
            return 'both';
        };
        route(server, '/', { cacheable: VERSIONED }, handler, SESSION);
        const session = await login(server);
        const firstAdmin = await server.auth.api.admin.cookie({ role: 'a' });
        const secondAdmin = await server.auth.api.admin.cookie({ role: 'b' });
        const firstCopy = await get(server, '/', { cookie: `${session}; ${firstAdmin}` });

        const res = await revalidate(server, firstCopy, { cookie: `${session}; ${secondAdmin}` });

        expect(res.statusCode).to.equal(200);
    });

    it("gives a user's response no ETag if it has no date either", async () => {
        const server = await fullServer({});
        route(server, '/', { cacheable: { etag: false, lastModified: () => null } }, undefined, SESSION);
        const cookie = await login(server);

        const res = await get(server, '/', { cookie });

        expect(res.headers).to.not.include('etag');
    });
});

describe('the users of another scheme', () => {
    const ADA = { authorization: 'Bearer ada' };
    const BOB = { authorization: 'Bearer bob' };

    async function versionedServer(toCredentials) {
        const server = await createServer(cache);
        addBearer(server, toCredentials);
        route(server, '/', { cacheable: VERSIONED }, undefined, { auth: 'bearer' });
        return server;
    }

    it('keeps them apart on a page', async () => {
        const server = await fullServer(FILES);
        addBearer(server);
        route(server, '/', {}, (_, h) => h.view('page').etag('v1'), { auth: 'bearer' });
        const adasCopy = await get(server, '/', ADA);

        const res = await revalidate(server, adasCopy, BOB);

        expect(res.statusCode).to.equal(200);
    });

    it('leaves the ETag alone on a route that uses no plugin', async () => {
        const server = await fullServer(FILES);
        addBearer(server);
        route(server, '/', {}, (_, h) => h.response('x').etag('v1'), { auth: 'bearer' });

        const res = await get(server, '/', { ...ADA, 'if-none-match': '"v1"' });

        expect(res.statusCode).to.equal(304);
        expect(res.headers.etag).to.equal('"v1"');
    });

    it('confirms nothing for credentials that hide their user, however deep', async () => {
        class User {
            #name;

            constructor(name) {
                this.#name = name;
            }

            get name() {
                return this.#name;
            }
        }

        const server = await versionedServer((name) => ({ user: new User(name), scope: ['a'] }));
        const adasCopy = await get(server, '/', ADA);

        const res = await revalidate(server, adasCopy, BOB);

        expect(res.statusCode).to.equal(200);
    });

    it('confirms a copy for equal credentials whose values are empty', async () => {
        const server = await versionedServer(() => ({ user: null, scope: [], app: {} }));
        const adasCopy = await get(server, '/', ADA);

        const res = await revalidate(server, adasCopy, BOB);

        expect(res.statusCode).to.equal(304);
    });

    it('serialises the credentials no more often for 5,000 ETags than for one', async () => {
        let serialised = 0;
        const toJSON = () => {
            ++serialised;
            return 'ada';
        };
        const server = await versionedServer(() => ({ toJSON }));
        const etag = await etagOf(server, ADA);
        const [version] = etag.split('.');

        const countFor = async (length) => {
            const etags = Array(length).fill(`${version}.x"`);
            serialised = 0;
            await get(server, '/', { ...ADA, 'if-none-match': etags.join() });
            return serialised;
        };
        const forMany = await countFor(5000);
        const forOne = await countFor(1);

        expect(forMany).to.equal(forOne);
    });
});

describe("a handler's own ETag", () => {
    /** A user's route that answers with the condition that an onRequest extension saw, and the ETag that it sent. */
    async function setUp() {
        const server = await fullServer({});
        server.ext('onRequest', (request, h) => {
            request.app.seen = request.headers['if-match'] ?? request.headers['if-none-match'];
            return h.continue;
        });
        const handler = (request, h) => h.response([request.app.seen]).etag('v1');
        route(server, '/', { cacheable: 'no-cache' }, handler, { method: ['GET', 'PUT'], ...SESSION });

        const cookie = await login(server);
        return { server, cookie, etag: await etagOf(server, { cookie }) };
    }

    for (const condition of ['if-match', 'if-none-match']) {
        it(`comes back unchanged in the ${condition} of a PUT`, async () => {
            const { server, cookie, etag } = await setUp();

            const res = await server.inject({ method: 'PUT', url: '/', headers: { cookie, [condition]: etag } });

            expect(etag).to.not.equal('"v1"');
            expect(res.result).to.equal(['"v1"']);
        });
    }

    it('satisfies the if-match of a GET', async () => {
        const { server, cookie, etag } = await setUp();

        const res = await get(server, '/', { cookie, 'if-match': etag });

        expect(res.statusCode).to.equal(200);
    });

    it('differs by the headers that the handler varies on, except the coding', async () => {
        const server = await fullServer({});
        const handler = (_, h) => h.response('x').etag('v1').vary('origin').vary('accept-encoding');
        route(server, '/', { cacheable: true }, handler);

        const etag = await etagOf(server, { origin: 'a' });
        const withGzip = await etagOf(server, { origin: 'a', 'accept-encoding': 'gzip' });
        const withOtherOrigin = await etagOf(server, { origin: 'b' });

        expect(withGzip).to.equal(etag);
        expect(withOtherOrigin).to.not.equal(etag);
    });
});

describe('the headers of a 304', () => {
    /** What a handler may do that the policy does not declare. */
    const SURPRISES = {
        Vary: (_, response) => response.vary('cookie'),
        'Cache-Control': (_, response) => response.header('cache-control', 'private, max-age=5'),
        'CDN-Cache-Control': (_, response) => response.header('cdn-cache-control', 'no-store'),
        'raw Cache-Control': ({ raw }) => raw.res.setHeader('cache-control', 'private'),
        cookie: (_, response) => response.state('a', 'b'),
        'Last-Modified': (_, response) => response.header('last-modified', DATE),
        'look at the session': (request) => request.server.auth.test('session', request).catch(() => undefined)
    };

    for (const [name, surprise] of Object.entries(SURPRISES)) {
        it(`repeats what the handler's ${name} made of the 200`, async () => {
            const server = await fullServer({});
            route(server, '/', { cacheable: { sMaxAge: 60, etag: () => 1 } }, async (request, h) => {
                const response = h.response('x');
                await surprise(request, response);
                return response;
            });
            const full = await get(server, '/');

            const res = await revalidate(server, full);

            expect(res.statusCode).to.equal(304);
            expect(res.headers['cache-control']).to.equal(full.headers['cache-control']);
            expect(res.headers['cdn-cache-control']).to.equal(full.headers['cdn-cache-control']);
            expect(varyOf(res)).to.equal(varyOf(full));
        });
    }

    async function datedServer() {
        const server = await fullServer({});
        const cacheable = { privacy: 'public', maxAge: 60, tags: 'a', lastModified: () => new Date(DATE) };
        route(server, '/', { cacheable }, (_, h) => h.response('x').vary('cookie'), { cors: true });
        return server;
    }

    it('leaves the stored headers alone where a date decided', async () => {
        const server = await datedServer();

        const res = await get(server, '/', { 'if-modified-since': DATE, origin: 'https://app.example' });

        expect(res.statusCode).to.equal(304);
        expect(res.headers['cache-control']).to.be.undefined();
        expect(res.headers.vary).to.be.undefined();
        expect(res.headers['surrogate-key']).to.be.undefined();
    });

    it('is private where a date decided but a cookie is set', async () => {
        const server = await datedServer();
        server.state('auto', { autoValue: 'x' });

        const res = await get(server, '/', { 'if-modified-since': DATE });

        expect(res.headers['cache-control']).to.equal('private, no-cache');
    });

    it('leaves the stored tags in force where a function has no entity to make them from', async () => {
        const server = await fullServer({});
        const tags = ({ response }) => `a-${response.source?.id}`;
        route(server, '/', { cacheable: { ...VERSIONED, tags } }, () => ({ id: 7 }));
        const full = await get(server, '/');

        const res = await revalidate(server, full);

        expect(full.headers['surrogate-key']).to.equal('a-7');
        expect(res.headers['surrogate-key']).to.be.undefined();
    });
});

describe('a versioned page with a context function', () => {
    async function themedServer(handler) {
        const server = await fullServer(FILES, { context: () => ({}) });
        server.state('theme', {});
        route(server, '/', { cacheable: VERSIONED, template: 'page' }, handler);
        return server;
    }

    it('answers 304 before the handler', async () => {
        let calls = 0;
        const server = await themedServer(() => ({ calls: ++calls }));
        const dark = await get(server, '/', { cookie: 'theme=dark' });

        const res = await revalidate(server, dark, { cookie: 'theme=dark' });

        expect(res.statusCode).to.equal(304);
        expect(calls).to.equal(1);
        expect(res.headers['cache-control']).to.equal('private, max-age=60');
        expect(varyOf(res)).to.equal(varyOf(dark));
    });

    it('keeps visitors apart by their cookies', async () => {
        const server = await themedServer();
        const dark = await get(server, '/', { cookie: 'theme=dark' });

        const res = await revalidate(server, dark, { cookie: 'theme=light' });

        expect(res.statusCode).to.equal(200);
    });

    it('does not confirm a page whose token went with a cookie that the browser has lost', async () => {
        let tokens = 0;
        const context = (request) => ({ token: request.app.token });
        const server = await fullServer({ 'page.hbs': '{{token}}' }, { context });
        server.state('token', {});
        route(server, '/', { cacheable: VERSIONED, template: 'page' }, (request, h) => {
            request.app.token = String(++tokens);
            return h.response({}).state('token', request.app.token);
        });
        const first = await get(server, '/');

        const res = await revalidate(server, first);

        expect(res.payload).to.equal('2');
        expect(cookieOf(res)).to.equal('token=2');
    });
});

describe('a template that is chosen for each request', () => {
    const nameOf = (request) => request.headers['x-name'];

    const CHOICES = {
        'a name function': { template: { name: nameOf } },
        'h.view()': { handler: (request, h) => h.view(nameOf(request)) },
        'response.template()': { handler: (request, h) => h.response({}).template(nameOf(request)) }
    };

    for (const [name, { template, handler }] of Object.entries(CHOICES)) {
        it(`is part of the ETag where ${name} chose it`, async () => {
            const server = await fullServer(FILES);
            route(server, '/', { cacheable: VERSIONED, template }, handler);
            const first = await get(server, '/', { 'x-name': 'page' });

            const same = await revalidate(server, first, { 'x-name': 'page' });
            const other = await revalidate(server, first, { 'x-name': 'other' });

            expect(same.statusCode).to.equal(304);
            expect(other.payload).to.equal('other');
        });
    }
});

describe('a new deployment', () => {
    async function deploy(policy, { page = '{{> row}}{{label 1}}', row = 'row', constant = 'a', release } = {}) {
        const engine = Handlebars.create();
        engine.registerPartial('row', row);
        const relativeTo = writeFolder({
            'page.hbs': page,
            'helpers/label.js': `const LABEL = '${constant}'; module.exports = () => LABEL;`
        });

        const server = await createServer([{ plugin: cache, options: { release } }, view]);
        server.views({ engines: { hbs: engine }, relativeTo, helpersPath: 'helpers' });
        route(server, '/', { cacheable: { noCache: true, ...policy }, template: 'page' });
        await server.initialize();
        return server;
    }

    const POLICIES = {
        'a version': { etag: () => 1 },
        'lastModified alone': { etag: false, lastModified: () => new Date(DATE) }
    };

    const CHANGES = {
        'a template': { page: 'new' },
        'a partial': { row: 'new' },
        'a helper': { constant: 'b' },
        'the release': { release: '7f3a' }
    };

    for (const [name, policy] of Object.entries(POLICIES)) {
        it(`confirms a page under ${name} while nothing has changed`, async () => {
            const held = await get(await deploy(policy), '/');
            const server = await deploy(policy);

            const res = await revalidate(server, held);

            expect(res.statusCode).to.equal(304);
        });

        for (const [changed, change] of Object.entries(CHANGES)) {
            it(`sends a new page under ${name} once ${changed} has changed`, async () => {
                const held = await get(await deploy(policy), '/');
                const server = await deploy(policy, change);

                const byValidators = await revalidate(server, held);
                const byDate = await get(server, '/', { 'if-modified-since': DATE });

                expect(byValidators.statusCode).to.equal(200);
                expect(byDate.statusCode).to.equal(200);
            });
        }
    }

    it("makes the release part of the JSON's ETag too", async () => {
        const policy = POLICIES['a version'];
        const first = await deploy(policy, { release: 'a' });
        const sameRelease = await deploy(policy, { release: 'a' });
        const nextRelease = await deploy(policy, { release: 'b' });

        const etag = await etagOf(first, JSON_ONLY);

        expect(await etagOf(sameRelease, JSON_ONLY)).to.equal(etag);
        expect(await etagOf(nextRelease, JSON_ONLY)).to.not.equal(etag);
    });
});

describe('a Buffer under a Content-Security-Policy with a nonce', () => {
    it('gets its ETag from its bytes alone', async () => {
        const server = await fullServer({});
        route(server, '/', { cacheable: true }, (request, h) => {
            const policy = `script-src 'nonce-${request.query.nonce}'`;
            return h.response(Buffer.from('x')).header('content-security-policy', policy);
        });
        const first = await get(server, '/?nonce=a');

        const res = await revalidate(server, first, {}, '/?nonce=b');

        expect(res.statusCode).to.equal(304);
    });
});

describe('a Date from another realm', () => {
    const foreignDate = (text) => Vm.runInNewContext(`new Date('${text}')`);

    it('serves as a version and as lastModified', async () => {
        const saved = foreignDate(DATE);
        const server = await fullServer({});
        route(server, '/', { cacheable: { etag: () => saved, lastModified: () => saved } });

        const res = await get(server, '/');

        expect(res.headers['last-modified']).to.equal(DATE);
        expect(res.headers).to.include('etag');
    });

    it('serves as legacy.until', async () => {
        const server = await fullServer({}, {}, { legacy: { password: 'old', until: foreignDate('2100-01-01') } });

        const cookie = await login(server);

        expect(await statusWith(server, cookie)).to.equal(200);
    });
});

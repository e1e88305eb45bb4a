'use strict';

// The store gives nobody a user's page, and lets no hit skip an access check.

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Vision = require('@hapi/vision');
const Yar = require('@hapi/yar');
const Handlebars = require('handlebars');
const Joi = require('joi');

const { cache } = require('../../../index');
const {
    addBearer,
    cookieOf,
    createServer,
    get,
    login,
    PASSWORD,
    route,
    script,
    varyOf,
    writeFolder
} = require('../../support/server');
const { STORED, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const TRY = { auth: { strategy: 'session', mode: 'try' } };

describe('a signed-in user', () => {
    it("neither gets the visitors' page nor leaves theirs, by any scheme and whatever the handler says", async () => {
        const handler = ({ auth }, h) =>
            h.response(auth.isAuthenticated ? 'mine' : 'anyone').header('cache-control', 'public, max-age=60');
        const { server, send } = await storeServer({ handler, routeOptions: TRY });
        const injected = { auth: { strategy: 'session', credentials: {} } };
        const cookie = await login(server);

        const firstUser = await send({}, injected);
        const firstVisitor = await send();
        const injectedUser = await send({}, injected);
        const cookieUser = await send({ cookie });
        const lastVisitor = await send();

        expect(firstUser.payload).to.equal('mine');
        expect(firstVisitor.payload).to.equal('anyone');
        expect(injectedUser.payload).to.equal('mine');
        expect(cookieUser.payload).to.equal('mine');
        expect(statusOf(cookieUser)).to.equal('fwd=bypass; detail=signed-in');
        expect(lastVisitor.payload).to.equal('anyone');
        expect(statusOf(lastVisitor)).to.equal('hit');
    });

    it('leaves no page whose context function found the session', async () => {
        const context = async (request) => {
            const { credentials } = await request.server.auth
                .test('session', request)
                .catch(() => ({ credentials: {} }));
            return credentials;
        };
        const files = { 'page.hbs': '[{{login}}]' };
        const { server, send } = await storeServer({ template: 'page', files, viewOptions: { context } });
        const cookie = await login(server);

        const firstVisitor = await send();
        const user = await send({ cookie });
        const lastVisitor = await send();

        expect(firstVisitor.payload).to.equal('[]');
        expect(statusOf(firstVisitor)).to.equal('fwd=uri-miss; stored');
        expect(user.payload).to.equal('[ada]');
        expect(statusOf(user)).to.equal('fwd=vary-miss; detail=personal');
        expect(lastVisitor.payload).to.equal('[]');
        expect(statusOf(lastVisitor)).to.equal('hit');
    });

    it("gets no guest's page from a handler that tests another scheme", async () => {
        const handler = (request) =>
            request.server.auth.test('key', request).then(
                ({ credentials }) => credentials.key,
                () => 'guest'
            );
        const { server, send } = await storeServer({ handler });
        const authenticate = ({ headers }, h) =>
            headers['x-key'] ? h.authenticated({ credentials: { key: headers['x-key'] } }) : Boom.unauthorized();
        server.auth.scheme('key', () => ({ authenticate }));
        server.auth.strategy('key', 'key');

        const guest = await send();
        const user = await send({ 'x-key': 'ada' });

        expect(statusOf(guest)).to.equal('fwd=uri-miss; detail=personal');
        expect(user.payload).to.equal('ada');
    });

    it('leaves no page that says why their credentials were refused', async () => {
        const { server, send } = await storeServer();
        const authenticate = ({ headers }) =>
            headers['x-key']
                ? Boom.unauthorized(`The key of ${headers['x-key']} has expired`)
                : Boom.unauthorized(null, 'key');
        server.auth.scheme('key', () => ({ authenticate }));
        server.auth.strategy('key', 'key');
        route(server, '/why', { cacheable: STORED }, ({ auth }) => auth.error.message, {
            auth: { strategy: 'key', mode: 'try' }
        });

        const refused = await send({ 'x-key': 'ada' }, { url: '/why' });
        const anonymous = await send({}, { url: '/why' });

        expect(refused.payload).to.equal('The key of ada has expired');
        expect(anonymous.payload).to.equal('Missing authentication');
    });

    it('still gets a 304 before the handler', async () => {
        const { server, doc, send } = await storeServer({ policy: { etag: () => 1 }, routeOptions: TRY });
        const cookie = await login(server);
        const first = await send({ cookie });

        const res = await send({ cookie, 'if-none-match': first.headers.etag });

        expect(res.statusCode).to.equal(304);
        expect(doc.calls).to.equal(1);
    });
});

describe('a request that is injected with values', () => {
    for (const owner of ['app', 'plugins']) {
        it(`neither fills the store nor is answered from it (${owner})`, async () => {
            const { send } = await storeServer({ handler: (request) => (request[owner].preview ? 'draft' : 'public') });
            const preview = () => send({}, { [owner]: { preview: true } });

            const responses = [await preview(), await send(), await preview()];

            expect(responses.map(({ payload }) => payload)).to.equal(['draft', 'public', 'draft']);
            expect(statusOf(responses[0])).to.equal('fwd=bypass; detail=left-on-request');
        });
    }
});

describe('credentials that hapi does not call authenticated', () => {
    const handler = ({ auth }) => ({ seen: auth.credentials ?? null });

    it("count as a user's when they are injected into a route without auth", async () => {
        const { send } = await storeServer({ handler });

        const ada = await send({}, { auth: { strategy: 'session', credentials: { login: 'ada' } } });
        const stranger = await send();

        expect(ada.result.seen).to.equal({ login: 'ada' });
        expect(ada.headers['cache-control']).to.equal('private, max-age=60');
        expect(stranger.result.seen).to.be.null();
    });

    it("count as a user's when a scheme refuses them in try mode", async () => {
        const { server, send } = await storeServer();
        const authenticate = ({ headers }, h) => {
            const data = headers['x-token'] ? { credentials: { login: 'ada' } } : undefined;
            return h.unauthenticated(Boom.unauthorized('Expired'), data);
        };
        server.auth.scheme('expired', () => ({ authenticate }));
        server.auth.strategy('expired', 'expired');
        route(server, '/try', { cacheable: STORED }, handler, { auth: { strategy: 'expired', mode: 'try' } });

        const ada = await send({ 'x-token': 'old' }, { url: '/try' });
        const stranger = await send({}, { url: '/try' });

        expect(ada.result.seen).to.equal({ login: 'ada' });
        expect(ada.headers['cache-control']).to.equal('private, max-age=60');
        expect(stranger.result.seen).to.be.null();
    });
});

describe('a visitor with a cookie that matters', () => {
    it('passes the store by while a flash message waits', async () => {
        const { server, send } = await storeServer({ template: 'page', files: { 'page.hbs': '[{{flash}}]' } });
        route(server, '/flash', {}, async (request) => {
            await request.session().flash('Saved');
            return 'left';
        });
        await send();
        const cookie = cookieOf(await get(server, '/flash'));

        const shown = await send({ cookie });
        const stranger = await send();

        expect(shown.payload).to.equal('[Saved]');
        expect(statusOf(shown)).to.equal('fwd=bypass; detail=flash');
        expect(stranger.payload).to.equal('[]');
    });

    it("passes the store by with yar's cookie, which the application defined", async () => {
        const before = [{ plugin: Yar, options: { storeBlank: false, cookieOptions: { password: PASSWORD } } }];
        const { server, send } = await storeServer({ before, handler: ({ yar }) => `Hello, ${yar.get('name')}` });
        route(server, '/name', {}, ({ yar }) => yar.set('name', 'Ada'));
        const cookie = cookieOf(await get(server, '/name'));

        const ada = await send({ cookie });
        const stranger = await send();
        const adaAgain = await send({ cookie });

        expect(ada.payload).to.equal('Hello, Ada');
        expect(stranger.payload).to.equal('Hello, null');
        expect(adaAgain.payload).to.equal('Hello, Ada');
        expect(statusOf(adaAgain)).to.equal('fwd=bypass; detail=cookie');
    });
});

describe('vision without the view plugin, whose context function reads a cookie', () => {
    const render = (request) => request.render('page');

    async function setUp(plugins, handler) {
        const options = {
            engines: { hbs: Handlebars.create() },
            path: writeFolder({ 'page.hbs': '[{{who}}]' }),
            context: ({ state }) => state
        };
        const server = await createServer([cache, { plugin: Vision, options }]);
        server.state('who', {});
        route(server, '/', plugins, handler);
        return server;
    }

    const HANDLERS = { 'request.render()': render, 'h.view()': (_, h) => h.view('page') };

    for (const [name, handler] of Object.entries(HANDLERS)) {
        it(`lets the page of ${name} depend on cookies, on a hit too`, async () => {
            const server = await setUp({ cacheable: STORED }, handler);

            const ada = await get(server, '/', { cookie: 'who=ada' });
            await get(server, '/');
            const hit = await get(server, '/');

            expect(ada.payload).to.equal('[ada]');
            expect(ada.headers['cache-control']).to.equal('private, max-age=60');
            expect(statusOf(hit)).to.equal('hit');
            expect(hit.payload).to.equal('[]');
            expect(hit.headers['content-type']).to.equal('text/html; charset=utf-8');
            expect(varyOf(hit)).to.equal(['cookie']);
        });
    }

    it('leaves request.render() alone on a route without a policy', async () => {
        const server = await setUp({}, render);

        const res = await get(server, '/', { cookie: 'who=ada' });

        expect(res.headers['cache-control']).to.equal('no-cache');
    });
});

/** A server with the bearer strategy. `ask(token, headers)` requests `/members`, which the test adds. */
async function membersServer() {
    const { server, send } = await storeServer();
    addBearer(server);

    const ask = (token, headers) => send({ authorization: `Bearer ${token}`, ...headers }, { url: '/members' });
    return { server, ask };
}

function addMembersRoute(server, options) {
    const cacheable = { ...STORED, shareAuthenticated: true };
    route(server, '/members', { cacheable }, undefined, { auth: 'bearer', ...options });
}

describe('an access check on a stored page', () => {
    const forbidIf =
        (name) =>
        ({ headers }, h) =>
            headers[name] ? Boom.forbidden() : h.continue;

    const REFUSALS = {
        authentication: { headers: { authorization: 'Bearer bad' }, statusCode: 401 },
        validation: { headers: { 'x-n': 'x' }, statusCode: 400 },
        "the server's onPreHandler extension": { headers: { 'x-server': '1' }, statusCode: 403 },
        "the route's onPreHandler extension": { headers: { 'x-route': '1' }, statusCode: 403 }
    };

    for (const [name, { headers, statusCode }] of Object.entries(REFUSALS)) {
        it(`comes before a hit in ${name}`, async () => {
            const { server, ask } = await membersServer();
            addMembersRoute(server, {
                validate: { headers: Joi.object({ 'x-n': Joi.number() }).unknown() },
                ext: { onPreHandler: { method: forbidIf('x-route') } }
            });
            server.ext('onPreHandler', forbidIf('x-server'));
            await ask('ada');

            const admitted = await ask('bob');
            const refused = await ask('ada', headers);

            expect(statusOf(admitted)).to.equal('hit');
            expect(refused.statusCode).to.equal(statusCode);
        });
    }

    const paidOnly = ({ auth }, h) => (auth.credentials?.token === 'paid' ? h.continue : Boom.forbidden());

    /** Plugins that add the members' route and its check. */
    const PAYWALLS = {
        'it is added in server.dependency()': (server) => {
            addMembersRoute(server);
            server.dependency('cacheable', () => server.ext('onPreHandler', paidOnly));
        },
        'it is ordered after the cache plugin': (server) => {
            addMembersRoute(server);
            server.ext('onPreHandler', paidOnly, { after: 'cacheable' });
        },
        'its route is added in server.dependency()': (server) => {
            server.dependency('cacheable', () =>
                addMembersRoute(server, { ext: { onPreHandler: { method: paidOnly } } })
            );
        },
        'it is a pre method': (server) => addMembersRoute(server, { pre: [paidOnly] })
    };

    for (const [name, register] of Object.entries(PAYWALLS)) {
        it(`comes before a hit where ${name}`, async () => {
            const { server, ask } = await membersServer();
            await server.register({ name: 'paywall', register });
            await server.initialize();
            await ask('paid');

            const paid = await ask('paid');
            const free = await ask('free');

            expect(statusOf(paid)).to.equal('hit');
            expect(free.statusCode).to.equal(403);
        });
    }

    it('gives a visitor without credentials no page that a pre method let only a user have', async () => {
        const { server, ask } = await membersServer();
        addMembersRoute(server, { auth: { strategy: 'bearer', mode: 'try' }, pre: [paidOnly] });
        await ask('paid');

        const res = await get(server, '/members');

        expect(res.statusCode).to.equal(403);
    });

    it('can read the entity of a hit after the handler', async () => {
        const { server, send } = await storeServer({ template: 'page' });
        server.ext('onPostHandler', ({ headers, response }, h) => {
            const isPaid = response.source.version <= headers['x-paid-up-to'];
            return isPaid ? h.continue : Boom.forbidden();
        });

        const miss = await send({ 'x-paid-up-to': '1' });
        const hit = await send({ 'x-paid-up-to': '1' });
        const refused = await send({ 'x-paid-up-to': '0' });

        expect(miss.statusCode).to.equal(200);
        expect(miss.headers.age).to.equal('0');
        expect(hit.statusCode).to.equal(200);
        expect(hit.headers.age).to.equal('0');
        expect(refused.statusCode).to.equal(403);
        expect(refused.headers.age).to.be.undefined();
    });
});

// Such a page stays out of proxies, unless its policy invites them.
describe('a page that members share', () => {
    const POLICIES = [
        { policy: {}, header: 'private, max-age=60' },
        { policy: { privacy: 'private' }, header: 'private, max-age=60' },
        { policy: { privacy: 'public' }, header: 'public, max-age=60' },
        { policy: { sMaxAge: 9 }, header: 'max-age=60, s-maxage=9' },
        { policy: { cdn: 'max-age=9' }, header: 'max-age=60' }
    ];

    async function setUp(policy) {
        const site = await membersServer();
        const cacheable = { maxAge: 60, store: true, shareAuthenticated: true, tags: 'members', ...policy };
        route(site.server, '/members', { cacheable }, undefined, { auth: 'bearer' });
        return site;
    }

    for (const { policy, header } of POLICIES) {
        it(`is stored with ${header} under ${JSON.stringify(policy)}`, async () => {
            const { ask } = await setUp(policy);

            const miss = await ask('ada');
            const hit = await ask('bob');
            const stranger = await ask('bad');

            expect(miss.headers['cache-control']).to.equal(header);
            expect(hit.headers['cache-control']).to.equal(header);
            expect(statusOf(hit)).to.equal('hit');
            expect(stranger.statusCode).to.equal(401);
        });

        it(`is purged by its tag under ${JSON.stringify(policy)}`, async () => {
            const { server, ask } = await setUp(policy);
            await ask('ada');

            await server.purge('members');
            const res = await ask('ada');

            expect(statusOf(res)).to.equal('fwd=uri-miss; stored');
        });
    }
});

'use strict';

// `store.key`, `store.ignore` and `store.maxBytes`, and the options that stop start-up.

const { inspect } = require('node:util');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Yar = require('@hapi/yar');

const {
    cookieOf,
    expectCode,
    lastError,
    login,
    PASSWORD,
    post,
    reasons,
    route,
    script,
    varyOf
} = require('../../support/server');
const { endOfRequests, expectHits, STORED, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const MISS = 'fwd=uri-miss; stored';
const TRY = { auth: { strategy: 'session', mode: 'try' } };
const NEIGHBOURS = [{ plugin: Yar, options: { cookieOptions: { password: PASSWORD } } }, Crumb];

const withStore = (store, options) => storeServer({ ...options, policy: { ...options?.policy, store } });

describe('store.key', () => {
    it('joins its result to the key, after every onPreHandler extension', async () => {
        const site = await withStore({ key: async ({ app }) => app.tenant });
        await site.server.initialize();
        site.server.ext('onPreHandler', ({ app, headers }, h) => {
            app.tenant = headers['x-tenant'];
            return h.continue;
        });

        await expectHits(site, [
            { headers: { 'x-tenant': 'a' }, isHit: false },
            { headers: { 'x-tenant': 'b' }, isHit: false },
            { headers: { 'x-tenant': '' }, isHit: false },
            { headers: { 'x-tenant': 'a' }, isHit: true },
            { headers: { 'x-tenant': 'b' }, isHit: true },
            { headers: { 'x-tenant': '' }, isHit: true }
        ]);
    });

    const BAD_KEYS = {
        'returns nothing': () => undefined,
        'returns a number': () => 5,
        'resolves to null': async () => null,
        throws: () => JSON.parse('{'),
        'rejects with a 404': () => Promise.reject(Boom.notFound())
    };

    for (const [name, key] of Object.entries(BAD_KEYS)) {
        it(`answers a coded 500 in place of the handler if it ${name}`, async () => {
            const routeOptions = { pre: [{ method: () => 1, failAction: 'ignore' }] };
            const { server, doc, send } = await withStore({ key }, { routeOptions });

            const res = await send();

            expect(res.statusCode).to.equal(500);
            expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
            expect(doc.calls).to.equal(0);
        });
    }
});

describe('store.ignore.query', () => {
    const setUp = () => withStore({ ignore: { query: ['utm_*', 'my id'] } }, { handler: ({ query }) => query });

    it('answers every ignored parameter from the entry of the URL without it', async () => {
        const site = await setUp();

        const filled = endOfRequests(site.server, 2);
        const first = await site.status({}, { url: '/?utm_source=a' });
        await filled;

        expect(first).to.equal('fwd=uri-miss; detail=ignored-query');
        await expectHits(site, [
            { url: '/?utm_source=a', isHit: true },
            { url: '/', isHit: true },
            { url: '/?utm_source=a&utm%5Fx', isHit: true },
            { url: '/?my+id=1', isHit: true },
            { url: '/?utm=1', isHit: false }
        ]);
    });

    it('disregards the order of the names, but not of the values of one name', async () => {
        const site = await setUp();

        await expectHits(site, [
            { url: '/?a=1&b=2&a=3', isHit: false },
            { url: '/?b=2&utm_x=1&a=1&a=3', isHit: true },
            { url: '/?a=3&a=1&b=2', isHit: false }
        ]);
    });
});

describe('store.ignore.cookies', () => {
    /** The responses to two new visitors, and to the first one's return, on a site with yar and crumb. */
    async function visitThreeTimes() {
        const options = { before: NEIGHBOURS, template: 'page', viewOptions: { asView: true, context: () => ({}) } };
        const { send } = await withStore({ ignore: { cookies: ['session', 'cr*'] } }, options);

        const first = await send();
        const second = await send();
        const cookies = first.headers['set-cookie'].map((line) => line.split(';')[0]);
        const returning = await send({ cookie: cookies.join('; ') });
        return { first, second, returning };
    }

    it('keeps a page without the ignored cookies that extensions hand out', async () => {
        const { first, second, returning } = await visitThreeTimes();

        expect(statusOf(first)).to.equal(MISS);
        expect(statusOf(second)).to.equal('hit');
        expect(second.headers['set-cookie']).to.have.length(2);
        expect(cookieOf(second)).to.not.equal(cookieOf(first));
        expect(statusOf(returning)).to.equal('hit');
        expect(cookieOf(returning)).to.be.undefined();
    });

    it('changes no header for other caches', async () => {
        const responses = await visitThreeTimes();

        for (const [name, res] of Object.entries(responses)) {
            expect(res.headers['cache-control'], name).to.equal('private, max-age=60');
            expect(varyOf(res), name).to.equal(['accept', 'cookie']);
        }
    });

    const SHOWING = {
        'its text': {
            template: 'page',
            files: { 'page.hbs': '<input value="{{crumb}}">' },
            viewOptions: { asView: true }
        },
        "a fragment's path": {
            template: 'page',
            files: { 'page.hbs': '{{fragment entity.path}}' },
            handler: ({ plugins }) => ({ path: `/form?token=${plugins.crumb}` })
        },
        'a header': { handler: ({ plugins }, h) => h.response('x').header('x-token', plugins.crumb) }
    };

    for (const [place, options] of Object.entries(SHOWING)) {
        it(`keeps no page that shows an ignored cookie in ${place}`, async () => {
            const { status } = await withStore({ ignore: { cookies: ['crumb'] } }, { before: [Crumb], ...options });

            const handedOut = await status();
            const carried = await status({ cookie: 'crumb=my-token=' });

            expect(handedOut).to.equal('fwd=uri-miss; detail=shows-cookie');
            expect(carried).to.equal('fwd=uri-miss; detail=shows-cookie');
        });
    }

    it('lets a request with more than 50 of them hit, but not fill the store', async () => {
        const { status } = await withStore({ ignore: { cookies: ['seen'] } });
        const repeated = (count) => ({ cookie: Array(count).fill('seen=value').join('; ') });

        expect(await status(repeated(51))).to.equal('fwd=uri-miss; detail=cookie');
        expect(await status(repeated(50))).to.equal('fwd=uri-miss; stored');
        expect(await status(repeated(51))).to.equal('hit');
    });

    /** A site whose page shows the digit 1 and the cookie `name`, which is sent in base64. */
    async function siteWithName() {
        const site = await withStore(
            { ignore: { cookies: ['name', 'seen'] } },
            { handler: ({ state }) => `1 ${state.name}` }
        );
        site.server.state('name', { encoding: 'base64' });
        return site;
    }

    it("keeps no page that shows an ignored cookie's decoded value", async () => {
        const site = await siteWithName();

        const status = await site.status({ cookie: `name=${Buffer.from('Lovelace').toString('base64')}` });

        expect(status).to.equal('fwd=uri-miss; detail=shows-cookie');
    });

    it('keeps a page that happens to contain a very short value', async () => {
        const site = await siteWithName();

        const status = await site.status({ cookie: 'seen=1' });

        expect(status).to.equal(MISS);
    });

    it('keeps no page whose handler sets an ignored cookie', async () => {
        const handler = (_, h) => h.response('x').state('a', 'b');
        const site = await withStore({ ignore: { cookies: ['a'] } }, { handler });

        const status = await site.status();

        expect(status).to.equal('fwd=uri-miss; detail=set-cookie');
    });

    it('keeps no page whose extension sets a cookie that is not ignored', async () => {
        const site = await withStore({ ignore: { cookies: ['session'] } }, { before: NEIGHBOURS });

        const status = await site.status();

        expect(status).to.equal('fwd=uri-miss; detail=set-cookie');
    });

    it('counts the session cookie where the page looked at the session, though all are ignored', async () => {
        const handler = async (request) => {
            const session = await request.session().read();
            return [session?.data];
        };
        const { server, send } = await withStore({ ignore: { cookies: ['*'] } }, { handler });
        await send();

        const res = await send({ cookie: await login(server) });

        expect(res.result).to.equal([{ login: 'ada' }]);
    });

    it('does not count the session cookie where only a fragment looked at the session', async () => {
        const options = {
            template: 'page',
            files: { 'page.hbs': '{{fragment "/who"}}' },
            viewOptions: { context: () => ({}) }
        };
        const { server, send } = await withStore({ ignore: { cookies: ['*'] } }, options);
        server.state('theme', {});
        route(server, '/who', {}, ({ auth }) => auth.credentials?.login ?? 'nobody', TRY);
        await send();

        const res = await send({ cookie: await login(server) });

        expect(res.payload).to.equal('ada');
        expect(statusOf(res)).to.equal('hit');
    });

    it('takes cookies out of the key where the policy varies on Cookie', async () => {
        const site = await withStore({ ignore: { cookies: ['_*'] } }, { policy: { vary: 'Cookie' } });

        await expectHits(site, [
            { headers: {}, isHit: false },
            { headers: { cookie: '_ga=1; _ga_X1=2; _fbp=3' }, isHit: true },
            { headers: { cookie: 'other=1' }, isHit: false },
            { headers: { cookie: '_ga=2; other=1' }, isHit: true }
        ]);
    });
});

describe('store.ignore.headers', () => {
    const policy = { vary: ['X-A', 'Cookie', 'Authorization'] };

    it('takes the headers that it names out of the key', async () => {
        const site = await withStore({ ignore: { headers: ['Accept-Language', 'X-*'] } }, { policy });

        await expectHits(site, [
            { headers: {}, isHit: false },
            { headers: { 'accept-language': 'de' }, isHit: true },
            { headers: { 'x-a': '1' }, isHit: true },
            { headers: { 'x-forwarded-host': 'b.example' }, isHit: true },
            { headers: { host: 'b.example' }, isHit: false },
            { headers: { cookie: 'a=1' }, isHit: false },
            { headers: { authorization: 't' }, isHit: false }
        ]);
    });

    it('takes all but Cookie and Authorization out of the key for *', async () => {
        const site = await withStore({ ignore: { headers: ['*'] } }, { policy });

        await expectHits(site, [
            { headers: {}, isHit: false },
            { headers: { 'accept-language': 'de' }, isHit: true },
            { headers: { 'x-a': '1' }, isHit: true },
            { headers: { 'x-forwarded-host': 'b.example' }, isHit: true },
            { headers: { host: 'b.example' }, isHit: true },
            { headers: { cookie: 'a=1' }, isHit: false },
            { headers: { authorization: 't' }, isHit: false }
        ]);
    });
});

describe('store.maxBytes', () => {
    it('lets the least recently used go first', async () => {
        const options = { store: { maxBytes: 50_000 } };
        const { send, status } = await storeServer({ options, handler: () => Buffer.alloc(10_000) });
        for (const id of [1, 2, 3, 1, 4, 1, 5]) {
            await send({}, { url: `/?${id}` });
        }

        const oftenUsed = await status({}, { url: '/?1' });
        const longUnused = await status({}, { url: '/?2' });

        expect(oftenUsed).to.equal('hit');
        expect(longUnused).to.equal(MISS);
    });

    it('logs a response that can never fit', async () => {
        const { server, send } = await storeServer({ options: { store: { maxBytes: 2000 } } });

        const res = await send();

        expect(res.statusCode).to.equal(200);
        expect(reasons(server)[0]).to.match(/^The response store: a record of \d+ bytes does not fit/);
    });
});

async function start(options) {
    const { server } = await storeServer(options);
    await server.initialize();
}

describe('a wrong store option', () => {
    const MISTAKES = [
        { store: 'yes', message: /"store" must be true, false, or an object/ },
        { store: { key: 'a' }, message: /"store.key" must be of type function/ },
        { store: { keys: String }, message: /the options are: key, ignore/ },
        { store: { ignore: ['a'] }, message: /"store.ignore" must be an object with lists/ },
        { store: { ignore: { query: 'a' } }, message: /must be an array/ },
        { store: { ignore: { query: ['*a'] } }, message: /at most at its end/ },
        { store: { ignore: { cookies: ['a b'] } }, message: /without spaces/ },
        { store: { ignore: { headers: ['COOKIE'] } }, message: /cannot be Cookie or Authorization/ },
        { store: { ignore: { headers: ['Authorization'] } }, message: /cannot be Cookie or Authorization/ },
        { store: { ignore: { cookies: ['sid'] } }, message: /cannot name the auth plugin's cookie sid;/ },
        { store: { ignore: { cookies: ['sid.flash'] } }, message: /cookie sid.flash;/ }
    ];

    for (const { store, message } of MISTAKES) {
        it(`stops start-up for ${inspect(store)}`, async () => {
            const err = await expectCode(() => start({ policy: { store } }), 'INVALID_OPTION', message);

            expect(err.message).to.startWith('Route GET /: ');
        });
    }

    it('stops registration for a cache that does not exist', async () => {
        const register = () => storeServer({ options: { store: { cache: 'absent' } } });

        await expectCode(register, 'INVALID_OPTION', /^Plugin cacheable: "store.cache" must name a cache/);
    });
});

describe('a route that can never be stored', () => {
    const NEVER = {
        'a private policy': { policy: { privacy: 'private' } },
        noCache: { policy: { noCache: true } },
        noStore: { policy: { privacy: undefined, maxAge: undefined, noStore: true } },
        'a maxAge of 0': { policy: { maxAge: 0 } },
        'no lifetime': { policy: { maxAge: undefined } },
        'an sMaxAge of 0': { policy: { sMaxAge: 0 } },
        'Vary: *': { policy: { vary: '*' } },
        'a required login': { routeOptions: { auth: 'session' } }
    };

    for (const [name, options] of Object.entries(NEVER)) {
        it(`stops start-up for ${name}`, async () => {
            await expectCode(() => start(options), 'INVALID_POLICY', /^Route GET \/: .*"store" can never keep/);
        });
    }

    it("starts where it only inherits the server's policy", async () => {
        const { server, status } = await storeServer();
        server.cacheable(STORED);
        await server.initialize();
        const cookie = await server.auth.api.session.cookie({});

        const read = await status({ cookie }, { url: '/me' });
        const write = await post(server, '/me');

        expect(read).to.equal('fwd=bypass; detail=signed-in');
        expect(write.statusCode).to.equal(401);
    });

    it('starts where it only takes writes', async () => {
        const { server } = await storeServer();
        route(server, '/write', { cacheable: STORED }, undefined, { method: 'PUT', auth: 'session' });

        await expect(server.initialize()).to.not.reject();
    });

    it('answers 500 where only a policy function asks for the store', async () => {
        const { server, send } = await storeServer();
        server.cacheable(STORED);
        route(server, '/function', { cacheable: () => STORED }, undefined, { auth: false });
        await server.initialize();

        const res = await send({}, { url: '/function' });

        expect(res.statusCode).to.equal(500);
        expect(lastError(server)).to.be.an.error(/too late .* for "store"/);
    });
});

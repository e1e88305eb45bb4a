'use strict';

// Which requests share an entry, where neither `store.key` nor `store.ignore` is set.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { send: sendOverHttp } = require('../../support/http');
const { HTML, JSON_ONLY, login, script, travel } = require('../../support/server');
const { BACKENDS, endOfRequests, expectHits, STORED, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const MISS = 'fwd=uri-miss; stored';
const TRY = { auth: { strategy: 'session', mode: 'try' } };

for (const [where, backend] of Object.entries(BACKENDS)) {
    describe(`the key ${where}`, () => {
        const REQUESTS = [
            {},
            { headers: { host: 'other.example' } },
            { url: '/?q=1' },
            { headers: { 'x-a': '1' } },
            { headers: { 'x-b': '1' } },
            { headers: JSON_ONLY }
        ];

        it('holds the host, the query, the format and all that the response varies on', async () => {
            const handler = ({ info, query, headers }, h) => {
                const version = [info.host, query.q, headers['x-a'], headers['x-b']].join();
                return h.response({ version }).vary('x-b');
            };
            const { doc, send } = await storeServer({
                ...backend(),
                handler,
                template: 'page',
                policy: { vary: 'X-A' }
            });
            const sendAll = async () => {
                const bodies = [];
                for (const { headers, url } of REQUESTS) {
                    const res = await send(headers, { url });
                    bodies.push(res.payload);
                }

                return bodies;
            };

            const misses = await sendAll();
            const hits = await sendAll();

            expect(new Set(misses).size).to.equal(REQUESTS.length);
            expect(hits).to.equal(misses);
            expect(doc.calls).to.equal(REQUESTS.length);
        });
    });
}

describe('what the key holds without a Vary', () => {
    it('holds the preferred language', async () => {
        const site = await storeServer();

        await expectHits(site, [
            { headers: {}, isHit: false },
            { headers: { 'accept-language': 'de' }, isHit: false },
            { headers: { 'accept-language': 'pt-BR' }, isHit: false },
            { headers: { 'accept-language': 'pt' }, isHit: false },
            { headers: { 'accept-language': 'en;q=0.5, PT-br' }, isHit: true },
            { headers: { 'accept-language': 'de;q=0' }, isHit: true },
            { headers: { 'accept-language': 'de' }, isHit: true }
        ]);
        expect(site.doc.calls).to.equal(4);
    });

    it('holds the forwarded host and protocol', async () => {
        const site = await storeServer();

        await expectHits(site, [
            { headers: {}, isHit: false },
            { headers: { 'x-forwarded-host': 'b.example' }, isHit: false },
            { headers: { 'x-forwarded-proto': 'https' }, isHit: false }
        ]);
        expect(site.doc.calls).to.equal(3);
    });

    it('holds the URL that setUrl gave', async () => {
        const site = await storeServer();
        site.server.ext('onRequest', (request, h) => {
            const tenant = request.headers['x-tenant'];
            if (tenant) {
                request.setUrl(`/?tenant=${tenant}`);
            }

            return h.continue;
        });

        await expectHits(site, [
            { headers: {}, isHit: false },
            { headers: { 'x-tenant': 'a' }, isHit: false },
            { headers: { 'x-tenant': 'b' }, isHit: false }
        ]);
        expect(site.doc.calls).to.equal(3);
    });

    it('holds the order of the parameters', async () => {
        const { status } = await storeServer();

        const first = await status({}, { url: '/?a=1&b=2' });
        const reordered = await status({}, { url: '/?b=2&a=1' });

        expect(first).to.equal(MISS);
        expect(reordered).to.equal(MISS);
    });
});

describe('analytics cookies', () => {
    const ANALYTICS = '_ga=1; _ga_X1=2; _fbp=3';

    it('stay out of the key', async () => {
        const site = await storeServer({ routeOptions: TRY });

        await expectHits(site, [
            { headers: {}, isHit: false },
            { headers: { cookie: ANALYTICS }, isHit: true },
            { headers: { cookie: 'other=1' }, isHit: false },
            { headers: { cookie: '_ga=2; other=1' }, isHit: true }
        ]);
    });

    it('are in the key where the policy varies on Cookie', async () => {
        const site = await storeServer({ policy: { vary: 'Cookie' } });

        await expectHits(site, [
            { headers: {}, isHit: false },
            { headers: { cookie: ANALYTICS }, isHit: false },
            { headers: { cookie: 'other=1' }, isHit: false },
            { headers: { cookie: '_ga=2; other=1' }, isHit: false }
        ]);
    });

    it('get no hit where the application defined one of them', async () => {
        const site = await storeServer();
        site.server.state('_ga', {});

        await expectHits(site, [
            { headers: {}, isHit: false },
            { headers: { cookie: ANALYTICS }, isHit: false },
            { headers: { cookie: 'other=1' }, isHit: true },
            { headers: { cookie: '_ga=2; other=1' }, isHit: false }
        ]);
    });
});

describe('the format of a page', () => {
    const TWO_FORMATS = [
        { headers: HTML, isHit: false },
        { headers: { accept: 'text/html,*/*;q=0.8' }, isHit: true },
        { headers: {}, isHit: true },
        { headers: JSON_ONLY, isHit: false },
        { headers: { accept: 'application/ld+json' }, isHit: true }
    ];

    it('is in the key as HTML or JSON, and as whole or part', async () => {
        const site = await storeServer({ template: { name: 'page', partial: true } });

        await expectHits(site, [
            ...TWO_FORMATS,
            { headers: { 'hx-request': 'true' }, isHit: false },
            { headers: { 'turbo-frame': 'a' }, isHit: true },
            { headers: { 'hx-request': 'true', 'hx-boosted': 'true' }, isHit: true }
        ]);
    });

    it('is in the key where only the response names the template', async () => {
        const site = await storeServer({ handler: (_, h) => h.response({}).template('page') });

        await expectHits(site, TWO_FORMATS);
    });

    it('gives way to the whole header where the policy varies on Accept', async () => {
        const site = await storeServer({ template: 'page', policy: { vary: 'Accept' } });
        const allMisses = TWO_FORMATS.map(({ headers }) => ({ headers, isHit: false }));

        await expectHits(site, allMisses);
    });
});

describe('a page that server.inject() has warmed', () => {
    it('is a hit for a browser that names the same host', async () => {
        const { server } = await storeServer({ template: 'page', routeOptions: TRY });
        await server.inject({ url: 'https://app.example/', headers: { 'accept-language': 'de' } });
        await server.start();
        const browser = {
            accept: 'text/html,*/*;q=0.8',
            'accept-language': 'de,en;q=0.5',
            'accept-encoding': 'gzip',
            cookie: '_ga=1'
        };

        const sameHost = await sendOverHttp(server.info, '/', { ...browser, host: 'app.example' });
        const withPort = await sendOverHttp(server.info, '/', { ...browser, host: 'app.example:443' });

        expect(statusOf(sameHost)).to.equal('hit');
        expect(statusOf(withPort)).to.equal(MISS);
    });
});

describe('a new deployment on a shared cache', () => {
    const PAGES = { 'a bound page': undefined, 'a view': (_, h) => h.view('page') };

    const DEPLOYMENTS = {
        'nothing has changed': { change: {}, expected: 'hit' },
        'a template has changed': { change: { files: { 'page.hbs': 'new' } }, expected: MISS },
        'the release has changed': { change: { options: { release: 'b', store: { cache: 'shared' } } }, expected: MISS }
    };

    for (const [page, handler] of Object.entries(PAGES)) {
        for (const [name, { change, expected }] of Object.entries(DEPLOYMENTS)) {
            it(`says "${expected}" for ${page} if ${name}`, async () => {
                const options = { ...BACKENDS['in a hapi cache'](), template: 'page', handler };
                const oldSite = await storeServer(options);
                await oldSite.send(HTML);
                const newSite = await storeServer({ ...options, ...change });

                const status = await newSite.status(HTML);

                expect(status).to.equal(expected);
            });
        }
    }
});

describe('two routes of one path and policy', () => {
    it('share no entry where only the case of Host tells them apart', async () => {
        const { server, send } = await storeServer({ handler: () => 'shop' });
        const options = { plugins: { cacheable: STORED } };
        server.route({ method: 'GET', path: '/', vhost: 'blog.example', options, handler: () => 'blog' });

        const otherCase = await send({ host: 'Blog.example' });
        const blog = await send({ host: 'blog.example' });

        expect(otherCase.payload).to.equal('shop');
        expect(blog.payload).to.equal('blog');
    });

    it('share no entry in one cache where only one of them needs a login', async () => {
        const shared = { ...BACKENDS['in a hapi cache'](), policy: { shareAuthenticated: true } };
        const admin = await storeServer({ ...shared, handler: () => 'drafts', routeOptions: { auth: 'session' } });
        const open = await storeServer({ ...shared, handler: () => 'published' });
        const cookie = await login(admin.server);

        const member = await admin.send({ host: 'admin.example', cookie });
        const visitor = await open.send({ host: 'admin.example' });

        expect(statusOf(member)).to.equal(MISS);
        expect(visitor.payload).to.equal('published');
    });
});

describe('a varied header that an extension overwrites with a number', () => {
    it('tells visitors apart who sent the same value', async () => {
        const { server, send } = await storeServer({
            policy: { vary: 'X-Tenant' },
            handler: ({ headers }) => `tenant ${headers['x-tenant']}`
        });
        server.ext('onRequest', ({ headers }, h) => {
            headers['x-tenant'] = Number(headers['x-id']);
            return h.continue;
        });
        await send({ 'x-tenant': 'own', 'x-id': '1' });

        const other = await send({ 'x-tenant': 'own', 'x-id': '2' });

        expect(other.payload).to.equal('tenant 2');
    });
});

describe('a request header that an extension keeps out of the log', () => {
    const SCRUBS = {
        deleted: (headers, name) => delete headers[name],
        replaced: (headers, name) => (headers[name] = '[redacted]')
    };

    /** The page shows the header as it arrived. */
    async function scrubbingServer(name, point, scrub, policy) {
        const site = await storeServer({ policy, handler: ({ app }) => `for ${app.secret}` });
        site.server.ext('onRequest', ({ app, headers }, h) => {
            app.secret = headers[name] ?? 'anyone';
            return h.continue;
        });
        site.server.ext(point, ({ headers }, h) => {
            scrub(headers, name);
            return h.continue;
        });
        return site;
    }

    for (const [how, scrub] of Object.entries(SCRUBS)) {
        for (const point of ['onPostAuth', 'onPreResponse']) {
            it(`still tells visitors apart if it is in Vary and is ${how} in ${point}`, async () => {
                const { send } = await scrubbingServer('x-key', point, scrub, { vary: 'X-Key' });
                await send({ 'x-key': 'ada' });

                const anonymous = await send();
                const again = await send({ 'x-key': 'ada' });

                expect(anonymous.payload).to.equal('for anyone');
                expect(again.payload).to.equal('for ada');
                expect(statusOf(again)).to.equal('hit');
            });

            it(`keeps the response out of the store if it is Authorization and is ${how} in ${point}`, async () => {
                const { status } = await scrubbingServer('authorization', point, scrub, { privacy: undefined });

                expect(await status({ authorization: 'ada' })).to.equal('fwd=uri-miss; detail=authorization');
            });
        }

        it(`makes the request pass the store by if it has the application's cookie and is ${how}`, async () => {
            const { server, status } = await scrubbingServer('cookie', 'onPostAuth', scrub);
            server.state('cart');

            expect(await status({ cookie: 'cart=1' })).to.equal('fwd=bypass; detail=cookie');
        });

        it(`is repeated as it arrived by a refresh if it is ${how}`, async () => {
            const policy = { vary: 'X-Key', staleWhileRevalidate: 60 };
            const { server, send } = await scrubbingServer('x-key', 'onPostAuth', scrub, policy);
            await send({ 'x-key': 'ada' });
            travel(90_000);

            const refreshed = endOfRequests(server, 2);
            await send({ 'x-key': 'ada' });
            await refreshed;
            const fresh = await send({ 'x-key': 'ada' });

            expect(statusOf(fresh)).to.equal('hit');
            expect(fresh.headers.age).to.equal('0');
        });
    }
});

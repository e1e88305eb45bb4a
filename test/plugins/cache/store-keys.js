'use strict';

// Which requests share an entry, where neither `store.key` nor `store.ignore` is set.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { send: sendOverHttp } = require('../../support/http');
const { HTML, JSON_ONLY, script } = require('../../support/server');
const { BACKENDS, expectHits, statusOf, storeServer } = require('../../support/store');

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

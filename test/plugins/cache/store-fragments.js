'use strict';

// Stored pages that have fragments.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cookieOf, HTML, login, route, script } = require('../../support/server');
const { BACKENDS, STORED, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const PAGES = {
    'a bound page': undefined,
    'a view': (_, h, entity) => h.view('page', { entity })
};

for (const [where, backend] of Object.entries(BACKENDS)) {
    for (const [name, handler] of Object.entries(PAGES)) {
        describe(`${name} ${where}, with a fragment that greets the user`, () => {
            /** `doc.fragmentCalls` counts the runs of the fragment's handler. */
            async function setUp() {
                const files = { 'page.hbs': '<p>{{entity.version}} {{fragment "/who"}}</p>' };
                const site = await storeServer({
                    ...backend(),
                    handler,
                    files,
                    template: 'page',
                    viewOptions: { esi: true }
                });

                site.doc.fragmentCalls = 0;
                const who = ({ auth }) => {
                    ++site.doc.fragmentCalls;
                    return auth.credentials?.login ?? 'nobody';
                };
                const auth = { strategy: 'session', mode: 'try' };
                route(site.server, '/who', { cacheable: { ...STORED, tags: 'who' } }, who, { auth });
                return site;
            }

            it('is kept without the fragment, which is fetched for each caller', async () => {
                const { server, doc, send } = await setUp();

                const ada = await send({ cookie: await login(server) });
                const bob = await send({ cookie: await login(server, { login: 'bob' }) });
                const visitor = await send();
                const nextVisitor = await send();

                expect(ada.payload).to.equal('<p>1 ada</p>');
                expect(ada.headers['cache-control']).to.startWith('private,');
                expect(bob.payload).to.equal('<p>1 bob</p>');
                expect(bob.headers['cache-control']).to.startWith('private,');
                expect(visitor.payload).to.equal('<p>1 nobody</p>');
                expect(visitor.headers['cache-control']).to.startWith('public,');
                expect(nextVisitor.payload).to.equal('<p>1 nobody</p>');
                expect(nextVisitor.headers['cache-control']).to.startWith('public,');
                expect(doc.calls).to.equal(1);
                expect(doc.fragmentCalls).to.equal(3);
            });

            it("has the fragment's tags on a hit", async () => {
                const { send } = await setUp();
                await send();

                const hit = await send();

                expect(hit.headers['surrogate-key']).to.equal('doc who');
            });

            it("is confirmed by a hit's ETag", async () => {
                const { send } = await setUp();
                await send();
                const hit = await send();

                const res = await send({ 'if-none-match': hit.headers.etag });

                expect(res.statusCode).to.equal(304);
            });

            it("has an include in the fragment's place in a surrogate's hit", async () => {
                const { send } = await setUp();
                await send();
                await send({ 'surrogate-capability': 'ESI/1.0' });

                const res = await send({ 'surrogate-capability': 'ESI/1.0' });

                expect(statusOf(res)).to.equal('hit');
                expect(res.payload).to.equal('<p>1 <esi:include src="/who" onerror="continue"/></p>');
            });
        });
    }
}

describe("a page's own caching headers beside a stricter fragment", () => {
    const FRAMED = { template: 'framed', files: { 'framed.hbs': '{{fragment "/part"}}' } };

    it('lets no lifetime header outlast the fragment', async () => {
        const names = ['x-accel-expires', 'expires', 'edge-control', 'surrogate-control', 'akamai-cdn-cache-control'];
        const handler = (_, h, entity) => {
            const response = h.response(entity);
            for (const name of names) {
                response.header(name, '600');
            }

            return response;
        };
        const { server, send } = await storeServer({ ...FRAMED, handler });
        route(server, '/part', { cacheable: 'no-cache' }, () => 'part');

        const miss = await send(HTML);
        const hit = await send(HTML);

        for (const name of names) {
            expect(miss.headers, 'the miss').to.not.include(name);
            expect(hit.headers, 'the hit').to.not.include(name);
        }
    });

    it('makes the page private when only its fragment sets a cookie, though the fragment has no policy', async () => {
        const asPublic = (response) => response.header('cache-control', 'public, max-age=60');
        const handler = (_, h) => asPublic(h.response({}));
        const { server, send } = await storeServer({ ...FRAMED, handler });
        route(server, '/part', {}, (_, h) => asPublic(h.response('part').state('a', 'b')));
        route(server, '/bare', { template: 'framed' }, handler);

        const responses = {
            'the first request': await send(HTML),
            'the second request': await send(HTML),
            'a page without a policy': await send(HTML, { url: '/bare' })
        };

        for (const [name, res] of Object.entries(responses)) {
            expect(cookieOf(res), name).to.equal('a=b');
            expect(res.headers['cache-control'], name).to.equal('private, max-age=60');
        }
    });
});

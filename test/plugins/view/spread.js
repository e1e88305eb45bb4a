'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { fullServer, get, HTML, login, route, script } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const PAGE = '{{credentials.login}}{{credentials.token}} {{path}} {{query.q}} {{params.id}}';
const FILES = { 'page.hbs': PAGE, 'error.hbs': PAGE, 'broken.hbs': '{{> (lookup . "none")}}' };
const OWN = { credentials: { login: 'Ada' }, path: 'crumbs', query: { q: 'own' }, params: { id: 'mine' } };

/** `headers` are those of a browser that is logged in. */
async function setUp(viewOptions) {
    const server = await fullServer(FILES, { errors: 'error', spread: true, ...viewOptions });
    const cookie = await login(server, { login: 'ada', token: '-secret' });

    route(server, '/page/{id}', { template: 'page' }, undefined, { auth: 'session' });
    route(server, '/entity/{id}', { template: 'page' }, () => ({ path: 'entity' }), { auth: 'session' });
    route(server, '/error/{id}', {}, () => Boom.forbidden(), { auth: 'session' });
    route(server, '/broken/{id}', {}, (_, h) => h.view('broken', {}), { auth: 'session' });
    return { server, headers: { ...HTML, cookie } };
}

for (const asView of [false, true]) {
    describe(`spread: true, with asView: ${asView}`, () => {
        for (const [kind, context] of Object.entries({ object: OWN, function: async () => OWN })) {
            it(`lets a context ${kind} win over the request's values`, async () => {
                const { server, headers } = await setUp({ asView, context });

                for (const url of ['/page/7?q=raw', '/error/7?q=raw', '/broken/7?q=raw']) {
                    const res = await get(server, url, headers);

                    expect(res.payload, url).to.equal('Ada crumbs own mine');
                }
            });

            it(`lets the entity win over a context ${kind} and the request's values`, async () => {
                const { server, headers } = await setUp({ asView, context });

                const res = await get(server, '/entity/7?q=raw', headers);

                expect(res.payload).to.equal('Ada entity own mine');
            });
        }
    });
}

describe('spread: true', () => {
    it('hides only the credentials when the context blanks them', async () => {
        const { server, headers } = await setUp({ context: () => ({ credentials: undefined }) });

        const res = await get(server, '/page/7?q=raw', headers);

        expect(res.payload).to.equal(' /page/7 raw 7');
    });

    it('keeps what an extension gave a view on the error page that replaces it', async () => {
        const { server, headers } = await setUp();
        server.ext('onPreResponse', (request, h) => {
            Object.assign(request.response.source.context, OWN);
            return h.continue;
        });

        const res = await get(server, '/broken/7?q=raw', headers);

        expect(res.payload).to.equal('Ada crumbs own mine');
    });
});

describe('spread: false', () => {
    it("lets the request's values win over the context", async () => {
        const { server, headers } = await setUp({ spread: false, context: OWN });

        const res = await get(server, '/page/7?q=raw', headers);

        expect(res.payload).to.equal('ada-secret /page/7 raw 7');
    });
});

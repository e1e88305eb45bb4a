'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { fullServer, get, HTML, login, route, script } = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const PAGE = '{{credentials.login}}{{credentials.token}} {{path}} {{query.q}} {{params.id}}';
const FILES = { 'page.hbs': PAGE, 'error.hbs': PAGE, 'broken.hbs': '{{> (lookup . "none")}}' };
const OWN = { credentials: { login: 'Ada' }, path: 'crumbs', query: { q: 'own' }, params: { id: 'mine' } };

async function setUp(options) {
    const server = await fullServer(FILES, { errors: 'error', spread: true, ...options });
    const cookie = await login(server, { login: 'ada', token: '-secret' });

    route(server, '/page/{id}', { template: 'page' }, undefined, { auth: 'session' });
    route(server, '/entity/{id}', { template: 'page' }, () => ({ path: 'entity' }), { auth: 'session' });
    route(server, '/error/{id}', {}, () => Boom.forbidden(), { auth: 'session' });
    route(server, '/broken/{id}', {}, (_, h) => h.view('broken', {}), { auth: 'session' });
    return Object.assign(async (name) => (await get(server, `/${name}/7?q=raw`, { ...HTML, cookie })).payload, {
        server
    });
}

for (const asView of [false, true]) {
    it(`lets the application's context win over the request's values, and the entity over both, ${asView ? 'with' : 'without'} asView`, async () => {
        for (const context of [OWN, async () => OWN]) {
            const show = await setUp({ asView, context });
            expect([await show('page'), await show('error'), await show('broken')]).to.equal(
                Array(3).fill('Ada crumbs own mine')
            );
            expect(await show('entity')).to.equal('Ada entity own mine');
        }
    });
}

it("shows no credentials where the context has blanked them, and the request's other values", async () => {
    expect(await (await setUp({ context: () => ({ credentials: undefined }) }))('page')).to.equal(' /page/7 raw 7');
});

it('keeps what an extension gave a view on the error page that replaces it', async () => {
    const show = await setUp();
    show.server.ext('onPreResponse', ({ response }, h) => Object.assign(response.source.context, OWN) && h.continue);
    expect(await show('broken')).to.equal('Ada crumbs own mine');
});

it("gives the request's values to a template without spread", async () => {
    expect(await (await setUp({ spread: false, context: OWN }))('page')).to.equal('ada-secret /page/7 raw 7');
});

'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Scooter = require('@hapi/scooter');
const Yar = require('@hapi/yar');
const Blankie = require('blankie');
const Joi = require('joi');

const { auth, cache } = require('../../../index');
const { Browser } = require('../../support/caches');
const {
    createServer,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    PASSWORD,
    route,
    script,
    viewPlugin
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FILES = {
    'page.hbs': 'page {{nonce}} {{{crumb}}} {{notice}}',
    'framed.hbs': '{{nonce}} {{fragment "/part"}} {{fragment "/bare"}}',
    'part.hbs': '{{nonce}}',
    'broken.hbs': '{{fail 1}}',
    'error.hbs': 'error {{nonce}} {{notice}}'
};

const helpers = { fail: () => JSON.parse('{') };
const nonceOf = (res) => /script-src[^;]*'nonce-(\w+)'/.exec(res.headers['content-security-policy'])[1];

/** Runs the test with the neighbours before the suite and after it, in each of the modes. */
function beside(title, neighbours, modes, test, options) {
    for (const asView of modes) {
        for (const isFirst of [true, false]) {
            it(`${title}, ${asView ? 'with' : 'without'} asView, registered ${isFirst ? 'before' : 'after'} the suite`, async () => {
                const suite = [auth, cache, viewPlugin(FILES, { errors: 'error', helpers, asView, ...options })];
                await test(await createServer(isFirst ? [...neighbours, ...suite] : [...suite, ...neighbours]));
            });
        }
    }
}

beside("keeps blankie's policy on every page", [Scooter, Blankie], [false, true], async (server) => {
    route(server, '/', { template: 'page' });
    route(server, '/typed', { template: 'page' }, (_, h) => h.response({}).type('application/vnd.api+json'));
    route(server, '/unbound', {}, (_, h) => h.response({}).type('application/hal+json').template('page'));
    route(server, '/feed', {}, (_, h) => h.view('broken').type('application/xml'));
    route(server, '/broken', { template: 'broken' });
    route(server, '/policy', { template: 'page', cacheable: () => JSON.parse('{') });
    route(server, '/view', {}, (_, h) => h.view('broken'));

    for (const [url, status] of [
        ['/', 200],
        ['/typed', 200],
        ['/unbound', 200],
        ['/broken', 500],
        ['/policy', 500],
        ['/view', 500],
        ['/unknown', 404]
    ]) {
        const res = await get(server, url, HTML);
        expect([res.statusCode, res.headers['content-type'], res.payload.split(' ')[0]], url).to.equal([
            status,
            'text/html; charset=utf-8',
            status === 200 ? 'page' : 'error'
        ]);
        expect(res.headers['content-security-policy'], url).to.contain('default-src');
    }

    // It never had a policy, so its failure is not shown as a page.
    expect((await get(server, '/feed', HTML)).result.statusCode).to.equal(500);
});

beside(
    "keeps blankie's policy under another content type",
    [Scooter, Blankie],
    [false, true],
    async (server) => {
        route(server, '/', { template: 'page' });
        expect((await get(server, '/')).headers)
            .to.include({ 'content-type': 'application/xhtml+xml' })
            .and.include('content-security-policy');
    },
    { contentType: 'application/xhtml+xml' }
);

beside("shows blankie's nonce and crumb's token", [Scooter, Blankie, Crumb], [true], async (server) => {
    route(server, '/', { template: 'page' });
    route(server, '/checked', { template: 'page' }, undefined, { response: { schema: Joi.object({ ok: true }) } });
    route(server, '/broken', { template: 'broken' });

    for (const url of ['/', '/checked']) {
        const res = await get(server, url, { cookie: 'crumb=mine' });
        expect(res.payload).to.equal(`page ${nonceOf(res)} mine `);
    }

    for (const url of ['/unknown', '/broken']) {
        const res = await get(server, url, HTML);
        expect(res.payload).to.equal(`error ${nonceOf(res)} `);
    }

    expect((await get(server, '/', JSON_ONLY)).result).to.equal({ ok: true });
});

beside(
    "gives a fragment its page's nonce",
    [Scooter, Blankie],
    [false, true],
    async (server) => {
        route(server, '/', { template: 'framed' });
        route(server, '/part', { template: 'part' });
        route(server, '/bare', { blankie: false }, () => 'bare');

        const res = await get(server, '/');
        expect(res.payload).to.equal(`${nonceOf(res)} ${nonceOf(res)} bare`);
    },
    { context: (request) => ({ nonce: request.plugins.blankie.nonces.script }) }
);

beside(
    'leaves no fragment of a page with a nonce to a surrogate',
    [Scooter, Blankie],
    [false, true],
    async (server) => {
        route(server, '/', { template: 'framed' });
        route(server, '/part', { template: 'part' });

        const res = await get(server, '/', { 'surrogate-capability': 'ESI/1.0' });
        expect(res.payload).to.equal(`${nonceOf(res)} ${nonceOf(res)} `);
    },
    { esi: true, context: (request) => ({ nonce: request.plugins.blankie?.nonces.script }) }
);

beside(
    'brings no new nonce with a 304',
    [Scooter, Blankie],
    [false, true],
    async (server) => {
        route(server, '/version', { template: 'page', cacheable: { etag: () => 1 } });
        route(server, '/hash', { template: 'page', cacheable: 'no-cache' });
        route(server, '/own', {}, (_, h) => h.view('page').etag('v1'));

        for (const url of ['/version', '/hash', '/own']) {
            const full = await get(server, url);
            const empty = await get(server, url, { 'if-none-match': full.headers.etag });
            expect(full.payload).to.contain(nonceOf(full));
            expect([empty.statusCode, empty.headers['content-security-policy']], url).to.equal([304, undefined]);
        }
    },
    { context: (request) => ({ nonce: request.plugins.blankie.nonces.script }) }
);

beside(
    'shows a yar flash that context reads once',
    [{ plugin: Yar, options: { cookieOptions: { password: PASSWORD } } }],
    [false, true],
    async (server) => {
        route(server, '/', { template: 'page' });
        route(server, '/gone', {}, () => Boom.notFound());
        route(server, '/save', {}, (request) => request.yar.flash('notice', 'Saved'));

        const browser = new Browser();
        const visit = async (url) =>
            browser.accept(await get(server, url, { ...HTML, ...browser.headers })).payload.includes('Saved');

        for (const url of ['/', '/gone']) {
            await visit('/save');
            expect([await visit(url), await visit(url)], url).to.equal([true, false]);
        }
    },
    { context: (request) => ({ notice: request.yar.flash('notice') }) }
);

it("shows the application's own extensions a view, whenever they were added", async () => {
    const seen = [];
    const watch = ({ response: { variety, source } }, h) =>
        seen.push([variety, source.template, source.context.entity]) && h.continue;

    const server = await createServer();
    server.ext('onPreResponse', watch);
    await server.register([viewPlugin(FILES, { asView: true }), cache]);
    server.ext('onPreResponse', watch);
    server.ext('onPostHandler', ({ response }, h) => Object.assign(response.source, { ttl: 5 }) && h.continue);
    route(server, '/', { template: 'page', cacheable: ({ response }) => ({ maxAge: response.source.ttl }) }, (_, h) =>
        h.response({}).header('x-own', '1')
    );

    const res = await get(server, '/');
    expect(seen).to.equal(Array(2).fill(['view', 'page', { ttl: 5 }]));
    expect([res.payload, res.request.response.source.template]).to.equal(['page   ', 'page']);
    expect(res.headers).to.include({ 'cache-control': 'max-age=5', 'x-own': '1' });
});

it('renders a view although an extension ends the chain', async () => {
    const server = await createServer([
        {
            name: 'early',
            register: (early) =>
                early.ext('onPreResponse', ({ response }) => response.takeover(), { before: 'template' })
        },
        viewPlugin(FILES, { asView: true })
    ]);
    route(server, '/', { template: 'page' });
    expect((await get(server, '/')).payload).to.equal('page   ');
});

it("falls back to Boom's JSON when the error view fails too", async () => {
    const server = await createServer(viewPlugin(FILES, { asView: true, errors: 'broken', helpers }));
    route(server, '/', { template: 'broken' });

    expect((await get(server, '/unknown', HTML)).result.statusCode).to.equal(404);
    expect((await get(server, '/', HTML)).result.statusCode).to.equal(500);
    expect(lastError(server)).to.be.an.error(/JSON/);
});

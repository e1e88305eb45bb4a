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

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = {
    'page.hbs': 'page {{nonce}} {{{crumb}}} {{notice}}',
    'framed.hbs': '{{nonce}} {{fragment "/part"}} {{fragment "/bare"}}',
    'part.hbs': '{{nonce}}',
    'broken.hbs': '{{fail 1}}',
    'error.hbs': 'error {{nonce}} {{notice}}'
};

const fail = () => JSON.parse('{');
const helpers = { fail };
const nonceOf = (res) => /script-src[^;]*'nonce-(\w+)'/.exec(res.headers['content-security-policy'])[1];

for (const asView of [false, true]) {
    for (const order of ['before', 'after']) {
        const serverWith = (neighbours, viewOptions) => {
            const suite = [auth, cache, viewPlugin(FILES, { errors: 'error', helpers, asView, ...viewOptions })];
            return createServer(order === 'before' ? [...neighbours, ...suite] : [...suite, ...neighbours]);
        };

        describe(`asView: ${asView}, with blankie registered ${order} the suite`, () => {
            const blankie = [Scooter, Blankie];
            const context = (request) => ({ nonce: request.plugins.blankie.nonces.script });

            it("keeps blankie's policy on a page", async () => {
                const server = await serverWith(blankie);
                route(server, '/', { template: 'page' });
                route(server, '/typed', { template: 'page' }, (_, h) =>
                    h.response({}).type('application/vnd.api+json')
                );
                route(server, '/unbound', {}, (_, h) => h.response({}).type('application/hal+json').template('page'));

                for (const url of ['/', '/typed', '/unbound']) {
                    const res = await get(server, url, HTML);

                    expect(res.statusCode, url).to.equal(200);
                    expect(res.payload, url).to.startWith('page ');
                    expect(res.headers['content-type'], url).to.equal('text/html; charset=utf-8');
                    expect(res.headers['content-security-policy'], url).to.contain('default-src');
                }
            });

            it("keeps blankie's policy on an error page", async () => {
                const server = await serverWith(blankie);
                route(server, '/broken', { template: 'broken' });
                route(server, '/policy', { template: 'page', cacheable: fail });
                route(server, '/view', {}, (_, h) => h.view('broken'));
                const statuses = { '/broken': 500, '/policy': 500, '/view': 500, '/unknown': 404 };

                for (const [url, status] of Object.entries(statuses)) {
                    const res = await get(server, url, HTML);

                    expect(res.statusCode, url).to.equal(status);
                    expect(res.payload, url).to.startWith('error ');
                    expect(res.headers['content-type'], url).to.equal('text/html; charset=utf-8');
                    expect(res.headers['content-security-policy'], url).to.contain('default-src');
                }
            });

            it('shows no error page for a failed XML view, to which blankie gave no policy', async () => {
                const server = await serverWith(blankie);
                route(server, '/feed', {}, (_, h) => h.view('broken').type('application/xml'));

                const res = await get(server, '/feed', HTML);

                expect(res.result.statusCode).to.equal(500);
            });

            it("keeps blankie's policy under another content type", async () => {
                const server = await serverWith(blankie, { contentType: 'application/xhtml+xml' });
                route(server, '/', { template: 'page' });

                const res = await get(server, '/');

                expect(res.headers['content-type']).to.equal('application/xhtml+xml');
                expect(res.headers).to.include('content-security-policy');
            });

            it("gives a fragment its page's nonce", async () => {
                const server = await serverWith(blankie, { context });
                route(server, '/', { template: 'framed' });
                route(server, '/part', { template: 'part' });
                route(server, '/bare', { blankie: false }, () => 'bare');

                const res = await get(server, '/');

                const nonce = nonceOf(res);
                expect(res.payload).to.equal(`${nonce} ${nonce} bare`);
            });

            it('leaves no fragment of a page with a nonce to a surrogate', async () => {
                const server = await serverWith(blankie, {
                    esi: true,
                    context: (request) => ({ nonce: request.plugins.blankie?.nonces.script })
                });
                route(server, '/', { template: 'framed' });
                route(server, '/part', { template: 'part' });

                const res = await get(server, '/', { 'surrogate-capability': 'ESI/1.0' });

                const nonce = nonceOf(res);
                expect(res.payload).to.equal(`${nonce} ${nonce} `);
            });

            it('brings no new nonce with a 304', async () => {
                const server = await serverWith(blankie, { context });
                route(server, '/version', { template: 'page', cacheable: { etag: () => 1 } });
                route(server, '/hash', { template: 'page', cacheable: 'no-cache' });
                route(server, '/own', {}, (_, h) => h.view('page').etag('v1'));

                for (const url of ['/version', '/hash', '/own']) {
                    const full = await get(server, url);
                    const revalidated = await get(server, url, { 'if-none-match': full.headers.etag });

                    expect(full.payload, url).to.contain(nonceOf(full));
                    expect(revalidated.statusCode, url).to.equal(304);
                    expect(revalidated.headers['content-security-policy'], url).to.be.undefined();
                }
            });
        });

        describe(`asView: ${asView}, with yar registered ${order} the suite`, () => {
            it('shows a flash message that context reads only once', async () => {
                const yar = { plugin: Yar, options: { cookieOptions: { password: PASSWORD } } };
                const context = (request) => ({ notice: request.yar.flash('notice') });
                const server = await serverWith([yar], { context });
                route(server, '/', { template: 'page' });
                route(server, '/gone', {}, () => Boom.notFound());
                route(server, '/save', {}, (request) => request.yar.flash('notice', 'Saved'));

                const browser = new Browser();
                const visit = async (url) => browser.accept(await get(server, url, { ...HTML, ...browser.headers }));

                for (const url of ['/', '/gone']) {
                    await visit('/save');
                    const first = await visit(url);
                    const second = await visit(url);

                    expect(first.payload, url).to.contain('Saved');
                    expect(second.payload, url).to.not.contain('Saved');
                }
            });
        });
    }
}

for (const order of ['before', 'after']) {
    describe(`asView: true, with blankie and crumb registered ${order} the suite`, () => {
        const setUp = () => {
            const neighbours = [Scooter, Blankie, Crumb];
            const suite = [auth, cache, viewPlugin(FILES, { errors: 'error', helpers, asView: true })];
            return createServer(order === 'before' ? [...neighbours, ...suite] : [...suite, ...neighbours]);
        };

        it('shows their nonce and token on a page', async () => {
            const server = await setUp();
            const response = { schema: Joi.object({ ok: true }) };
            route(server, '/', { template: 'page' });
            route(server, '/checked', { template: 'page' }, undefined, { response });

            for (const url of ['/', '/checked']) {
                const res = await get(server, url, { cookie: 'crumb=mine' });

                expect(res.payload, url).to.equal(`page ${nonceOf(res)} mine `);
            }
        });

        it('shows the nonce on an error page', async () => {
            const server = await setUp();
            route(server, '/broken', { template: 'broken' });

            for (const url of ['/unknown', '/broken']) {
                const res = await get(server, url, HTML);

                expect(res.payload, url).to.equal(`error ${nonceOf(res)} `);
            }
        });

        it('adds nothing to JSON', async () => {
            const server = await setUp();
            route(server, '/', { template: 'page' });

            const res = await get(server, '/', JSON_ONLY);

            expect(res.result).to.equal({ ok: true });
        });
    });
}

describe('asView: true', () => {
    it("shows the application's own extensions a view, whenever they were added", async () => {
        const seen = [];
        const watch = (request, h) => {
            const { variety, source } = request.response;
            seen.push({ variety, template: source.template, entity: source.context.entity });
            return h.continue;
        };

        const server = await createServer();
        server.ext('onPreResponse', watch);
        await server.register([viewPlugin(FILES, { asView: true }), cache]);
        server.ext('onPreResponse', watch);
        server.ext('onPostHandler', (request, h) => {
            request.response.source.ttl = 5;
            return h.continue;
        });

        const cacheable = (request) => ({ maxAge: request.response.source.ttl });
        route(server, '/', { template: 'page', cacheable }, (_, h) => h.response({}).header('x-own', '1'));

        const res = await get(server, '/');

        const view = { variety: 'view', template: 'page', entity: { ttl: 5 } };
        expect(seen).to.equal([view, view]);
        expect(res.payload).to.equal('page   ');
        expect(res.request.response.source.template).to.equal('page');
        expect(res.headers).to.include({ 'cache-control': 'max-age=5', 'x-own': '1' });
    });

    it('renders a view although an extension ends the chain', async () => {
        const takeOver = (request) => request.response.takeover();
        const early = {
            name: 'early',
            register: (server) => server.ext('onPreResponse', takeOver, { before: 'template' })
        };
        const server = await createServer([early, viewPlugin(FILES, { asView: true })]);
        route(server, '/', { template: 'page' });

        const res = await get(server, '/');

        expect(res.payload).to.equal('page   ');
    });

    it("falls back to Boom's JSON when the error view fails too", async () => {
        const server = await createServer(viewPlugin(FILES, { asView: true, errors: 'broken', helpers }));
        route(server, '/', { template: 'broken' });

        const unknown = await get(server, '/unknown', HTML);
        const broken = await get(server, '/', HTML);

        expect(unknown.result.statusCode).to.equal(404);
        expect(broken.result.statusCode).to.equal(500);
        expect(lastError(server)).to.be.an.error(/JSON/);
    });
});

'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { fullServer, get, HTML, JSON_ONLY, post, route, script } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const DATE = 'Tue, 01 Dec 2026 10:00:00 GMT';

const HANDLERS = {
    'response.etag()': (_, h) => h.response({}).etag('v1').header('last-modified', DATE),
    'h.entity()': (_, h) => h.entity({ etag: 'v1', modified: DATE }) ?? {}
};

for (const [name, handler] of Object.entries(HANDLERS)) {
    for (const cacheable of [false, 'public, max-age=60']) {
        describe(`validators from ${name}, with cacheable: ${cacheable}`, () => {
            it('keep HTML and JSON apart', async () => {
                const server = await fullServer({ 'page.hbs': 'page' });
                route(server, '/', { template: 'page', cacheable }, handler);
                const revalidate = (accept, copy) =>
                    get(server, '/', { ...accept, 'if-none-match': copy.headers.etag, 'if-modified-since': DATE });

                const html = await get(server, '/', HTML);
                const json = await get(server, '/', JSON_ONLY);
                const htmlWithOwnTag = await revalidate(HTML, html);
                const jsonWithOwnTag = await revalidate(JSON_ONLY, json);
                const htmlWithJsonTag = await revalidate(HTML, json);
                const jsonWithHtmlTag = await revalidate(JSON_ONLY, html);

                expect(json.headers.etag).to.equal('"v1"');
                expect(htmlWithOwnTag.statusCode).to.equal(304);
                expect(jsonWithOwnTag.statusCode).to.equal(304);
                expect(htmlWithJsonTag.statusCode).to.equal(200);
                expect(jsonWithHtmlTag.statusCode).to.equal(200);
            });

            for (const [condition, value] of Object.entries({ 'if-none-match': '"v1"', 'if-modified-since': DATE })) {
                it(`bring no 304 to ${condition} for a page with fragments`, async () => {
                    const server = await fullServer({ 'page.hbs': '{{fragment "/me"}}' });
                    route(server, '/', { template: 'page', cacheable }, handler);

                    const res = await get(server, '/', { [condition]: value });

                    expect(res.statusCode).to.equal(200);
                    expect(res.headers.etag).to.be.undefined();
                    expect(res.headers['last-modified']).to.be.undefined();
                });
            }
        });
    }
}

describe("a handler's own validation", () => {
    it('sees the conditions of a write', async () => {
        const server = await fullServer({ 'page.hbs': '{{entity}}' }, { errors: 'page' });
        route(server, '/', { template: 'page' }, (request) => request.headers['if-none-match'], { method: 'POST' });

        const res = await post(server, '/', { 'if-none-match': '*' });

        expect(res.payload).to.equal('*');
    });

    it('has its ETag marked as HTML on an error page too', async () => {
        const server = await fullServer({ 'page.hbs': '{{entity}}' }, { errors: 'page' });
        route(server, '/gone', {}, (_, h) => {
            h.entity({ etag: 'v1' });
            return Boom.notFound();
        });

        const res = await get(server, '/gone', HTML);

        expect(res.headers.etag).to.match(/^"v1\..+"$/);
    });
});

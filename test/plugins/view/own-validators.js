'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { fullServer, get, HTML, JSON_ONLY, post, route, script } = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const DATE = 'Tue, 01 Dec 2026 10:00:00 GMT';

const HANDLERS = {
    'response.etag()': (_, h) => h.response({}).etag('v1').header('last-modified', DATE),
    'h.entity()': (_, h) => h.entity({ etag: 'v1', modified: DATE }) ?? {}
};

for (const [name, handler] of Object.entries(HANDLERS)) {
    for (const cacheable of [false, 'public, max-age=60']) {
        it(`keeps HTML and JSON apart under ${name} with the policy ${cacheable}`, async () => {
            const server = await fullServer({ 'page.hbs': 'page' });
            route(server, '/', { template: 'page', cacheable }, handler);
            const status = async (accept, tag) =>
                (await get(server, '/', { ...accept, 'if-none-match': tag, 'if-modified-since': DATE })).statusCode;
            const [html, json] = [
                (await get(server, '/', HTML)).headers.etag,
                (await get(server, '/', JSON_ONLY)).headers.etag
            ];

            expect(json).to.equal('"v1"');
            expect([
                await status(HTML, html),
                await status(JSON_ONLY, json),
                await status(HTML, json),
                await status(JSON_ONLY, html)
            ]).to.equal([304, 304, 200, 200]);
        });

        it(`answers no 304 for a page with fragments under ${name} with the policy ${cacheable}`, async () => {
            const server = await fullServer({ 'page.hbs': '{{fragment "/me"}}' });
            route(server, '/', { template: 'page', cacheable }, handler);

            for (const headers of [{ 'if-none-match': '"v1"' }, { 'if-modified-since': DATE }]) {
                const res = await get(server, '/', headers);
                expect([res.statusCode, res.headers.etag, res.headers['last-modified']]).to.equal([
                    200,
                    undefined,
                    undefined
                ]);
            }
        });
    }
}

it("shows a write its conditions, and marks an error page's tag too", async () => {
    const server = await fullServer({ 'page.hbs': '{{entity}}' }, { errors: 'page' });
    route(server, '/', { template: 'page' }, (request) => request.headers['if-none-match'], { method: 'POST' });
    route(server, '/gone', {}, (_, h) => h.entity({ etag: 'v1' }) ?? Boom.notFound());

    expect((await post(server, '/', { 'if-none-match': '*' })).payload).to.equal('*');
    expect((await get(server, '/gone', HTML)).headers.etag).to.match(/^"v1\..+"$/);
});

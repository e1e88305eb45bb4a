'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const {
    cookieOf,
    createServer,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    route,
    script,
    varyOf,
    viewPlugin
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FILES = { 'error.hbs': '<h1>{{entity.statusCode}}</h1>{{entity.message}}', 'broken.hbs': '{{fail 1}}' };
const VARY = ['accept', 'hx-boosted', 'hx-history-restore-request', 'hx-request', 'hx-request-type', 'turbo-frame'];
const helpers = { fail: () => JSON.parse('{secret') };

async function setUp(files) {
    const server = await createServer(viewPlugin({ ...FILES, ...files }, { errors: 'error', helpers }));
    await server.initialize();
    return server;
}

it('shows errors as a page only to a client that prefers HTML', async () => {
    const server = await setUp();

    const page = await get(server, '/unknown', HTML);
    expect([page.statusCode, page.payload]).to.equal([404, '<h1>404</h1>Not Found']);
    expect([page.headers['content-type'], varyOf(page)]).to.equal(['text/html; charset=utf-8', VARY]);

    for (const headers of [JSON_ONLY, { accept: '*/*' }, {}]) {
        const res = await get(server, '/unknown', headers);
        expect([res.result.error, varyOf(res)]).to.equal(['Not Found', VARY]);
    }
});

it("keeps the error's headers, escapes its text, and leaves a shared error as it was", async () => {
    const server = await setUp();
    const error = Boom.unauthorized('<b>', 'Basic');
    route(server, '/shared', {}, () => error);

    const page = await get(server, '/shared', HTML);
    expect([page.payload, page.headers['www-authenticate']]).to.equal(['<h1>401</h1>&lt;b&gt;', 'Basic error="<b>"']);
    expect(JSON.parse((await get(server, '/shared', JSON_ONLY)).payload).message).to.equal('<b>');
});

it('hides the cause of a 500, logs it once, and sets no cookie', async () => {
    const server = await setUp();
    const cause = new Error('secret');
    route(server, '/fail', {}, (_, h) => h.state('a', 'b') ?? Promise.reject(cause));

    const page = await get(server, '/fail', HTML);
    expect([page.statusCode, page.payload, cookieOf(page)]).to.equal([
        500,
        '<h1>500</h1>An internal server error occurred',
        undefined
    ]);
    expect(server.app.logs.filter((event) => event.channel === 'error')).to.have.length(1);
    expect(lastError(server)).to.shallow.equal(cause);
});

it('shows the page when a helper or a name function throws', async () => {
    const server = await setUp();
    route(server, '/helper', { template: 'broken' });
    route(server, '/name', {
        template: {
            name: () => {
                throw 'text';
            }
        }
    });

    for (const [url, message] of [
        ['/helper', /JSON/],
        ['/name', /non-error object/]
    ]) {
        expect((await get(server, url, HTML)).payload).to.equal('<h1>500</h1>An internal server error occurred');
        expect(lastError(server)).to.be.an.error(message);
    }
});

it("falls back to Boom's JSON when the error template fails too", async () => {
    const server = await setUp({ 'error.hbs': '{{fail 1}}' });
    const res = await get(server, '/unknown', HTML);

    expect([res.statusCode, res.result.error]).to.equal([404, 'Not Found']);
    expect(server.app.logs.at(-1).error).to.be.an.error(/JSON/);
});

it('shows the page for an error from before routing', async () => {
    const server = await setUp();
    server.ext('onRequest', () => Boom.forbidden());
    expect((await get(server, '/', HTML)).payload).to.equal('<h1>403</h1>Forbidden');
});

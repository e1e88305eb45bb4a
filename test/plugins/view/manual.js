'use strict';

// The samples of docs/view.md. test/e2e/turbo.js runs those for Turbo, and test/package/install.js checks their types.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { FORM } = require('../../support/forms');
const { get, HTML, JSON_ONLY, login, post, route, script } = require('../../support/server');
const { runManual } = require('../../support/view-manual');

const { describe, it } = (exports.lab = script(Lab.script()));

async function setUp() {
    const { server, load, filledIn } = await runManual();
    const edit = async () => ({ ...(await load()), ...filledIn({ status: 'Active', tags: ['legal'] }) });

    route(server, '/edit', { template: 'new' }, edit);
    route(server, '/report', { template: { name: 'report', layout: false } }, () => ({ title: 'Lease' }));
    await server.initialize();
    return server;
}

const textOf = (res) => res.payload.replace(/\s*\n\s*/g, '');

describe("the manual's pages", () => {
    it('shows a bound page', async () => {
        const res = await get(await setUp(), '/contracts/1');

        expect(textOf(res)).to.equal('<!doctype html><main><h1>Lease</h1></main>');
    });

    it('gives a program the entity', async () => {
        const res = await get(await setUp(), '/contracts/1', JSON_ONLY);

        expect(res.result).to.equal({ title: 'Lease' });
    });

    it('shows an error page', async () => {
        const res = await get(await setUp(), '/unknown', HTML);

        expect(textOf(res)).to.contain('<h1>404</h1><p>Not Found</p>');
    });

    it('gives a swap the part', async () => {
        const res = await get(await setUp(), '/contracts', { 'hx-request': 'true' });

        expect(textOf(res)).to.equal('rows');
    });

    it("fills a layout's blocks", async () => {
        const res = await get(await setUp(), '/report');

        expect(textOf(res)).to.equal('<!doctype html><title>Report</title><main><h1>Lease</h1></main>');
    });

    it("puts a user's greeting into the page that a guest has had", async () => {
        const server = await setUp();
        const cookie = await login(server, { name: 'Ada' });

        const guest = await get(server, '/');
        const user = await get(server, '/', { cookie });

        expect(textOf(guest)).to.contain('<header>Welcome</header>');
        expect(textOf(user)).to.contain('<header>Hello, Ada</header>');
        expect(user.headers['cache-status']).to.contain('; hit');
    });
});

describe("the manual's form", () => {
    it('accepts one tick', async () => {
        const res = await post(await setUp(), '/contracts', FORM, 'status=Active&tags=legal');

        expect(res.statusCode).to.equal(200);
    });

    it('comes back with its options, its choices and its message', async () => {
        const res = await post(await setUp(), '/contracts', FORM, 'status=Active&tags=legal&tags=other');

        expect(textOf(res)).to.contain('<option >Draft</option><option selected>Active</option>');
        expect(textOf(res)).to.contain('"legal" checked>');
        expect(textOf(res)).to.contain('must be [legal]');
    });

    it('comes back without a tick that was not sent', async () => {
        const res = await post(await setUp(), '/contracts', FORM, 'status=Lost');

        expect(textOf(res)).to.contain('"legal" >');
    });

    it('refuses a megabyte of bad items before Joi sees them', async () => {
        const server = await setUp();
        const payload = { tags: new Array(500_000).fill(1) };

        const page = await post(server, '/contracts', HTML, payload);
        const json = await post(server, '/contracts', JSON_ONLY, payload);

        expect(textOf(page)).to.contain('<form method="post">This is too large');
        expect(json.statusCode).to.equal(413);
    });

    it('is filled in for an edit', async () => {
        const res = await get(await setUp(), '/edit');

        expect(textOf(res)).to.contain('<option selected>Active');
        expect(textOf(res)).to.contain('"legal" checked>');
    });
});

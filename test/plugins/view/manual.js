'use strict';

// Runs the samples of docs/view.md, in their order, on one server. test/package/install.js checks their types.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');
const TypeScript = require('typescript');

const { auth, cache, showForm, view } = require('../../../index');
const { samplesOf } = require('../../support/docs');
const {
    addSessions,
    createServer,
    get,
    HTML,
    JSON_ONLY,
    login,
    post,
    route,
    script,
    writeFolder
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const AsyncFunction = (async () => undefined).constructor;
const FORM = { ...HTML, 'content-type': 'application/x-www-form-urlencoded' };

/** The templates that the page names but does not print. */
const UNPRINTED = { 'views/list.hbs': 'list', 'views/rows.hbs': 'rows' };

async function runSamples() {
    const templates = samplesOf('docs/view.md', 'hbs').flatMap((sample) => sample.split(/^(?={{!-- )/m));
    const files = Object.fromEntries(templates.map((text) => [/^{{!-- (\S+)/.exec(text)[1], text]));
    const typed = samplesOf('docs/view.md', 'ts').join('').replace("import Joi from 'joi';", '');
    const code = `${TypeScript.transpile(typed, { target: 'es2022' })} return { load, filledIn };`;

    const server = await createServer([auth, cache]);
    server.path(writeFolder({ ...UNPRINTED, ...files }));
    addSessions(server);

    const given = { server, view, showForm, Joi, handler: () => ({ title: 'Lease' }) };
    const { load, filledIn } = await new AsyncFunction(...Object.keys(given), code)(...Object.values(given));

    route(server, '/edit', { template: 'new' }, async () => ({
        ...(await load()),
        ...filledIn({ status: 'Active', tags: ['legal'] })
    }));
    route(server, '/report', { template: { name: 'report', layout: false } }, given.handler);
    await server.initialize();
    return server;
}

const textOf = (res) => res.payload.replace(/\s*\n\s*/g, '');

it('shows a bound page, its JSON, an error page and a part', async () => {
    const server = await runSamples();
    expect(textOf(await get(server, '/contracts/1'))).to.equal('<!doctype html><main><h1>Lease</h1></main>');
    expect((await get(server, '/contracts/1', JSON_ONLY)).result).to.equal({ title: 'Lease' });
    expect(textOf(await get(server, '/unknown', HTML))).to.contain('<h1>404</h1><p>Not Found</p>');
    expect(textOf(await get(server, '/contracts', { 'hx-request': 'true' }))).to.equal('rows');
});

it('shows the form again with its options, its choices and its message', async () => {
    const server = await runSamples();
    expect((await post(server, '/contracts', FORM, 'status=Active&tags=legal')).statusCode).to.equal(200);

    const page = textOf(await post(server, '/contracts', FORM, 'status=Active&tags=urgent&tags=other'));
    expect(page).to.contain([
        '<option >Draft</option><option selected>Active</option>',
        '"legal" >',
        '"urgent" checked>',
        'must be one of [legal, urgent]'
    ]);
});

it('fills in an edit form', async () => {
    expect(textOf(await get(await runSamples(), '/edit'))).to.contain([
        '<option selected>Active',
        '"legal" checked>',
        '"urgent" >'
    ]);
});

it("fills a layout's blocks", async () => {
    expect(textOf(await get(await runSamples(), '/report'))).to.equal(
        '<!doctype html><title>Report</title><main><h1>Lease</h1></main>'
    );
});

it('puts a greeting into a page', async () => {
    const server = await runSamples();
    expect(textOf(await get(server, '/'))).to.contain('<header>Welcome</header>');

    const res = await get(server, '/', { cookie: await login(server, { name: 'Ada' }) });
    expect(textOf(res)).to.contain('<header>Hello, Ada</header>');
    expect(res.headers['cache-status']).to.contain('; hit');
});

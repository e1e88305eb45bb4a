'use strict';

// Where two templates could answer for one name.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cache } = require('../../../index');
const { createServer, get, route, script, viewPlugin } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

describe('a partial in runtimeOptions', () => {
    it('spares the file of that name the start-up check', async () => {
        const files = { 'page.hbs': '{{> row}}', 'partials/row.hbs': '{{> absent}}' };
        const options = { partialsPath: 'partials', runtimeOptions: { partials: { row: 'given' } } };
        const server = await createServer(viewPlugin(files, options));
        route(server, '/', { template: 'page' });
        await server.initialize();

        const res = await get(server, '/');

        expect(res.payload).to.equal('given');
    });
});

describe('a name function', () => {
    it('is not called for a page from the store', async () => {
        const server = await createServer([cache, viewPlugin({ 'first.hbs': 'first', 'second.hbs': 'second' })]);
        const names = ['first', 'second'];
        const cacheable = { privacy: 'public', maxAge: '1m', store: true };
        route(server, '/', { cacheable, template: { name: () => names.shift() } });
        await server.initialize();
        await get(server, '/');

        const hit = await get(server, '/');

        expect(hit.payload).to.equal('first');
        expect(names).to.equal(['second']);
    });
});

'use strict';

const Fs = require('node:fs');
const Path = require('node:path');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Vision = require('@hapi/vision');
const Handlebars = require('handlebars');

const { view } = require('../../../index');
const {
    contextOf,
    engineFor,
    enginesOf,
    nearestManager,
    offerManager,
    prepareTemplate,
    renderPrepared
} = require('../../../plugins/view/templates/vision-internals');
const { createServer, expectCode, route, script, writeFolder } = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

async function setUp() {
    const server = await createServer(Vision);
    const module = Handlebars.create();
    const path = writeFolder({ 'page.hbs': '{{a}}{{b}}', 'frame.hbs': '[{{{content}}}]' });
    let manager;
    await server.register({
        name: 'owner',
        register: (owner) => {
            manager = owner.views({ engines: { hbs: module }, path, context: (request) => ({ b: request.b }) });
        }
    });

    return { server, manager, module, path };
}

it('prepares once, and then renders like the public method without the disk', async () => {
    const { manager, path } = await setUp();
    const expected = await manager.render('page', { a: 1 }, { layout: 'frame' }, { b: 2 });
    const prepared = await prepareTemplate(manager, 'page', { layout: 'frame' });
    Fs.rmSync(Path.join(path, 'page.hbs'));

    expect([await renderPrepared(manager, prepared, { a: 1, ...contextOf(manager)({ b: 2 }) }), expected]).to.equal([
        '[12]',
        '[12]'
    ]);
    expect(await renderPrepared(manager, prepared, { a: 1 }, { b: 2 })).to.equal('[1]');
    expect(prepared.settings).to.include({ contentType: 'text/html', encoding: 'utf8', runtimeOptions: {} });
});

for (const member of ['_engines', '_context', '_prepare', '_render']) {
    it(`stops start-up on a vision without ${member}`, async () => {
        const server = await createServer(view);
        server.views({ engines: { hbs: Handlebars.create() }, path: writeFolder({}) })[member] = undefined;
        route(server, '/', {});
        await expectCode(() => server.initialize(), 'UNSUPPORTED', new RegExp(`vision's manager lacks ${member},`));
    });
}

it("reads a manager's engines", async () => {
    const { manager, module, path } = await setUp();
    const [engine] = enginesOf(manager);

    expect([engineFor(manager, ''), engineFor(manager, 'hbs')].map((found) => found === engine)).to.equal([true, true]);
    expect([engine.module === module, engine.suffix]).to.equal([true, '.hbs']);
    expect(engine.config).to.include({ path, layout: false, isCached: true, encoding: 'utf8' });
});

it('offers a manager only to a realm that has none', async () => {
    const { server, manager } = await setUp();
    expect(nearestManager(server, server.realm)).to.be.null();

    offerManager(server, server.realm, manager);
    offerManager(server, server.realm, {});
    expect(server.getViewsManager()).to.shallow.equal(manager);
});

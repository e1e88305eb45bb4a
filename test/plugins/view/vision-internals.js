'use strict';

const Fs = require('node:fs');
const Path = require('node:path');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Vision = require('@hapi/vision');
const Handlebars = require('handlebars');

const { view } = require('../../../index');
const { nearestManager, offerManager, Views } = require('../../../plugins/view/templates/vision-internals');
const { createServer, expectCode, route, script, writeFolder } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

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

describe("the adapter to vision's private API", () => {
    it('renders a prepared template like the public method, without the disk', async () => {
        const { manager, path } = await setUp();
        const request = { b: 2 };
        const byVision = await manager.render('page', { a: 1 }, { layout: 'frame' }, request);
        const prepared = await new Views(manager).prepare('page', { layout: 'frame' });
        Fs.rmSync(Path.join(path, 'page.hbs'));

        const globalContext = new Views(manager).context(request);
        const byAdapter = await new Views(manager).render(prepared, { a: 1, ...globalContext });

        expect(byVision).to.equal('[12]');
        expect(byAdapter).to.equal('[12]');
    });

    it("does not add the manager's context to a prepared template", async () => {
        const { manager } = await setUp();
        const prepared = await new Views(manager).prepare('page', { layout: 'frame' });

        const html = await new Views(manager).render(prepared, { a: 1 }, { b: 2 });

        expect(html).to.equal('[1]');
    });

    it("reads a prepared template's settings", async () => {
        const { manager } = await setUp();

        const prepared = await new Views(manager).prepare('page', { layout: 'frame' });

        expect(prepared.settings).to.include({ contentType: 'text/html', encoding: 'utf8', runtimeOptions: {} });
    });

    it("reads a manager's engines", async () => {
        const { manager, module, path } = await setUp();

        const [engine] = new Views(manager).engines;

        expect(engine.module).to.shallow.equal(module);
        expect(engine.suffix).to.equal('.hbs');
        expect(engine.config).to.include({ path, layout: false, isCached: true, encoding: 'utf8' });
    });

    it("finds an engine by a template's extension, or as the default", async () => {
        const { manager } = await setUp();
        const [engine] = new Views(manager).engines;

        expect(new Views(manager).engineFor('page.hbs')).to.shallow.equal(engine);
        expect(new Views(manager).engineFor('page')).to.shallow.equal(engine);
    });

    it('offers a manager only to a realm that has none', async () => {
        const { server, manager } = await setUp();
        expect(nearestManager(server, server.realm)).to.be.null();

        offerManager(server, server.realm, manager);
        offerManager(server, server.realm, {});

        expect(server.getViewsManager()).to.shallow.equal(manager);
    });

    for (const member of ['_engines', '_context', '_prepare', '_render']) {
        it(`stops start-up on a vision without ${member}`, async () => {
            const server = await createServer(view);
            const manager = server.views({ engines: { hbs: Handlebars.create() }, path: writeFolder({}) });
            manager[member] = undefined;
            route(server, '/', {});

            await expectCode(() => server.initialize(), 'UNSUPPORTED', new RegExp(`vision's manager lacks ${member},`));
        });
    }
});

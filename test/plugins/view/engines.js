'use strict';

const Fs = require('node:fs');
const Path = require('node:path');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Ejs = require('ejs');
const Handlebars = require('handlebars');
const Nunjucks = require('nunjucks');
const Pug = require('pug');

const { cache, view } = require('../../../index');
const {
    createServer,
    expectCode,
    get,
    HTML,
    lastError,
    route,
    script,
    viewPlugin,
    writeFolder
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

/** `/bound` is bound to `page`, and `/view` shows it through h.view. */
function addRoutes(server, entity = { name: 'Ada' }) {
    route(server, '/bound', { template: 'page' }, () => entity);
    route(server, '/view', {}, (_, h) => h.view('page', { entity }));
    route(server, '/part', {}, () => 'part');
}

/** The plugin makes its own vision manager. Its warnings are collected in `server.app.warnings`. */
async function start(files, options, entity) {
    const server = await createServer();
    server.app.warnings = [];
    server.events.on({ name: 'log', filter: 'ironbound' }, ({ data }) => server.app.warnings.push(data));
    await server.register(viewPlugin(files, options));
    addRoutes(server, entity);
    await server.initialize();
    return server;
}

/** The application makes the vision manager. */
async function startWithManager(files, options, entity) {
    const server = await createServer([cache, view]);
    const path = writeFolder(files);
    const manager = server.views({ engines: { hbs: Handlebars.create() }, path, ...options });
    addRoutes(server, entity);
    await server.initialize();
    return { server, manager, path };
}

async function renderBothWays(server) {
    const bound = await get(server, '/bound');
    const viewed = await get(server, '/view');
    return { bound: bound.payload, view: viewed.payload };
}

const ENGINES = {
    hbs: {
        engine: Handlebars.create(),
        source: '{{shout entity.name}} {{#with entity}}{{fragment "/part"}}{{/with}}'
    },
    ejs: {
        engine: Ejs,
        source: '<%= shout(entity.name) %> <%- fragment("/part") %>'
    },
    pug: {
        engine: Pug,
        source: '| #{shout(entity.name)} #{fragment("/part")}'
    },
    njk: {
        engine: { compile: (source) => (context) => Nunjucks.renderString(source, context) },
        source: '{{ shout(entity.name) }} {{ fragment("/part") }}'
    }
};

for (const [extension, { engine, source }] of Object.entries(ENGINES)) {
    describe(`a .${extension} template`, () => {
        const files = { [`page.${extension}`]: source };
        const engines = { [extension]: engine };

        it('gets helpers and fragments, bound or under h.view', async () => {
            const shout = (text) => text.toUpperCase();
            const server = await start(files, { engines, helpers: { shout } });

            const pages = await renderBothWays(server);

            expect(pages).to.equal({ bound: 'ADA part', view: 'ADA part' });
        });

        it('fails with the name of an async helper', async () => {
            const shout = () => Promise.reject(new Error('late'));
            const server = await start(files, { engines, helpers: { shout } });

            for (const url of ['/bound', '/view']) {
                const res = await get(server, url);

                expect(res.statusCode, url).to.equal(500);
                expect(lastError(server), url).to.be.an.error(/^The helper shout returned a promise/);
                expect(lastError(server).code, url).to.equal('IRONBOUND_INVALID_RESULT');
            }
        });
    });
}

describe('an async helper', () => {
    it('works in an engine that awaits it', async () => {
        const options = {
            engines: { ejs: Ejs },
            compileOptions: { async: true },
            helpers: { load: async () => 'loaded' }
        };
        const server = await start({ 'page.ejs': '<%= await load() %>' }, options);

        const pages = await renderBothWays(server);

        expect(pages).to.equal({ bound: 'loaded', view: 'loaded' });
    });

    it('is named in the error when it comes from a file', async () => {
        const files = { 'page.hbs': '{{load 1}}', 'helpers/load.js': 'module.exports = async () => 1;' };
        const server = await start(files, { helpersPath: 'helpers' });

        await get(server, '/bound');

        expect(lastError(server)).to.be.an.error(/^The helper load returned a promise/);
    });

    it("is named in the error when it belongs to the application's own engine", async () => {
        const hbs = Handlebars.create();
        hbs.registerHelper('load', async () => 1);
        const { server } = await startWithManager({ 'page.hbs': '{{load 1}}' }, { engines: { hbs } });

        await get(server, '/bound');

        expect(lastError(server)).to.be.an.error(/^The helper load returned a promise/);
    });
});

describe('helper files', () => {
    const files = {
        'page.hbs': '{{a 1}}{{b 1}}{{c 1}}{{d 1}}{{e 1}}',
        'helpers/a.mjs': 'export default () => "a";',
        'helpers/b.mjs': 'export const b = () => "b";',
        'helpers/c.cjs': 'module.exports = () => "c";',
        'helpers/d.cjs': 'Object.assign(exports, { d: () => "d" });',
        'helpers/e.cjs': 'exports.default = () => "e";',
        'helpers/data.mjs': 'export const list = [];'
    };

    it('load from .mjs and .cjs', async () => {
        const server = await start(files, { helpersPath: 'helpers' });

        const pages = await renderBothWays(server);

        expect(pages).to.equal({ bound: 'abcde', view: 'abcde' });
    });

    it('do not disturb an engine that registers no helpers', async () => {
        const server = await start({ ...files, 'page.ejs': 'ejs' }, { helpersPath: 'helpers', engines: { ejs: Ejs } });

        const pages = await renderBothWays(server);

        expect(pages).to.equal({ bound: 'ejs', view: 'ejs' });
    });

    it('stop start-up when an .mjs file does not load', async () => {
        const startBroken = () => start({ ...files, 'helpers/a.mjs': '(' }, { helpersPath: 'helpers' });

        await expectCode(startBroken, 'TEMPLATE_INVALID', /the helper .*a.mjs failed to load/);
    });
});

describe('a call to an unknown helper', () => {
    const mony = () => 'ok';
    const withHelperMissing = Handlebars.create();
    withHelperMissing.registerHelper('helperMissing', mony);

    const startWith = (source, options, entity) => {
        const files = { 'page.hbs': source, 'parts/row.hbs': '{{mony 1}}' };
        return start(files, { partialsPath: 'parts', ...options }, entity);
    };

    const CANNOT_EXIST = {
        'at the top': '{{mony 1}}',
        'as a block inside #if': '{{#if entity}}{{#mony 1}}{{/mony}}{{/if}}',
        'in a subexpression': '{{lookup (mony 1) "a"}}',
        "in a partial that once has the page's context": '{{#each entity}}{{> row}}{{/each}}{{> row}}{{> row entity}}'
    };

    for (const [where, source] of Object.entries(CANNOT_EXIST)) {
        it(`stops start-up ${where}`, async () => {
            await expectCode(() => startWith(source), 'TEMPLATE_MISSING', /\.hbs calls mony, which is not a helper/);
        });
    }

    // Here the context could have a function of that name.
    const MAY_EXIST = {
        'inside #with': { source: '{{#with entity}}{{mony 1}}{{mony 2}}{{/with}}' },
        'in a partial with a context': { source: '{{> row entity}}' },
        'in a partial with parameters': { source: '{{> row mony=entity.mony}}' },
        'with a context function': { source: '{{mony 1}}', options: { context: () => ({ mony }) } },
        'with spread': { source: '{{mony 1}}', options: { spread: true } },
        'with helperMissing': { source: '{{mony 1}}', options: { engines: { hbs: withHelperMissing } } }
    };

    for (const [where, { source, options }] of Object.entries(MAY_EXIST)) {
        it(`only warns ${where}`, async () => {
            const server = await startWith(source, options, { mony, list: [mony] });

            const res = await get(server, '/bound');

            expect(res.payload).to.startWith('ok');
            expect(server.app.warnings).to.have.length(1);
            expect(server.app.warnings[0]).to.match(/calls mony/);
        });
    }

    const NO_HELPER = {
        'a function of the global context': { source: '{{mony 1}}', options: { context: { mony } } },
        'a path': { source: '{{entity.mony 1}}' },
        '"this"': { source: '{{#with entity.list}}{{#each this}}{{this 1}}{{/each}}{{/with}}' }
    };

    for (const [callee, { source, options }] of Object.entries(NO_HELPER)) {
        it(`is not suspected in a call to ${callee}`, async () => {
            const server = await startWith(source, options, { mony, list: [mony] });

            const res = await get(server, '/bound');

            expect(res.payload).to.startWith('ok');
            expect(server.app.warnings).to.equal([]);
        });
    }
});

describe('h.view', () => {
    it('leaves a page its own value named fragment', async () => {
        const source = '{{fragment}}|{{#fragment}}{{this}}!{{/fragment}}|{{#if fragment}}set{{/if}}';
        const { server } = await startWithManager({ 'page.hbs': '', 'own.hbs': source });
        route(server, '/own', {}, (request, h) => h.view('own', request.query));

        const withValue = await get(server, '/own?fragment=<top>');
        const withoutValue = await get(server, '/own');

        expect(withValue.payload).to.equal('&lt;top&gt;|&lt;top&gt;!|set');
        expect(withoutValue.payload).to.equal('||');
    });

    it('leaves a page its own function named fragment', async () => {
        const { server } = await startWithManager({ 'page.hbs': '', 'call.hbs': '{{fragment 1}}' });
        route(server, '/call', {}, (_, h) => h.view('call', { fragment: (n) => n + 1 }));

        const res = await get(server, '/call');

        expect(res.payload).to.equal('2');
    });

    it("leaves a page its engine's own helper named fragment", async () => {
        const hbs = Handlebars.create();
        hbs.registerHelper('fragment', () => 'helper');
        const { server } = await startWithManager(
            { 'page.hbs': '', 'call.hbs': '{{fragment 1}}' },
            { engines: { hbs } }
        );
        route(server, '/call', {}, (_, h) => h.view('call', { fragment: (n) => n + 1 }));

        const res = await get(server, '/call');

        expect(res.payload).to.equal('helper');
    });

    it('works on a root route when the plugin is registered inside another', async () => {
        const server = await createServer({
            name: 'pages',
            register: (plugin) => plugin.register(viewPlugin({ 'page.hbs': 'found' }))
        });
        addRoutes(server);

        const pages = await renderBothWays(server);

        expect(pages).to.equal({ bound: 'found', view: 'found' });
    });

    for (const isCached of [true, false]) {
        it(`reads its template ${isCached ? 'once' : 'each time'} with isCached: ${isCached}`, async () => {
            const { server, path } = await startWithManager({ 'page.hbs': 'first' }, { isCached });
            await renderBothWays(server);

            Fs.rmSync(Path.join(path, 'page.hbs'));
            const res = await get(server, '/view');

            expect(res.statusCode).to.equal(isCached ? 200 : 500);
        });
    }
});

describe("the application's own manager", () => {
    it("has settings that win over the plugin's", async () => {
        class Person {
            get name() {
                return 'Ada';
            }

            greet() {
                return 'Hi';
            }
        }

        const files = { 'page.hbs': Buffer.from('é {{entity.name}}{{entity.greet}} {{> row}}{{mark 1}}', 'latin1') };
        const options = {
            contentType: 'text/html; charset=iso-8859-1',
            encoding: 'latin1',
            runtimeOptions: {
                allowProtoPropertiesByDefault: false,
                allowProtoMethodsByDefault: true,
                partials: { row: 'row' },
                helpers: { mark: () => '!' }
            }
        };
        const { server } = await startWithManager(files, options, new Person());

        for (const url of ['/bound', '/view']) {
            const res = await get(server, url);

            expect(res.rawPayload.toString('latin1'), url).to.equal('é Hi row!');
            expect(res.headers['content-type'], url).to.equal('text/html; charset=iso-8859-1');
        }
    });

    it('renews a page and its ETag on clearCache()', async () => {
        const { server, manager, path } = await startWithManager({ 'page.hbs': 'old' });
        route(server, '/tagged', { template: 'page', cacheable: { etag: () => 1 } });
        const old = await get(server, '/tagged');
        await renderBothWays(server);

        Fs.writeFileSync(Path.join(path, 'page.hbs'), 'new');
        manager.clearCache('page');
        const pages = await renderBothWays(server);
        const revalidated = await get(server, '/tagged', { 'if-none-match': old.headers.etag });

        expect(pages).to.equal({ bound: 'new', view: 'new' });
        expect(revalidated.payload).to.equal('new');
    });

    it('gets a new ETag at each start when its folder cannot be read whole', async () => {
        const etagAfterStart = async () => {
            const path = writeFolder({ 'page.hbs': 'page' });
            Fs.symlinkSync('loop', Path.join(path, 'loop'));
            const { server } = await startWithManager({}, { path });
            route(server, '/tagged', { template: 'page', cacheable: { etag: () => 1 } });
            const res = await get(server, '/tagged');
            return res.headers.etag;
        };

        const first = await etagAfterStart();
        const second = await etagAfterStart();

        expect(first).to.be.a.string();
        expect(second).to.not.equal(first);
    });
});

describe("vision's other options", () => {
    /** `/named` shows the template that its query names. */
    const setUp = async () => {
        const files = {
            'views/page.hbs': Buffer.from('é{{entity.name}}{{own 1}}', 'latin1'),
            'views/layout.hbs': '[{{{main}}}]',
            'near.hbs': 'near'
        };
        const options = {
            path: 'views',
            layout: true,
            layoutKeyword: 'main',
            encoding: 'latin1',
            compileMode: 'sync',
            allowAbsolutePaths: true,
            allowInsecureAccess: true,
            compileOptions: { noEscape: true },
            runtimeOptions: { helpers: { own: () => '!' } }
        };
        const server = await start(files, options, { name: '<b>' });
        route(server, '/named', { template: { name: (request) => request.query.name } });
        return server;
    };

    it('shape a bound page', async () => {
        const server = await setUp();

        const res = await get(server, '/bound');

        expect(res.payload).to.equal('[é<b>!]');
    });

    it('allow a template above the path', async () => {
        const server = await setUp();

        const res = await get(server, '/named?name=../near');

        expect(res.payload).to.equal('[near]');
    });

    it('allow a template at an absolute path', async () => {
        const server = await setUp();
        const outside = writeFolder({ 'far.hbs': 'far' });

        const res = await get(server, `/named?name=${Path.join(outside, 'far')}`);

        expect(res.payload).to.equal('[far]');
    });

    it('do not allow a null byte in a name', async () => {
        const server = await setUp();

        await get(server, '/named?name=a%00');

        expect(lastError(server)).to.be.an.error(/is not below/);
    });

    it('reach an engine whose prepare() keeps them on this', async () => {
        const txt = {
            prepare(config, next) {
                this.greeting = config.compileOptions.greeting;
                next();
            },
            compile(source) {
                return () => this.greeting + source;
            }
        };
        const options = { engines: { txt }, compileOptions: { greeting: 'Hi' }, helpersPath: '.' };
        const server = await start({ 'page.txt': '!' }, options);

        const pages = await renderBothWays(server);

        expect(pages).to.equal({ bound: 'Hi!', view: 'Hi!' });
    });
});

describe('an empty layout', () => {
    it('stops start-up', async () => {
        const startEmpty = () => start({ 'page.hbs': 'page', 'layout.hbs': ' \n' }, { layout: true });

        await expectCode(startEmpty, 'TEMPLATE_INVALID', /the layout .*layout.hbs is empty/);
    });

    it('is named in the error when a response chooses it', async () => {
        const server = await start({ 'page.hbs': 'page', 'blank.hbs': '' });
        route(server, '/late', {}, (_, h) => h.response({}).template('page', { layout: 'blank' }));

        await get(server, '/late', HTML);

        expect(lastError(server)).to.be.an.error(/the layout .*blank.hbs is empty/);
    });
});

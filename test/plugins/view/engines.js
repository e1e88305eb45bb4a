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

const { it } = (exports.lab = script(Lab.script()));

const nunjucks = { compile: (source) => (context) => Nunjucks.renderString(source, context) };

/** `/` is bound to `page`, and `/view` shows it through h.view. */
function addRoutes(server, entity = { name: 'Ada' }) {
    route(server, '/', { template: 'page' }, () => entity);
    route(server, '/view', {}, (_, h) => h.view('page', { entity }));
    route(server, '/part', {}, () => 'part');
    return server;
}

async function start(files, options, entity) {
    const server = await createServer();
    server.app.warnings = [];
    server.events.on({ name: 'log', filter: 'ironbound' }, ({ data }) => server.app.warnings.push(data));
    await server.register(viewPlugin(files, options));
    await addRoutes(server, entity).initialize();
    return server;
}

async function startWithManager(files, options, entity, engine = Handlebars.create()) {
    const server = await createServer([cache, view]);
    const path = writeFolder(files);
    const manager = server.views({ engines: { hbs: engine }, path, ...options });
    await addRoutes(server, entity).initialize();
    return { server, manager, path };
}

const both = async (server) => [(await get(server, '/')).payload, (await get(server, '/view')).payload];

const ENGINES = {
    hbs: [Handlebars.create(), '{{shout entity.name}} {{#with entity}}{{fragment "/part"}}{{/with}}'],
    ejs: [Ejs, '<%= shout(entity.name) %> <%- fragment("/part") %>'],
    pug: [Pug, '| #{shout(entity.name)} #{fragment("/part")}'],
    njk: [nunjucks, '{{ shout(entity.name) }} {{ fragment("/part") }}']
};

for (const [extension, [engine, source]] of Object.entries(ENGINES)) {
    const withHelper = (shout) =>
        start({ [`page.${extension}`]: source }, { engines: { [extension]: engine }, helpers: { shout } });

    it(`gives ${extension} its helpers and fragments, bound and under h.view`, async () => {
        expect(await both(await withHelper((text) => text.toUpperCase()))).to.equal(['ADA part', 'ADA part']);
    });

    it(`names an async helper in ${extension}`, async () => {
        const server = await withHelper(() => Promise.reject(new Error('late')));
        for (const url of ['/', '/view']) {
            expect((await get(server, url)).statusCode).to.equal(500);
            expect(lastError(server)).to.be.an.error(/^The helper shout returned a promise/);
            expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
        }
    });
}

it('lets an engine await an async helper', async () => {
    const server = await start(
        { 'page.ejs': '<%= await load() %>' },
        { engines: { ejs: Ejs }, compileOptions: { async: true }, helpers: { load: async () => 'loaded' } }
    );
    expect(await both(server)).to.equal(['loaded', 'loaded']);
});

it("names an async helper from a file, or of the application's own engine", async () => {
    const engine = Handlebars.create();
    engine.registerHelper('load', async () => 1);
    const servers = [
        await start(
            { 'page.hbs': '{{load 1}}', 'helpers/load.js': 'module.exports = async () => 1;' },
            { helpersPath: 'helpers' }
        ),
        (await startWithManager({ 'page.hbs': '{{load 1}}' }, {}, {}, engine)).server
    ];

    for (const server of servers) {
        await get(server, '/');
        expect(lastError(server)).to.be.an.error(/^The helper load returned a promise/);
    }
});

it('leaves an h.view page its own value or helper named fragment', async () => {
    const files = {
        'page.hbs': '',
        'own.hbs': '{{fragment}}|{{#fragment}}{{this}}!{{/fragment}}|{{#if fragment}}set{{/if}}',
        'call.hbs': '{{fragment 1}}'
    };
    const engine = Handlebars.create();
    engine.registerHelper('fragment', () => 'helper');

    const [{ server }, { server: other }] = [
        await startWithManager(files),
        await startWithManager(files, {}, {}, engine)
    ];
    [server, other].forEach((each) =>
        route(each, '/own/{name}', {}, ({ params, query }, h) =>
            h.view(params.name, params.name === 'call' ? { fragment: (n) => n + 1 } : query)
        )
    );

    const pages = await Promise.all(
        [
            [server, '/own/own?fragment=<top>'],
            [server, '/own/own'],
            [server, '/own/call'],
            [other, '/own/call']
        ].map(async (target) => (await get(...target)).payload)
    );
    expect(pages).to.equal(['&lt;top&gt;|&lt;top&gt;!|set', '||', '2', 'helper']);
});

it('lets a root route use h.view when the plugin is registered inside another', async () => {
    const server = await createServer({
        name: 'pages',
        register: (pages) => pages.register(viewPlugin({ 'page.hbs': 'found' }))
    });
    expect(await both(addRoutes(server))).to.equal(['found', 'found']);
});

it('prepares an h.view template once, unless it is not cached', async () => {
    for (const isCached of [true, false]) {
        const { server, path } = await startWithManager({ 'page.hbs': 'first' }, { isCached });
        await both(server);
        Fs.rmSync(Path.join(path, 'page.hbs'));
        expect((await get(server, '/view')).statusCode).to.equal(isCached ? 200 : 500);
    }
});

it("lets the settings of the application's manager win", async () => {
    const entity = new (class {
        get name() {
            return 'Ada';
        }

        greet() {
            return 'Hi';
        }
    })();

    const runtimeOptions = {
        allowProtoPropertiesByDefault: false,
        allowProtoMethodsByDefault: true,
        partials: { row: 'row' },
        helpers: { mark: () => '!' }
    };
    const files = { 'page.hbs': Buffer.from('é {{entity.name}}{{entity.greet}} {{> row}}{{mark 1}}', 'latin1') };
    const { server } = await startWithManager(
        files,
        { runtimeOptions, contentType: 'text/html; charset=iso-8859-1', encoding: 'latin1' },
        entity
    );

    for (const url of ['/', '/view']) {
        const res = await get(server, url);
        expect([res.rawPayload.toString('latin1'), res.headers['content-type']]).to.equal([
            'é Hi row!',
            'text/html; charset=iso-8859-1'
        ]);
    }
});

it('obeys clearCache, in the page and in its tag', async () => {
    const { server, manager, path } = await startWithManager({ 'page.hbs': 'old' });
    route(server, '/tagged', { template: 'page', cacheable: { etag: () => 1 } });
    const { etag } = (await get(server, '/tagged')).headers;
    await both(server);

    Fs.writeFileSync(Path.join(path, 'page.hbs'), 'new');
    manager.clearCache('page');
    expect([...(await both(server)), (await get(server, '/tagged', { 'if-none-match': etag })).payload]).to.equal([
        'new',
        'new',
        'new'
    ]);
});

it('starts beside a manager whose folder cannot be read whole, and trusts no tag for it', async () => {
    const tag = async () => {
        const path = writeFolder({ 'page.hbs': 'page' });
        Fs.symlinkSync('loop', Path.join(path, 'loop'));
        const { server } = await startWithManager({}, { path });
        route(server, '/tagged', { template: 'page', cacheable: { etag: () => 1 } });
        return (await get(server, '/tagged')).headers.etag;
    };

    expect(await tag())
        .to.be.a.string()
        .and.not.equal(await tag());
});

it("takes vision's other options", async () => {
    const outside = writeFolder({ 'far.hbs': 'far' });
    const server = await start(
        {
            'views/page.hbs': Buffer.from('é{{entity.name}}{{own 1}}', 'latin1'),
            'views/layout.hbs': '[{{{main}}}]',
            'near.hbs': 'near'
        },
        {
            path: 'views',
            layout: true,
            layoutKeyword: 'main',
            encoding: 'latin1',
            compileMode: 'sync',
            allowAbsolutePaths: true,
            allowInsecureAccess: true,
            compileOptions: { noEscape: true },
            runtimeOptions: { helpers: { own: () => '!' } }
        },
        { name: '<b>' }
    );

    route(server, '/named', { template: { name: ({ query }) => query.name } });
    const named = async (name) => (await get(server, `/named?name=${name}`)).payload;
    expect([(await get(server, '/')).payload, await named('../near'), await named(Path.join(outside, 'far'))]).to.equal(
        ['[é<b>!]', '[near]', '[far]']
    );

    await named('a%00');
    expect(lastError(server)).to.be.an.error(/is not below/);
});

it('runs an engine whose prepare keeps state on this', async () => {
    const engine = {
        prepare(config, next) {
            this.greeting = config.compileOptions.greeting;
            next();
        },
        compile(source) {
            return () => this.greeting + source;
        }
    };

    expect(
        await both(
            await start(
                { 'page.txt': '!' },
                { engines: { txt: engine }, compileOptions: { greeting: 'Hi' }, helpersPath: '.' }
            )
        )
    ).to.equal(['Hi!', 'Hi!']);
});

it('loads .mjs and .cjs helper files', async () => {
    const files = {
        'page.hbs': '{{a 1}}{{b 1}}{{c 1}}{{d 1}}{{e 1}}',
        'helpers/a.mjs': 'export default () => "a";',
        'helpers/b.mjs': 'export const b = () => "b";',
        'helpers/c.cjs': 'module.exports = () => "c";',
        'helpers/d.cjs': 'Object.assign(exports, { d: () => "d" });',
        'helpers/e.cjs': 'exports.default = () => "e";',
        'helpers/data.mjs': 'export const list = [];'
    };

    expect(await both(await start(files, { helpersPath: 'helpers' }))).to.equal(['abcde', 'abcde']);
    expect(
        await both(await start({ ...files, 'page.ejs': 'ejs' }, { helpersPath: 'helpers', engines: { ejs: Ejs } }))
    ).to.equal(['ejs', 'ejs']);
    await expectCode(
        () => start({ ...files, 'helpers/a.mjs': '(' }, { helpersPath: 'helpers' }),
        'TEMPLATE_INVALID',
        /the helper .*a.mjs failed to load/
    );
});

it('stops start-up for a helper that cannot exist', async () => {
    const sources = [
        '{{mony 1}}',
        '{{#if entity}}{{#mony 1}}{{/mony}}{{/if}}',
        '{{lookup (mony 1) "a"}}',
        '{{#each entity}}{{> row}}{{/each}}{{> row}}{{> row entity}}'
    ];
    for (const source of sources) {
        await expectCode(
            () => start({ 'page.hbs': source, 'parts/row.hbs': '{{mony 1}}' }, { partialsPath: 'parts' }),
            'TEMPLATE_MISSING',
            /\.hbs calls mony, which is not a helper/
        );
    }
});

it('only warns where the context could have a function of that name', async () => {
    const mony = () => 'ok';
    const engine = Handlebars.create();
    engine.registerHelper('helperMissing', mony);

    const cases = [
        ['{{#with entity}}{{mony 1}}{{mony 2}}{{/with}}', {}, 1],
        ['{{> row entity}}', {}, 1],
        ['{{> row mony=entity.mony}}', {}, 1],
        ['{{mony 1}}', { context: () => ({ mony }) }, 1],
        ['{{mony 1}}', { spread: true }, 1],
        ['{{mony 1}}', { engines: { hbs: engine } }, 1],
        ['{{mony 1}}', { context: { mony } }, 0],
        ['{{entity.mony 1}}', {}, 0],
        ['{{#with entity.list}}{{#each this}}{{this 1}}{{/each}}{{/with}}', {}, 0]
    ];

    for (const [source, options, warnings] of cases) {
        const server = await start(
            { 'page.hbs': source, 'parts/row.hbs': '{{mony 1}}' },
            { partialsPath: 'parts', ...options },
            { mony, list: [mony] }
        );
        expect((await get(server, '/')).payload, source).to.startWith('ok');
        expect(
            server.app.warnings.map((warning) => /calls mony/.test(warning)),
            source
        ).to.equal(Array(warnings).fill(true));
    }
});

it('names an empty layout', async () => {
    await expectCode(
        () => start({ 'page.hbs': 'page', 'layout.hbs': ' \n' }, { layout: true }),
        'TEMPLATE_INVALID',
        /the layout .*layout.hbs is empty/
    );

    const server = await start({ 'page.hbs': 'page', 'blank.hbs': '' });
    route(server, '/late', {}, (_, h) => h.response({}).template('page', { layout: 'blank' }));
    await get(server, '/late', HTML);
    expect(lastError(server)).to.be.an.error(/the layout .*blank.hbs is empty/);
});

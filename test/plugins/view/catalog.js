'use strict';

const Fs = require('node:fs');
const Path = require('node:path');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Ejs = require('ejs');
const Handlebars = require('handlebars');

const { cache, view } = require('../../../index');
const { createServer, expectCode, get, HTML, route, script, viewPlugin, writeFolder } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const PARTIALS = { partialsPath: 'partials' };

/** `/` is bound to `template`, and the files are in `server.app.folder`. */
async function start(files, options, template = 'page') {
    const plugin = viewPlugin(files, options);
    const server = await createServer([cache, plugin]);
    server.app.folder = plugin.options.relativeTo;
    route(server, '/', { template, cacheable: { etag: () => 1 } }, () => ({ name: 'Ada' }));
    await server.initialize();
    return server;
}

describe('a mistake in the templates', () => {
    const MISTAKES = {
        'a missing template': {
            files: {},
            code: 'TEMPLATE_MISSING',
            message: /^Route GET \/: page.hbs was not found in /
        },
        'a binding without any path': {
            files: {},
            options: { path: undefined, relativeTo: undefined },
            code: 'TEMPLATE_MISSING',
            message: /give the view plugin a "path"/
        },
        'a missing layout': {
            files: { 'page.hbs': '' },
            options: { layout: 'main' },
            code: 'TEMPLATE_MISSING',
            message: /main.hbs was not found/
        },
        'a missing error template': {
            files: { 'page.hbs': '' },
            options: { errors: 'oops' },
            code: 'TEMPLATE_MISSING',
            message: /"errors": oops.hbs was not found/
        },
        'a missing partial': {
            files: { 'page.hbs': '{{#if a}}{{> row}}{{/if}}' },
            code: 'TEMPLATE_MISSING',
            message: /page.hbs includes the partial row/
        },
        "a partial's missing partial": {
            files: { 'page.hbs': '{{> a}}', 'partials/a.hbs': '{{> b}}{{#> b}}{{/b}}' },
            options: PARTIALS,
            code: 'TEMPLATE_MISSING',
            message: /a.hbs includes the partial b/
        },
        'a syntax error': {
            files: { 'page.hbs': 'a\n{{#if a}}' },
            code: 'TEMPLATE_INVALID',
            message: /page.hbs: Parse error on line 2/
        },
        'a syntax error in the layout': {
            files: { 'page.hbs': '', 'layout.hbs': '{{' },
            options: { layout: true },
            code: 'TEMPLATE_INVALID',
            message: /layout.hbs: Parse error/
        },
        'a syntax error in an unused partial': {
            files: { 'page.hbs': '', 'partials/a.hbs': '{{/a}}' },
            options: PARTIALS,
            code: 'TEMPLATE_INVALID',
            message: /a.hbs: Parse error/
        },
        'a syntax error in EJS': {
            files: { 'page.ejs': '<% if ( %>' },
            options: { engines: { ejs: Ejs } },
            code: 'TEMPLATE_INVALID',
            message: /^Route GET \/: .*page.ejs: /
        },
        'a helper that does not load': {
            files: { 'page.hbs': '', 'helpers/a.js': '(' },
            options: { helpersPath: 'helpers' },
            code: 'TEMPLATE_INVALID',
            message: /the helper .*a.js failed to load/
        },
        'Latin-1': {
            files: { 'page.hbs': Buffer.from('café', 'latin1') },
            code: 'TEMPLATE_ENCODING',
            message: /page.hbs is neither UTF-8 nor UTF-16; save it as UTF-8/
        },
        'UTF-32': {
            files: { 'page.hbs': Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]) },
            code: 'TEMPLATE_ENCODING',
            message: /page.hbs is neither/
        },
        'a Latin-1 partial': {
            files: { 'page.hbs': '', 'partials/a.hbs': Buffer.from('ÿé', 'latin1'), 'partials/b.hbs': '' },
            options: PARTIALS,
            code: 'TEMPLATE_ENCODING',
            message: /a.hbs is neither/
        },
        'a Latin-1 file that starts like a byte order mark': {
            files: { 'page.hbs': Buffer.from('þa', 'latin1') },
            code: 'TEMPLATE_ENCODING',
            message: /page.hbs is neither/
        }
    };

    for (const [mistake, { files, options, code, message }] of Object.entries(MISTAKES)) {
        it(`stops start-up: ${mistake}`, async () => {
            await expectCode(() => start(files, options), code, message);
        });
    }
});

describe('a mistake in the options', () => {
    const MISTAKES = {
        'an unknown option': {
            options: { partials: 'a' },
            message: /^Plugin template: "partials" is not an option/
        },
        'a path that does not exist': {
            options: { path: 'nowhere' },
            message: /"path" names .*nowhere, which does not exist/
        },
        'relativeTo without a path': {
            options: { path: undefined },
            message: /"relativeTo" needs "path"/
        },
        'an engine that cannot compile': {
            options: { engines: { hbs: {} } },
            message: /vision refused the options/
        },
        'a helper named fragment': {
            options: { helpers: { fragment() {} } },
            message: /is the name of a built-in helper/
        },
        'a binding of true': {
            binding: true,
            message: /^Route GET \/: plugins.template: "binding" must be a template's name/
        },
        'an unknown key in a binding': {
            binding: { name: 'page', lay: 1 },
            message: /"lay" is not an option/
        },
        'a binding that prefers the JSON it turns off': {
            binding: { name: 'page', json: false, prefer: 'json' },
            message: /remove one/
        }
    };

    for (const [mistake, { options, binding, message }] of Object.entries(MISTAKES)) {
        it(`stops start-up: ${mistake}`, async () => {
            await expectCode(() => start({ 'page.hbs': '' }, options, binding), 'INVALID_OPTION', message);
        });
    }
});

describe('Handlebars', () => {
    const files = {
        'page.hbs': [
            '{{#*inline "own"}}i{{/inline}}{{> own}}',
            '{{> deep/row entity}}',
            '{{#> frame}}b{{/frame}}',
            '{{#> absent}}f{{/absent}}',
            '{{> (pick)}}',
            '{{shout entity.name}}'
        ].join(''),
        'layouts/layout.hbs': '[{{{content}}}]',
        'partials/deep/row.hbs': 'replaced',
        'partials/frame.hbs': '({{> @partial-block}})',
        'partials/.hidden.hbs': '{{',
        'more/deep/row.hbs': '{{name}}',
        'node_modules/a/index.js': '',
        'helpers/shout.js': 'module.exports = (text) => text.toUpperCase();'
    };
    const options = {
        layout: true,
        layoutPath: 'layouts',
        partialsPath: ['partials', 'more'],
        helpersPath: 'helpers',
        helpers: { pick: () => 'own' }
    };

    it('renders layouts, helpers and every kind of partial', async () => {
        const server = await start(files, options);

        const res = await get(server, '/');

        expect(res.payload).to.equal('[iAda(b)fiADA]');
    });

    it('gets no partial or helper on its global instance', async () => {
        const server = await start(files, options);

        await get(server, '/');

        const globalNames = Object.keys({ ...Handlebars.partials, ...Handlebars.helpers });
        expect(globalNames).to.not.include('frame');
        expect(globalNames).to.not.include('shout');
    });
});

describe('EJS', () => {
    const files = {
        'page.ejs': '\ufeff<%= shout(entity.name) %><%- include("row") %>',
        'row.ejs': '!',
        'layout.ejs': '[<%- content %>]',
        'page.hbs': ''
    };
    const helpers = { shout: (text) => text.toUpperCase() };

    it('renders when given as a module', async () => {
        const server = await start(files, { engines: { ejs: Ejs }, helpers });

        const res = await get(server, '/');

        expect(res.payload).to.equal('ADA!');
    });

    it('renders when given with options, beside another engine', async () => {
        const engines = { ejs: { module: Ejs, layout: true }, hbs: Handlebars.create() };
        const server = await start(files, { engines, helpers }, 'page.ejs');

        const res = await get(server, '/');

        expect(res.payload).to.equal('[ADA!]');
    });
});

describe("a template's encoding", () => {
    const utf16 = (text) => Buffer.from(text, 'utf16le');
    const SAVED_AS = {
        'UTF-8 with a byte order mark': (text) => `\ufeff${text}`,
        CRLF: (text) => text.replaceAll('\n', '\r\n'),
        'UTF-16 LE': (text) => utf16(`\ufeff${text}`),
        'UTF-16 BE': (text) => utf16(`\ufeff${text}`).swap16(),
        'UTF-16 LE without a byte order mark': utf16,
        'UTF-16 BE without a byte order mark': (text) => utf16(text).swap16()
    };

    for (const [name, save] of Object.entries(SAVED_AS)) {
        it(`does not change the page: ${name}`, async () => {
            const files = {
                'page.hbs': save('<p>é€\n{{> row}}</p>\n'),
                'layout.hbs': save('<main>\n{{{content}}}</main>'),
                'partials/row.hbs': save('{{entity.name}} 😀\n')
            };
            const server = await start(files, { layout: true, ...PARTIALS });

            const res = await get(server, '/');

            expect(res.payload).to.equal('<main>\n<p>é€\nAda 😀\n</p>\n</main>');
        });
    }
});

describe('an edit while the server runs', () => {
    const files = { 'page.hbs': 'a{{> row}}', 'partials/row.hbs': 'a' };

    const edit = (folder) => {
        Fs.writeFileSync(Path.join(folder, 'page.hbs'), 'b{{> row}}');
        Fs.writeFileSync(Path.join(folder, 'partials/row.hbs'), 'b');
    };

    it('is ignored with isCached: true', async () => {
        const server = await start(files, { isCached: true, ...PARTIALS });
        const before = await get(server, '/');

        edit(server.app.folder);
        const after = await get(server, '/');
        const revalidated = await get(server, '/', { 'if-none-match': before.headers.etag });

        expect(after.payload).to.equal('aa');
        expect(revalidated.statusCode).to.equal(304);
    });

    it('is picked up with isCached: false', async () => {
        const server = await start(files, { isCached: false, ...PARTIALS });
        const before = await get(server, '/');

        edit(server.app.folder);
        const after = await get(server, '/');
        const revalidated = await get(server, '/', { 'if-none-match': before.headers.etag });

        expect(after.payload).to.equal('bb');
        expect(revalidated.statusCode).to.equal(200);
    });
});

describe("a page's version ETag", () => {
    const files = { 'page.hbs': '{{> row}}', 'layout.hbs': '{{{content}}}', 'partials/row.hbs': 'a' };
    const options = { layout: true, ...PARTIALS };

    const etagOf = async (...setUp) => {
        const server = await start(...setUp);
        const res = await get(server, '/');
        return res.headers.etag;
    };

    it('changes with a template, layout, partial or helper', async () => {
        const etags = {
            original: await etagOf(files, options),
            template: await etagOf({ ...files, 'page.hbs': 'b' }, options),
            layout: await etagOf({ ...files, 'layout.hbs': 'b' }, options),
            partial: await etagOf({ ...files, 'partials/row.hbs': 'b' }, options),
            helper: await etagOf(files, { ...options, helpers: { a: () => 1 } }),
            editedHelper: await etagOf(files, { ...options, helpers: { a: () => 2 } })
        };

        const distinct = new Set(Object.values(etags));
        expect(distinct.size, JSON.stringify(etags)).to.equal(6);
    });

    it('does not change with the folder, or with a file that is no template', async () => {
        const original = await etagOf(files, options);
        const moved = await etagOf({ ...files, 'notes.txt': 'x' }, options);

        expect(moved).to.equal(original);
    });

    it('changes with any template when a function gives the name', async () => {
        const binding = { name: () => 'page' };

        const original = await etagOf({ 'page.hbs': 'a' }, {}, binding);
        const same = await etagOf({ 'page.hbs': 'a' }, {}, binding);
        const edited = await etagOf({ 'page.hbs': 'b' }, {}, binding);

        expect(same).to.equal(original);
        expect(edited).to.not.equal(original);
    });
});

describe('the plugin without a path', () => {
    it("uses each route's nearest vision manager", async () => {
        const options = { errors: 'error', helpers: { first: (text) => text[0] } };
        const server = await createServer({ plugin: view, options });
        route(server, '/', { template: 'page' }, () => ({ name: 'Ada' }));

        const engine = Handlebars.create();
        engine.registerPartial('sign', '!');
        const path = writeFolder({
            'page.html': '{{site}} {{first entity.name}}{{> sign}}',
            'error.html': '{{entity.statusCode}}'
        });
        server.views({ engines: { html: engine }, context: { site: 'S' }, path });

        await server.register({
            name: 'inner',
            register: (plugin) => {
                const relativeTo = writeFolder({ 'page.html': 'inner' });
                plugin.views({ engines: { html: Handlebars.create() }, relativeTo });
                route(plugin, '/inner', { template: 'page' });
            }
        });
        await server.initialize();

        const root = await get(server, '/', HTML);
        const inner = await get(server, '/inner', HTML);
        const unknown = await get(server, '/unknown', HTML);

        expect(root.payload).to.equal('S A!');
        expect(inner.payload).to.equal('inner');
        expect(unknown.payload).to.equal('404');
    });

    it("checks the application's templates at start-up", async () => {
        const server = await createServer(view);
        const path = ['missing', writeFolder({ 'page.hbs': '{{' })];
        server.views({ engines: { hbs: Handlebars.create() }, path });
        route(server, '/', { template: 'page' });

        await expectCode(() => server.initialize(), 'TEMPLATE_INVALID', /page.hbs: Parse error/);
    });
});

describe('a relative path', () => {
    it('is resolved against server.path()', async () => {
        const server = await createServer();
        server.path(writeFolder({ 'views/page.hbs': 'found' }));
        await server.register({ plugin: view, options: { path: 'views' } });
        route(server, '/', { template: 'page' });

        const res = await get(server, '/');

        expect(res.payload).to.equal('found');
    });

    it('is resolved against the working directory when there is no server.path()', async () => {
        const folder = writeFolder({ 'views/page.hbs': 'found' });
        const path = Path.relative('.', Path.join(folder, 'views'));
        const server = await createServer({ plugin: view, options: { path } });
        route(server, '/', { template: 'page' });

        const res = await get(server, '/');

        expect(res.payload).to.equal('found');
    });
});

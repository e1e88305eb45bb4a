'use strict';

const Fs = require('node:fs');
const Path = require('node:path');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Ejs = require('ejs');
const Handlebars = require('handlebars');

const { cache, view } = require('../../../index');
const { createServer, expectCode, get, HTML, route, script, viewPlugin, writeFolder } = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

async function start(files, options, template = 'page') {
    const plugin = viewPlugin(files, options);
    const server = await createServer([cache, plugin]);
    route(server, '/', { template, cacheable: { etag: () => 1 } }, () => ({ name: 'Ada' }));
    await server.initialize();
    return Object.assign(server, { folder: plugin.options.relativeTo });
}

const PARTIALS = { partialsPath: 'partials' };

const MISTAKES = [
    ['a missing template', {}, {}, 'MISSING', /^Route GET \/: page.hbs was not found in /],
    ['a missing layout', { 'page.hbs': '' }, { layout: 'main' }, 'MISSING', /main.hbs was not found/],
    ['a missing error template', { 'page.hbs': '' }, { errors: 'oops' }, 'MISSING', /"errors": oops.hbs was not found/],
    [
        'a missing partial',
        { 'page.hbs': '{{#if a}}{{> row}}{{/if}}' },
        {},
        'MISSING',
        /page.hbs includes the partial row/
    ],
    [
        "a partial's missing partial",
        { 'page.hbs': '{{> a}}', 'partials/a.hbs': '{{> b}}{{#> b}}{{/b}}' },
        PARTIALS,
        'MISSING',
        /a.hbs includes the partial b/
    ],
    ['a syntax error', { 'page.hbs': 'a\n{{#if a}}' }, {}, 'INVALID', /page.hbs: Parse error on line 2/],
    [
        'a syntax error in the layout',
        { 'page.hbs': '', 'layout.hbs': '{{' },
        { layout: true },
        'INVALID',
        /layout.hbs: Parse error/
    ],
    [
        'a syntax error in an unused partial',
        { 'page.hbs': '', 'partials/a.hbs': '{{/a}}' },
        PARTIALS,
        'INVALID',
        /a.hbs: Parse error/
    ],
    [
        'a syntax error in EJS',
        { 'page.ejs': '<% if ( %>' },
        { engines: { ejs: Ejs } },
        'INVALID',
        /^Route GET \/: .*page.ejs: /
    ],
    [
        'a helper that does not load',
        { 'page.hbs': '', 'helpers/a.js': '(' },
        { helpersPath: 'helpers' },
        'INVALID',
        /the helper .*a.js failed to load/
    ],
    [
        'Latin-1',
        { 'page.hbs': Buffer.from('café', 'latin1') },
        {},
        'ENCODING',
        /page.hbs is neither UTF-8 nor UTF-16; save it as UTF-8/
    ],
    ['UTF-32', { 'page.hbs': Buffer.from([0xff, 0xfe, 0, 0, 0x61, 0, 0, 0]) }, {}, 'ENCODING', /page.hbs is neither/],
    [
        'a Latin-1 partial',
        { 'page.hbs': '', 'partials/a.hbs': Buffer.from('ÿé', 'latin1'), 'partials/b.hbs': '' },
        PARTIALS,
        'ENCODING',
        /a.hbs is neither/
    ],
    [
        'a Latin-1 file that starts like a mark',
        { 'page.hbs': Buffer.from('þa', 'latin1') },
        {},
        'ENCODING',
        /page.hbs is neither/
    ]
];

for (const [name, files, options, kind, message] of MISTAKES) {
    it(`stops start-up for ${name}`, () => expectCode(() => start(files, options), `TEMPLATE_${kind}`, message));
}

it('stops start-up for a bad option or binding', async () => {
    const cases = [
        [{ partials: 'a' }, 'page', /^Plugin template: "partials" is not an option/],
        [{ path: 'nowhere' }, 'page', /"path" names .*nowhere, which does not exist/],
        [{ path: undefined }, 'page', /"relativeTo" needs "path"/],
        [{ engines: { hbs: {} } }, 'page', /vision refused the options/],
        [{ helpers: { fragment() {} } }, 'page', /is the name of a built-in helper/],
        [{}, true, /^Route GET \/: plugins.template: "binding" must be a template's name/],
        [{}, { name: 'page', lay: 1 }, /"lay" is not an option/],
        [{}, { name: 'page', json: false, prefer: 'json' }, /remove one/]
    ];

    for (const [options, template, message] of cases) {
        await expectCode(() => start({ 'page.hbs': '' }, options, template), 'INVALID_OPTION', message);
    }

    await expectCode(
        () => start({}, { path: undefined, relativeTo: undefined }),
        'TEMPLATE_MISSING',
        /give the view plugin a "path"/
    );
});

it('renders layouts, helpers and every kind of partial', async () => {
    const server = await start(
        {
            'page.hbs':
                '{{#*inline "own"}}i{{/inline}}{{> own}}{{> deep/row entity}}{{#> frame}}b{{/frame}}{{#> absent}}f{{/absent}}{{> (pick)}}{{shout entity.name}}',
            'layouts/layout.hbs': '[{{{content}}}]',
            'partials/deep/row.hbs': 'replaced',
            'partials/frame.hbs': '({{> @partial-block}})',
            'partials/.hidden.hbs': '{{',
            'more/deep/row.hbs': '{{name}}',
            'node_modules/a/index.js': '',
            'helpers/shout.js': 'module.exports = (text) => text.toUpperCase();'
        },
        {
            layout: true,
            layoutPath: 'layouts',
            partialsPath: ['partials', 'more'],
            helpersPath: 'helpers',
            helpers: { pick: () => 'own' }
        }
    );

    expect((await get(server, '/')).payload).to.equal('[iAda(b)fiADA]');
    expect(Object.keys({ ...Handlebars.partials, ...Handlebars.helpers }))
        .to.not.include('frame')
        .and.not.include('shout');
});

const utf16 = (text) => Buffer.from(text, 'utf16le');
const SAVED_AS = {
    'UTF-8 with a mark': (text) => `\ufeff${text}`,
    CRLF: (text) => text.replaceAll('\n', '\r\n'),
    'UTF-16 LE': (text) => utf16(`\ufeff${text}`),
    'UTF-16 BE': (text) => utf16(`\ufeff${text}`).swap16(),
    'UTF-16 LE without a mark': utf16,
    'UTF-16 BE without a mark': (text) => utf16(text).swap16()
};

for (const [name, save] of Object.entries(SAVED_AS)) {
    it(`renders the same page from ${name}`, async () => {
        const files = {
            'page.hbs': save('<p>é€\n{{> row}}</p>\n'),
            'layout.hbs': save('<main>\n{{{content}}}</main>'),
            'partials/row.hbs': save('{{entity.name}} 😀\n')
        };
        expect((await get(await start(files, { layout: true, ...PARTIALS }), '/')).payload).to.equal(
            '<main>\n<p>é€\nAda 😀\n</p>\n</main>'
        );
    });
}

for (const isCached of [true, false]) {
    it(`${isCached ? 'ignores' : 'picks up'} edits with isCached: ${isCached}`, async () => {
        const server = await start({ 'page.hbs': 'a{{> row}}', 'partials/row.hbs': 'a' }, { isCached, ...PARTIALS });
        const { etag } = (await get(server, '/')).headers;

        Fs.writeFileSync(Path.join(server.folder, 'page.hbs'), 'b{{> row}}');
        Fs.writeFileSync(Path.join(server.folder, 'partials/row.hbs'), 'b');
        expect((await get(server, '/')).payload).to.equal(isCached ? 'aa' : 'bb');
        expect((await get(server, '/', { 'if-none-match': etag })).statusCode).to.equal(isCached ? 304 : 200);
    });
}

it('changes the version tag with a template, layout, partial or helper, and not with the folder', async () => {
    const files = { 'page.hbs': '{{> row}}', 'layout.hbs': '{{{content}}}', 'partials/row.hbs': 'a' };
    const tag = async (edit, helpers) =>
        (await get(await start({ ...files, ...edit }, { layout: true, helpers, ...PARTIALS }), '/')).headers.etag;

    const tags = [
        await tag(),
        await tag({ 'page.hbs': 'b' }),
        await tag({ 'layout.hbs': 'b' }),
        await tag({ 'partials/row.hbs': 'b' }),
        await tag({}, { a: () => 1 }),
        await tag({}, { a: () => 2 })
    ];
    expect(new Set(tags).size).to.equal(6);
    expect(await tag({ 'notes.txt': 'x' })).to.equal(tags[0]);
});

it('changes the version tag with any template when a function gives the name', async () => {
    const tag = async (text) =>
        (await get(await start({ 'page.hbs': text }, {}, { name: () => 'page' }), '/')).headers.etag;
    expect(await tag('a'))
        .to.equal(await tag('a'))
        .and.not.equal(await tag('b'));
});

it('renders with EJS, given as a module or with options', async () => {
    const files = {
        'page.ejs': '\ufeff<%= shout(entity.name) %><%- include("row") %>',
        'row.ejs': '!',
        'layout.ejs': '[<%- content %>]',
        'page.hbs': ''
    };
    const helpers = { shout: (text) => text.toUpperCase() };

    expect((await get(await start(files, { engines: { ejs: Ejs }, helpers }), '/')).payload).to.equal('ADA!');
    expect(
        (
            await get(
                await start(
                    files,
                    { engines: { ejs: { module: Ejs, layout: true }, hbs: Handlebars.create() }, helpers },
                    'page.ejs'
                ),
                '/'
            )
        ).payload
    ).to.equal('[ADA!]');
});

it("uses each route's nearest vision manager when it has no path", async () => {
    const engine = Handlebars.create();
    engine.registerPartial('sign', '!');

    const server = await createServer({
        plugin: view,
        options: { errors: 'error', helpers: { first: (text) => text[0] } }
    });
    route(server, '/', { template: 'page' }, () => ({ name: 'Ada' }));
    server.views({
        engines: { html: engine },
        context: { site: 'S' },
        path: writeFolder({
            'page.html': '{{site}} {{first entity.name}}{{> sign}}',
            'error.html': '{{entity.statusCode}}'
        })
    });
    await server.register({
        name: 'inner',
        register: (inner) => {
            inner.views({ engines: { html: Handlebars.create() }, relativeTo: writeFolder({ 'page.html': 'inner' }) });
            route(inner, '/inner', { template: 'page' });
        }
    });
    await server.initialize();

    const pages = await Promise.all(['/', '/inner', '/unknown'].map((url) => get(server, url, HTML)));
    expect(pages.map((res) => res.payload)).to.equal(['S A!', 'inner', '404']);
});

it("checks an application's templates at start-up too", async () => {
    const server = await createServer(view);
    server.views({ engines: { hbs: Handlebars.create() }, path: ['missing', writeFolder({ 'page.hbs': '{{' })] });
    route(server, '/', { template: 'page' });
    await expectCode(() => server.initialize(), 'TEMPLATE_INVALID', /page.hbs: Parse error/);
});

it('resolves its path against server.path(), else the working directory', async () => {
    const folder = writeFolder({ 'views/page.hbs': 'found' });

    for (const path of ['views', Path.relative('.', Path.join(folder, 'views'))]) {
        const server = await createServer();
        if (path === 'views') {
            server.path(folder);
        }

        await server.register({ plugin: view, options: { path } });
        route(server, '/', { template: 'page' });
        expect((await get(server, '/')).payload).to.equal('found');
    }
});

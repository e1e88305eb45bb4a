'use strict';

// What htmx, Turbo and scripts get: a part or the whole page, and with or without flash messages.

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const { showForm } = require('../../../index');
const { Browser } = require('../../support/caches');
const { expectCode, fullServer, get, HTML, JSON_ONLY, route, script, varyOf } = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FILES = {
    'layout.hbs': '<{{{content}}}>',
    'page.hbs': 'page{{flash}}',
    'form.hbs': 'form{{flash}}',
    'error.hbs': 'error{{flash}}',
    'broken.hbs': '{{> (lookup . "none")}}'
};

// The headers that each client sends to a secure origin.
const FETCH = { accept: '*/*', 'sec-fetch-mode': 'cors', 'sec-fetch-dest': 'empty' };
const NAVIGATION = {
    accept: 'text/html,application/xhtml+xml,*/*;q=0.8',
    'sec-fetch-mode': 'navigate',
    'sec-fetch-dest': 'document'
};
const HTMX_2 = { ...FETCH, 'hx-request': 'true' };
const HTMX_4 = { ...HTMX_2, ...HTML, 'sec-fetch-mode': 'same-origin', 'hx-request-type': 'partial' };
const BOOSTED = { ...HTMX_2, 'hx-boosted': 'true' };
const RESTORE = { ...FETCH, 'hx-history-restore-request': 'true' };
const TURBO = { ...FETCH, accept: 'text/html, application/xhtml+xml' };
const FRAME = { ...TURBO, 'turbo-frame': 'list' };

const SWAPS = [HTMX_2, HTMX_4, FRAME];
const WHOLE = [NAVIGATION, BOOSTED, RESTORE, TURBO, { ...HTMX_4, 'hx-request-type': 'full' }];
const SWAP_VARY = [
    'accept',
    'hx-boosted',
    'hx-history-restore-request',
    'hx-request',
    'hx-request-type',
    'turbo-frame'
];
const STORED = { privacy: 'public', maxAge: '1m', store: true };

const validate = { query: Joi.object({ q: Joi.required() }), failAction: showForm('form') };
const isHit = (res) => res.headers['cache-status'].includes('hit');

async function setUp(viewOptions, strategyOptions) {
    const server = await fullServer(FILES, { layout: true, errors: 'error', ...viewOptions }, strategyOptions);
    const browser = new Browser();
    const visit = async (url, headers) => browser.accept(await get(server, url, { ...browser.headers, ...headers }));

    route(server, '/', { template: 'page' });
    route(server, '/flash', {}, (request) =>
        request
            .session()
            .flash('!')
            .then(() => 'done')
    );
    return {
        server,
        visit,
        flash: () => visit('/flash'),
        show: async (url, headers) => (await visit(url, headers)).payload
    };
}

for (const asView of [false, true]) {
    const mode = `${asView ? 'with' : 'without'} asView`;

    it(`gives a swap an error page or a failed form without the layout, and other requests the whole, ${mode}`, async () => {
        const { server, visit } = await setUp({ asView });
        route(server, '/forbidden', { template: 'page' }, () => Boom.forbidden());
        route(server, '/broken', { template: 'broken' });
        route(server, '/broken-view', {}, (_, h) => h.view('broken'));
        route(server, '/form', {}, undefined, { validate });
        route(server, '/bound-form', { template: { name: 'page', prefer: 'json' } }, undefined, { validate });
        route(server, '/part-form', { template: { name: 'page', partial: 'page' } }, undefined, { validate });
        route(server, '/own-form', { template: 'page' }, (_, h) => h.response({}).template('form').code(409));

        for (const url of [
            '/unknown',
            '/forbidden',
            '/broken',
            '/broken-view',
            '/form',
            '/bound-form',
            '/part-form',
            '/own-form'
        ]) {
            const part = url.endsWith('form') ? 'form' : 'error';
            for (const headers of [...SWAPS, ...WHOLE]) {
                const res = await visit(url, headers);
                expect([res.payload, varyOf(res)], url + JSON.stringify(headers)).to.equal([
                    SWAPS.includes(headers) ? part : `<${part}>`,
                    SWAP_VARY
                ]);
            }
        }
    });

    it(`leaves a message waiting when htmx is sent to another page, ${mode}`, async () => {
        const { server, show } = await setUp({ asView });
        route(server, '/save', { template: 'page' }, async (request, h) => {
            const { name, value, raw } = request.query;
            await request.session().flash('!');
            return raw ? request.raw.res.setHeader(name, value) && {} : h.response({}).header(name, value);
        });

        for (const query of [
            'HX-Redirect&value=/',
            'HX-Location&value=/',
            'HX-Refresh&value=true',
            'HX-Redirect&value=/&raw=1'
        ]) {
            expect([await show(`/save?name=${query}`, BOOSTED), await show('/'), await show('/')], query).to.equal([
                '<page>',
                '<page!>',
                '<page>'
            ]);
        }

        // These readers stay on the page.
        expect(await show('/save?name=HX-Refresh&value=false', BOOSTED)).to.equal('<page!>');
        expect(await show('/save?name=HX-Redirect&value=/', NAVIGATION)).to.equal('<page!>');
    });
}

it('leaves a message for the login page that a boosted link is sent to', async () => {
    const { server, flash, visit, show } = await setUp({}, { redirectTo: '/' });
    route(server, '/wrong-password', { template: 'page' }, (_, h) => h.response({}).code(401), {
        auth: { strategy: 'session', mode: 'try' }
    });
    await flash();

    const res = await visit('/me', BOOSTED);
    expect([res.statusCode, res.headers['hx-redirect'], res.payload]).to.equal([401, '/?next=%2Fme', '<error>']);
    expect(await show('/wrong-password', BOOSTED)).to.equal('<page!>');
});

it('keeps the layout for a swap under partial: false, and for a success without partial', async () => {
    const { server, show } = await setUp();
    route(server, '/whole', { template: { name: 'page', partial: false } }, () => Boom.forbidden(), { validate });
    route(server, '/other', {}, (_, h) => h.response({}).template('form'));

    expect([await show('/whole', HTMX_2), await show('/whole?q=1', HTMX_2), await show('/other', HTMX_2)]).to.equal([
        '<form>',
        '<error>',
        '<form>'
    ]);
});

it('gives htmx HTML under prefer: json unless it asks for JSON, also from the store and with a tag of its own', async () => {
    const { server, visit } = await setUp();
    route(server, '/api', { template: { name: 'page', prefer: 'json' }, cacheable: { ...STORED, etag: () => 1 } });
    await server.initialize();

    const clients = [
        [FETCH, '{"ok":true}'],
        [BOOSTED, '<page>'],
        [HTMX_2, '<page>'],
        [RESTORE, '<page>'],
        [{ ...HTMX_2, ...JSON_ONLY }, '{"ok":true}']
    ];
    for (const [headers, body] of [...clients, ...clients]) {
        expect((await visit('/api', headers)).payload).to.equal(body);
    }

    const json = await visit('/api', FETCH);
    expect([isHit(json), varyOf(json)]).to.match(/^true,accept,.*hx-history-restore-request,hx-request$/);
    expect((await visit('/api', { ...HTMX_2, 'if-none-match': json.headers.etag })).statusCode).to.equal(200);
    expect((await visit('/api', { ...HTMX_2, accept: 'image/png' })).statusCode).to.equal(406);
});

it('never lets the store give one client the error that was made for another', async () => {
    const { server, visit } = await setUp();
    const cacheable = { ...STORED, statuses: [200, 404] };
    route(server, '/own', { cacheable }, (_, h) => h.response({}).template('form').code(404));
    route(server, '/bound', { cacheable, template: 'page' }, (_, h) => h.response({}).template('form').code(404));
    route(server, '/boom', { cacheable }, () => Boom.notFound());
    await server.initialize();

    const json = JSON.stringify(Boom.notFound().output.payload);
    const clients = [NAVIGATION, HTMX_2, FETCH, BOOSTED, FRAME];
    const forms = ['<form>', 'form', '<form>', '<form>', 'form'];

    for (const [url, bodies] of [
        ['/own', forms],
        ['/bound', forms],
        ['/boom', ['<error>', 'error', json, '<error>', 'error']]
    ]) {
        for (const [index, headers] of [...clients.entries(), ...clients.entries()]) {
            expect((await visit(url, headers)).payload, `${url} ${index}`).to.equal(bodies[index]);
        }
    }

    expect([isHit(await visit('/own', HTMX_2)), isHit(await visit('/bound', NAVIGATION))]).to.equal([true, true]);
});

it("leaves a message waiting through a script's fetch, and shows it to whatever loads a whole page", async () => {
    const { flash, show } = await setUp();
    const others = [
        { ...FETCH, 'x-turbo-request-id': '1' },

        // A navigation that a service worker passes on, Node's fetch(), and a script on plain HTTP.
        { ...FETCH, 'sec-fetch-mode': 'navigate' },
        { accept: '*/*', 'sec-fetch-mode': 'cors' },
        { accept: '*/*' }
    ];

    for (const headers of [...WHOLE, ...others]) {
        await flash();
        for (const fetching of [
            FETCH,
            { ...FETCH, ...HTML, 'sec-fetch-mode': 'same-origin' },
            { 'sec-fetch-dest': 'empty' }
        ]) {
            expect(await show('/', fetching)).to.equal('<page>');
        }

        expect(await show('/', headers), JSON.stringify(headers)).to.equal('<page!>');
    }
});

it('gives a part the messages under flash: true, past the store and a matching tag', async () => {
    const { server, flash, visit, show } = await setUp();
    route(server, '/part', {
        template: { name: 'page', partial: true, flash: true },
        cacheable: { ...STORED, etag: () => 1 }
    });
    await server.initialize();

    for (const headers of [...SWAPS, FETCH]) {
        const { etag } = (await visit('/part', headers)).headers;
        await flash();

        const res = await visit('/part', { ...headers, 'if-none-match': etag });
        expect([res.payload.includes('page!'), res.headers['cache-control']]).to.equal([true, 'no-store']);
        expect(await show('/part', headers)).to.not.contain('!');
    }
});

it('gives them to a failed form under flash: true, but not to JSON, a prefetch or a swapped error page', async () => {
    const { server, flash, show } = await setUp();
    route(
        server,
        '/part',
        { template: { name: 'page', partial: true, flash: true } },
        ({ query }) => (query.q === 'fail' ? Boom.forbidden() : {}),
        { validate }
    );
    await flash();

    expect(await show('/part?q=1', JSON_ONLY)).to.equal('{}');
    expect(await show('/part?q=1', { ...HTMX_2, 'hx-preloaded': 'true' })).to.equal('page');
    expect(await show('/part?q=fail', HTMX_2)).to.equal('error');
    expect(await show('/part', HTMX_2)).to.equal('form!');
});

it('leaves them for another page under flash: false, and answers from the store or with 304 meanwhile', async () => {
    const { server, flash, visit, show } = await setUp();
    const template = { name: 'page', flash: false };
    route(server, '/print', { template, cacheable: { ...STORED, etag: () => 1 } });
    route(server, '/form', { template }, () => Boom.forbidden(), { validate });
    route(server, '/guarded', { template }, undefined, { auth: 'session' });
    await server.initialize();

    const { etag } = (await visit('/print', NAVIGATION)).headers;
    await flash();

    const res = await visit('/print', NAVIGATION);
    expect([
        res.payload,
        isHit(res),
        (await visit('/print', { ...NAVIGATION, 'if-none-match': etag })).statusCode
    ]).to.equal(['<page>', true, 304]);
    expect([await show('/form', HTML), await show('/form?q=1', HTML), await show('/guarded', HTML)]).to.equal([
        '<form>',
        '<error>',
        '<error>'
    ]);
    expect(await show('/')).to.equal('<page!>');
});

it('checks the flash option at start-up', async () => {
    const { server } = await setUp();
    await expectCode(
        async () => {
            route(server, '/bad', { template: { name: 'page', flash: 'yes' } });
            await server.initialize();
        },
        'INVALID_OPTION',
        /"flash" must be a boolean/
    );
});

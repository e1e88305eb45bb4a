'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const {
    cookieOf,
    expectCode,
    fullServer,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    route,
    script,
    varyOf
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FILES = {
    'page.hbs': 'page',
    'row.hbs': 'row',
    'flat.hbs': '{{name}} {{path}} {{site}} {{entity.name}} {{fragment "/part"}}',
    'missing.hbs': 'missing',
    'error.hbs': 'error {{statusCode}}',
    'layout.hbs': '[{{{content}}}]',
    'wide.hbs': '({{{content}}})'
};

const bodies = (server, requests) =>
    Promise.all(requests.map(async ([url, headers]) => (await get(server, url, headers)).payload));

it("spreads the entity's fields over all but entity and fragment", async () => {
    const entity = { name: 'Ada', path: 'own', site: 'own', entity: 'lost', fragment: 'lost' };

    for (const [plugin, binding] of [
        [true, undefined],
        [false, true]
    ]) {
        const server = await fullServer(FILES, { spread: plugin, context: { site: 'global' }, errors: 'error' });
        route(server, '/', { template: { name: 'flat', spread: binding } }, () => entity);
        route(server, '/list', { template: { name: 'flat', spread: binding } }, () => Object.assign([], entity));
        route(server, '/text', { template: { name: 'flat', spread: binding } }, () => 'text');
        route(server, '/off', { template: { name: 'flat', spread: false } }, () => entity);
        route(server, '/part', {}, () => 'part');

        expect(await bodies(server, [['/'], ['/list'], ['/text'], ['/off'], ['/unknown', HTML]])).to.equal([
            'Ada own own Ada part',
            ' /list global Ada part',
            ' /text global  part',
            ' /off global Ada part',
            plugin ? 'error 404' : 'error '
        ]);
    }
});

it("offers JSON only where a binding asks for it, with the plugin's json: false", async () => {
    const server = await fullServer(FILES, { json: false, errors: 'error' });
    const handler = ({ query }) => (query.fail ? Boom.conflict() : { ok: true });
    route(server, '/', { template: 'page' }, handler);
    route(server, '/api', { template: { name: 'page', json: true } }, handler);
    route(server, '/response', {}, (_, h) => h.response({ secret: 1 }).template('page'));

    expect((await get(server, '/', JSON_ONLY)).result.statusCode).to.equal(406);
    expect(
        await bodies(server, [
            ['/', { accept: 'application/json, */*' }],
            ['/api', JSON_ONLY],
            ['/response', JSON_ONLY]
        ])
    ).to.equal(['page', '{"ok":true}', 'page']);
    expect(
        await bodies(server, [['/?fail=1'], ['/unknown', { accept: 'application/json, */*' }], ['/api?fail=1', HTML]])
    ).to.equal(Array(3).fill('error '));
    expect((await get(server, '/api?fail=1')).result.statusCode).to.equal(409);

    route(server, '/prefers', { template: { name: 'page', prefer: 'json' } });
    await expectCode(() => server.initialize(), 'INVALID_OPTION', /^Route GET \/prefers: .*remove one/);
});

it('chooses the error template by status', async () => {
    const [both, some] = [
        await fullServer(FILES, { errors: { 404: 'missing', default: 'error' } }),
        await fullServer(FILES, { errors: { 404: 'missing' } })
    ];
    [both, some].forEach((server) => route(server, '/', {}, () => Boom.conflict()));

    expect(
        await bodies(both, [
            ['/unknown', HTML],
            ['/', HTML]
        ])
    ).to.equal(['missing', 'error ']);
    expect([(await get(some, '/unknown', HTML)).payload, (await get(some, '/', HTML)).result.statusCode]).to.equal([
        'missing',
        409
    ]);

    await expectCode(
        () => fullServer(FILES, { errors: { 200: 'page' } }),
        'INVALID_OPTION',
        /"errors.200" must be a status from 400 to 599/
    );
    await expectCode(
        async () => (await fullServer(FILES, { errors: { 410: 'gone' } })).initialize(),
        'TEMPLATE_MISSING',
        /"errors": gone.hbs/
    );
});

it("lets a 500's page clear a cookie", async () => {
    const server = await fullServer(FILES, { errors: 'error' });
    server.state('a', {});
    route(server, '/', {}, (_, h) => h.unstate('a') ?? Boom.internal());
    route(server, '/own', { template: 'page' }, (_, h) => h.response({}).code(500).state('a', 'b'));
    expect([cookieOf(await get(server, '/', HTML)), cookieOf(await get(server, '/own'))]).to.equal(['a=', 'a=b']);
});

// As htmx.org 2.0 and 4.0 and @hotwired/turbo 8.0 send them.
const CLIENTS = {
    'a navigation': [{}, false],
    'an htmx 2 swap': [{ 'hx-request': 'true', 'hx-target': 'list' }, true],
    'an htmx 2 boosted link': [{ 'hx-request': 'true', 'hx-boosted': 'true' }, false],
    'an htmx 2 history restore': [{ 'hx-request': 'true', 'hx-history-restore-request': 'true' }, false],
    'an htmx 4 swap': [{ 'hx-request': 'true', 'hx-request-type': 'partial' }, true],
    'an htmx 4 swap of the body, or with hx-select': [{ 'hx-request': 'true', 'hx-request-type': 'full' }, false],
    'an htmx 4 history restore': [{ 'hx-history-restore-request': 'true', 'hx-request-type': 'full' }, false],
    'a Turbo frame': [{ 'turbo-frame': 'list', accept: 'text/html, application/xhtml+xml' }, true]
};

for (const [client, [headers, isPart]] of Object.entries(CLIENTS)) {
    it(`gives ${client} ${isPart ? 'the part' : 'the whole page'}`, async () => {
        const server = await fullServer(FILES, { layout: true });
        route(server, '/', { template: { name: 'page', partial: true }, cacheable: { etag: () => 1 } });
        route(server, '/named', { template: { name: 'page', partial: 'row' } });
        route(server, '/response', { template: { name: 'page', partial: 'row' } }, (_, h) =>
            h.response({}).template('missing', { layout: 'wide' })
        );
        route(server, '/whole', { template: 'page' });

        expect(
            await bodies(
                server,
                ['/', '/named', '/response', '/whole'].map((url) => [url, headers])
            )
        ).to.equal(isPart ? ['page', 'row', 'missing', '[page]'] : ['[page]', '[page]', '(missing)', '[page]']);

        const res = await get(server, '/', { ...headers, 'if-none-match': (await get(server, '/')).headers.etag });
        expect(res.statusCode).to.equal(isPart ? 200 : 304);
        expect(varyOf(res)).to.include([
            'hx-boosted',
            'hx-history-restore-request',
            'hx-request',
            'hx-request-type',
            'turbo-frame'
        ]);
    });
}

it("checks a part's template at start-up", async () => {
    const server = await fullServer(FILES);
    route(server, '/', { template: { name: 'page', partial: 'absent' } });
    await expectCode(() => server.initialize(), 'TEMPLATE_MISSING', /^Route GET \/: absent.hbs/);
});

it('gives one response another layout, or none', async () => {
    const server = await fullServer(FILES, { layout: true });
    route(server, '/', {}, ({ query }, h) => h.response({}).template('page', JSON.parse(query.options)));

    expect(
        await bodies(
            server,
            ['{"layout":"wide"}', '{"layout":false}', '{}'].map((options) => [`/?options=${options}`])
        )
    ).to.equal(['(page)', 'page', '[page]']);
    await get(server, '/?options={"lay":1}');
    expect(lastError(server)).to.be.an.error('"lay" is not an option; the options are: layout');
});

it('takes a type that ends in +json for JSON', async () => {
    const server = await fullServer(FILES, {}, { redirectTo: '/login' });
    route(server, '/', { template: 'page' }, (_, h) => h.response({ data: [] }).type('application/vnd.api+json'));
    const hal = { accept: 'application/hal+json, */*;q=0.1' };

    const res = await get(server, '/', { accept: 'application/vnd.api+json' });
    expect([res.statusCode, res.payload, res.headers['content-type']]).to.equal([
        200,
        '{"data":[]}',
        'application/vnd.api+json'
    ]);
    expect([(await get(server, '/', hal)).result, (await get(server, '/me', hal)).statusCode]).to.equal([
        { data: [] },
        401
    ]);
    expect((await get(server, '/', { accept: 'application/problem+json;q=0, application/*' })).result).to.equal({
        data: []
    });
});

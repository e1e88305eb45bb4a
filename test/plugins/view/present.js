'use strict';

const Stream = require('node:stream');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const {
    cookieOf,
    createServer,
    fullServer,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    login,
    route,
    script,
    varyOf,
    viewPlugin
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FILES = {
    'item.hbs': '<p>{{entity.name}}</p>',
    'other.hbs': '<i>{{entity.name}}</i>',
    'whole.hbs': '{{entity}}',
    'layout.hbs': '<main>{{{content}}}</main>',
    'wide.hbs': '<div>{{{content}}}</div>'
};

async function setUp(template, handler = () => ({ name: 'Ada' }), options, viewOptions, files) {
    const server = await createServer(viewPlugin({ ...FILES, ...files }, viewOptions));
    route(server, '/{id?}', { template }, handler, options);
    await server.initialize();
    return Object.assign((headers, url = '/') => get(server, url, headers), { server });
}

const ACCEPTS = [
    ['text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8', 'html'],
    ['text/html;level', 'html'],
    ['TEXT/*', 'html'],
    ['text/html, image/gif, *; q=.2, */*; q=.2', 'html'],
    ['application/json;q=0, */*', 'html'],
    ['text/html;note="a,application/json;q=1"', 'html'],
    ['application/json, text/plain, */*', 'json'],
    ['application/json; charset=utf-8', 'json'],
    ['application/json;', 'json'],
    ['text/html;q=0.5, application/json;v=2', 'json'],
    ['text/html;q=0, */*', 'json'],
    [undefined, 'tie'],
    ['*/*', 'tie'],
    ['application/json, text/html', 'tie'],
    ['text/html, application/json', 'tie'],
    ['garbage', 'tie'],
    [';,"', 'tie']
];

for (const [accept, format] of ACCEPTS) {
    it(`reads Accept ${accept} as ${format}`, async () => {
        for (const prefer of [undefined, 'json']) {
            const res = await (await setUp({ name: 'item', prefer }))(accept && { accept });
            const isJson = (format === 'tie' ? prefer : format) === 'json';

            expect(res.payload).to.equal(isJson ? '{"name":"Ada"}' : '<p>Ada</p>');
            expect(varyOf(res)).to.equal(prefer ? ['accept', 'hx-history-restore-request', 'hx-request'] : ['accept']);
            expect(res.headers).to.include({
                'content-type': `${isJson ? 'application/json' : 'text/html'}; charset=utf-8`
            });
        }
    });
}

it('answers 406 before the handler', async () => {
    let calls = 0;
    const handler = () => ({ name: ++calls });
    const [both, htmlOnly] = [await setUp('item', handler), await setUp({ name: 'item', json: false }, handler)];

    expect((await both({ accept: 'image/png' })).result).to.include({
        statusCode: 406,
        message: 'This resource is text/html or application/json'
    });
    expect((await both({ accept: '*/*;q=0' })).statusCode).to.equal(406);
    expect((await htmlOnly(JSON_ONLY)).result).to.include({ statusCode: 406, message: 'This resource is text/html' });
    expect((await htmlOnly({ accept: 'application/json, */*' })).payload).to.equal('<p>1</p>');
});

it('shows the template the request and the global context, escaped', async () => {
    const server = await fullServer(
        { 'all.hbs': '{{entity.ok}} {{credentials.login}} {{params.id}} {{query.q}} {{path}} {{site}}' },
        { context: async (request) => ({ site: request.method }) }
    );
    route(server, '/all/{id}', { template: 'all' }, undefined, { auth: { strategy: 'session', mode: 'try' } });

    expect((await get(server, '/all/7?q=<b>', { cookie: await login(server) })).payload).to.equal(
        'true ada 7 &lt;b&gt; /all/7 get'
    );
    expect((await get(server, '/all/7')).payload).to.equal('true  7  /all/7 get');
});

it('uses the default layout, another or none', async () => {
    const pages = await Promise.all(
        [undefined, 'wide', false].map(async (layout) =>
            (await setUp({ name: 'item', layout }, undefined, {}, { layout: true }))()
        )
    );
    expect(pages.map((res) => res.payload)).to.equal([
        '<main><p>Ada</p></main>',
        '<div><p>Ada</p></div>',
        '<p>Ada</p>'
    ]);
});

it('keeps the status, headers and cookies in both formats', async () => {
    const page = await setUp('item', (_, h) =>
        h
            .response({ name: 'Ada' })
            .code(201)
            .location('/a')
            .header('x-a', 'b')
            .state('c', 'd')
            .spaces(1)
            .bytes('{\n "name": "Ada"\n}'.length)
    );

    for (const headers of [HTML, JSON_ONLY]) {
        const res = await page(headers);
        expect([res.statusCode, cookieOf(res)]).to.equal([201, 'c=d']);
        expect(res.headers).to.include({ location: '/a', 'x-a': 'b', 'content-length': res.payload.length });
    }
});

it('renders any kind of entity', async () => {
    class Person {
        get name() {
            return 'Ada';
        }

        remove() {
            return 'called';
        }
    }

    for (const entity of [
        Object.freeze({ name: 'Ada' }),
        Object.assign(Object.create(null), { name: 'Ada' }),
        { name: 'Ada', content: 'x' },
        new Person()
    ]) {
        const page = await setUp(
            'item',
            () => entity,
            {},
            { layout: true },
            { 'item.hbs': '{{entity.name}}{{entity.remove}}{{entity.constructor.name}}' }
        );
        expect((await page()).payload).to.equal('<main>Ada</main>');
    }

    for (const [entity, html] of [
        [[1, 2], '1,2'],
        [0, '0'],
        [false, 'false'],
        ['', ''],
        ['<b>', '&lt;b&gt;']
    ]) {
        const page = await setUp('whole', () => entity);
        const [asHtml, asJson] = [await page(), await page(JSON_ONLY)];

        expect([asHtml.statusCode, asHtml.payload]).to.equal([200, html]);
        expect([asJson.headers['content-type'], asJson.payload]).to.equal([
            'application/json; charset=utf-8',
            JSON.stringify(entity)
        ]);
    }
});

it('lets a function choose what JSON shows', async () => {
    const json = async (choose) => (await setUp({ name: 'item', json: choose }))(JSON_ONLY);

    expect((await json((entity) => [entity.name])).result).to.equal(['Ada']);
    expect((await json(() => undefined)).payload).to.equal('null');

    const page = await setUp({ name: 'item', json: () => Promise.reject(new Error('late')) });
    expect((await page()).payload).to.equal('<p>Ada</p>');
    await page(JSON_ONLY);
    expect(lastError(page.server)).to.be.an.error(/json function must not be async/);
});

it('holds the entity to response.schema, in HTML too', async () => {
    const response = { schema: Joi.object({ name: Joi.string() }), modify: true, options: { stripUnknown: true } };
    const page = await setUp(
        'item',
        ({ params }) => ({ name: params.id, secret: 's' }),
        { response },
        {},
        { 'item.hbs': '{{entity.name}}{{entity.secret}}' }
    );

    expect((await page(HTML, '/a')).payload).to.equal('a');
    expect((await page(JSON_ONLY, '/a')).payload).to.equal('{"name":"a"}');
    expect((await (await setUp('item', () => ({ name: 1 }), { response }))()).statusCode).to.equal(500);
});

it('passes through what is not an entity', async () => {
    const cases = [
        [(_, h) => h.response('moved').redirect('/a'), 302, 'moved'],
        [(_, h) => h.response({}).code(204), 204, ''],
        [(_, h) => h.response({}).code(304), 304, ''],
        [() => null, 204, ''],
        [() => Buffer.from('bytes'), 200, 'bytes'],
        [() => Stream.Readable.from(['stream'], { objectMode: false }), 200, 'stream'],
        [(_, h) => h.response('a,b').type('text/csv'), 200, 'a,b'],
        [(_, h) => h.view('other', { entity: { name: 'view' } }), 200, '<i>view</i>']
    ];

    for (const [handler, status, payload] of cases) {
        const res = await (await setUp('item', handler))(HTML);
        expect([res.statusCode, res.payload]).to.equal([status, payload]);
    }
});

it("takes the name from a function, but only below the templates' path", async () => {
    const page = await setUp({ name: (request) => request.query.name });
    expect((await page(HTML, '/?name=other')).payload).to.equal('<i>Ada</i>');

    for (const [query, message] of [
        ['name=../item', /is not below/],
        ['name=/etc/item', /is not below/],
        ['name=item.txt', /has no engine/],
        ['name=none', /none.hbs was not found/],
        ['', /must return a string/]
    ]) {
        expect((await page(HTML, `/?${query}`)).statusCode).to.equal(500);
        expect(lastError(page.server)).to.be.an.error(message);
    }
});

it('binds one response with response.template()', async () => {
    const handler = (request, h) =>
        h
            .response({ name: 'Ada' })
            .template(JSON.parse(request.query.name ?? '"other"'))
            .code(422);
    const [unbound, bound] = [
        await setUp(false, handler),
        await setUp({ name: 'item', layout: 'wide', json: () => ({}) }, handler)
    ];

    const res = await unbound();
    expect([res.statusCode, res.payload]).to.equal([422, '<i>Ada</i>']);
    expect(varyOf(res)).to.include(['accept', 'hx-request', 'turbo-frame']);
    expect((await unbound(JSON_ONLY)).result).to.equal({ name: 'Ada' });
    expect((await unbound({ accept: 'image/png' })).payload).to.equal('<i>Ada</i>');
    expect([(await bound()).payload, (await bound(JSON_ONLY)).payload]).to.equal(['<div><i>Ada</i></div>', '{}']);

    for (const name of ['5', '""']) {
        await unbound(HTML, `/?name=${name}`);
        expect(lastError(unbound.server)).to.be.an.error("response.template() takes a template's name");
    }
});

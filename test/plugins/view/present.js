'use strict';

const Stream = require('node:stream');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const { stateOf } = require('../../../lib/request/state');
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

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = {
    'item.hbs': '<p>{{entity.name}}</p>',
    'other.hbs': '<i>{{entity.name}}</i>',
    'whole.hbs': '{{entity}}',
    'layout.hbs': '<main>{{{content}}}</main>',
    'wide.hbs': '<div>{{{content}}}</div>'
};

/** `/{id?}` is bound to `template`. */
async function setUp(template, { handler = () => ({ name: 'Ada' }), routeOptions, viewOptions, files } = {}) {
    const server = await createServer(viewPlugin({ ...FILES, ...files }, viewOptions));
    route(server, '/{id?}', { template }, handler, routeOptions);
    await server.initialize();
    return server;
}

describe('Accept', () => {
    const FOR_HTML = [
        'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8',
        'text/html;level',
        'TEXT/*',
        'text/html, image/gif, *; q=.2, */*; q=.2',
        'application/json;q=0, */*',
        'text/html;note="a,application/json;q=1"'
    ];
    const FOR_JSON = [
        'application/json, text/plain, */*',
        'application/json; charset=utf-8',
        'application/json;',
        'text/html;q=0.5, application/json;v=2',
        'text/html;q=0, */*'
    ];
    const TIES = [undefined, '*/*', 'application/json, text/html', 'text/html, application/json', 'garbage', ';,"'];

    const ROUTES = {
        'on a plain binding': {
            prefer: undefined,
            getHtml: [...FOR_HTML, ...TIES],
            getJson: FOR_JSON,
            vary: ['accept']
        },
        'under prefer: json': {
            prefer: 'json',
            getHtml: FOR_HTML,
            getJson: [...FOR_JSON, ...TIES],
            vary: ['accept', 'hx-history-restore-request', 'hx-request']
        }
    };

    for (const [where, { prefer, getHtml, getJson, vary }] of Object.entries(ROUTES)) {
        for (const accept of getHtml) {
            it(`chooses HTML ${where}: ${accept ?? 'no header'}`, async () => {
                const server = await setUp({ name: 'item', prefer });

                const res = await get(server, '/', accept ? { accept } : {});

                expect(res.payload).to.equal('<p>Ada</p>');
                expect(res.headers['content-type']).to.equal('text/html; charset=utf-8');
                expect(varyOf(res)).to.equal(vary);
            });
        }

        for (const accept of getJson) {
            it(`chooses JSON ${where}: ${accept ?? 'no header'}`, async () => {
                const server = await setUp({ name: 'item', prefer });

                const res = await get(server, '/', accept ? { accept } : {});

                expect(res.payload).to.equal('{"name":"Ada"}');
                expect(res.headers['content-type']).to.equal('application/json; charset=utf-8');
                expect(varyOf(res)).to.equal(vary);
            });
        }
    }

    it('gets a 406 before the handler when it takes neither format', async () => {
        let calls = 0;
        const server = await setUp('item', { handler: () => ({ name: ++calls }) });

        const image = await get(server, '/', { accept: 'image/png' });
        const nothing = await get(server, '/', { accept: '*/*;q=0' });

        expect(image.result).to.include({ statusCode: 406, message: 'This resource is text/html or application/json' });
        expect(nothing.statusCode).to.equal(406);
        expect(calls).to.equal(0);
    });

    it('gets a 406 before the handler under json: false, unless it takes HTML too', async () => {
        let calls = 0;
        const server = await setUp({ name: 'item', json: false }, { handler: () => ({ name: ++calls }) });

        const jsonOnly = await get(server, '/', JSON_ONLY);
        const jsonFirst = await get(server, '/', { accept: 'application/json, */*' });

        expect(jsonOnly.result).to.include({ statusCode: 406, message: 'This resource is text/html' });
        expect(jsonFirst.payload).to.equal('<p>1</p>');
    });
});

describe('a bound route', () => {
    it("shows the template the request's values and the global context, escaped", async () => {
        const files = { 'all.hbs': '{{entity.ok}} {{credentials.login}} {{params.id}} {{query.q}} {{path}} {{site}}' };
        const server = await fullServer(files, { context: async (request) => ({ site: request.method }) });
        route(server, '/all/{id}', { template: 'all' }, undefined, { auth: { strategy: 'session', mode: 'try' } });
        const cookie = await login(server);

        const ada = await get(server, '/all/7?q=<b>', { cookie });
        const anonymous = await get(server, '/all/7');

        expect(ada.payload).to.equal('true ada 7 &lt;b&gt; /all/7 get');
        expect(anonymous.payload).to.equal('true  7  /all/7 get');
    });

    const LAYOUTS = {
        'the default layout': { layout: undefined, html: '<main><p>Ada</p></main>' },
        'another layout': { layout: 'wide', html: '<div><p>Ada</p></div>' },
        'no layout': { layout: false, html: '<p>Ada</p>' }
    };

    for (const [which, { layout, html }] of Object.entries(LAYOUTS)) {
        it(`uses ${which} with layout: ${layout}`, async () => {
            const server = await setUp({ name: 'item', layout }, { viewOptions: { layout: true } });

            const res = await get(server, '/');

            expect(res.payload).to.equal(html);
        });
    }

    for (const { accept } of [HTML, JSON_ONLY]) {
        it(`keeps the handler's status, headers and cookies in ${accept}`, async () => {
            const jsonLength = '{\n "name": "Ada"\n}'.length;
            const handler = (_, h) => {
                const response = h.response({ name: 'Ada' }).spaces(1).bytes(jsonLength);
                return response.code(201).location('/a').header('x-a', 'b').state('c', 'd');
            };

            const server = await setUp('item', { handler });

            const res = await get(server, '/', { accept });

            expect(res.statusCode).to.equal(201);
            expect(cookieOf(res)).to.equal('c=d');
            expect(res.headers).to.include({ location: '/a', 'x-a': 'b', 'content-length': res.payload.length });
        });
    }
});

describe('an entity', () => {
    class Person {
        get name() {
            return 'Ada';
        }

        remove() {
            return 'called';
        }
    }

    const OBJECTS = {
        'a frozen object': Object.freeze({ name: 'Ada' }),
        'an object without a prototype': Object.assign(Object.create(null), { name: 'Ada' }),
        'an object with a field named content': { name: 'Ada', content: 'x' },
        'an instance, whose getters show but not its methods': new Person()
    };

    for (const [kind, entity] of Object.entries(OBJECTS)) {
        it(`may be ${kind}`, async () => {
            const files = { 'item.hbs': '{{entity.name}}{{entity.remove}}{{entity.constructor.name}}' };
            const server = await setUp('item', { handler: () => entity, viewOptions: { layout: true }, files });

            const res = await get(server, '/');

            expect(res.payload).to.equal('<main>Ada</main>');
        });
    }

    const VALUES = [
        { entity: [1, 2], html: '1,2' },
        { entity: 0, html: '0' },
        { entity: false, html: 'false' },
        { entity: '', html: '' },
        { entity: '<b>', html: '&lt;b&gt;' }
    ];

    for (const { entity, html } of VALUES) {
        it(`may be ${JSON.stringify(entity)}`, async () => {
            const server = await setUp('whole', { handler: () => entity });

            const asHtml = await get(server, '/');
            const asJson = await get(server, '/', JSON_ONLY);

            expect(asHtml.statusCode).to.equal(200);
            expect(asHtml.payload).to.equal(html);
            expect(asJson.headers['content-type']).to.equal('application/json; charset=utf-8');
            expect(asJson.payload).to.equal(JSON.stringify(entity));
        });
    }
});

describe('what is not an entity', () => {
    const RESPONSES = {
        'a redirect': { handler: (_, h) => h.response('moved').redirect('/a'), status: 302, payload: 'moved' },
        'a 204': { handler: (_, h) => h.response({}).code(204), status: 204, payload: '' },
        'a 304': { handler: (_, h) => h.response({}).code(304), status: 304, payload: '' },
        null: { handler: () => null, status: 204, payload: '' },
        'a buffer': { handler: () => Buffer.from('bytes'), status: 200, payload: 'bytes' },
        'a stream': {
            handler: () => Stream.Readable.from(['stream'], { objectMode: false }),
            status: 200,
            payload: 'stream'
        },
        'text of another type': { handler: (_, h) => h.response('a,b').type('text/csv'), status: 200, payload: 'a,b' },
        'a view': {
            handler: (_, h) => h.view('other', { entity: { name: 'view' } }),
            status: 200,
            payload: '<i>view</i>'
        }
    };

    for (const [kind, { handler, status, payload }] of Object.entries(RESPONSES)) {
        it(`passes through: ${kind}`, async () => {
            const server = await setUp('item', { handler });

            const res = await get(server, '/', HTML);

            expect(res.statusCode).to.equal(status);
            expect(res.payload).to.equal(payload);
        });
    }
});

describe('a json function', () => {
    const asyncJson = () => Promise.reject(new Error('late'));

    it('chooses what JSON shows', async () => {
        const server = await setUp({ name: 'item', json: (entity) => [entity.name] });

        const res = await get(server, '/', JSON_ONLY);

        expect(res.result).to.equal(['Ada']);
    });

    it('shows null when it returns nothing', async () => {
        const server = await setUp({ name: 'item', json: () => undefined });

        const res = await get(server, '/', JSON_ONLY);

        expect(res.payload).to.equal('null');
    });

    it('has no part in HTML', async () => {
        const server = await setUp({ name: 'item', json: asyncJson });

        const res = await get(server, '/');

        expect(res.payload).to.equal('<p>Ada</p>');
    });

    it('must not be async', async () => {
        const server = await setUp({ name: 'item', json: asyncJson });

        await get(server, '/', JSON_ONLY);

        expect(lastError(server)).to.be.an.error(/json function must not be async/);
    });
});

describe('response.schema', () => {
    const routeOptions = {
        response: { schema: Joi.object({ name: Joi.string() }), modify: true, options: { stripUnknown: true } }
    };

    it('strips the entity in both formats', async () => {
        const handler = (request) => ({ name: request.params.id, secret: 's' });
        const files = { 'item.hbs': '{{entity.name}}{{entity.secret}}' };
        const server = await setUp('item', { handler, routeOptions, files });

        const html = await get(server, '/a', HTML);
        const json = await get(server, '/a', JSON_ONLY);

        expect(html.payload).to.equal('a');
        expect(json.payload).to.equal('{"name":"a"}');
    });

    it('fails a page whose entity does not match', async () => {
        const server = await setUp('item', { handler: () => ({ name: 1 }), routeOptions });

        const res = await get(server, '/');

        expect(res.statusCode).to.equal(500);
    });
});

describe('a name function', () => {
    const template = { name: (request) => request.query.name };

    it('chooses the template', async () => {
        const server = await setUp(template);

        const res = await get(server, '/?name=other', HTML);

        expect(res.payload).to.equal('<i>Ada</i>');
    });

    const BAD_NAMES = {
        'a name above the path': { url: '/?name=../item', message: /is not below/ },
        'an absolute path': { url: '/?name=/etc/item', message: /is not below/ },
        'an unknown extension': { url: '/?name=item.txt', message: /has no engine/ },
        'a missing template': { url: '/?name=none', message: /none.hbs was not found/ },
        nothing: { url: '/', message: /must return a string/ }
    };

    for (const [result, { url, message }] of Object.entries(BAD_NAMES)) {
        it(`fails the request when it returns ${result}`, async () => {
            const server = await setUp(template);

            const res = await get(server, url, HTML);

            expect(res.statusCode).to.equal(500);
            expect(lastError(server)).to.be.an.error(message);
        });
    }
});

describe('response.template()', () => {
    const handler = (_, h) => h.response({ name: 'Ada' }).template('other').code(422);

    it('binds one response of an unbound route', async () => {
        const server = await setUp(false, { handler });

        const res = await get(server, '/');

        expect(res.statusCode).to.equal(422);
        expect(res.payload).to.equal('<i>Ada</i>');
        expect(varyOf(res)).to.include(['accept', 'hx-request', 'turbo-frame']);
    });

    it('offers the entity as JSON', async () => {
        const server = await setUp(false, { handler });

        const res = await get(server, '/', JSON_ONLY);

        expect(res.result).to.equal({ name: 'Ada' });
    });

    it('gives HTML to a client that takes neither format', async () => {
        const server = await setUp(false, { handler });

        const res = await get(server, '/', { accept: 'image/png' });

        expect(res.payload).to.equal('<i>Ada</i>');
    });

    it("keeps a bound route's layout and json function", async () => {
        const server = await setUp({ name: 'item', layout: 'wide', json: () => ({}) }, { handler });

        const html = await get(server, '/');
        const json = await get(server, '/', JSON_ONLY);

        expect(html.payload).to.equal('<div><i>Ada</i></div>');
        expect(json.payload).to.equal('{}');
    });

    for (const name of [5, '']) {
        it(`refuses ${JSON.stringify(name)} as a name`, async () => {
            const server = await setUp(false, { handler: (_, h) => h.response({ name: 'Ada' }).template(name) });

            await get(server, '/', HTML);

            expect(lastError(server)).to.be.an.error("response.template() takes a template's name");
        });
    }
});

describe('a route that has nothing to do with templates', () => {
    it("leaves the view plugin's part of the request's state empty", async () => {
        const server = await createServer(viewPlugin(FILES));
        route(server, '/', {}, () => ({ name: 'Lease' }));

        const res = await get(server, '/', HTML);

        expect(res.result).to.equal({ name: 'Lease' });
        expect(stateOf(res.request).view).to.equal({});
    });
});

'use strict';

const Net = require('node:net');
const { Readable } = require('node:stream');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const {
    adoptEntity, answerEarly, beforeWriting, disableDefaultCacheControl, dropJsonOptions, errorResponse, extend, filterBody, filterCookieHeader,
    replaceHeaders, replaceSource, requestOf, takeRouteDefault
} = require('../../lib/hapi-internals');
const { createServer, get, lastError, route, script } = require('../support/server');

const { it } = exports.lab = script(Lab.script());

const raise = (err) => {
    throw err;
};

const OUTCOMES = [
    ['nothing', () => undefined, 200, '{"ok":true}'],
    ['a response', (request) => request.generateResponse('other').takeover(), 200, 'other'],
    ['an error', () => Boom.conflict(), 409, 'Conflict'],
    ['a thrown Boom', () => raise(Boom.forbidden()), 403, 'Forbidden'],
    ['a thrown TypeError', () => raise(new TypeError('bug')), 500, 'Internal Server Error'],
    ['a thrown string', () => raise('text'), 500, 'Internal Server Error']
];

for (const point of ['onPreHandler', 'onPreResponse']) {
    for (const [name, method, status, text] of OUTCOMES) {
        it(`treats ${name} from ${point} alike through hapi and directly`, async () => {
            for (const variant of [method, async (request) => method(request)]) {
                const server = await createServer();
                extend(server, point, variant);
                route(server, '/', {});

                const observe = async () => {
                    const { statusCode, payload } = await get(server, '/');
                    return { statusCode, payload, logs: server.app.logs.splice(0).map(({ tags, error }) => [tags, error.message]) };
                };

                const first = await observe();
                expect(first.statusCode).to.equal(status);
                expect(first.payload).to.contain(text);
                expect(await observe()).to.equal(first);
            }
        });
    }

    it(`calls a route's only ${point} directly, until another is added`, async () => {
        const server = await createServer();
        const calls = [];
        extend(server, point, () => void calls.push(new Error().stack.includes('_invoke') ? 'hapi' : 'direct'));
        route(server, '/', {});

        await get(server, '/');
        await get(server, '/');
        expect(calls.splice(0)).to.equal(['hapi', 'direct']);

        server.ext(point, (_, h) => calls.push('other') && h.continue);
        await get(server, '/');
        await get(server, '/');
        expect(calls).to.equal(['hapi', 'other', 'hapi', 'other']);
    });
}

it('lets a request under way see an extension that is added behind a direct one', async () => {
    const server = await createServer();
    extend(server, 'onPreHandler', () => undefined);
    server.ext('onPreAuth', ({ query }, h) => {
        if (query.add) {
            server.ext('onPreHandler', () => Boom.forbidden());
        }

        return h.continue;
    });

    route(server, '/', {});
    expect([(await get(server, '/')).statusCode, (await get(server, '/?add=1')).statusCode]).to.equal([200, 403]);
});

it('finishes pipelined requests whose connection breaks during the step before writing', async () => {
    const server = await createServer();
    const add = beforeWriting(({ raw: { req } }) => new Promise((resolve) => req.once('aborted', resolve)));
    route(server, '/{last?}', {}, (request) => {
        add(request);
        return request.params.last ? setImmediate(() => request.raw.req.socket.destroy()) && 'last' : 'text';
    });

    await server.start();
    const finished = server.events.few({ name: 'response', count: 2 });
    Net.connect(server.info.port, '127.0.0.1').on('error', () => undefined).write('GET / HTTP/1.1\r\nHost: a\r\n\r\nGET /last HTTP/1.1\r\nHost: a\r\n\r\n');

    expect((await finished).map(([{ response }]) => response.output.statusCode)).to.equal([499, 499]);
});

it('extends the route that answers unknown paths', async () => {
    const server = await createServer();
    extend(server, 'onPreResponse', () => Boom.resourceGone());
    expect([(await get(server, '/')).statusCode, (await get(server, '/')).statusCode]).to.equal([410, 410]);
});

it('awaits a step once, between serialising and writing, unless the body is a Buffer or a stream', async () => {
    const server = await createServer();
    const seen = [];
    const add = beforeWriting(async ({ params, response, raw }) => {
        await new Promise(setImmediate);
        seen.push([params.kind, response.headers['content-length'], raw.res.headersSent]);
    });

    const bodies = { json: { a: 1 }, text: 'text', none: null, buffer: Buffer.from('bytes'), stream: Readable.from(['part'], { objectMode: false }) };
    route(server, '/{kind}', {}, (request) => add(request) ?? bodies[request.params.kind]);
    for (const kind of Object.keys(bodies)) {
        await get(server, `/${kind}`);
    }

    expect(seen).to.equal([['json', 7, false], ['text', 4, false], ['none', 0, false]]);
});

it('finds a response\'s request', async () => {
    const server = await createServer();
    route(server, '/', {}, (request, h) => [requestOf(h.response()) === request]);
    expect((await get(server, '/')).result).to.equal([true]);
});

it('takes a route default out of the server\'s settings', async () => {
    const options = { routes: { plugins: { a: { x: 1 }, b: 2 } } };
    const server = await createServer([], options);
    expect(takeRouteDefault(server, 'a')).to.equal({ x: 1 });

    route(server, '/', { a: { y: 1 } });
    expect(server.table()[0].settings.plugins).to.equal({ a: { y: 1 }, b: 2 });
    expect(options.routes.plugins.a).to.equal({ x: 1 });
});

it('answers early past one route\'s response schema', async () => {
    const server = await createServer([], { routes: { response: { schema: Joi.object(), status: { 201: Joi.object() } } } });
    route(server, '/early', {}, undefined, { ext: { onPreHandler: { method: (request, h) => answerEarly(request, h.response().code(304)) } } });
    route(server, '/other', {}, (_, h) => h.response().code(304));

    expect([(await get(server, '/early')).statusCode, (await get(server, '/other')).statusCode]).to.equal([304, 500]);
});

it('makes a response that hapi logs as the error', async () => {
    const server = await createServer();
    const error = Boom.badImplementation('cause');
    route(server, '/', {}, (request) => errorResponse(request, error));

    expect((await get(server, '/')).statusCode).to.equal(500);
    expect(lastError(server)).to.shallow.equal(error);
});

it('filters the body after extensions and the response\'s own marshal, in time to set the status', async () => {
    const server = await createServer();
    const filtered = (response) => filterBody(response, (body) => response.code(203) && JSON.stringify([body])) ?? response;
    route(server, '/plain', {}, (_, h) => filtered(h.response({ a: 1 })));
    route(server, '/own', {}, (request) => filtered(request.generateResponse({}, { variety: 'own', marshal: async () => 'made' })));
    server.ext('onPreResponse', ({ response }, h) => Object.assign(response.source, { b: 2 }) && h.continue);

    const plain = await get(server, '/plain');
    expect([plain.statusCode, plain.payload, plain.result]).to.equal([203, '[{"a":1,"b":2}]', { a: 1, b: 2 }]);
    expect((await get(server, '/own')).payload).to.equal('["made"]');
});

it('replaces a JSON source by text', async () => {
    const server = await createServer();
    route(server, '/', {}, (_, h) => {
        const response = h.response({}).code(201).spaces(2).bytes(2);
        replaceSource(response, 'text');
        dropJsonOptions(response);
        return response;
    });

    const res = await get(server, '/');
    expect([res.statusCode, res.payload, res.headers['content-length']]).to.equal([201, 'text', 4]);
});

it('filters what hapi parses of a Cookie header, and what its error holds', async () => {
    const server = await createServer([], { routes: { state: { failAction: 'log' } } });
    filterCookieHeader(server, (header) => header.replace('secret=1;', ''));
    route(server, '/', {}, ({ state }) => state);

    expect((await get(server, '/', { cookie: 'secret=1;a=2;b=c d' })).result).to.equal({ a: '2' });
    expect(server.app.logs[0].error.header).to.equal('a=2;b=c d');
});

it('stops hapi\'s default Cache-Control on one route', async () => {
    const server = await createServer();
    route(server, '/off', {});
    route(server, '/on', {});
    disableDefaultCacheControl(server.match('get', '/off'));

    expect([(await get(server, '/off')).headers['cache-control'], (await get(server, '/on')).headers['cache-control']]).to.equal([undefined, 'no-cache']);
});

it('hides a header from h.entity() and not from the raw request', async () => {
    const server = await createServer();
    route(server, '/', {}, (request, h) => replaceHeaders(request, {}) ?? h.entity({ etag: 'a' }) ?? request.raw.req.headers['if-none-match']);
    expect((await get(server, '/', { 'if-none-match': '"a"' })).payload).to.equal('"a"');
});

it('adopts what h.entity() declared as hapi would, and only once', async () => {
    for (const [entity, own] of [[{ etag: 'a', modified: 'then' }], [{ etag: 'a' }, 'own'], [{ modified: 'then' }]]) {
        const server = await createServer();
        const respond = (h) => h.entity(entity) ?? (own ? h.response('x').etag(own) : h.response('x'));
        route(server, '/hapi', {}, (_, h) => respond(h));
        route(server, '/adopted', {}, (request, h) => {
            const response = respond(h);
            adoptEntity(request, response);
            return [response.headers.etag, response.headers['last-modified']];
        });

        const [{ headers }, adopted] = [await get(server, '/hapi'), await get(server, '/adopted')];
        expect(adopted.result).to.equal([headers.etag, headers['last-modified']]);
        expect(adopted.headers).to.not.include('etag').and.not.include('last-modified');
    }
});

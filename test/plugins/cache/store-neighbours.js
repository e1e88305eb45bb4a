'use strict';

// The store beside an application's own extensions and `pre` methods.

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Nes = require('@hapi/nes');
const Vision = require('@hapi/vision');
const Yar = require('@hapi/yar');
const Handlebars = require('handlebars');
const Joi = require('joi');

const { cache } = require('../../../index');
const {
    addBearer,
    cookieOf,
    createServer,
    get,
    HTML,
    JSON_ONLY,
    PASSWORD,
    route,
    script,
    travel,
    varyOf,
    writeFolder
} = require('../../support/server');
const { BACKENDS, STORED, statusOf, storeServer } = require('../../support/store');

const { it } = (exports.lab = script(Lab.script()));

it('gives the same body twice under an extension that wraps the source', async () => {
    const { server, send } = await storeServer();
    server.ext(
        'onPreResponse',
        ({ response }, h) => Object.assign(response, { source: { data: response.source } }) && h.continue
    );

    const [miss, hit] = [await send(), await send()];
    expect([miss.payload, hit.payload, statusOf(hit)]).to.equal([
        '{"data":{"version":1}}',
        '{"data":{"version":1}}',
        'hit'
    ]);
});

const paidOnly = ({ auth }, h) => (auth.credentials?.token === 'paid' ? h.continue : Boom.forbidden());
const addMembersRoute = (server, options) =>
    route(server, '/members', { cacheable: { ...STORED, shareAuthenticated: true } }, undefined, {
        auth: 'bearer',
        ...options
    });
const addPlugin = (server, register) => server.register({ name: 'paywall', register });

const CHECKS = {
    'added in server.dependency()': (server) =>
        addMembersRoute(server) ??
        addPlugin(server, (own) => own.dependency('cacheable', () => own.ext('onPreHandler', paidOnly))),
    'ordered after the plugin': (server) =>
        addMembersRoute(server) ??
        addPlugin(server, (own) => own.ext('onPreHandler', paidOnly, { after: 'cacheable' })),
    'of a route that is added in server.dependency()': (server) =>
        addPlugin(server, (own) => {
            own.dependency('cacheable', () => addMembersRoute(own, { ext: { onPreHandler: { method: paidOnly } } }));
        }),
    'in a pre method': (server) => addMembersRoute(server, { pre: [paidOnly] })
};

for (const [where, addCheck] of Object.entries(CHECKS)) {
    it(`lets no hit skip an access check ${where}`, async () => {
        const { server, send } = await storeServer();
        addBearer(server);
        await addCheck(server);
        await server.initialize();

        const ask = (token) => send({ authorization: `Bearer ${token}` }, { url: '/members' });
        await ask('paid');
        expect([statusOf(await ask('paid')), (await ask('free')).statusCode]).to.equal(['hit', 403]);
    });
}

it('gives a visitor without credentials no page that a pre method let only a user have', async () => {
    const { server, send } = await storeServer();
    addBearer(server);
    addMembersRoute(server, { auth: { strategy: 'bearer', mode: 'try' }, pre: [paidOnly] });

    await send({ authorization: 'Bearer paid' }, { url: '/members' });
    expect((await send({}, { url: '/members' })).statusCode).to.equal(403);
});

it('lets an access check after the handler read the entity of a hit', async () => {
    const { server, send } = await storeServer({ template: 'page' });
    server.ext('onPostHandler', ({ headers, response }, h) =>
        response.source.version > headers['x-paid-up-to'] ? Boom.forbidden() : h.continue
    );

    const answers = [
        await send({ 'x-paid-up-to': '1' }),
        await send({ 'x-paid-up-to': '1' }),
        await send({ 'x-paid-up-to': '0' })
    ];
    expect(answers.map((res) => [res.statusCode, res.headers.age])).to.equal([
        [200, '0'],
        [200, '0'],
        [403, undefined]
    ]);
});

it("keeps a members' page in the store and out of proxies, unless the policy invites them", async () => {
    const policies = [
        [{}, 'private, max-age=60'],
        [{ privacy: 'private' }, 'private, max-age=60'],
        [{ privacy: 'public' }, 'public, max-age=60'],
        [{ sMaxAge: 9 }, 'max-age=60, s-maxage=9'],
        [{ cdn: 'max-age=9' }, 'max-age=60']
    ];

    for (const [policy, header] of policies) {
        const { server, send } = await storeServer();
        addBearer(server);
        route(
            server,
            '/members',
            { cacheable: { maxAge: 60, store: true, shareAuthenticated: true, tags: 'members', ...policy } },
            undefined,
            { auth: 'bearer' }
        );
        const ask = (token) => send({ authorization: `Bearer ${token}` }, { url: '/members' });

        const [miss, hit] = [await ask('ada'), await ask('bob')];
        await server.purge('members');
        expect([miss, hit].map((res) => res.headers['cache-control'])).to.equal([header, header]);
        expect([statusOf(hit), statusOf(await ask('ada')), (await ask('bad')).statusCode]).to.equal([
            'hit',
            'fwd=uri-miss; stored',
            401
        ]);
    }
});

const YAR = { plugin: Yar, options: { storeBlank: false, cookieOptions: { password: PASSWORD } } };

it('passes by for a cookie that the application defined, so yar greets each visitor as themselves', async () => {
    const { server, send } = await storeServer({ before: [YAR], handler: ({ yar }) => `Hello, ${yar.get('name')}` });
    route(server, '/name', {}, ({ yar }) => yar.set('name', 'Ada'));
    const cookie = cookieOf(await get(server, '/name'));

    const answers = [await send({ cookie }), await send(), await send({ cookie })];
    expect(answers.map((res) => res.payload)).to.equal(['Hello, Ada', 'Hello, null', 'Hello, Ada']);
    expect(statusOf(answers[2])).to.equal('fwd=bypass; detail=cookie');
});

it("counts plain vision's request.render() as context, on a hit too, and leaves a route without a policy alone", async () => {
    const server = await createServer([
        cache,
        {
            plugin: Vision,
            options: {
                engines: { hbs: Handlebars.create() },
                path: writeFolder({ 'page.hbs': '[{{who}}]' }),
                context: ({ state }) => state
            }
        }
    ]);
    server.state('who', {});
    route(server, '/', { cacheable: STORED }, (request) => request.render('page'));
    route(server, '/view', { cacheable: STORED }, (_, h) => h.view('page'));
    route(server, '/none', {}, (request) => request.render('page'));

    for (const url of ['/', '/view']) {
        const [ada, , hit] = [
            await get(server, url, { cookie: 'who=ada' }),
            await get(server, url),
            await get(server, url)
        ];
        expect([ada.payload, ada.headers['cache-control']]).to.equal(['[ada]', 'private, max-age=60']);
        expect([hit.payload, hit.headers['content-type'], statusOf(hit), varyOf(hit)]).to.equal([
            '[]',
            'text/html; charset=utf-8',
            'hit',
            ['cookie']
        ]);
    }

    expect((await get(server, '/none', { cookie: 'who=ada' })).headers['cache-control']).to.equal('no-cache');
});

it("takes credentials that hapi does not call authenticated for a user's", async () => {
    const handler = ({ auth }) => ({ seen: auth.credentials ?? null });
    const { server, send } = await storeServer({ handler });
    server.auth.scheme('expired', () => ({
        authenticate: ({ headers }, h) =>
            h.unauthenticated(Boom.unauthorized('Expired'), headers['x-token'] && { credentials: { login: 'ada' } })
    }));
    server.auth.strategy('expired', 'expired');
    route(server, '/try', { cacheable: STORED }, handler, { auth: { strategy: 'expired', mode: 'try' } });

    for (const [url, headers, auth] of [
        ['/', {}, { strategy: 'session', credentials: { login: 'ada' } }],
        ['/try', { 'x-token': 'old' }]
    ]) {
        const [ada, stranger] = [await send(headers, { url, auth }), await send({}, { url })];
        expect([ada.result.seen, ada.headers['cache-control'], stranger.result.seen]).to.equal([
            { login: 'ada' },
            'private, max-age=60',
            null
        ]);
    }
});

it('keys on the preferred language, on the forwarded host and protocol, and on the URL that setUrl gave', async () => {
    const { server, doc, send } = await storeServer({ handler: ({ query }) => `${query.tenant} ${doc.calls}` });
    server.ext(
        'onRequest',
        (request, h) =>
            (request.headers['x-tenant'] && request.setUrl(`/?tenant=${request.headers['x-tenant']}`)) || h.continue
    );

    const distinct = [
        {},
        { 'accept-language': 'de' },
        { 'accept-language': 'pt-BR' },
        { 'accept-language': 'pt' },
        { 'x-forwarded-host': 'b.example' },
        { 'x-forwarded-proto': 'https' },
        { 'x-tenant': 'a' },
        { 'x-tenant': 'b' }
    ];

    for (const headers of [
        ...distinct,
        { 'accept-language': 'en;q=0.5, PT-br' },
        { 'accept-language': 'de;q=0' },
        { 'accept-language': 'de' }
    ]) {
        await send(headers);
    }

    expect(doc.calls).to.equal(distinct.length);
});

it("sends the tags of the policy and of the handler's own header", async () => {
    const { send } = await storeServer({ handler: (_, h) => h.response('x').header('surrogate-key', 'article-7') });
    expect([await send(), await send()].map((res) => res.headers['surrogate-key'])).to.equal(
        Array(2).fill('doc article-7')
    );
});

it('carries on the Age that the handler relays', async () => {
    const { send, status } = await storeServer({
        handler: (_, h) => h.response('x').header('cache-control', 'max-age=60').header('age', '59')
    });
    travel(0);
    expect([await send(), await send()].map((res) => [res.headers.age, statusOf(res)])).to.equal([
        ['59', 'fwd=uri-miss; stored'],
        ['59', 'hit']
    ]);
    travel(1000);
    expect(await status()).to.equal('fwd=stale; stored');
});

for (const [where, backend] of Object.entries(BACKENDS)) {
    it(`gives server.inject() the handler's result ${where}, and each caller a copy of its own`, async () => {
        for (const result of [
            { title: 'A', saved: new Date(0), list: [new Date(1)] },
            [1],
            5,
            true,
            new Date(0),
            'text'
        ]) {
            const options = { ...backend(), handler: () => result };
            const first = await storeServer(options);
            await first.send({ host: 'app.example' });

            const { send } = options.engine ? await storeServer(options) : first;
            const hit = await send({ host: 'app.example' });
            expect([hit.result, statusOf(hit)]).to.equal([result, 'hit']);
            Object.assign(hit.result.list ?? {}, ['changed']);
            expect((await send({ host: 'app.example' })).result).to.equal(result);
        }
    });
}

it('keeps no entity that an extension changes and that cannot be copied', async () => {
    const { server, send } = await storeServer({
        handler: () => ({ toJSON: () => ({ a: 1 }), toPublic: () => ({ b: 2 }) })
    });
    server.ext('onPreResponse', ({ response }) => Object.assign(response, { source: response.source.toPublic() }));
    expect([await send(), await send()].map((res) => [res.payload, statusOf(res)])).to.equal(
        Array(2).fill(['{"b":2}', 'fwd=uri-miss; detail=opaque-entity'])
    );
});

it('sends a kept entity over HTTP as it is, unless an extension or the schema has a say', async () => {
    const { server, doc } = await storeServer({ handler: () => ({ a: 1, secret: 2 }) });
    route(server, '/stripped', { cacheable: STORED }, () => ({ a: 1, secret: 2 }), {
        response: { schema: Joi.object({ a: 1, secret: Joi.any().strip() }), modify: true }
    });
    server.ext('onPreResponse', ({ headers, response }, h) => {
        const change = {
            pretty: () => response.spaces(1),
            redact: () => delete response.source.secret,
            skip: () => response.takeover()
        };
        return headers['x-do'] && change[headers['x-do']]() ? response : h.continue;
    });

    await server.start();
    const ask = (path, action = '') =>
        fetch(server.info.uri + path, { headers: { 'x-do': action } }).then((res) => res.text());
    const whole = '{"a":1,"secret":2}';

    expect([
        await ask('/'),
        await ask('/'),
        await ask('/', 'redact'),
        await ask('/', 'pretty'),
        await ask('/', 'skip'),
        doc.calls
    ]).to.equal([whole, whole, '{"a":1}', '{\n "a": 1,\n "secret": 2\n}', whole, 1]);
    expect([
        (await ask('/?b', 'pretty')) === whole,
        await ask('/?b'),
        await ask('/stripped'),
        await ask('/stripped')
    ]).to.equal([false, whole, '{"a":1}', '{"a":1}']);
});

it('shows the template that an extension chose for this visitor, and not the kept one', async () => {
    const { server, send } = await storeServer({
        template: 'page',
        files: { 'teaser.hbs': 'teaser {{entity.version}}' }
    });
    server.ext('onPostHandler', ({ headers, response }) =>
        headers['x-free'] ? response.template('teaser') : response
    );
    expect([await send(), await send({ 'x-free': '1' }), await send()].map((res) => res.payload)).to.equal([
        'page 1',
        'teaser 1',
        'page 1'
    ]);
});

const settle = () => new Promise((resolve) => setTimeout(resolve, 30));

it('refreshes behind a check of X-Forwarded-Proto, and beside yar and crumb', async () => {
    const store = { ignore: { cookies: ['session', 'crumb'], query: ['ref'] } };
    const { server, doc, send } = await storeServer({
        before: [{ ...YAR, options: { ...YAR.options, storeBlank: true } }, Crumb],
        policy: { staleWhileRevalidate: 60, store }
    });
    server.ext('onRequest', ({ headers }, h) =>
        headers['x-forwarded-proto'] === 'https' ? h.continue : h.redirect('https://app.example').takeover()
    );
    const version = async (url) => (await send({ 'x-forwarded-proto': 'https' }, { url })).result.version;

    await version('/');
    travel(90_000);
    doc.version = 2;
    expect([await version('/?ref=mail'), await settle().then(version), doc.calls]).to.equal([1, 2, 2]);
});

it('lets the next visitor run the handler after a refresh that was turned away', async () => {
    const { server, doc, send } = await storeServer({ policy: { staleWhileRevalidate: 60 } });
    server.ext('onRequest', ({ headers }, h) =>
        headers['if-none-match'] ? h.continue : h.response().code(429).takeover()
    );
    const version = async () => (await send({ 'if-none-match': '"only a visitor has this"' })).result.version;

    await version();
    travel(90_000);
    doc.version = 2;
    expect([await version(), await settle().then(version)]).to.equal([1, 2]);
});

it('covers a pre method that fails and a handler that is too slow, and lets the later extensions check that answer too', async () => {
    let pre = () => 1;
    const routeOptions = {
        pre: [[() => pre(), () => pre()], { method: Boom.badGateway, failAction: 'ignore' }],
        timeout: { server: 400 }
    };
    const { server, doc, send } = await storeServer({ policy: { staleIfError: 600 }, routeOptions });
    server.ext('onPostHandler', ({ headers }, h) => (headers['x-free'] ? Boom.forbidden() : h.continue));
    await send();
    travel(90_000);

    doc.during = () => new Promise(() => {});
    for (pre of [() => Boom.badGateway(), () => undefined, () => null]) {
        expect([(await send()).payload, (await send({ 'x-free': '1' })).statusCode]).to.equal(['{"version":1}', 403]);
    }
});

it("says something valid in Cache-Status when hapi's timeout strikes during the look-up", async () => {
    const { engine } = BACKENDS['in a hapi cache']();
    const { send } = await storeServer({ engine, routeOptions: { timeout: { server: 20 } } });
    engine.get = () => new Promise(() => {});

    const res = await send();
    expect([res.statusCode, res.headers['cache-status']]).to.equal([
        503,
        'hapi-ironbound; fwd=bypass; detail=unfinished'
    ]);
});

it('drops a page after a write over a nes socket, also for a virtual host', async (flags) => {
    const { server, send } = await storeServer({ before: [{ plugin: Nes, options: { auth: false } }] });
    server.route({
        method: 'GET',
        path: '/hosted',
        vhost: 'app.example',
        options: { plugins: { cacheable: STORED } },
        handler: () => 'x'
    });
    route(server, '/{any*}', {}, () => 'saved', { method: 'PUT' });
    await server.start();

    const client = new Nes.Client(`ws://127.0.0.1:${server.info.port}`);
    flags.onCleanup = () => client.disconnect();
    await client.connect();

    for (const url of ['/', '/hosted']) {
        await send({ host: 'app.example' }, { url });
        await client.request({ method: 'PUT', path: url });
        expect(statusOf(await send({ host: 'app.example' }, { url }))).to.equal('fwd=uri-miss; stored');
    }
});

it('lets no lifetime header of a page outlast a fragment', async () => {
    const names = ['x-accel-expires', 'expires', 'edge-control', 'surrogate-control', 'akamai-cdn-cache-control'];
    const handler = (_, h, entity) =>
        names.reduce((response, name) => response.header(name, '600'), h.response(entity));
    const { server, send } = await storeServer({
        handler,
        template: 'framed',
        files: { 'framed.hbs': '{{fragment "/part"}}' }
    });
    route(server, '/part', { cacheable: 'no-cache' }, () => 'part');

    for (const { headers } of [await send(HTML), await send(HTML)]) {
        expect(names.filter((name) => name in headers)).to.equal([]);
    }
});

it('makes a page private when only its fragment sets a cookie, and the fragment has no policy', async () => {
    const { server, send } = await storeServer({
        template: 'framed',
        files: { 'framed.hbs': '{{fragment "/part"}}' },
        handler: (_, h) => h.response({}).header('cache-control', 'public, max-age=60')
    });
    route(server, '/part', {}, (_, h) =>
        h.response('part').state('a', 'b').header('cache-control', 'public, max-age=60')
    );
    route(server, '/bare', { template: 'framed' }, (_, h) =>
        h.response({}).header('cache-control', 'public, max-age=60')
    );

    for (const res of [await send(HTML), await send(HTML), await send(HTML, { url: '/bare' })]) {
        expect([cookieOf(res), res.headers['cache-control']]).to.equal(['a=b', 'private, max-age=60']);
    }
});

it("calls a binding's json function on a hit only if an extension has looked at the entity", async () => {
    let calls = 0;
    const { server, send } = await storeServer({
        handler: () => ({ id: 1, cost: 5 }),
        template: { name: 'page', json: (entity) => ++calls && { ...entity } }
    });
    server.ext('onPostHandler', ({ headers, response }, h) =>
        headers['x-user'] && delete response.source.cost ? response : h.continue
    );

    const answers = [await send(JSON_ONLY), await send(JSON_ONLY), await send({ ...JSON_ONLY, 'x-user': '1' })];
    expect([answers.map((res) => res.payload), calls]).to.equal([
        ['{"id":1,"cost":5}', '{"id":1,"cost":5}', '{"id":1}'],
        2
    ]);
});

it('gives nobody the template or layout that an extension chose for the first visitor', async () => {
    for (const choice of [['teaser'], ['page', { layout: 'frame' }]]) {
        const { server, send } = await storeServer({
            template: { name: () => 'page' },
            files: { 'teaser.hbs': 'teaser', 'frame.hbs': '[{{{content}}}]' }
        });
        server.ext('onPostHandler', ({ headers, response }) =>
            headers['x-free'] ? response.template(...choice) : response
        );

        const [first, other, again] = [await send({ 'x-free': '1' }), await send(), await send({ 'x-free': '1' })];
        expect([other.payload, again.payload, first.payload === other.payload]).to.equal([
            'page 1',
            first.payload,
            false
        ]);
    }
});

it('covers an etag function that fails, and goes on refreshing in the background after a refresh has failed', async () => {
    const { doc, send } = await storeServer({
        policy: { staleWhileRevalidate: 60, staleIfError: 600, etag: () => (doc.isDown ? JSON.parse('{') : 1) }
    });
    await send();
    doc.isDown = true;

    travel(90_000);
    expect([statusOf(await send()), statusOf(await settle().then(send))]).to.equal(['hit', 'hit']);
    travel(90_000);
    expect([statusOf(await send()), statusOf(await send({}, { method: 'HEAD' }))]).to.equal(
        Array(2).fill('fwd=stale; fwd-status=500; detail=stale-if-error')
    );
    travel(600_000);
    expect((await send()).statusCode).to.equal(500);
});

it('leaves a write alone on a route for every method', async () => {
    const { server, send } = await storeServer();
    route(server, '/any', { cacheable: STORED }, ({ method }) => method, { method: '*', pre: [() => 1] });

    const ask = async (method) => ((res) => [res.payload, statusOf(res)])(await send({}, { url: '/any', method }));
    expect([await ask('GET'), await ask('POST'), await ask('GET')]).to.equal([
        ['get', 'fwd=uri-miss; stored'],
        ['post', undefined],
        ['get', 'fwd=uri-miss; stored']
    ]);
});

it('drops a path after a write whose client has left only if the write succeeded', async () => {
    for (const [answer, status] of [
        [() => Boom.conflict(), 'hit'],
        [(h) => h.response().code(422), 'hit'],
        [() => null, 'fwd=uri-miss; stored']
    ]) {
        const site = await storeServer();
        route(site.server, '/', {}, ({ raw }, h) => raw.req.emit('aborted') && settle().then(() => answer(h)), {
            method: 'PUT'
        });
        await site.send();

        site.send({}, { method: 'PUT' }).catch(() => undefined);
        await settle().then(settle);
        expect(await site.status()).to.equal(status);
    }
});

it('keeps no response for which an earlier extension made hapi skip the plugins, and still sends a hit whole', async () => {
    const early = {
        name: 'early',
        register: (server) =>
            server.ext('onPreResponse', ({ headers, response }, h) =>
                headers['x-skip'] ? response.takeover() : h.continue
            )
    };
    const { server } = await storeServer({ before: [early] });
    await server.start();

    const ask = (skip) =>
        fetch(server.info.uri, { headers: { 'x-skip': skip } }).then(async (res) => [
            await res.text(),
            statusOf({ headers: Object.fromEntries(res.headers) })
        ]);
    expect([await ask('1'), await ask(''), await ask('1')]).to.equal(
        ['fwd=uri-miss; detail=no-tags', 'fwd=uri-miss; stored', 'hit'].map((status) => ['{"version":1}', status])
    );
});

it("replays an empty page, a list on the raw response, a header without a value, and another plugin's kind of response", async () => {
    const sites = [
        { template: 'page', files: { 'page.hbs': '' } },
        { template: 'page', files: { 'page.hbs': '{{entity}}' }, viewOptions: { asView: true }, handler: () => 'text' },
        {
            handler: ({ raw }, h) =>
                raw.res.setHeader('x-list', ['a', 'b']) && h.response('x').header('x-none', undefined)
        },
        {
            handler: (request) =>
                request.generateResponse('name', { variety: 'own', marshal: ({ source }) => source.repeat(300) })
        },
        { policy: { vary: 'Surrogate-Capability' } }
    ];

    for (const options of sites) {
        const { send } = await storeServer(options);
        const [miss, hit] = [await send(), await send()];
        expect([
            hit.statusCode,
            hit.payload,
            hit.headers['x-list'],
            hit.headers['content-type'],
            statusOf(hit)
        ]).to.equal([200, miss.payload, miss.headers['x-list'], miss.headers['content-type'], 'hit']);
    }
});

it('refreshes for a client that sends no Host', async () => {
    const { server, doc } = await storeServer({ policy: { staleWhileRevalidate: 60 } });
    await server.start();
    const ask = () =>
        require('node:net')
            .connect(server.info.port, '127.0.0.1')
            .on('connect', function () {
                this.write('GET / HTTP/1.0\r\n\r\n');
            })
            .toArray()
            .then((chunks) => JSON.parse(chunks.join('').split('\r\n\r\n')[1]).version);

    await ask();
    travel(90_000);
    doc.version = 2;
    expect([await ask(), await settle().then(ask)]).to.equal([1, 2]);
});

it('answers 304 ahead of the pre methods for a request that cannot fill the store', async () => {
    let runs = 0;
    const { server, send } = await storeServer({ policy: { etag: () => 'v1' }, routeOptions: { pre: [() => ++runs] } });
    const { etag } = (await send()).headers;
    await server.purge('doc');

    const res = await send({ 'if-none-match': etag }, { method: 'HEAD' });
    expect([res.statusCode, statusOf(res), runs]).to.equal([304, 'fwd=bypass; detail=head', 1]);
});

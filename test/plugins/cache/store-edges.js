'use strict';

// Where the store meets other routes, other caches, and requests or headers that are out of the ordinary.

const Http2 = require('node:http2');
const { Readable } = require('node:stream');
const { setTimeout: sleep } = require('node:timers/promises');
const V8 = require('node:v8');
const Vm = require('node:vm');
const Zlib = require('node:zlib');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { auth, cache } = require('../../../index');
const { addBearer, addSessions, createServer, login, route, script, varyOf } = require('../../support/server');
const { STORED, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const TRY = { auth: { strategy: 'session', mode: 'try' } };

describe('a page that injects another route', () => {
    async function injectingServer(url, policy) {
        const handler = async ({ server, headers }) => (await server.inject({ url, headers })).payload;
        const site = await storeServer({ handler, policy });
        const nameOf = (data) => data?.login ?? 'nobody';

        addBearer(site.server);
        route(site.server, '/by-auth', {}, ({ auth }) => nameOf(auth.credentials), TRY);
        route(site.server, '/by-read', {}, async (request) => nameOf((await request.session().read())?.data));
        route(site.server, '/by-token', {}, ({ auth }) => auth.credentials?.token ?? 'nobody', {
            auth: { strategy: 'bearer', mode: 'try' }
        });
        route(site.server, '/by-either', {}, ({ auth }) => auth.credentials.token, {
            auth: { strategies: ['session', 'bearer'] }
        });
        route(site.server, '/open', {}, () => 'anyone');
        return site;
    }

    for (const url of ['/by-auth', '/by-read']) {
        const adaOn = async (server) => ({ cookie: await login(server) });

        it(`is not kept for a user (${url})`, async () => {
            const { server, send } = await injectingServer(url);

            const ada = await send(await adaOn(server));
            const guest = await send();

            expect(ada.payload).to.equal('ada');
            expect(statusOf(ada)).to.equal('fwd=uri-miss; detail=personal');
            expect(guest.payload).to.equal('nobody');
        });

        it(`is kept for guests alone (${url})`, async () => {
            const { server, send } = await injectingServer(url);
            await send();

            expect((await send(await adaOn(server))).payload).to.equal('ada');
            expect(statusOf(await send())).to.equal('hit');
        });
    }

    it('is kept for nobody if that route has another auth scheme, which could read any header', async () => {
        const { status } = await injectingServer('/by-token');

        expect(await status()).to.equal('fwd=uri-miss; detail=personal');
    });

    it("is kept for nobody if that route's page has a fragment with another auth scheme", async () => {
        const handler = async ({ server, headers }) => (await server.inject({ url: '/outer', headers })).payload;
        const { server, status } = await storeServer({ handler, files: { 'outer.hbs': '{{fragment "/user"}}' } });
        addBearer(server);
        route(server, '/outer', { template: 'outer' });
        route(server, '/user', {}, () => 'somebody', { auth: { strategy: 'bearer', mode: 'try' } });

        expect(await status()).to.equal('fwd=uri-miss; detail=personal');
    });

    it('is kept for nobody if that route has another scheme beside the session', async () => {
        const { status } = await injectingServer('/by-either');

        expect(await status()).to.equal('fwd=uri-miss; detail=personal');
    });

    it('is kept for nobody if the handler tests another scheme beside the session', async () => {
        const handler = async (request) => {
            await Promise.allSettled(['session', 'bearer'].map((name) => request.server.auth.test(name, request)));
            return 'guest';
        };

        const { server, status } = await storeServer({ handler });
        addBearer(server);

        expect(await status()).to.equal('fwd=uri-miss; detail=personal');
    });

    it('is not kept if another scheme beside the session has found a user', async () => {
        const { server, send } = await injectingServer('/by-either');
        server.ext('onRequest', ({ headers, path }, h) => {
            Object.assign(headers, path === '/by-either' && { authorization: `Bearer ${headers['x-api-key']}` });
            return h.continue;
        });
        await send({ 'x-api-key': 'ada' });

        expect((await send({ 'x-api-key': 'bob' })).payload).to.equal('bob');
    });

    it('is kept if the handler gives that route credentials of its own', async () => {
        const auth = { strategy: 'bearer', credentials: { token: 'service' } };
        const { server, status } = await storeServer({
            handler: async (request) => (await request.server.inject({ url: '/inner', auth })).payload
        });
        addBearer(server);
        route(server, '/inner', {}, undefined, { auth: 'bearer' });

        expect(await status()).to.equal('fwd=uri-miss; stored');
    });

    it('is kept for a user if that route has no auth', async () => {
        const { server, status } = await injectingServer('/open');

        expect(await status({ cookie: await login(server) })).to.equal('fwd=uri-miss; stored');
    });

    it('is kept for a user under shareAuthenticated', async () => {
        const { server, status } = await injectingServer('/by-auth', { shareAuthenticated: true });

        expect(await status({ cookie: await login(server) })).to.equal('fwd=uri-miss; stored');
        expect(await status()).to.equal('hit');
    });
});

describe('a context function on a server that defines no cookie', () => {
    it('makes the page vary on Cookie', async () => {
        const { send } = await storeServer({
            template: 'themed',
            files: { 'themed.hbs': '[{{theme}}]' },
            viewOptions: { context: ({ state }) => ({ theme: state.theme }) }
        });
        await send({ cookie: 'theme=dark' });

        const light = await send({ cookie: 'theme=light' });

        expect(light.payload).to.equal('[light]');
        expect(varyOf(light)).to.include('cookie');
    });
});

describe('a purge while the handler runs', () => {
    it('keeps the response out of every cache', async () => {
        const { server, doc, send } = await storeServer({ policy: { sMaxAge: 600, cdn: 'max-age=600' } });
        doc.during = () => server.purge('doc');

        const res = await send();

        expect(statusOf(res)).to.equal('fwd=uri-miss; detail=purged');
        expect(res.headers['cache-control']).to.equal('no-store');
        expect(res.headers).to.not.include('cdn-cache-control');
    });
});

describe('a QUERY request', () => {
    it('leaves its path in the store', async () => {
        const { server, send, status } = await storeServer();
        route(server, '/', {}, () => 'found', { method: 'QUERY' });
        await send();

        const query = await send({}, { method: 'QUERY', validate: false });

        expect(query.payload).to.equal('found');
        expect(await status()).to.equal('hit');
    });
});

describe("the handler's headers", () => {
    it('are kept without those of its connection', async () => {
        const handler = ({ raw }, h) => {
            raw.res.setHeader('b', '2');
            return h
                .response('x')
                .header('connection', 'close, A, b')
                .header('a', '1')
                .header('upgrade', 'h2')
                .header('c', '3');
        };

        const { send } = await storeServer({ handler });
        await send();

        const hit = await send();

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.headers).to.include({ c: '3', connection: 'keep-alive' });
        expect(Object.keys(hit.headers).filter((name) => ['a', 'b', 'upgrade'].includes(name))).to.equal([]);
    });

    for (const [age, expected] of Object.entries({
        '7200.0': 'stored',
        '7200x': 'stored',
        '7200, 0': 'detail=no-lifetime'
    })) {
        it(`give "${expected}" with Age: ${age}`, async () => {
            const { status } = await storeServer({ handler: (_, h) => h.response('x').header('age', age) });

            expect(await status()).to.equal(`fwd=uri-miss; ${expected}`);
        });
    }
});

describe('a handler that writes the raw response', () => {
    it('gets the headers of its policy, and a Cache-Status', async () => {
        const handler = ({ raw }, h) => {
            raw.res.end('x');
            return h.abandon;
        };

        const { send } = await storeServer({ handler });

        const res = await send();

        expect(res.headers['cache-control']).to.equal('public, max-age=60');
        expect(statusOf(res)).to.equal('fwd=uri-miss; detail=not-the-handlers');
    });
});

describe('the host', () => {
    it('may have a port that no URL can', async () => {
        const { send } = await storeServer();
        await send({ host: 'shop.test:99999' });

        const hit = await send({ host: 'shop.test:99999' });

        expect(hit.statusCode).to.equal(200);
        expect(statusOf(hit)).to.equal('hit');
    });

    it('tells visitors apart also where an extension has put one host into every URL', async () => {
        const { server, send } = await storeServer({ handler: ({ headers }) => headers.host });
        server.ext('onRequest', (request, h) => {
            request.setUrl('http://tenants.example/');
            return h.continue;
        });
        await send({ host: 'a.example' });

        const other = await send({ host: 'b.example' });

        expect(other.payload).to.equal('b.example');
    });

    /** On hapi before 21.4.7, `request.info.host` is empty for such a request. */
    async function http2Server(flags) {
        const server = await createServer([auth, cache], { listener: Http2.createServer() });
        addSessions(server);
        route(server, '/', { cacheable: STORED }, ({ headers }) => headers[':authority']);
        server.ext('onRequest', ({ info }, h) => {
            info.host = '';
            return h.continue;
        });

        await server.start();
        const client = Http2.connect(server.info.uri);
        flags.onCleanup = () => client.destroy();

        return async (headers, body) => {
            const stream = client.request(headers).end(body);
            const text = (await stream.toArray()).join('');
            return text;
        };
    }

    it('tells pages apart on HTTP/2', async (flags) => {
        const ask = await http2Server(flags);

        expect(await ask({ ':authority': 'a.test' })).to.equal('a.test');
        expect(await ask({ ':authority': 'b.test' })).to.equal('b.test');
    });

    it('lets a login with only Origin through on HTTP/2', async (flags) => {
        const ask = await http2Server(flags);
        const headers = { ':method': 'POST', ':path': '/auth/login', ':authority': 'a.test', origin: 'https://a.test' };

        expect(await ask(headers, '{"data":{"login":"ada"}}')).to.equal('done');
    });
});

describe('an extension that compresses a page with a nonce', () => {
    const CODINGS = {
        gzip: [Zlib.gzipSync, Zlib.gunzipSync],
        deflate: [Zlib.deflateSync, Zlib.inflateSync],
        br: [Zlib.brotliCompressSync, Zlib.brotliDecompressSync]
    };

    const WAYS = {
        'in the same response': (response, source) => Object.assign(response, { source, variety: 'buffer' }),
        'in a response of its own': ({ headers }, source, h) => Object.assign(h.response(source), { headers })
    };

    const cases = Object.keys(CODINGS).flatMap((coding) => Object.keys(WAYS).map((way) => [coding, way]));
    for (const [coding, way] of cases) {
        const [encode, decode] = CODINGS[coding];

        it(`sends the header's nonce in ${coding}, ${way}`, async () => {
            const first = '0123456789abcdef';
            const handler = (_, h) =>
                h.response(`é nonce="${first}"`).header('content-security-policy', `script-src 'nonce-${first}'`);
            const { server, send } = await storeServer({ handler });
            server.ext('onPreResponse', ({ headers, response }, h) => {
                if (!headers['x-compress']) {
                    return h.continue;
                }

                return WAYS[way](response, encode(response.source), h).compressed(coding);
            });
            await send();

            const hit = await send({ 'x-compress': '1' });

            const [, nonce] = /'nonce-(\w+)'/.exec(hit.headers['content-security-policy']);
            expect(nonce).to.not.equal(first);
            expect(decode(hit.rawPayload).toString()).to.equal(`é nonce="${nonce}"`);
        });
    }
});

describe('a hit with a nonce', () => {
    const FIRST = '0123456789abcdef';
    const POLICY = `script-src 'nonce-${FIRST}'`;

    async function nonceServer(text) {
        const site = await storeServer({
            template: 'page',
            files: { 'page.hbs': text },
            handler: (_, h) => h.response({ nonce: FIRST }).header('content-security-policy', POLICY)
        });

        await site.send();
        return site;
    }

    const nonceOf = ({ headers }) => /'nonce-(\w+)'/.exec(headers['content-security-policy'])[1];

    it("does not give its new nonce to a fragment's text that has the entry's", async () => {
        const { server, send } = await nonceServer('{{entity.nonce}} {{fragment "/comment"}}');
        route(server, '/comment', {}, () => FIRST);

        const hit = await send();

        expect(hit.payload).to.equal(`${nonceOf(hit)} ${FIRST}`);
        expect(nonceOf(hit)).to.not.equal(FIRST);
    });

    it('gets a new one in a text that a later extension makes of it', async () => {
        const { server, send } = await nonceServer('{{entity.nonce}}');
        server.ext('onPreResponse', ({ response }, h) =>
            Object.assign(h.response(`[${response.source}]`), { headers: response.headers })
        );

        const hit = await send();

        expect(hit.payload).to.equal(`[${nonceOf(hit)}]`);
        expect(nonceOf(hit)).to.not.equal(FIRST);
    });

    it('leaves an empty response of a later extension alone', async () => {
        const { server, send } = await nonceServer('{{entity.nonce}}');
        server.ext('onPreResponse', (_, h) => h.response().code(429));

        const res = await send();

        expect(res.statusCode).to.equal(429);
        expect(res.payload).to.equal('');
    });
});

describe('a miss with an ignored parameter', () => {
    const policy = { store: { ignore: { query: ['utm_*'] } } };
    const CAMPAIGN = { url: '/?utm_source=mail' };

    /** Sends a request, and waits until nothing is left running in the background. */
    async function visit({ server, send }, headers) {
        let running = 0;
        server.ext('onRequest', (request, h) => {
            ++running;
            request.raw.res.once('finish', () => --running);
            return h.continue;
        });

        const res = await send(headers, CAMPAIGN);
        do {
            await sleep(1);
        } while (running > 0);

        return res;
    }

    it('has the URL without it filled in the background', async () => {
        const site = await storeServer({ policy, handler: ({ query }) => ({ ...query }) });

        const miss = await visit(site);
        const hit = await visit(site);

        expect(miss.result).to.equal({ utm_source: 'mail' });
        expect(statusOf(hit)).to.equal('hit');
        expect(hit.result).to.equal({});
    });

    it('starts one fill for a crowd', async () => {
        const site = await storeServer({ policy });
        const urls = [];
        site.doc.during = ({ raw }) => sleep(20, urls.push(raw.req.url));

        await Promise.all([visit(site), visit(site), visit(site)]);

        expect(urls.filter((url) => url === '/')).to.have.length(1);
    });

    it('has it filled again after a purge', async () => {
        const site = await storeServer({ policy });
        await visit(site);
        await visit(site);
        await site.server.purge('doc');
        await visit(site);
        await site.server.purge('doc');

        await visit(site);

        expect(statusOf(await visit(site))).to.equal('hit');
    });

    it('starts no second fill after one that stored nothing', async () => {
        const site = await storeServer({ policy, handler: (_, h) => h.response('x').state('visit', '1') });

        await visit(site);
        await visit(site);

        expect(site.doc.calls).to.equal(3);
    });

    const UNFILLED = {
        'a stream': () => Readable.from(['x'], { objectMode: false }),
        "the handler's own 304, which may stand for a stream": (_, h) => h.response().code(304),
        'an error': () => Boom.notFound()
    };

    for (const [what, handler] of Object.entries(UNFILLED)) {
        it(`starts no fill for ${what}`, async () => {
            const site = await storeServer({ policy, handler });

            await visit(site);

            expect(site.doc.calls).to.equal(1);
        });
    }

    it("starts no fill with a visitor's credentials", async () => {
        const site = await storeServer({ policy });

        await visit(site, { authorization: 'Bearer once' });

        expect(site.doc.calls).to.equal(1);
    });

    it('ends if an extension adds the parameter to every request', async () => {
        const site = await storeServer({ policy });
        let count = 0;
        site.server.ext('onRequest', (request, h) => {
            request.setUrl(`/?utm_source=own&count=${++count}`);
            return h.continue;
        });

        await visit(site);

        expect(site.doc.calls).to.equal(2);
    });
});

describe('entries that get no hit', () => {
    async function warningsOf(options, requestOf) {
        const { server, send } = await storeServer(options);
        const warnings = [];
        server.events.on({ name: 'log', filter: 'warn' }, ({ data }) => warnings.push(data));

        for (let visitor = 0; visitor < 50; ++visitor) {
            await send(...requestOf(visitor));
        }

        return warnings;
    }

    it('bring one warning that names the cookie, and not its value', async () => {
        const requestOf = (visitor) => [
            { cookie: `AWSALB=secret${visitor}; consent=yes` },
            { url: `/?${visitor % 3}` }
        ];

        const warnings = await warningsOf({ routeOptions: TRY }, requestOf);

        expect(warnings).to.equal([
            'Route GET /: the store keeps making entries that get no hit. Visitors differ in: the cookie AWSALB. ' +
                'Name what the response does not depend on in "store.ignore".'
        ]);
    });

    for (const [name, policy] of Object.entries({ 'user-agent': { vary: 'User-Agent' }, 'x-forwarded-host': {} })) {
        it(`bring a warning that names ${name}`, async () => {
            const warnings = await warningsOf({ policy }, (visitor) => [{ [name]: `v${visitor}` }]);

            expect(warnings[0]).to.contain(`Visitors differ in: ${name}. `);
        });
    }

    it('bring no second warning after one of refusals', async () => {
        const requestOf = (visitor) => [{ cookie: `id=${visitor}`, ...(visitor < 15 && { authorization: 't' }) }];

        const warnings = await warningsOf({ routeOptions: TRY, policy: { privacy: undefined } }, requestOf);

        expect(warnings).to.have.length(1);
    });

    it('bring none for a crawler, which asks for each URL once', async () => {
        const requestOf = (visitor) => [{ cookie: `id=${visitor}` }, { url: `/?${visitor}` }];

        expect(await warningsOf({ routeOptions: TRY }, requestOf)).to.equal([]);
    });

    it('bring none while visitors come back', async () => {
        const requestOf = (visit) => [{ cookie: `id=${Math.floor(visit / 2)}` }];

        expect(await warningsOf({ routeOptions: TRY }, requestOf)).to.equal([]);
    });
});

describe('an entry', () => {
    V8.setFlagsFromString('--expose-gc');
    const collectGarbage = Vm.runInNewContext('gc');

    it('keeps no larger text alive from which its body or a header was cut', async () => {
        const handler = ({ url }, h) => {
            const text = Buffer.alloc(500_000, url.search).toString();
            return h.response(text.slice(0, 100)).header('x-cut', text.slice(100, 200));
        };

        const { server, status } = await storeServer({ handler });
        const memoryInUse = () => {
            server.app.logs.length = 0;
            collectGarbage();
            const { heapUsed, external } = process.memoryUsage();
            return heapUsed + external;
        };

        const before = memoryInUse();
        for (let id = 0; id < 200; ++id) {
            await status({}, { url: `/?${id}` });
        }

        expect(memoryInUse() - before).to.be.below(30_000_000);
        expect(await status({}, { url: '/?0' })).to.equal('hit');
    });
});

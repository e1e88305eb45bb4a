'use strict';

const Net = require('node:net');
const Stream = require('node:stream');
const Zlib = require('node:zlib');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Ejs = require('ejs');

const {
    addBearer,
    cookieOf,
    createServer,
    fullServer,
    get,
    HTML,
    JSON_ONLY,
    login,
    MINUTE,
    reasons,
    route,
    script,
    statusWith,
    travel,
    varyOf,
    viewPlugin
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const ESI = { 'surrogate-capability': 'edge="Surrogate/1.0 ESI/1.0"' };
const SHARED = { privacy: 'public', maxAge: 600, sMaxAge: 3600, tags: 'page' };
const TRY = { auth: { strategy: 'session', mode: 'try' } };

/** `/` shows `source` under `pagePolicy`, and `/greeting` greets the user under `greetingPolicy`. */
async function setUp({
    source = '<h1>{{fragment "/greeting"}}</h1>',
    pagePolicy = SHARED,
    greetingPolicy = 'public, max-age=60',
    handler,
    files,
    viewOptions,
    strategyOptions
} = {}) {
    const templates = { 'page.hbs': source, 'greeting.hbs': 'Hi {{credentials.login}}', 'error.hbs': 'oops', ...files };
    const server = await fullServer(templates, { esi: true, errors: 'error', ...viewOptions }, strategyOptions);
    route(server, '/', { template: 'page', cacheable: pagePolicy }, handler);
    route(server, '/greeting', { template: 'greeting', cacheable: greetingPolicy }, undefined, TRY);
    await server.initialize();
    return server;
}

describe('a page with a fragment', () => {
    const greetingPolicy = { privacy: 'public', maxAge: 60, vary: 'X-A', tags: 'greeting' };

    it('has the strictest policy, with the tags and Vary of both', async () => {
        const server = await setUp({ greetingPolicy });

        const res = await get(server, '/');

        expect(res.payload).to.equal('<h1>Hi </h1>');
        expect(res.headers['cache-control']).to.equal('public, max-age=60, s-maxage=60');
        expect(res.headers['surrogate-key']).to.equal('page greeting');
        expect(varyOf(res)).to.equal(['accept', 'authorization', 'cookie', 'surrogate-capability', 'x-a']);
    });

    it("is private when the fragment shows the caller's session", async () => {
        const server = await setUp({ greetingPolicy });
        const anonymous = await get(server, '/');
        const cookie = await login(server);

        const res = await get(server, '/', { cookie, 'if-none-match': anonymous.headers.etag });

        expect(res.payload).to.equal('<h1>Hi ada</h1>');
        expect(res.headers['cache-control']).to.equal('private, max-age=60');
        expect(res.headers['surrogate-key']).to.be.undefined();
    });

    it('passes injected credentials on to the fragment', async () => {
        const server = await setUp({ greetingPolicy });

        const res = await server.inject({ url: '/', auth: { strategy: 'session', credentials: { login: 'bob' } } });

        expect(res.payload).to.equal('<h1>Hi bob</h1>');
    });

    it('keeps its own policy as JSON', async () => {
        const server = await setUp({ greetingPolicy });

        const res = await get(server, '/', JSON_ONLY);

        expect(res.headers['cache-control']).to.equal('public, max-age=600, s-maxage=3600');
    });

    it('includes nothing for a marker that a helper has cut short', async () => {
        const server = await setUp({
            source: '[{{cut (fragment "/greeting")}}|{{fragment "/greeting"}}]',
            viewOptions: { helpers: { cut: (text) => text.slice(0, -1) } }
        });

        const res = await get(server, '/');

        expect(res.payload).to.equal('[x0|Hi ]');
    });

    it("fetches fragments side by side, without the caller's conditions or compression", async () => {
        const server = await setUp({ source: '{{fragment "/meet/a"}}{{fragment "/meet/b"}}' });

        // Neither fragment answers until both have been asked for.
        const waiting = [];
        route(server, '/meet/{id}', { cacheable: true }, async (request) => {
            await new Promise((resolve) => {
                waiting.push(resolve);
                if (waiting.length === 2) {
                    waiting.forEach((release) => release());
                }
            });

            return request.params.id.repeat(1500);
        });

        const res = await get(server, '/', { 'accept-encoding': 'gzip', 'if-match': '*', range: 'bytes=0-1' });

        const html = Zlib.gunzipSync(res.rawPayload).toString();
        expect(html).to.equal('a'.repeat(1500) + 'b'.repeat(1500));
    });

    it('is assembled for a client that sends no Host', async () => {
        const server = await setUp();
        await server.start();

        const socket = Net.connect(server.info.port, '127.0.0.1');
        socket.write('GET / HTTP/1.0\r\n\r\n');
        const chunks = await socket.toArray();

        expect(chunks.join('')).to.endWith('<h1>Hi </h1>');
    });
});

describe('the policy of a page with fragments', () => {
    const MERGES = [
        { page: 'public, max-age=600', fragment: 'no-store', merged: 'no-store' },
        { page: 'public, max-age=600', fragment: true, merged: 'public, max-age=0, must-revalidate' },
        { page: 'public, max-age=600', fragment: false, merged: 'max-age=0, no-cache' },
        { page: 'public, max-age=600', fragment: 'private, max-age=900', merged: 'private, max-age=600' },
        {
            page: 'max-age=9, immutable, stale-if-error=5, stale-while-revalidate=5',
            fragment: 'max-age=7, immutable, stale-if-error=3',
            merged: 'max-age=7, stale-if-error=3, immutable'
        },
        { page: 's-maxage=9', fragment: 's-maxage=20, no-transform', merged: 's-maxage=9, no-transform' },
        { page: 'public', fragment: 'immutable', merged: 'no-cache' }
    ];

    for (const { page, fragment, merged } of MERGES) {
        it(`merges "${page}" and "${fragment}" into "${merged}"`, async () => {
            const server = await setUp({ pagePolicy: page, greetingPolicy: fragment });

            const res = await get(server, '/');

            expect(res.headers['cache-control']).to.equal(merged);
        });
    }

    it("limits the CDN's lifetime by the fragments too", async () => {
        const server = await setUp({ pagePolicy: { maxAge: 5, cdn: 'max-age=900' } });
        const cookie = await login(server);

        const anonymous = await get(server, '/');
        const ada = await get(server, '/', { cookie });

        expect(anonymous.headers['cdn-cache-control']).to.equal('max-age=60');
        expect(ada.headers).to.not.include('cdn-cache-control');
    });

    it('is private for a personal fragment that declares no policy, with no other plugin', async () => {
        const files = { 'page.ejs': '<%- fragment("/me") %><%- fragment("/none") %>' };
        const server = await createServer(viewPlugin(files, { engines: { ejs: Ejs } }));
        addBearer(server);
        route(server, '/', { template: 'page' }, (_, h) =>
            h.response({}).header('cache-control', 'public, max-age=60')
        );
        route(server, '/me', {}, (request) => request.auth.credentials.token, { auth: 'bearer', cache: false });
        route(server, '/none', {}, () => null);

        const res = await get(server, '/', { authorization: 'Bearer $&ada', ...ESI });

        expect(res.payload).to.equal('$&ada');
        expect(res.headers['cache-control']).to.equal('private, max-age=0, no-cache');
        expect(varyOf(res)).to.equal(['accept', 'authorization', 'cookie']);
    });

    it('stays shared when the fragment is the same for every user', async () => {
        const greetingPolicy = { privacy: 'public', maxAge: 60, shareAuthenticated: true };
        const server = await setUp({ greetingPolicy, viewOptions: { esi: false } });
        const cookie = await login(server);

        const res = await get(server, '/', { cookie });

        expect(res.headers['cache-control']).to.equal('public, max-age=60, s-maxage=60');
        expect(varyOf(res)).to.equal(['accept']);
    });
});

describe("a fragment's cookie", () => {
    const strategyOptions = { idleTimeout: '1h' };

    it('is passed on when it renews the session', async () => {
        const server = await setUp({ strategyOptions });
        const cookie = await login(server);
        travel(30 * MINUTE);

        const res = await get(server, '/', { cookie });

        const statusWithRenewed = await statusWith(server, cookieOf(res));
        expect(statusWithRenewed).to.equal(200);
        expect(res.headers['cache-control']).to.equal('private, max-age=60');
    });

    it('is dropped when the page sets that cookie itself', async () => {
        const handler = async (request) => {
            await request.session().logout();
            return {};
        };

        const server = await setUp({ handler, strategyOptions });
        const cookie = await login(server);
        travel(30 * MINUTE);

        const res = await get(server, '/', { cookie });

        expect(res.headers['set-cookie']).to.have.length(1);
        expect(cookieOf(res)).to.equal('sid=');
    });

    it('makes a public page private', async () => {
        const server = await setUp({ source: '{{fragment "/cookie"}}' });
        route(server, '/cookie', {}, (_, h) =>
            h.response('x').state('a', 'b').header('cache-control', 'public, max-age=60')
        );

        const res = await get(server, '/');

        expect(res.headers['cache-control']).to.equal('private, max-age=60');
    });
});

describe('the session that a fragment sees', () => {
    const handler = async (request, h) => {
        if (request.query.login) {
            await request.session().login({ login: request.query.login });
        } else {
            await request.session().logout();
        }

        return h.response({}).code(request.query.fail ? 503 : 200);
    };

    const VISITS = {
        "is the new one after the page's login": { url: '/?login=bob', greeted: 'bob' },
        'is the new one after the login of an anonymous visitor': {
            url: '/?login=bob',
            isAnonymous: true,
            greeted: 'bob'
        },
        'is the new one after a login behind a surrogate': { url: '/?login=bob', headers: ESI, greeted: 'bob' },
        'is the old one after a login on a page that fails': { url: '/?login=bob&fail=1', greeted: 'ada' },
        "is gone after the page's logout": { url: '/', greeted: '' },
        'is gone after a logout on a page that fails': { url: '/?fail=1', greeted: '' }
    };

    for (const [title, { url, isAnonymous, headers, greeted }] of Object.entries(VISITS)) {
        it(title, async () => {
            const server = await setUp({ handler });
            const cookie = `other=1; ${await login(server)}`;

            const res = await get(server, url, isAnonymous ? {} : { cookie, ...headers });

            expect(res.payload).to.equal(`<h1>Hi ${greeted}</h1>`);
        });
    }
});

describe('a conditional request for a page with fragments', () => {
    /** The page's own version and date never change. Its fragment shows `server.app.news`. */
    const setUpNews = async () => {
        const server = await setUp({
            source: '{{> part}}',
            pagePolicy: { noCache: true, etag: () => 1, lastModified: () => new Date(0) },
            files: { 'partials/part.hbs': '{{#with entity}}{{fragment "/news"}}{{/with}}' },
            viewOptions: { partialsPath: 'partials' }
        });
        server.app.news = 'old';
        route(server, '/news', {}, () => server.app.news);
        return server;
    };

    it('matches the ETag while the fragment stays the same', async () => {
        const server = await setUpNews();
        const first = await get(server, '/');

        const ifNoneMatch = await get(server, '/', { 'if-none-match': first.headers.etag });
        const ifMatch = await get(server, '/', { 'if-match': first.headers.etag });

        expect(ifNoneMatch.statusCode).to.equal(304);
        expect(ifMatch.statusCode).to.equal(200);
    });

    it('gets no 304 from the version alone', async () => {
        const server = await setUpNews();
        const first = await get(server, '/');

        server.app.news = 'new';
        const res = await get(server, '/', { 'if-none-match': first.headers.etag });

        expect(res.payload).to.equal('new');
    });

    it('gets no 304 from the date', async () => {
        const server = await setUpNews();
        const first = await get(server, '/');

        server.app.news = 'new';
        const res = await get(server, '/', { 'if-modified-since': new Date().toUTCString() });

        expect(first.headers).to.not.include('last-modified');
        expect(res.payload).to.equal('new');
    });
});

describe('a failed fragment', () => {
    const FAILURES = {
        'an error': {
            handler: () => Boom.badGateway(),
            reason: '/part: status 502'
        },
        'a redirect': {
            handler: (_, h) => h.redirect('/login'),
            reason: '/part: status 302'
        },
        JSON: {
            handler: () => ({ json: 1 }),
            reason: '/part: not HTML from a hapi handler'
        },
        'a raw response': {
            handler: (request, h) => {
                request.raw.res.writeHead(200, { 'content-type': 'text/html' }).end('raw');
                return h.abandon;
            },
            reason: '/part: not HTML from a hapi handler'
        },
        'a stream that breaks': {
            handler: () =>
                new Stream.Readable({
                    read() {
                        this.destroy(new Error('cut'));
                    }
                }),
            reason: '/part: the response broke off'
        },
        'no answer': {
            path: '/part?token=secret',
            handler: () => new Promise(() => {}),
            reason: "/part: no answer within the page's 2000 ms"
        },
        'a path that names a host': {
            path: '//other.example/part',
            handler: () => 'x',
            reason: 'a fragment: not a path on this server, which starts with one /'
        },
        'a whole URL': {
            path: 'http://other.example/part',
            handler: () => 'x',
            reason: 'a fragment: not a path on this server, which starts with one /'
        }
    };

    for (const [failure, { path = '/part', handler, reason }] of Object.entries(FAILURES)) {
        it(`leaves its fallback in a page that nobody may store: ${failure}`, async () => {
            const server = await setUp({
                source: '[{{fragment query.path fallback="<none>"}}|{{fragment query.path}}]'
            });
            route(server, '/part', {}, handler);

            const res = await get(server, `/?path=${encodeURIComponent(path)}`, HTML);

            expect(res.statusCode).to.equal(200);
            expect(res.payload).to.equal('[&lt;none&gt;|]');
            expect(res.headers['cache-control']).to.equal('no-store');
            expect(res.headers).to.not.include('etag');
            expect(res.headers).to.not.include('surrogate-key');
            expect(reasons(server)[0]).to.equal(reason);
        });
    }
});

describe('the limits on fragments', () => {
    it('stop at three levels', async () => {
        const server = await setUp({ source: '({{fragment "/" fallback="end"}})' });

        const res = await get(server, '/');

        expect(res.payload).to.equal('((((end))))');
        expect(reasons(server)[0]).to.equal('/: fragments nest more than 3 deep');
    });

    it('stop at 32 in a page', async () => {
        const server = await setUp({
            source: '{{#each entity}}{{fragment "/greeting" fallback="-"}}{{/each}}',
            handler: () => Array(34).fill(0)
        });

        const res = await get(server, '/');

        expect(res.payload).to.equal(`${'Hi '.repeat(32)}--`);
        expect(reasons(server)[0]).to.equal('/greeting: the page has more than 32 fragments');
    });
});

describe('ESI', () => {
    it('gives a surrogate an include, without validators', async () => {
        const handler = (_, h) => h.response({}).etag('own').header('last-modified', new Date(0).toUTCString());
        const server = await setUp({ pagePolicy: { ...SHARED, etag: () => 1 }, handler });
        const cookie = await login(server);

        const res = await get(server, '/', { ...ESI, cookie, 'if-none-match': '*' });

        expect(res.payload).to.equal('<h1><esi:include src="/greeting" onerror="continue"/></h1>');
        expect(res.headers['cache-control']).to.equal('public, max-age=600, s-maxage=3600');
        expect(res.headers['surrogate-control']).to.equal('content="ESI/1.0"');
        expect(res.headers).to.not.include('etag');
        expect(res.headers).to.not.include('last-modified');
        expect(varyOf(res)).to.equal(['accept', 'accept-encoding', 'surrogate-capability']);
    });

    it('writes an include into a page that has no tag of its own', async () => {
        const server = await setUp({ source: '{{fragment "/greeting"}}' });

        const res = await get(server, '/', ESI);

        expect(res.payload).to.equal('<esi:comment text=""/><esi:include src="/greeting" onerror="continue"/>');
    });

    it('tells a surrogate not to store a private page', async () => {
        const server = await setUp({ pagePolicy: 'private, max-age=60' });

        const res = await get(server, '/', ESI);

        expect(res.headers['surrogate-control']).to.equal('no-store, content="ESI/1.0"');
    });

    it('lets a surrogate store what the CDN policy allows', async () => {
        const server = await setUp({ pagePolicy: { noStore: true, cdn: 'max-age=60' } });

        const res = await get(server, '/', ESI);

        expect(res.headers['surrogate-control']).to.equal('content="ESI/1.0"');
    });

    it('writes no include with esi: false', async () => {
        const server = await setUp({ viewOptions: { esi: false } });

        const res = await get(server, '/', ESI);

        expect(res.payload).to.equal('<h1>Hi </h1>');
    });

    it('writes no include for a surrogate that does not offer it', async () => {
        const server = await setUp();

        const res = await get(server, '/', { 'surrogate-capability': 'edge="Surrogate/1.0"' });

        expect(res.payload).to.equal('<h1>Hi </h1>');
    });

    it('is not announced on a page without fragments', async () => {
        const server = await setUp({ source: 'plain' });

        const res = await get(server, '/', ESI);

        expect(res.headers).to.not.include('surrogate-control');
    });

    it("never turns users' text into an include", async () => {
        const text = '<ESI:include src="/admin"/><!--esi x--></esi:remove>{{fragment "/admin"}}';
        const path = '/greeting?a="/><esi:include src="/admin&b=é';
        const server = await setUp({
            source: '{{{entity.text}}}{{fragment entity.path}}',
            handler: () => ({ text, path })
        });

        const forSurrogate = await get(server, '/', ESI);
        const forBrowser = await get(server, '/');

        const safeText = '&lt;ESI:include src="/admin"/>&lt;!--esi x-->&lt;/esi:remove>{{fragment "/admin"}}';
        const safePath = '/greeting?a=%22/%3E%3Cesi:include%20src=%22/admin&amp;b=%C3%A9';
        const include = `<esi:include src="${safePath}" onerror="continue"/>`;
        expect(forSurrogate.payload).to.equal(`<esi:comment text=""/>${safeText}${include}`);
        expect(forBrowser.payload).to.equal(`${text}Hi `);
    });

    const HIDDEN_FROM_SURROGATES = {
        'an attribute': (content) => `<a title="${content}">`,
        'a comment': (content) => `<!-- > ${content} -->`,
        CDATA: (content) => `<![CDATA[ > ${content} ]]>`,
        'a script': (content) => `<script>a < "${content}"</script>`
    };

    for (const [place, wrap] of Object.entries(HIDDEN_FROM_SURROGATES)) {
        it(`writes no include when a surrogate would miss one in ${place}`, async () => {
            const fragment = '{{fragment "/greeting"}}';
            const server = await setUp({ source: `<p>${fragment}</p>${wrap(fragment)}` });

            const res = await get(server, '/', ESI);

            expect(res.payload).to.equal(`<p>Hi </p>${wrap('Hi ')}`);
            expect(res.headers['surrogate-control']).to.be.undefined();
        });
    }
});

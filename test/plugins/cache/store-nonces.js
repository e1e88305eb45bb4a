'use strict';

// A stored page's CSP nonces are filled in anew for each response, as its fragments are.

const { randomBytes } = require('node:crypto');
const Zlib = require('node:zlib');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Scooter = require('@hapi/scooter');
const Blankie = require('blankie');

const { route, script } = require('../../support/server');
const { BACKENDS, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

const CSP = 'content-security-policy';
const GZIP = { 'accept-encoding': 'gzip' };

/** Makes a page long enough to be compressed. */
const PADDING = 'é'.repeat(1000);

const noncesOf = (res) => res.headers[CSP].match(/(?<=nonce-)[^']+/g);

function textOf(res) {
    const body = res.headers['content-encoding'] ? Zlib.gunzipSync(res.rawPayload) : res.rawPayload;
    return body.toString().replace(PADDING, '');
}

/** A plugin that gives each request `app.nonce`, and leaves the policy's header to `onPreResponse`. */
function noncePlugin(onPreResponse) {
    const register = (server) => {
        server.ext('onPreHandler', (request, h) => {
            request.app.nonce = randomBytes(16).toString('hex');
            return h.continue;
        });
        server.ext('onPreResponse', onPreResponse);
    };

    return { name: 'policy', register };
}

const PAGES = {
    'a bound page': { template: 'page' },
    'a view': { handler: (_, h) => h.view('page') }
};

for (const [where, backend] of Object.entries(BACKENDS)) {
    for (const [kind, pageOptions] of Object.entries(PAGES)) {
        describe(`${kind} with blankie's nonces, stored ${where}`, () => {
            /** Two servers of one site if the store is shared, else one server twice. */
            const setUp = async () => {
                const { engine } = backend();
                const files = {
                    'page.hbs': `{{script}} {{style}} {{fragment "/part"}} {{script}}${PADDING}`,
                    'part.hbs': '({{script}})'
                };
                const viewOptions = { context: (request) => request.plugins.blankie.nonces, esi: true };

                const start = async () => {
                    const site = await storeServer({
                        ...pageOptions,
                        engine,
                        before: [Scooter, Blankie],
                        files,
                        viewOptions
                    });
                    route(site.server, '/part', { template: 'part' });
                    return site;
                };

                const a = await start();
                const b = engine ? await start() : a;
                return { a, b };
            };

            it("is filled with each response's own nonces", async () => {
                const { a, b } = await setUp();

                const responses = {
                    miss: await a.send(GZIP),
                    compressed: await b.send(GZIP),
                    plain: await b.send(),
                    forSurrogate: await a.send({ 'surrogate-capability': 'ESI/1.0' })
                };

                for (const [name, res] of Object.entries(responses)) {
                    const [scriptNonce, styleNonce] = noncesOf(res);
                    expect(statusOf(res), name).to.equal(name === 'miss' ? 'fwd=uri-miss; stored' : 'hit');
                    expect(textOf(res), name).to.equal(`${scriptNonce} ${styleNonce} (${scriptNonce}) ${scriptNonce}`);
                }

                const distinctNonces = new Set(Object.values(responses).flatMap(noncesOf));
                expect(distinctNonces.size).to.equal(8);
            });

            it('answers 304 without a new policy', async () => {
                const { a, b } = await setUp();
                const first = await a.send(GZIP);

                const res = await b.send({ ...GZIP, 'if-none-match': first.headers.etag });

                expect(res.statusCode).to.equal(304);
                expect(res.headers[CSP]).to.be.undefined();
            });
        });
    }
}

describe("the nonces of a handler's own policy", () => {
    const SOURCES = {
        text: (text) => text,
        bytes: (text) => Buffer.from(text),
        JSON: (text) => ({ text })
    };

    for (const [kind, toSource] of Object.entries(SOURCES)) {
        it(`are made anew for a hit, in ${kind} and in other headers`, async () => {
            const handler = (request, h) => {
                const nonce = randomBytes(16).toString('base64');
                const second = randomBytes(8).toString('hex');
                const policy = `script-src 'nonce-${nonce}' 'nonce-${second}'; style-src 'nonce-${nonce}'`;
                request.raw.res.setHeader(CSP, policy);

                const response = h.response(toSource(`[${nonce} ${second}]`));
                return response.header('link', [`</a.js>; nonce=${nonce}`]).header('x-count', 1);
            };

            const { send } = await storeServer({ handler });

            const responses = { miss: await send(), hit: await send(), nextHit: await send() };

            expect(statusOf(responses.hit)).to.equal('hit');
            expect(statusOf(responses.nextHit)).to.equal('hit');

            for (const [name, res] of Object.entries(responses)) {
                const [nonce, second, styleNonce] = noncesOf(res);
                const [shown] = /\[.*\]/.exec(res.payload);
                expect(shown, name).to.equal(`[${nonce} ${second}]`);
                expect(styleNonce, name).to.equal(nonce);
                expect(res.headers.link, name).to.equal([`</a.js>; nonce=${nonce}`]);
            }

            const distinctNonces = new Set(Object.values(responses).flatMap(noncesOf));
            expect(distinctNonces.size).to.equal(6);
        });
    }

    it('are made anew in the raw headers of a hit that an extension turns into an error', async () => {
        const handler = (request) => {
            const nonce = randomBytes(16).toString('hex');
            request.raw.res.setHeader(CSP, `script-src 'nonce-${nonce}'`);
            return nonce;
        };

        const { server, send } = await storeServer({ handler });
        server.ext('onPostHandler', ({ headers }, h) => (headers['x-banned'] ? Boom.forbidden() : h.continue));
        const miss = await send();

        const refused = await send({ 'x-banned': 'yes' });

        expect(refused.statusCode).to.equal(403);
        expect(statusOf(refused)).to.equal('hit');
        expect(noncesOf(refused)).to.not.equal(noncesOf(miss));
    });
});

describe("the nonce of an extension's policy", () => {
    it('is never sent twice, also where the extension gives no policy, changes the page or replaces it', async () => {
        const plugin = noncePlugin((request, h) => {
            const action = request.headers['x-action'];
            let { response } = request;
            if (action === 'none') {
                return h.continue;
            }

            if (action === 'change') {
                response.source += '!';
            }

            if (action === 'replace') {
                response = h.response(`${response.source}?`);
            }

            return response.header(CSP, `script-src 'nonce-${request.app.nonce}'`);
        });
        const handler = (request) => `<script nonce="${request.app.nonce}">`;
        const { send } = await storeServer({ before: [plugin], handler });

        const miss = await send();
        const withoutPolicy = await send({ 'x-action': 'none' });
        const changed = await send({ 'x-action': 'change' });
        const replaced = await send({ 'x-action': 'replace' });

        expect(miss.payload).to.equal(`<script nonce="${noncesOf(miss)[0]}">`);
        expect(withoutPolicy.payload).to.match(/^<script nonce="\w{32}">$/);
        expect(withoutPolicy.headers[CSP]).to.be.undefined();
        expect(changed.payload).to.equal(`<script nonce="${noncesOf(changed)[0]}">!`);
        expect(replaced.payload).to.equal(`<script nonce="${noncesOf(replaced)[0]}">?`);

        const responses = [miss, withoutPolicy, changed, replaced];
        const shownNonces = new Set(responses.map((res) => /"(\w{32})"/.exec(res.payload)[1]));
        expect(shownNonces.size).to.equal(4);
        expect(responses.map((res) => res.result)).to.equal(responses.map((res) => res.payload));
    });

    const EDITS = {
        'leaves the HTML alone': () => undefined,
        'changes the HTML': (response) => (response.source += ' '),
        'decodes entities in the HTML': (response) =>
            (response.source = response.source.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code))),
        'compresses the HTML': (response) =>
            Object.assign(response.header('content-encoding', 'gzip'), {
                source: Zlib.gzipSync(response.source),
                variety: 'buffer'
            })
    };

    for (const [name, edit] of Object.entries(EDITS)) {
        it(`is not given to a fragment that shows the first visitor's, if the extension ${name}`, async () => {
            let comment = '';
            const plugin = noncePlugin(({ app, path, response }) => {
                if (path === '/' && comment) {
                    edit(response);
                }

                return response.header(CSP, `script-src 'nonce-${app.nonce}'`);
            });
            const { server, send } = await storeServer({
                template: 'page',
                files: { 'page.hbs': '{{nonce}} {{fragment "/comment"}}' },
                viewOptions: { context: (request) => request.app }
            });
            await server.register(plugin);
            route(server, '/comment', {}, () => comment);
            const [first] = noncesOf(await send());
            comment = `${first} &#${first.charCodeAt(0)};${first.slice(1)}`;

            const hit = await send();

            const [inPage, inComment, ...rest] = textOf(hit).split(' ');
            expect(statusOf(hit)).to.equal('hit');
            expect(inPage).to.equal(noncesOf(hit)[0]);
            expect(inComment).to.equal(first);
            expect(rest).to.not.include(inPage);
        });
    }

    describe('on a hit that the extension sends in another encoding', () => {
        /** The page has a nonce for scripts. Its fragment has one for styles, which the page lacks. */
        const sendHit = async () => {
            const plugin = noncePlugin((request) => {
                const directive = request.path === '/' ? 'script-src' : 'style-src';
                request.response.encoding(request.headers['x-encoding'] ?? 'utf8');
                return request.response.header(CSP, `${directive} 'nonce-${request.app.nonce}'`);
            });
            const { server, send } = await storeServer({
                before: [plugin],
                template: 'page',
                files: { 'page.hbs': '{{nonce}} {{fragment "/part"}}' },
                viewOptions: { context: (request) => request.app }
            });
            route(server, '/part', {}, (request) => request.app.nonce);
            await send();

            return send({ 'x-encoding': 'latin1' });
        };

        it('is renewed in the page', async () => {
            const res = await sendHit();

            const [inPage] = res.payload.split(' ');
            expect(statusOf(res)).to.equal('hit');
            expect(inPage).to.equal(noncesOf(res)[0]);
        });

        it("does not replace a fragment's nonce of a kind that the page lacks", async () => {
            const res = await sendHit();

            const [, inFragment] = res.payload.split(' ');
            expect(res.payload).to.match(/^\w{32} \w{32}$/);
            expect(inFragment).to.not.equal(noncesOf(res)[0]);
        });
    });
});

describe('a stored page that a later extension puts into a response of its own', () => {
    it("has that response's nonce on a hit", async () => {
        const policyOf = (request) => `script-src 'nonce-${request.app.nonce}'`;
        const plugin = noncePlugin((request, h) => {
            request.response.header(CSP, policyOf(request));
            return h.continue;
        });
        const { server, send } = await storeServer({
            before: [plugin],
            template: 'page',
            files: { 'page.hbs': '{{nonce}}' },
            viewOptions: { context: (request) => ({ nonce: request.app.nonce }) }
        });
        await send();
        server.ext('onPreResponse', (request, h) => h.response(request.response.source).header(CSP, policyOf(request)));

        const res = await send();

        expect(statusOf(res)).to.equal('hit');
        expect(res.payload).to.equal(noncesOf(res)[0]);
    });
});

describe('a stored page with a fragment', () => {
    it("has the response's own nonce on a hit that is rendered for a changed entity", async () => {
        const addPolicy = ({ app, response }, h) =>
            response.header(CSP, `script-src 'nonce-${app.nonce}'`) && h.continue;
        const { server, send } = await storeServer({
            template: 'page',
            files: { 'page.hbs': '{{nonce}} {{entity.version}} {{fragment "/part"}}' },
            viewOptions: { context: ({ app }) => ({ nonce: app.nonce }) },
            before: [noncePlugin(addPolicy)]
        });
        route(server, '/part', {}, () => 'part');
        server.ext('onPostHandler', ({ headers, path, response }, h) => {
            if (path === '/' && headers['x-preview']) {
                response.source.version = 2;
            }

            return h.continue;
        });
        await send();

        const hit = await send({ 'x-preview': '1' });

        expect(statusOf(hit)).to.equal('hit');
        expect(hit.payload).to.equal(`${noncesOf(hit)[0]} 2 part`);
    });

    it('is compressed the ordinary way where zlib has no crc32', async (flags) => {
        const { crc32 } = Zlib;
        Zlib.crc32 = undefined;
        flags.onCleanup = () => Object.assign(Zlib, { crc32 });

        const files = { 'page.hbs': `<p>{{fragment "/part"}}</p>${PADDING}` };
        const { server, send } = await storeServer({ template: 'page', files });
        route(server, '/part', {}, () => 'part');
        await send();

        const res = await send(GZIP);

        expect(statusOf(res)).to.equal('hit');
        expect(res.rawPayload).to.equal(Zlib.gzipSync(`<p>part</p>${PADDING}`));
    });
});

describe('a stored response without a body', () => {
    it("has a new nonce in the handler's own policy on each hit", async () => {
        const policy = () => `script-src 'nonce-${randomBytes(16).toString('hex')}'`;
        const { send } = await storeServer({
            handler: (_, h) => h.response().code(301).location('/new').header(CSP, policy())
        });

        const responses = [await send(), await send(), await send()];

        expect(responses.map(statusOf)).to.equal(['fwd=uri-miss; stored', 'hit', 'hit']);
        expect(new Set(responses.flatMap(noncesOf)).size).to.equal(3);
    });
});

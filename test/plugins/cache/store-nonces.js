'use strict';

// A kept page's CSP nonces are holes, as its fragments are.

const { randomBytes } = require('node:crypto');
const Zlib = require('node:zlib');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Scooter = require('@hapi/scooter');
const Blankie = require('blankie');

const { route, script } = require('../../support/server');
const { BACKENDS, statusOf, storeServer } = require('../../support/store');

const { it } = (exports.lab = script(Lab.script()));

const PADDING = 'é'.repeat(1000);
const noncesOf = (res) => String(res.headers['content-security-policy']).match(/(?<=nonce-)[^']+/g);
const textOf = (res) =>
    (res.headers['content-encoding'] ? Zlib.gunzipSync(res.rawPayload) : res.rawPayload)
        .toString()
        .replace(PADDING, '');

const FILES = {
    'page.hbs': `{{script}} {{style}} {{fragment "/part"}} {{script}}${PADDING}`,
    'part.hbs': '({{script}})'
};
const context = ({ plugins }) => plugins.blankie.nonces;

for (const [where, backend] of Object.entries(BACKENDS)) {
    for (const [kind, options] of Object.entries({
        'a bound page': { template: 'page' },
        'a view': { handler: (_, h) => h.view('page') }
    })) {
        it(`fills ${kind} ${where} with each response's own nonces, and answers 304 for it`, async () => {
            const shared = backend();
            const create = () =>
                storeServer({
                    ...shared,
                    ...options,
                    before: [Scooter, Blankie],
                    files: FILES,
                    viewOptions: { context, esi: true }
                });
            const sites = shared.engine ? [await create(), await create()] : [await create()];
            sites.forEach(({ server }) => route(server, '/part', { template: 'part' }));

            const gzip = { 'accept-encoding': 'gzip' };
            const answers = [
                await sites[0].send(gzip),
                await sites.at(-1).send(gzip),
                await sites.at(-1).send(),
                await sites[0].send({ 'surrogate-capability': 'ESI/1.0' })
            ];
            expect(answers.map(statusOf)).to.equal(['fwd=uri-miss; stored', 'hit', 'hit', 'hit']);
            expect(answers.map(textOf)).to.equal(
                answers.map(noncesOf).map(([own, style]) => `${own} ${style} (${own}) ${own}`)
            );
            expect(new Set(answers.flatMap(noncesOf)).size).to.equal(8);

            const again = await sites.at(-1).send({ ...gzip, 'if-none-match': answers[0].headers.etag });
            expect([again.statusCode, again.headers['content-security-policy']]).to.equal([304, undefined]);
        });
    }
}

it("makes a new nonce for a policy of the handler's own, in text, bytes, JSON and its other headers", async () => {
    for (const toSource of [(text) => text, (text) => Buffer.from(text), (text) => ({ text })]) {
        const { send } = await storeServer({
            handler: ({ raw }, h) => {
                const [nonce, second] = [randomBytes(16).toString('base64'), randomBytes(8).toString('hex')];
                raw.res.setHeader(
                    'content-security-policy',
                    `script-src 'nonce-${nonce}' 'nonce-${second}'; style-src 'nonce-${nonce}'`
                );
                return h
                    .response(toSource(`[${nonce} ${second}]`))
                    .header('link', [`</a.js>; nonce=${nonce}`])
                    .header('x-count', 1);
            }
        });

        const answers = [await send(), await send(), await send()];
        expect([answers.map(statusOf).slice(1), new Set(answers.flatMap(noncesOf)).size]).to.equal([['hit', 'hit'], 6]);

        for (const res of answers) {
            const [nonce, second, style] = noncesOf(res);
            expect([/\[.*\]/.exec(res.payload)[0], style, res.headers.link]).to.equal([
                `[${nonce} ${second}]`,
                nonce,
                [`</a.js>; nonce=${nonce}`]
            ]);
        }
    }
});

it('sends no nonce twice, also where an extension gives none, changes the page or replaces the response', async () => {
    const policy = {
        name: 'policy',
        register: (server) => {
            server.ext(
                'onPreHandler',
                ({ app }, h) => Object.assign(app, { nonce: randomBytes(16).toString('hex') }) && h.continue
            );
            server.ext('onPreResponse', ({ app, headers, response }, h) => {
                const next = {
                    none: () => undefined,
                    change: () => Object.assign(response, { source: `${response.source}!` }),
                    replace: () => h.response(`${response.source}?`)
                };
                return (
                    (headers['x-do'] ? next[headers['x-do']]() : response)?.header(
                        'content-security-policy',
                        `script-src 'nonce-${app.nonce}'`
                    ) ?? h.continue
                );
            });
        }
    };

    const { send } = await storeServer({ before: [policy], handler: ({ app }) => `<script nonce="${app.nonce}">` });

    const answers = [
        await send(),
        await send({ 'x-do': 'none' }),
        await send({ 'x-do': 'change' }),
        await send({ 'x-do': 'replace' })
    ];
    const shown = answers.map((res) => /"(\w{32})"/.exec(res.payload)[1]);
    expect([new Set(shown).size, answers.map((res) => res.result)]).to.equal([4, answers.map((res) => res.payload)]);
    expect(answers.map((res, index) => [noncesOf(res)?.[0] === shown[index], res.payload.at(-1)])).to.equal([
        [true, '>'],
        [false, '>'],
        [true, '!'],
        [true, '?']
    ]);
});

it('compresses a page with holes the ordinary way where zlib has no checksum', async (flags) => {
    const { crc32 } = Zlib;
    flags.onCleanup = () => Object.assign(Zlib, { crc32 });
    Zlib.crc32 = undefined;

    const { server, send } = await storeServer({
        template: 'page',
        files: { 'page.hbs': `<p>{{fragment "/part"}}</p>${PADDING}` }
    });
    route(server, '/part', {}, () => 'part');
    await send();

    const res = await send({ 'accept-encoding': 'gzip' });
    expect([statusOf(res), res.rawPayload]).to.equal(['hit', Zlib.gzipSync(`<p>part</p>${PADDING}`)]);
});

it('renews the nonces of a kept page that an extension sends in another encoding, and leaves a fragment a nonce that the page lacks', async () => {
    const policy = {
        name: 'policy',
        register: (server) => {
            server.ext(
                'onPreHandler',
                ({ app }, h) => Object.assign(app, { nonce: randomBytes(16).toString('hex') }) && h.continue
            );
            server.ext('onPreResponse', ({ app, headers, path, response }) => {
                response.encoding(headers['x-encoding'] ?? 'utf8');
                return response.header(
                    'content-security-policy',
                    `${path === '/' ? 'script' : 'style'}-src 'nonce-${app.nonce}'`
                );
            });
        }
    };

    const { server, send } = await storeServer({
        before: [policy],
        template: 'page',
        files: { 'page.hbs': '{{nonce}} {{fragment "/part"}}' },
        viewOptions: { context: ({ app }) => app }
    });
    route(server, '/part', {}, ({ app }) => app.nonce);
    await send();

    const res = await send({ 'x-encoding': 'latin1' });
    expect([statusOf(res), res.payload.split(' ').map((nonce) => nonce === noncesOf(res)[0])]).to.equal([
        'hit',
        [true, false]
    ]);
});

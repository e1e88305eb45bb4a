'use strict';

// Runs the samples of docs/recipes.md.

const { once } = require('node:events');
const Fs = require('node:fs');
const Http = require('node:http');
const Path = require('node:path');
const { PassThrough } = require('node:stream');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { auth, cache, view } = require('../../index');
const { send } = require('../support/http');
const { Programs } = require('../support/programs');
const { saveSamples } = require('../support/samples');
const { addSessions, createServer, get, HTML, login, route, script } = require('../support/server');

const lab = (exports.lab = script(Lab.script()));
const { afterEach, before, describe, it } = lab;

const recipes = saveSamples(lab, 'recipes');
const VIEWS = Path.join(recipes.folder, 'views');

const programs = new Programs();
afterEach(() => programs.stop());

before(() => {
    const error = '{{entity.statusCode}} for {{#if credentials}}{{credentials.login}}{{else}}a guest{{/if}}';
    Fs.writeFileSync(Path.join(VIEWS, 'error.hbs'), error);
    Fs.writeFileSync(Path.join(VIEWS, 'layout.hbs'), '<main>{{{content}}}</main>');
});

/** A site with a layout and error pages, and with the `context` function of the recipe for translations. */
async function createSite(serverOptions) {
    const { context } = await recipes.load('shop.mjs');
    const options = { path: VIEWS, layout: true, errors: 'error', context };
    const server = await createServer([auth, cache, { plugin: view, options }], serverOptions);
    addSessions(server);
    return server;
}

describe('the recipes', () => {
    it('are those that this file runs', () => {
        expect(recipes.modules).to.equal(['missing.mjs', 'shop.mjs', 'mail.mjs', 'feed.mjs', 'events.mjs']);
    });
});

describe('the page for an unknown URL', () => {
    async function siteWithCatchAll() {
        const { missingRoute } = await recipes.load('missing.mjs');
        const server = await createSite();
        server.route(missingRoute);
        return server;
    }

    it('knows no user without the route', async () => {
        const server = await createSite();
        const cookie = await login(server);

        const res = await get(server, '/unknown', { ...HTML, cookie });

        expect(res.payload).to.equal('<main>404 for a guest</main>');
    });

    it('names the user, for no cache to keep', async () => {
        const server = await siteWithCatchAll();
        const cookie = await login(server);

        const res = await get(server, '/unknown/page', { ...HTML, cookie });

        expect(res.statusCode).to.equal(404);
        expect(res.payload).to.equal('<main>404 for ada</main>');
        expect(res.headers['cache-control']).to.equal('no-store');
    });

    it('needs no login', async () => {
        const server = await siteWithCatchAll();

        const res = await get(server, '/unknown', HTML);

        expect(res.statusCode).to.equal(404);
        expect(res.payload).to.equal('<main>404 for a guest</main>');
    });
});

describe('a translated page behind nginx', () => {
    /** Starts the shop behind the manual's nginx. `changes` go into its policy. */
    async function startShop(changes) {
        const { shopPlugins } = await recipes.load('shop.mjs');
        const server = await createSite();
        const shop = { handled: 0 };

        route(server, '/', { ...shopPlugins, cacheable: { ...shopPlugins.cacheable, ...changes } }, () => {
            ++shop.handled;
            return { items: [{ name: 'Tea' }] };
        });
        await server.start();

        const nginx = await programs.nginx([server.info]);
        shop.visit = (language) => send(nginx, '/', { ...HTML, 'accept-language': language });
        return shop;
    }

    it("has each visitor's language inside its loop", async () => {
        const shop = await startShop();

        const german = await shop.visit('de-DE,de;q=0.9');
        const english = await shop.visit('en-US');

        expect(german.body).to.contain('<button>Kaufen: Tea</button>');
        expect(english.body).to.contain('<button>Buy: Tea</button>');
    });

    it('is kept once for each language', async () => {
        const shop = await startShop();

        for (const language of ['de', 'en', 'de', 'en']) {
            await shop.visit(language);
        }

        expect(shop.handled).to.equal(2);
    });

    it("has the first visitor's language without vary", async () => {
        const shop = await startShop({ vary: undefined });
        await shop.visit('de');

        const english = await shop.visit('en');

        expect(english.body).to.contain('Kaufen');
    });
});

describe('a mail', () => {
    it('is rendered without the layout, by a server that was never initialized', async () => {
        const { welcomeMail } = await recipes.load('mail.mjs');
        const server = await createSite();

        const mail = await welcomeMail(server, { name: 'Ada <b>' });

        expect(mail.trim()).to.equal('<p>Welcome, Ada &lt;b&gt;.</p>');
    });
});

describe('a feed', () => {
    async function siteWithFeed(plugins) {
        const { feed } = await recipes.load('feed.mjs');
        const server = await createSite();
        route(server, '/feed', plugins, (_, h) => feed(h, [{ title: 'Tea & jam' }]));
        return server;
    }

    for (const accept of ['application/rss+xml', 'application/rss+xml, application/xml;q=0.9, */*;q=0.8', '*/*']) {
        it(`is XML for a reader that accepts ${accept}`, async () => {
            const server = await siteWithFeed({});

            const res = await get(server, '/feed', { accept });

            expect(res.statusCode).to.equal(200);
            expect(res.headers['content-type']).to.startWith('application/rss+xml');
            expect(res.payload.trim()).to.startWith('<rss version="2.0">');
            expect(res.payload).to.contain('<item><title>Tea &amp; jam</title></item>');
        });
    }

    it('gets 406 on a bound route', async () => {
        const server = await siteWithFeed({ template: 'feed' });

        const res = await get(server, '/feed', { accept: 'application/rss+xml' });

        expect(res.statusCode).to.equal(406);
    });
});

describe('server-sent events', () => {
    const EVENT = 'data: first\n\n';

    /** Subscribes, as a client that takes gzip, to a stream that has one event and stays open. */
    async function subscribe(serverOptions, flags) {
        const { sendEvents } = await recipes.load('events.mjs');
        const server = await createSite(serverOptions);
        const stream = new PassThrough();
        stream.write(EVENT);
        route(server, '/events', {}, (_, h) => sendEvents(h, stream));
        await server.start();

        const req = Http.get(`${server.info.uri}/events`, { headers: { 'accept-encoding': 'gzip' }, agent: false });
        flags.onCleanup = () => stream.end();

        const [res] = await once(req, 'response');
        return res;
    }

    it('arrive while the stream is open', async (flags) => {
        const { serverOptions } = await recipes.load('events.mjs');
        const res = await subscribe(serverOptions, flags);

        const [chunk] = await once(res, 'data');

        expect(res.headers['content-encoding']).to.be.undefined();
        expect(chunk.toString()).to.equal(EVENT);
    });

    it("go through gzip without the server's option", async (flags) => {
        const res = await subscribe({}, flags);

        res.resume();

        expect(res.headers['content-encoding']).to.equal('gzip');
    });
});

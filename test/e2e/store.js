'use strict';

// The response store with real Redis, nginx, curl and Chromium.

const { execFileSync } = require('node:child_process');
const { randomUUID } = require('node:crypto');
const { once } = require('node:events');
const Net = require('node:net');

const { Engine: Redis } = require('@hapi/catbox-redis');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { read } = require('../support/docs');
const { send, startCluster } = require('../support/http');
const { launchChromium, Programs } = require('../support/programs');
const { checkPurging } = require('../support/purging');
const { script, SEEDED } = require('../support/server');
const { statusOf, storeServer } = require('../support/store');

const { afterEach, describe, it } = (exports.lab = script(Lab.script()));

const programs = new Programs();
afterEach(() => programs.stop());

/** A relay to a port. It delivers the first write that matches, and then nothing in either direction until it is reset. */
async function failingLink(port, lastWrite) {
    const sockets = [];
    let state = 'up';

    const relay = Net.createServer((client) => {
        const upstream = Net.connect(port, '127.0.0.1');
        sockets.push(...[client, upstream].map((socket) => socket.on('error', () => undefined)));
        upstream.on('data', (data) => state === 'down' || client.write(data));
        client.on('data', (data) => {
            if (state !== 'down') {
                upstream.write(data);
                state = state === 'up' && lastWrite.test(data) ? 'down' : state;
            }
        });
    });
    await once(relay.listen(0, '127.0.0.1'), 'listening');

    const reset = () => {
        state = 'reset';
        sockets.forEach((socket) => socket.destroy());
    };

    return { port: relay.address().port, reset, close: () => relay.close() && reset() };
}

describe('on Redis', () => {
    const tagsUpTo = (count) => Array.from({ length: count }, (_, index) => `tag-${index}`);

    /** Two servers whose page has as many tags as its query says. */
    async function startSites() {
        const { port } = await programs.redis();
        const policy = { tags: ({ query }) => tagsUpTo(query.tags) };
        const start = () => storeServer({ engine: new Redis({ host: '127.0.0.1', port }), policy });

        return [await start(), await start()];
    }

    /** Sends the requests at once, and gives each Cache-Status that they got. */
    async function statusesOf(site, url, count) {
        const visits = Array.from({ length: count }, () => site.status({ host: 'app.example' }, { url }));
        return [...new Set(await Promise.all(visits))];
    }

    it('shows no read older data once a purge has resolved', async () => {
        const { port } = await programs.redis();
        const twoEngines = () => {
            const options = { host: '127.0.0.1', port, partition: randomUUID() };
            return [new Redis(options), new Redis(options)];
        };

        const hits = await checkPurging(twoEngines, { ...SEEDED, numRuns: 8 });

        expect(hits).to.be.above(50);
    });

    it("undoes no purge when a client with the manual's options reconnects", async (flags) => {
        const { port } = await programs.redis();
        const link = await failingLink(port, /psetex[^]*tag/i);
        flags.onCleanup = link.close;
        const autoResendUnfulfilledCommands = !read('docs/deploy.md').includes('autoResendUnfulfilledCommands: false');
        const engine = new Redis({ host: '127.0.0.1', port: link.port, autoResendUnfulfilledCommands });
        const cutOff = await storeServer({ engine });
        const { server, doc, send } = await storeServer({ engine: new Redis({ host: '127.0.0.1', port }) });
        const version = async () => JSON.parse((await send()).payload).version;
        await cutOff.server.purge('doc').catch(() => undefined);
        await send();
        await send();
        expect(statusOf(await send())).to.equal('hit');

        doc.version = 2;
        await server.purge('doc');
        link.reset();
        await once(engine.client, 'ready');
        await engine.client.ping();

        expect(await version()).to.equal(2);
    });

    it('serves a crowd a page with many tags from both servers', async () => {
        const [first, second] = await startSites();

        await statusesOf(first, '/?tags=50', 1);

        expect(await statusesOf(first, '/?tags=50', 200)).to.equal(['hit']);
        expect(await statusesOf(second, '/?tags=50', 200)).to.equal(['hit']);
    });

    it('keeps no page with more tags than the limit', async () => {
        const [site] = await startSites();

        const statuses = await statusesOf(site, '/?tags=5000', 20);

        expect(statuses).to.equal(['fwd=uri-miss; detail=too-many-tags']);
    });

    it('purges 10,000 tags for the other server', async () => {
        const [first, second] = await startSites();
        await statusesOf(first, '/?tags=50', 1);
        expect(await statusesOf(first, '/?tags=50', 1)).to.equal(['hit']);

        await second.server.purge(tagsUpTo(10_000));

        expect(await statusesOf(first, '/?tags=50', 1)).to.equal(['fwd=uri-miss; stored']);
    });
});

describe('in Chromium', () => {
    async function expectWorkingPage(page, name) {
        expect(await page.textContent('#zone'), 'what the inline script wrote').to.equal('Europe/Lisbon');
        expect(await page.textContent('.greeting span')).to.equal(`Hello, ${name}.`);
    }

    it("runs a kept page's inline script under each user's own nonce, on a reload too", async (flags) => {
        const { apps } = await startCluster(programs);
        const site = `http://127.0.0.1:${apps[0].port}`;
        const browser = await launchChromium();
        flags.onCleanup = () => browser.close();

        const messages = [];
        const nonces = new Set();

        for (const [name, status] of Object.entries({ ada: 'fwd=uri-miss; stored', bob: 'hit' })) {
            const page = await browser.newPage({ timezoneId: 'Europe/Lisbon' });
            page.on('console', (message) => messages.push(message.text()));
            await page.goto(`${site}/test/login/${name}`);

            const response = await page.goto(`${site}/about`);

            const headers = response.headers();
            nonces.add(/nonce-\w+/.exec(headers['content-security-policy'])[0]);
            expect(statusOf({ headers })).to.equal(status);
            expect(headers['content-encoding']).to.equal('gzip');
            await expectWorkingPage(page, name);

            await page.reload();
            await expectWorkingPage(page, name);

            await page.reload();
            await expectWorkingPage(page, name);
        }

        const violations = messages.filter((text) => /Content.Security.Policy/i.test(text));
        expect(violations).to.equal([]);
        expect(nonces.size).to.equal(2);
    });
});

describe('gzip that is joined from kept pieces', () => {
    const withoutNonce = (page) => page.replace(/nonce="\w+"/g, '');

    /** Fills the store, and gives the page as it is without compression. */
    async function keepPage() {
        const { apps, login } = await startCluster(programs);
        const [app] = apps;
        const cookie = await login('Zo%C3%A9');
        const plain = await send(app, '/about', { accept: 'text/html', cookie });
        expect(plain.body).to.contain('Hello, Zoé.');

        return { app, cookie, plain };
    }

    it('is read by curl', async () => {
        const { app, cookie, plain } = await keepPage();
        const args = ['-sS', '-i', '--noproxy', '*', '--compressed', '-b', cookie];

        const output = execFileSync('curl', [...args, `http://127.0.0.1:${app.port}/about`], { encoding: 'utf8' });

        expect(withoutNonce(output)).to.contain(['content-encoding: gzip', '; hit', withoutNonce(plain.body)]);
    });

    it('is read by nginx', async () => {
        const { app, cookie, plain } = await keepPage();
        const nginx = await programs.nginx([app], 'gunzip on; proxy_set_header Accept-Encoding gzip;');

        const unzipped = await send(nginx, '/about', { accept: 'text/html', cookie, host: `127.0.0.1:${app.port}` });

        expect(withoutNonce(unzipped.body)).to.equal(withoutNonce(plain.body));
        expect(unzipped.headers.etag).to.equal(`W/${plain.headers.etag.replace(/"$/, '-gzip"')}`);

        // Only a body that the application compressed comes without a length.
        expect(unzipped.headers['content-length']).to.be.undefined();
    });
});

'use strict';

// The response store with real Redis, Varnish, nginx, curl and Chromium.

const { execFileSync } = require('node:child_process');
const { randomUUID } = require('node:crypto');

const { Engine: Redis } = require('@hapi/catbox-redis');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { send, startCluster } = require('../support/http');
const { freePort, launchChromium, Programs } = require('../support/programs');
const { checkPurging } = require('../support/purging');
const { script, SEEDED } = require('../support/server');
const { statusOf, storeServer } = require('../support/store');

const { it, afterEach } = (exports.lab = script(Lab.script()));

const programs = new Programs();
afterEach(() => programs.stop());

const HTML = { accept: 'text/html' };

it('shows no read older data once a purge has resolved, on Redis', async () => {
    const { port } = await programs.redis();
    const engines = () =>
        ((partition) => [0, 1].map(() => new Redis({ host: '127.0.0.1', port, partition })))(randomUUID());
    expect(await checkPurging(engines, { ...SEEDED, numRuns: 8 })).to.be.above(50);
});

it('serves a crowd a page with many tags from Redis, keeps none past the limit, and purges 10,000 tags', async () => {
    const { port } = await programs.redis();
    const tags = (count) => Array.from({ length: count }, (_, index) => `tag-${index}`);
    const create = () =>
        storeServer({
            engine: new Redis({ host: '127.0.0.1', port }),
            policy: { tags: ({ query }) => tags(query.tags) }
        });
    const [a, b] = [await create(), await create()];
    const crowd = async (site, count, url) => [
        ...new Set(
            await Promise.all(Array.from({ length: count }, () => site.status({ host: 'app.example' }, { url })))
        )
    ];

    await crowd(a, 1, '/?tags=50');
    expect([await crowd(a, 200, '/?tags=50'), await crowd(b, 200, '/?tags=50')]).to.equal([['hit'], ['hit']]);
    expect(await crowd(a, 20, '/?tags=5000')).to.equal(['fwd=uri-miss; detail=too-many-tags']);

    await b.server.purge(tags(10_000));
    expect(await crowd(a, 1, '/?tags=50')).to.equal(['fwd=uri-miss; stored']);
    await Promise.all([a, b].map(({ server }) => server.stop()));
});

it("keeps a members' page from an anonymous visitor behind Varnish", async () => {
    const {
        apps: [app],
        login
    } = await startCluster(programs);
    const varnish = await programs.varnish([app]);

    const answers = [
        await send(varnish, '/test/members', { cookie: await login('ada') }),
        await send(varnish, '/test/members', { cookie: await login('bob') })
    ];
    expect([answers.map((res) => res.body), statusOf(answers[1])]).to.equal([['for members', 'for members'], 'hit']);
    expect((await send(varnish, '/test/members', { accept: 'application/json' })).status).to.equal(401);
});

it('makes Varnish follow a purge by path or prefix, however the path is encoded', async () => {
    const port = await freePort();
    const {
        apps: [app]
    } = await startCluster(programs, { VARNISH_URL: `http://127.0.0.1:${port}/` });
    const varnish = await programs.varnish([app], port);

    const urls = [
        '/test/count/a',
        '/test/count/a?q=1',
        '/test/count/%61/caf%c3%a9',
        '/test/count/a%2Fb',
        '/test/count/ab',
        '/test/count/a.'
    ];
    const counts = async () => Promise.all(urls.map(async (url) => (await send(varnish, url)).body));
    const cases = [
        [{ path: '/test/count/a' }, '110000'],
        [{ path: '/test/count/a/café' }, '001000'],
        [{ prefix: '/test/count/a/' }, '111000'],
        [{ path: '/test/count/a%2fb' }, '000100'],
        [{ prefix: '/' }, '111111']
    ];

    for (const [place, changed] of cases) {
        const before = await counts();
        expect((await send(app, `/test/purge?${new URLSearchParams(place)}`)).status).to.equal(200);
        expect(
            (await counts()).map((count, index) => Number(count !== before[index])).join(''),
            JSON.stringify(place)
        ).to.equal(changed);
    }

    expect((await send(varnish, urls[0])).headers).to.not.include('x-url');
});

it('runs the inline script of a page from the store in Chromium, on a reload too, and greets the user', async (flags) => {
    const {
        apps: [app]
    } = await startCluster(programs);
    const browser = await launchChromium();
    flags.onCleanup = () => browser.close();

    const violations = [];
    const nonces = new Set();

    for (const name of ['ada', 'bob']) {
        const page = await browser.newPage({ timezoneId: 'Europe/Lisbon' });
        page.on(
            'console',
            (message) => /Content.Security.Policy/i.test(message.text()) && violations.push(message.text())
        );
        await page.goto(`http://127.0.0.1:${app.port}/test/login/${name}`);

        const first = await page.goto(`http://127.0.0.1:${app.port}/about`);
        expect([statusOf({ headers: first.headers() }), first.headers()['content-encoding']]).to.equal([
            name === 'ada' ? 'fwd=uri-miss; stored' : 'hit',
            'gzip'
        ]);
        nonces.add(/nonce-\w+/.exec(first.headers()['content-security-policy'])[0]);

        for (const step of [() => undefined, () => page.reload(), () => page.reload()]) {
            await step();
            expect([await page.textContent('#zone'), await page.textContent('.greeting span')]).to.equal([
                'Europe/Lisbon',
                `Hello, ${name}.`
            ]);
        }
    }

    expect([violations, nonces.size]).to.equal([[], 2]);
});

it('joins gzip that curl and nginx can read', async () => {
    const {
        apps: [app],
        login
    } = await startCluster(programs);
    const cookie = await login('Zo%C3%A9');
    const nginx = await programs.nginx([app], 'gunzip on; proxy_set_header Accept-Encoding gzip;');
    const withoutNonce = (page) => page.replace(/nonce="\w+"/g, '');

    const plain = await send(app, '/about', { ...HTML, cookie });
    const curled = execFileSync(
        'curl',
        ['-sS', '-i', '--noproxy', '*', '--compressed', '-b', cookie, `http://127.0.0.1:${app.port}/about`],
        { encoding: 'utf8' }
    );
    const unzipped = await send(nginx, '/about', { ...HTML, cookie, host: `127.0.0.1:${app.port}` });

    expect(plain.body).to.contain('Hello, Zoé.');
    expect(withoutNonce(curled)).to.contain(['content-encoding: gzip', '; hit', withoutNonce(plain.body)]);

    // Only a body that the application compressed comes without a length.
    expect([withoutNonce(unzipped.body), unzipped.headers['content-length'], unzipped.headers.etag]).to.equal([
        withoutNonce(plain.body),
        undefined,
        `W/${plain.headers.etag.replace(/"$/, '-gzip"')}`
    ]);
});

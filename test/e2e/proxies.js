'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { send, startCluster } = require('../support/http');
const { Programs } = require('../support/programs');

const { it, afterEach } = exports.lab = Lab.script();

const programs = new Programs();
afterEach(() => programs.stop());

const USERS = Array.from({ length: 50 }, (_, index) => `user-${index}-end`);
const HTML = { accept: 'text/html' };

/** Whether the page names its signed-in reader, in HTML and in JSON. */
const PAGES = {
    '/': [true, false],
    '/login': [false],
    '/greeting': [true, true],
    '/dashboard': [true, true],
    '/contracts/1': [false, false],
    '/test/mixed': [true, true],
    '/test/mine': [true, true],
    '/test/cookie': [false, false]
};
const GUARDED = ['/dashboard', '/contracts/1', '/test/mine'];

function check({ path, user, isJson }, visitor, res) {
    const label = `${path} as ${user} in ${isJson ? 'JSON' : 'HTML'}`;
    const refusal = (!user && GUARDED.includes(path) && (isJson ? 401 : 303)) || (path === '/login' && isJson && 406);

    expect(res.status, label).to.equal(refusal || 200);
    expect(res.headers['content-type'], label).to.startWith(isJson ? 'application/json' : 'text/html');
    expect([...new Set(res.body.match(/user-\d+-end/g))], label).to.equal(user && PAGES[path][Number(isJson)] ? [user] : []);
    expect(res.cookie, label).to.equal(path === '/test/cookie' ? `visitor=${visitor}` : undefined);
    expect(res.body, label).to.not.contain('<esi:');
}

for (const name of ['varnish', 'nginx']) {
    it(`gives nobody another's page, cookie or format in 10,000 requests through ${name}`, async (flags) => {
        const { apps, login, reached } = await startCluster(programs);
        const proxy = await programs[name](apps);
        const cookies = Object.fromEntries(await Promise.all(USERS.map(async (user) => [user, await login(user)])));

        const request = fc.record({ path: fc.constantFrom(...Object.keys(PAGES)), user: fc.option(fc.constantFrom(...USERS), { freq: 3 }), isJson: fc.boolean() });
        const requests = fc.sample(request, { seed: 20261220, numRuns: 10_000, unbiased: true });

        const queue = requests.entries();
        await Promise.all(Array.from({ length: 8 }, async () => {
            for (const [visitor, sent] of queue) {
                const headers = { accept: sent.isJson ? 'application/json' : 'text/html', 'x-visitor': visitor, ...sent.user && { cookie: cookies[sent.user] } };
                check(sent, visitor, await send(proxy, sent.path, headers));
            }
        }));

        // nginx cannot assemble the home page, so a user's HTML has to come from the origin.
        const isShared = ({ path, user, isJson }) => (path === '/test/mixed' ? !user : name === 'varnish' || !user || isJson);
        for (const path of ['/', '/test/mixed']) {
            const all = requests.filter((sent) => sent.path === path);
            const [hits, shared] = [all.length - await reached(path), all.filter(isShared).length];

            flags.note(`${path}: ${hits} hits of ${shared} shareable requests\n`);
            expect(hits).to.be.within(0.85 * shared, shared);
        }
    });
}

it('renders the home page once behind Varnish, greets each user, and purges by tag', async () => {
    const { apps, login, reached } = await startCluster(programs);
    const varnish = await programs.varnish(apps);
    const purge = async (tag, headers) => (await send(varnish, '/', { 'surrogate-key': tag, ...headers }, 'PURGE')).status;

    for (const user of USERS) {
        const res = await send(varnish, '/', { ...HTML, cookie: await login(user), 'surrogate-capability': `client-${user}="none"` });
        expect(res.body).to.contain(`Hello, ${user}.`);
        expect(res.headers).to.include({ 'cache-control': 'private, no-store' });
        expect(Object.keys(res.headers).filter((header) => /^surrogate|etag|last-modified/.test(header))).to.equal([]);
    }

    const cookie = await login('ada');
    const assembled = (await send(varnish, '/', { ...HTML, cookie })).body;
    expect([await reached('/'), await reached('injected')]).to.equal([1, 0]);

    expect([await purge('hom'), await purge('.*'), await purge('a b'), await purge('home', { 'x-forwarded-for': '192.0.2.1' })]).to.equal([200, 200, 400, 403]);
    await send(varnish, '/', HTML);
    expect(await reached('/')).to.equal(1);

    expect(await purge('home')).to.equal(200);
    await send(varnish, '/', HTML);
    expect(await reached('/')).to.equal(2);

    expect((await send(apps[0], '/', { ...HTML, cookie })).body).to.equal(assembled);
});

it('leaves a gap for a failed fragment, and caches only as long as the origin says', async () => {
    const { apps, reached } = await startCluster(programs);
    const varnish = await programs.varnish(apps);

    const res = await send(varnish, '/', { ...HTML, 'x-fail': '1' });
    expect(res.body).to.contain(['<p class="greeting"></p>', '</html>']);

    for (const path of ['/test/cdn', '/test/cdn', '/test/revalidated', '/test/revalidated']) {
        await send(varnish, path);
    }

    expect([await reached('/test/cdn'), await reached('/test/revalidated')]).to.equal([1, 2]);
});

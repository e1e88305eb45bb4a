'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { send, startCluster } = require('../support/http');
const { freePort, Programs } = require('../support/programs');

const { it, afterEach } = (exports.lab = Lab.script());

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
    expect([...new Set(res.body.match(/user-\d+-end/g))], label).to.equal(
        user && PAGES[path][Number(isJson)] ? [user] : []
    );
    expect(res.cookie, label).to.equal(path === '/test/cookie' ? `visitor=${visitor}` : undefined);
    expect(res.body, label).to.not.contain('<esi:');
}

/** Sends 10,000 seeded requests, a few at once, and checks each response. */
async function sendMany(login, targetOf) {
    const cookies = Object.fromEntries(await Promise.all(USERS.map(async (user) => [user, await login(user)])));
    const request = fc.record({
        path: fc.constantFrom(...Object.keys(PAGES)),
        user: fc.option(fc.constantFrom(...USERS), { freq: 3 }),
        isJson: fc.boolean()
    });
    const queue = fc.sample(request, { seed: 20261220, numRuns: 10_000, unbiased: true }).entries();
    const responses = [];

    await Promise.all(
        Array.from({ length: 8 }, async () => {
            for (const [visitor, sent] of queue) {
                const headers = {
                    host: 'app.example',
                    accept: sent.isJson ? 'application/json' : 'text/html',
                    'x-visitor': visitor,
                    ...(sent.user && { cookie: cookies[sent.user] })
                };
                const res = await send(targetOf(visitor), sent.path, headers);
                check(sent, visitor, res);
                responses.push({ sent, headers: res.headers });
            }
        })
    );

    return responses;
}

for (const name of ['varnish', 'nginx']) {
    it(`passes a large session, many tags and a flash message through ${name}, and keeps no answer to Authorization`, async () => {
        const { apps } = await startCluster(programs);
        const proxy = await programs[name](apps);

        const large = await send(proxy, '/test/login/ada?pad=2600');
        expect([
            large.status,
            (await send(proxy, '/dashboard', { cookie: large.cookie })).status,
            (await send(proxy, '/test/tags')).status
        ]).to.equal([200, 200, 200]);
        expect([
            (await send(proxy, '/test/token', { authorization: 'Bearer ada' })).body,
            (await send(proxy, '/test/token')).body
        ]).to.equal(['Bearer ada', 'nobody']);

        await send(proxy, '/', HTML);
        const cookie = (await send(proxy, '/logout', {}, 'POST')).headers['set-cookie'][1].split(';')[0];
        const [flashed, next] = [await send(proxy, '/', { ...HTML, cookie }), await send(proxy, '/', HTML)];
        expect([flashed.body.includes('Signed out.'), flashed.cookie, next.body.includes('Signed out.')]).to.equal([
            true,
            'sid.flash=',
            false
        ]);
    });

    it(`takes If-Match through ${name} from a client with or without gzip`, async () => {
        const {
            apps: [app],
            login
        } = await startCluster(programs);
        const proxy = await programs[name]([app]);
        const headers = { cookie: await login('ada'), accept: 'application/json', 'content-type': 'application/json' };

        for (const coding of [{}, {}, { 'accept-encoding': 'gzip' }, {}]) {
            const { etag } = (await send(proxy, '/contracts/1', { ...headers, ...coding })).headers;
            expect(
                (
                    await send(
                        proxy,
                        '/contracts/1',
                        { ...headers, 'if-match': etag },
                        'PUT',
                        JSON.stringify({ notes: 'x'.repeat(2000) })
                    )
                ).status
            ).to.equal(200);
        }
    });

    it(`gives nobody another's page, cookie or format in 10,000 requests through ${name}`, async (flags) => {
        const { apps, login, reached } = await startCluster(programs);
        const proxy = await programs[name](apps);
        const requests = (await sendMany(login, () => proxy)).map(({ sent }) => sent);

        // nginx cannot assemble the home page, so a user's HTML has to come from the origin.
        const isShared = ({ path, user, isJson }) =>
            path === '/test/mixed' ? !user : name === 'varnish' || !user || isJson;
        for (const path of ['/', '/test/mixed']) {
            const all = requests.filter((sent) => sent.path === path);
            const [hits, shared] = [all.length - (await reached(path)), all.filter(isShared).length];

            flags.note(`${path}: ${hits} hits of ${shared} shareable requests\n`);
            expect(hits).to.be.within(0.85 * shared, shared);
        }
    });
}

it("gives nobody another's page, cookie or format in 10,000 requests to two servers that share the store", async (flags) => {
    const { apps, login } = await startCluster(programs);
    const responses = await sendMany(login, (visitor) => apps[visitor % 2]);

    const shareable = responses.filter(({ sent }) => sent.path === '/' || (sent.path === '/test/mixed' && !sent.user));
    const hits = responses.filter(({ headers }) => /; (hit|collapsed)/.test(headers['cache-status']));
    flags.note(`${hits.length} hits of ${shareable.length} shareable requests\n`);
    expect(hits.length).to.be.within(0.95 * shareable.length, shareable.length);
});

it('renders the home page once behind Varnish, greets each user, and purges by tag', async () => {
    const { apps, login, reached } = await startCluster(programs);
    const varnish = await programs.varnish(apps);
    const purge = async (tag, headers) =>
        (await send(varnish, '/', { 'surrogate-key': tag, ...headers }, 'PURGE')).status;

    for (const user of USERS) {
        const res = await send(varnish, '/', {
            ...HTML,
            cookie: await login(user),
            'surrogate-capability': `client-${user}="none"`
        });
        expect(res.body).to.contain(`Hello, ${user}.`);
        expect(res.headers).to.include({ 'cache-control': 'private, no-store' });
        expect(Object.keys(res.headers).filter((header) => /^surrogate|etag|last-modified/.test(header))).to.equal([]);
    }

    const cookie = await login('ada');
    const assembled = (await send(varnish, '/', { ...HTML, cookie })).body;
    expect([await reached('/'), await reached('injected')]).to.equal([1, 0]);

    expect([
        await purge('hom'),
        await purge('.*'),
        await purge('a b'),
        await purge('home', { 'x-forwarded-for': '192.0.2.1' })
    ]).to.equal([200, 200, 400, 403]);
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

    const paths = ['/test/cdn', '/test/cdn-shared', '/test/revalidated'];
    for (const path of [...paths, ...paths]) {
        await send(varnish, path);
    }

    expect(await Promise.all(paths.map(reached))).to.equal([1, 1, 2]);
});

it('gives the same page through Varnish wherever a fragment stands', async () => {
    const { apps } = await startCluster(programs);
    const varnish = await programs.varnish(apps);

    for (const where of ['text', 'attribute', 'script', 'string', 'comment']) {
        const { body } = await send(varnish, `/test/odd/${where}`, HTML);
        expect(body, where)
            .to.equal((await send(apps[0], `/test/odd/${where}`, HTML)).body)
            .and.contain('nobody');
    }
});

it('shows an edit on the home page at once, through the store and Varnish', async () => {
    const port = await freePort();
    const {
        apps: [app],
        login,
        reached
    } = await startCluster(programs, { VARNISH_URL: `http://127.0.0.1:${port}/` });
    const varnish = await programs.varnish([app], port);
    const edits = async (target, headers) =>
        /Edits so far: (\d)/.exec((await send(target, '/', { ...HTML, ...headers })).body)[1];

    expect([await edits(varnish), await edits(varnish), await reached('/')]).to.equal(['0', '0', 1]);
    await send(
        varnish,
        '/contracts/1',
        { cookie: await login('ada'), 'content-type': 'application/x-www-form-urlencoded' },
        'POST',
        'title=New&version=1'
    );
    expect([await edits(varnish), await edits(varnish), await reached('/')]).to.equal(['1', '1', 2]);
    expect((await send(varnish, '/', { ...HTML, 'accept-encoding': 'gzip' })).headers['cache-status']).to.contain(
        '; hit'
    );
});

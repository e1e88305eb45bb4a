'use strict';

// The example's site behind a real Varnish: fragments, lifetimes and who may purge.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { send, startCluster } = require('../support/http');
const { freePort, Programs } = require('../support/programs');
const { statusOf } = require('../support/store');

const { afterEach, describe, it } = (exports.lab = Lab.script());

const programs = new Programs();
afterEach(() => programs.stop());

const HTML = { accept: 'text/html' };

async function startBehindVarnish() {
    const cluster = await startCluster(programs);
    return { ...cluster, varnish: await programs.varnish(cluster.apps) };
}

describe('fragments', () => {
    it('greets each user on a home page that is rendered once', async () => {
        const { varnish, login, reached } = await startBehindVarnish();

        for (let index = 0; index < 50; ++index) {
            const user = `user-${index}`;
            const ownCapability = { 'surrogate-capability': `client-${user}="none"` };

            const res = await send(varnish, '/', { ...HTML, ...ownCapability, cookie: await login(user) });

            const leaked = Object.keys(res.headers).filter((name) => /^surrogate|etag|last-modified/.test(name));
            expect(res.body).to.contain(`Hello, ${user}.`);
            expect(res.headers['cache-control']).to.equal('private, no-store');
            expect(leaked).to.equal([]);
        }

        expect(await reached('/')).to.equal(1);
        expect(await reached('injected')).to.equal(0);
    });

    it('assembles the same home page as the application', async () => {
        const { varnish, apps, login } = await startBehindVarnish();
        const headers = { ...HTML, cookie: await login('ada') };

        const assembled = await send(varnish, '/', headers);
        const direct = await send(apps[0], '/', headers);

        expect(assembled.body).to.equal(direct.body);
    });

    it('gives the same page as the application wherever a fragment stands', async () => {
        const { varnish, apps } = await startBehindVarnish();

        for (const where of ['text', 'attribute', 'script', 'string', 'comment']) {
            const assembled = await send(varnish, `/test/odd/${where}`, HTML);
            const direct = await send(apps[0], `/test/odd/${where}`, HTML);

            expect(assembled.body, where).to.equal(direct.body);
            expect(assembled.body, where).to.contain('nobody');
        }
    });

    it('leaves a gap for a fragment that fails', async () => {
        const { varnish } = await startBehindVarnish();

        const res = await send(varnish, '/', { ...HTML, 'x-fail': '1' });

        expect(res.body).to.contain(['<p class="greeting"></p>', '</html>']);
    });
});

describe('what Varnish keeps', () => {
    it('keeps a response only as long as the origin says', async () => {
        const { varnish, reached } = await startBehindVarnish();

        for (const path of ['/test/cdn', '/test/cdn-shared', '/test/revalidated']) {
            await send(varnish, path);
            await send(varnish, path);
        }

        expect(await reached('/test/cdn')).to.equal(1);
        expect(await reached('/test/cdn-shared')).to.equal(1);
        expect(await reached('/test/revalidated')).to.equal(2);
    });

    it("keeps a members' page from an anonymous visitor", async () => {
        const { apps, login } = await startCluster(programs);
        const varnish = await programs.varnish([apps[0]]);

        const first = await send(varnish, '/test/members', { cookie: await login('ada') });
        const second = await send(varnish, '/test/members', { cookie: await login('bob') });
        const anonymous = await send(varnish, '/test/members', { accept: 'application/json' });

        expect(first.body).to.equal('for members');
        expect(second.body).to.equal('for members');
        expect(statusOf(second)).to.equal('hit');
        expect(anonymous.status).to.equal(401);
    });
});

describe('the home page after a PURGE request', () => {
    const CASES = [
        { title: 'is fetched again for its tag', tag: 'home', status: 200, fetches: 2 },
        { title: 'stays for a part of its tag', tag: 'hom', status: 200, fetches: 1 },
        { title: 'stays for a regular expression', tag: '.*', status: 200, fetches: 1 },
        { title: 'stays for two tags, which are refused', tag: 'a b', status: 400, fetches: 1 },
        {
            title: 'stays for a request that a proxy relayed, which is refused',
            tag: 'home',
            headers: { 'x-forwarded-for': '192.0.2.1' },
            status: 403,
            fetches: 1
        }
    ];

    for (const { title, tag, headers, status, fetches } of CASES) {
        it(title, async () => {
            const { varnish, reached } = await startBehindVarnish();
            await send(varnish, '/', HTML);

            const res = await send(varnish, '/', { 'surrogate-key': tag, ...headers }, 'PURGE');
            await send(varnish, '/', HTML);

            expect(res.status).to.equal(status);
            expect(await reached('/')).to.equal(fetches);
        });
    }
});

describe("the example's purges", () => {
    async function startWithPurges() {
        const port = await freePort();
        const cluster = await startCluster(programs, { VARNISH_URL: `http://127.0.0.1:${port}/` });
        return { ...cluster, varnish: await programs.varnish([cluster.apps[0]], port) };
    }

    it('shows an edit on the home page at once, through the store and Varnish', async () => {
        const { varnish, login, reached } = await startWithPurges();
        const homePage = async () => (await send(varnish, '/', HTML)).body;
        expect(await homePage()).to.contain('Edits so far: 0');
        expect(await homePage()).to.contain('Edits so far: 0');
        expect(await reached('/')).to.equal(1);

        const headers = { cookie: await login('ada'), 'content-type': 'application/x-www-form-urlencoded' };
        await send(varnish, '/contracts/1', headers, 'POST', 'title=New&version=1');

        expect(await homePage()).to.contain('Edits so far: 1');
        expect(await homePage()).to.contain('Edits so far: 1');
        expect(await reached('/')).to.equal(2);

        // Varnish fetches a copy of its own for gzip, which the store has ready.
        const zipped = await send(varnish, '/', { ...HTML, 'accept-encoding': 'gzip' });
        expect(statusOf(zipped)).to.equal('hit');
    });

    it('gives a new page after a purge by path, through the store and Varnish', async () => {
        const { varnish, apps } = await startWithPurges();
        const before = await send(varnish, '/test/count/%61/caf%c3%a9');

        const purge = await send(apps[0], `/test/purge?${new URLSearchParams({ path: '/test/count/a/café' })}`);

        const after = await send(varnish, '/test/count/%61/caf%c3%a9');
        expect(purge.status).to.equal(200);
        expect(before.body).to.equal('1');
        expect(after.body).to.equal('2');
    });
});

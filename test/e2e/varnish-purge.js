'use strict';

// Purges and writes behind a real Varnish, with the example's VCL and its `onPurge`.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { varnishPurger } = require('../../example/varnish');
const { cache } = require('../../index');
const { send } = require('../support/http');
const { freePort, Programs } = require('../support/programs');
const { createServer, route, script } = require('../support/server');

const { afterEach, describe, it } = (exports.lab = script(Lab.script()));

const programs = new Programs();
afterEach(() => programs.stop());

/** Every path shows `doc.version`, under the tags in its query. `doc.during` runs inside the handler. */
async function startSite(serverOptions) {
    const port = await freePort();
    const onPurge = varnishPurger(`http://127.0.0.1:${port}/`);
    const server = await createServer({ plugin: cache, options: { onPurge } }, serverOptions);
    const doc = { version: 1 };

    const cacheable = {
        privacy: 'public',
        maxAge: 0,
        sMaxAge: '1h',
        store: true,
        tags: ({ query }) => query.tag ?? []
    };
    route(server, '/{any*}', { cacheable }, async () => {
        const page = `version ${doc.version}`;
        await doc.during?.();
        return page;
    });

    const answerWithStatus = ({ headers }, h) => h.response('done').code(Number(headers['x-status'] ?? 200));
    route(server, '/{any*}', {}, answerWithStatus, { method: '*' });

    await server.start();
    const varnish = await programs.varnish([server.info], port);

    /** Has Varnish keep the URLs, runs `action`, and gives those that Varnish then fetches again. */
    async function droppedBy(urls, action) {
        for (const url of urls) {
            await send(varnish, url);
            expect(isVarnishHit(await send(varnish, url)), `${url} is kept`).to.be.true();
        }

        await action();

        const dropped = [];
        for (const url of urls) {
            if (!isVarnishHit(await send(varnish, url))) {
                dropped.push(url);
            }
        }

        return dropped;
    }

    return { server, varnish, doc, droppedBy };
}

/** On a hit, X-Varnish names two requests: this one, and the one that fetched the object. */
const isVarnishHit = (res) => res.headers['x-varnish'].includes(' ');
const tagged = (tag) => `/page?${new URLSearchParams({ tag })}`;

describe('a purge by tag', () => {
    for (const tag of ['27"', '"quoted"', 'back\\slash', '\\E.*', 'two words']) {
        it(`drops only the pages of ${tag} and of the tag after it`, async () => {
            const { server, droppedBy } = await startSite();
            const urls = [tagged(tag), tagged('good'), tagged('27'), tagged('other')];

            const dropped = await droppedBy(urls, () => server.purge([tag, 'good']));

            expect(dropped).to.equal([tagged(tag), tagged('good')]);
        });
    }

    it('still sends the tags after one that Varnish refuses', async () => {
        const { server, droppedBy } = await startSite();
        const tooLong = 'x'.repeat(9000);

        const dropped = await droppedBy([tagged('good')], () =>
            expect(server.purge([tooLong, 'good'])).to.reject('Varnish answered 400 to a purge')
        );

        expect(dropped).to.equal([tagged('good')]);
    });

    it('ends a page that the handler is still making', async () => {
        const { server, varnish, doc } = await startSite();
        doc.during = () => {
            doc.during = undefined;
            doc.version = 2;
            return server.purge('doc');
        };

        const overtaken = await send(varnish, tagged('doc'));
        const next = await send(varnish, tagged('doc'));

        expect(overtaken.body).to.equal('version 1');
        expect(next.body).to.equal('version 2');
    });
});

describe('a purge by path or prefix', () => {
    const URLS = ['/a', '/a?q=1', '/%61/caf%c3%a9', '/a%2Fb', '/ab', '/a.'];
    const CASES = [
        { place: { path: '/a' }, expected: ['/a', '/a?q=1'] },
        { place: { path: '/a/café' }, expected: ['/%61/caf%c3%a9'] },
        { place: { prefix: '/a/' }, expected: ['/a', '/a?q=1', '/%61/caf%c3%a9'] },
        { place: { path: '/a%2fb' }, expected: ['/a%2Fb'] },
        { place: { prefix: '/' }, expected: URLS }
    ];

    for (const { place, expected } of CASES) {
        it(`drops ${JSON.stringify(place)} however it is encoded`, async () => {
            const { server, droppedBy } = await startSite();

            const dropped = await droppedBy(URLS, () => server.purge(place));

            expect(dropped).to.equal(expected);
        });
    }

    it('drops the home page alone for the path /', async () => {
        const { server, droppedBy } = await startSite();

        const dropped = await droppedBy(['/', '/?q=1', '/a'], () => server.purge({ path: '/' }));

        expect(dropped).to.equal(['/', '/?q=1']);
    });

    const LONG_PATHS = {
        '400 bytes': `/${'z'.repeat(399)}`,
        '500 bytes': `/${'z'.repeat(499)}`,
        '3,000 encoded characters': `/${'%C3%A9'.repeat(500)}`
    };

    for (const [size, path] of Object.entries(LONG_PATHS)) {
        it(`drops a path of ${size}`, async () => {
            const { server, droppedBy } = await startSite();

            const dropped = await droppedBy([path, '/other'], () => server.purge({ path }));

            expect(dropped).to.equal([path]);
        });
    }

    for (const path of ['/news', '/news/']) {
        it(`drops both spellings of ${path} under stripTrailingSlash`, async () => {
            const { server, droppedBy } = await startSite({ router: { stripTrailingSlash: true } });
            const spellings = ['/news', '/news/', '/news/?q=1'];

            const dropped = await droppedBy([...spellings, '/news/1'], () => server.purge({ path }));

            expect(dropped).to.equal(spellings);
        });
    }

    it('drops a path in any case under isCaseSensitive: false', async () => {
        const { server, droppedBy } = await startSite({ router: { isCaseSensitive: false } });
        const spellings = ['/news', '/NEWS', '/%4Eews', '/%6eews'];

        const dropped = await droppedBy([...spellings, '/newer'], () => server.purge({ path: '/News' }));

        expect(dropped).to.equal(spellings);
    });

    it('keeps the headers that it is matched against from the client', async () => {
        const { varnish } = await startSite();

        const res = await send(varnish, '/a');

        expect(res.headers).to.not.include('x-url');
        expect(res.headers).to.not.include('x-path');
    });
});

describe('a write', () => {
    it('shows on the page at once', async () => {
        const { varnish, doc } = await startSite();
        await send(varnish, '/news');

        doc.version = 2;
        await send(varnish, '/news', {}, 'POST');

        const res = await send(varnish, '/news');
        expect(res.body).to.equal('version 2');
    });

    for (const [method, status] of Object.entries({ POST: 303, PUT: 200, DELETE: 204 })) {
        it(`drops its path with every query after a ${method} that gets ${status}`, async () => {
            const { varnish, droppedBy } = await startSite();
            const spellings = ['/news', '/news?page=2', '/News/'];
            const write = () => send(varnish, '/news?from=form', { 'x-status': status }, method);

            const dropped = await droppedBy([...spellings, '/news/1', '/'], write);

            expect(dropped).to.equal(spellings);
        });
    }

    for (const path of ['/', '/27"']) {
        it(`drops the path ${path} alone`, async () => {
            const { varnish, droppedBy } = await startSite();

            const dropped = await droppedBy([path, '/27'], () => send(varnish, path, {}, 'POST'));

            expect(dropped).to.equal([path]);
        });
    }

    for (const [method, status] of Object.entries({ POST: 400, OPTIONS: 200 })) {
        it(`drops nothing if its method is ${method} and its status ${status}`, async () => {
            const { varnish, droppedBy } = await startSite();

            const dropped = await droppedBy(['/news'], () => send(varnish, '/news', { 'x-status': status }, method));

            expect(dropped).to.equal([]);
        });
    }
});

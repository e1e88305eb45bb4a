'use strict';

// What holds behind both Varnish and nginx, and for two servers with no proxy.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { cache } = require('../../index');
const { send, startCluster } = require('../support/http');
const { Programs } = require('../support/programs');
const { createServer, route, script, SEEDED, viewPlugin } = require('../support/server');

const { afterEach, describe, it } = (exports.lab = script(Lab.script()));

const programs = new Programs();
afterEach(() => programs.stop());

const USERS = Array.from({ length: 50 }, (_, index) => `user-${index}-end`);
const HTML = { accept: 'text/html' };

/** By path: the formats in which the page names its signed-in reader, and whom it refuses. */
const PAGES = {
    '/': { namesUserIn: ['HTML'] },
    '/login': { namesUserIn: [], hasNoJson: true },
    '/greeting': { namesUserIn: ['HTML', 'JSON'] },
    '/dashboard': { namesUserIn: ['HTML', 'JSON'], needsLogin: true },
    '/contracts/1': { namesUserIn: [], needsLogin: true },
    '/test/mixed': { namesUserIn: ['HTML', 'JSON'] },
    '/test/mine': { namesUserIn: ['HTML', 'JSON'], needsLogin: true },
    '/test/cookie': { namesUserIn: [], setsCookie: true }
};

const TYPES = { HTML: 'text/html', JSON: 'application/json' };

function expectedStatus({ path, user, format }) {
    if (PAGES[path].needsLogin && !user) {
        return format === 'JSON' ? 401 : 303;
    }

    return PAGES[path].hasNoJson && format === 'JSON' ? 406 : 200;
}

function expectOwnResponse(sent, visitor, res) {
    const { path, user, format } = sent;
    const label = `${path} as ${user} in ${format}`;
    const namedUsers = [...new Set(res.body.match(/user-\d+-end/g))];

    expect(res.status, label).to.equal(expectedStatus(sent));
    expect(res.headers['content-type'], label).to.startWith(TYPES[format]);
    expect(namedUsers, label).to.equal(user && PAGES[path].namesUserIn.includes(format) ? [user] : []);
    expect(res.cookie, label).to.equal(PAGES[path].setsCookie ? `visitor=${visitor}` : undefined);
    expect(res.body, label).to.not.contain('<esi:');
}

/** Sends 10,000 seeded requests, eight at once, and checks each response. Gives each request with its Cache-Status. */
async function sendMany(login, targetOf) {
    const cookies = new Map();
    for (const user of USERS) {
        cookies.set(user, await login(user));
    }

    const anyRequest = fc.record({
        path: fc.constantFrom(...Object.keys(PAGES)),
        user: fc.option(fc.constantFrom(...USERS), { freq: 3 }),
        format: fc.constantFrom('HTML', 'JSON')
    });

    const queue = fc.sample(anyRequest, { ...SEEDED, numRuns: 10_000, unbiased: true }).entries();
    const requests = [];

    async function drainQueue() {
        for (const [visitor, sent] of queue) {
            const res = await send(targetOf(visitor), sent.path, {
                host: 'app.example',
                accept: TYPES[sent.format],
                'x-visitor': visitor,
                ...(sent.user && { cookie: cookies.get(sent.user) })
            });

            expectOwnResponse(sent, visitor, res);
            requests.push({ ...sent, cacheStatus: res.headers['cache-status'] });
        }
    }

    await Promise.all(Array.from({ length: 8 }, drainQueue));
    return requests;
}

for (const name of ['varnish', 'nginx']) {
    describe(`behind ${name}`, () => {
        async function startBehindProxy() {
            const cluster = await startCluster(programs);
            return { ...cluster, proxy: await programs[name](cluster.apps) };
        }

        it('passes a large session cookie both ways', async () => {
            const { proxy } = await startBehindProxy();

            const login = await send(proxy, '/test/login/ada?pad=2600');
            const dashboard = await send(proxy, '/dashboard', { cookie: login.cookie });

            expect(login.status).to.equal(200);
            expect(dashboard.status).to.equal(200);
        });

        it('passes a response with many tags', async () => {
            const { proxy } = await startBehindProxy();

            const res = await send(proxy, '/test/tags');

            expect(res.status).to.equal(200);
        });

        it('keeps no answer to a request with Authorization', async () => {
            const { proxy } = await startBehindProxy();

            const withToken = await send(proxy, '/test/token', { authorization: 'Bearer ada' });
            const without = await send(proxy, '/test/token');

            expect(withToken.body).to.equal('Bearer ada');
            expect(without.body).to.equal('nobody');
        });

        it('shows a flash message on a kept page to its own visitor only', async () => {
            const { proxy } = await startBehindProxy();
            await send(proxy, '/', HTML);
            const logout = await send(proxy, '/logout', {}, 'POST');
            const [flashCookie] = logout.headers['set-cookie'][1].split(';');

            const flashed = await send(proxy, '/', { ...HTML, cookie: flashCookie });
            const next = await send(proxy, '/', HTML);

            expect(flashed.body).to.contain('Signed out.');
            expect(flashed.cookie).to.equal('sid.flash=');
            expect(next.body).to.not.contain('Signed out.');
        });

        it('takes If-Match from a client with or without gzip', async () => {
            const { apps, login } = await startCluster(programs);
            const proxy = await programs[name]([apps[0]]);
            const headers = { cookie: await login('ada'), accept: TYPES.JSON, 'content-type': TYPES.JSON };

            // The first write makes the contract large enough to be compressed.
            const edit = JSON.stringify({ notes: 'x'.repeat(2000) });

            for (const coding of [{}, {}, { 'accept-encoding': 'gzip' }, {}]) {
                const read = await send(proxy, '/contracts/1', { ...headers, ...coding });
                const condition = { 'if-match': read.headers.etag };

                const written = await send(proxy, '/contracts/1', { ...headers, ...condition }, 'PUT', edit);

                expect(written.status, JSON.stringify(coding)).to.equal(200);
            }
        });

        it("keeps a page that varies on Accept-Language once for each visitor's language", async () => {
            const server = await createServer([cache, viewPlugin({ 'page.hbs': '<p>{{entity.greeting}}</p>' })]);
            const greetings = { de: 'Hallo', en: 'Hello' };
            const cacheable = { privacy: 'public', maxAge: '1h', store: true, vary: ['accept-language'] };
            route(server, '/', { cacheable, template: 'page' }, ({ headers }) => ({
                greeting: greetings[headers['accept-language']]
            }));

            let fetches = 0;
            server.listener.on('request', () => ++fetches);
            await server.start();
            const proxy = await programs[name]([server.info]);

            for (const language of ['de', 'en', 'de', 'en']) {
                const res = await send(proxy, '/', { ...HTML, 'accept-language': language });

                expect(res.body, language).to.equal(`<p>${greetings[language]}</p>`);
            }

            expect(fetches).to.equal(2);
        });

        it("gives nobody another's page, cookie or format in 10,000 requests", async (flags) => {
            const { proxy, login, reached } = await startBehindProxy();

            const requests = await sendMany(login, () => proxy);

            // nginx cannot assemble the home page, so a user's HTML has to come from the origin.
            const isShareable = {
                '/': ({ user, format }) => name === 'varnish' || !user || format === 'JSON',
                '/test/mixed': ({ user }) => !user
            };

            for (const path of Object.keys(isShareable)) {
                const sent = requests.filter((request) => request.path === path);
                const shareable = sent.filter(isShareable[path]).length;
                const hits = sent.length - (await reached(path));

                flags.note(`${path}: ${hits} hits of ${shareable} shareable requests\n`);
                expect(hits, path).to.be.within(0.85 * shareable, shareable);
            }
        });
    });
}

describe('two servers that share the store', () => {
    it("give nobody another's page, cookie or format in 10,000 requests", async (flags) => {
        const { apps, login } = await startCluster(programs);

        const requests = await sendMany(login, (visitor) => apps[visitor % 2]);

        const shareable = requests.filter(({ path, user }) => path === '/' || (path === '/test/mixed' && !user)).length;
        const hits = requests.filter(({ cacheStatus }) => /; (hit|collapsed)/.test(cacheStatus)).length;
        flags.note(`${hits} hits of ${shareable} shareable requests\n`);
        expect(hits).to.be.within(0.95 * shareable, shareable);
    });
});

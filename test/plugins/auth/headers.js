'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { addBearer, get, login, route, script, sessionServer } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const PUBLIC = 'public, max-age=60, s-maxage=600';

/** A server whose `/page` is open to users and visitors alike. */
async function pageServer(handler, routeOptions) {
    const server = await sessionServer();
    route(server, '/page', {}, handler, { auth: { strategy: 'session', mode: 'try' }, ...routeOptions });
    return server;
}

describe('Cache-Control for a signed-in user', () => {
    it('is no-store when the route declares nothing', async () => {
        const server = await pageServer(() => 'mine');
        const cookie = await login(server);

        const res = await get(server, '/page', { cookie });

        expect(res.headers['cache-control']).to.equal('no-store');
    });

    it("is no-store when hapi's cache option is false", async () => {
        const server = await pageServer(() => 'mine', { cache: false });
        const cookie = await login(server);

        const res = await get(server, '/page', { cookie });

        expect(res.headers['cache-control']).to.equal('no-store');
    });

    it('is what the handler declares', async () => {
        const server = await pageServer((_, h) => h.response('mine').header('cache-control', 'no-cache'));
        const cookie = await login(server);

        const res = await get(server, '/page', { cookie });

        expect(res.headers['cache-control']).to.equal('no-cache');
    });

    it("is what hapi's cache.expiresIn declares", async () => {
        const server = await pageServer(() => 'mine', { cache: { expiresIn: 5000 } });
        const cookie = await login(server);

        const res = await get(server, '/page', { cookie });

        expect(res.headers['cache-control']).to.equal('max-age=5, must-revalidate, private');
    });

    it("is the private form of hapi's cache.otherwise", async () => {
        const server = await pageServer(() => 'mine', { cache: { otherwise: PUBLIC } });
        const cookie = await login(server);

        const res = await get(server, '/page', { cookie });

        expect(res.headers['cache-control']).to.equal('private, max-age=60');
    });

    it('is no-store for injected credentials', async () => {
        const server = await sessionServer();

        const res = await server.inject({ url: '/me', auth: { strategy: 'session', credentials: {} } });

        expect(res.headers['cache-control']).to.equal('no-store');
    });

    it('is left alone under another scheme', async () => {
        const server = await sessionServer();
        addBearer(server);
        route(server, '/api', {}, undefined, { auth: 'bearer' });

        const res = await get(server, '/api', { authorization: 'Bearer t' });

        expect(res.headers['cache-control']).to.equal('no-cache');
    });
});

describe('Cache-Control for a visitor', () => {
    it("is hapi's default when the route declares nothing", async () => {
        const server = await pageServer(() => 'anyone');

        const res = await get(server, '/page');

        expect(res.headers['cache-control']).to.equal('no-cache');
    });

    it('lets no shared cache keep a response that sets the session cookie', async () => {
        const server = await pageServer(async (request, h) => {
            await request.session().login({});
            return h
                .response('in')
                .header('cache-control', PUBLIC)
                .header('cdn-cache-control', 'max-age=9')
                .header('surrogate-control', 'max-age=9');
        });

        const res = await get(server, '/page');

        const controlHeaders = Object.keys(res.headers).filter((name) => name.endsWith('-control'));
        expect(controlHeaders).to.equal(['cache-control']);
        expect(res.headers['cache-control']).to.equal('private, max-age=60');
    });

    it('is no-store when the handler clears the session cookie', async () => {
        const server = await pageServer((_, h) => h.response('out').unstate('sid'));

        const res = await get(server, '/page');

        expect(res.headers['cache-control']).to.equal('no-store');
    });

    it('is left alone when the handler sets another cookie', async () => {
        const server = await pageServer((_, h) => h.response('hi').state('theme', 'dark'));

        const res = await get(server, '/page');

        expect(res.headers['cache-control']).to.equal('no-cache');
    });
});

'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { addBearer, get, login, post, reasons, route, script, sessionServer } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

describe('an unsafe request to app.example', () => {
    const urls = ['/me', '/maybe', '/auth/login', '/logout'];

    const allowed = [
        {},
        { 'sec-fetch-site': 'same-origin', origin: 'https://public.example' },
        { 'sec-fetch-site': 'none' },
        { 'sec-fetch-site': 'cross-site', origin: 'https://trusted.example' },
        { origin: 'https://app.example' },
        { origin: 'https://app.example', host: 'APP.example:443' },
        { origin: 'https://trusted.example' }
    ];

    for (const headers of allowed) {
        it(`is allowed with ${JSON.stringify(headers)}`, async () => {
            const server = await sessionServer({ trustedOrigins: ['https://trusted.example'] });
            const cookie = await login(server);

            for (const url of urls) {
                const res = await post(server, url, { host: 'app.example', cookie, ...headers }, { data: {} });

                expect(res.statusCode, url).to.equal(200);
            }
        });
    }

    const refused = [
        { 'sec-fetch-site': 'same-site', origin: 'https://sub.app.example' },
        { 'sec-fetch-site': 'cross-site', origin: 'https://app.example' },
        { 'sec-fetch-site': 'cross-site' },
        { origin: 'https://app.example:8443' },
        { origin: 'https://other.example' },
        { origin: 'null' }
    ];

    for (const headers of refused) {
        it(`is refused with ${JSON.stringify(headers)}`, async () => {
            const server = await sessionServer({ trustedOrigins: ['https://trusted.example'] });
            const cookie = await login(server);

            for (const url of urls) {
                const res = await post(server, url, { host: 'app.example', cookie, ...headers }, { data: {} });

                expect(res.statusCode, url).to.equal(403);
                expect(res.headers, url).to.not.include('set-cookie');
            }
        });
    }
});

describe('a cross-site request', () => {
    const crossSite = { 'sec-fetch-site': 'cross-site' };

    async function setUp() {
        const server = await sessionServer();
        addBearer(server);
        route(server, '/api', {}, undefined, { method: '*', auth: { strategies: ['session', 'bearer'] } });
        const cookie = await login(server);
        return { server, cookie };
    }

    for (const method of ['GET', 'HEAD', 'OPTIONS', 'TRACE']) {
        it(`may use the session for ${method}`, async () => {
            const { server, cookie } = await setUp();

            const res = await server.inject({ method, url: '/api', headers: { ...crossSite, cookie } });

            expect(res.statusCode).to.equal(200);
            expect(reasons(server)).to.equal([]);
        });
    }

    it('may not use the session for DELETE', async () => {
        const { server, cookie } = await setUp();

        const res = await server.inject({ method: 'DELETE', url: '/api', headers: { ...crossSite, cookie } });

        expect(res.statusCode).to.equal(403);
        expect(reasons(server)).to.have.length(1);
        expect(reasons(server)[0]).to.match(/^Sec-Fetch-Site is neither same-origin nor none\. .*crossOrigin$/);
    });

    it('may post to a route that opts out of the check', async () => {
        const { server, cookie } = await setUp();
        const plugins = { 'iron-cookie': { crossOrigin: true } };
        route(server, '/hook', plugins, undefined, { method: 'POST', auth: 'session' });

        const res = await post(server, '/hook', { ...crossSite, cookie });

        expect(res.statusCode).to.equal(200);
        expect(reasons(server)).to.equal([]);
    });

    it('may post with other credentials', async () => {
        const { server } = await setUp();

        const res = await post(server, '/api', { ...crossSite, authorization: 'Bearer t' });

        expect(res.statusCode).to.equal(200);
        expect(reasons(server)).to.equal([]);
    });

    it('may post without a cookie', async () => {
        const { server } = await setUp();

        const res = await post(server, '/maybe', crossSite);

        expect(res.result).to.equal({ in: false });
        expect(reasons(server)).to.equal([]);
    });
});

describe('the logged reason for a refusal', () => {
    it('points to Referrer-Policy for Origin: null', async () => {
        const server = await sessionServer();

        await post(server, '/auth/login', { origin: 'null' }, { data: {} });

        const [reason] = reasons(server);
        expect(reason).to.match(/^Origin is null, .*Referrer-Policy.*crossOrigin$/);
        expect(reason).to.contain('Referrer-Policy: same-origin');
        expect(reason).to.not.contain('trustedOrigins');
    });

    it('points to trustedOrigins for any other Origin', async () => {
        const server = await sessionServer();

        await post(server, '/auth/login', { origin: 'junk' }, { data: {} });

        const [reason] = reasons(server);
        expect(reason).to.startWith('Origin does not match Host.');
        expect(reason).to.contain('trustedOrigins');
    });
});

describe('a prefetch', () => {
    const prefetches = [
        { 'sec-purpose': 'prefetch' },
        { 'sec-purpose': 'prefetch;prerender' },
        { purpose: 'prefetch' },
        { 'x-sec-purpose': 'prefetch' },
        { 'hx-request': 'true', 'hx-preloaded': 'true' }
    ];

    for (const headers of prefetches) {
        it(`cannot log out, with ${JSON.stringify(headers)}`, async () => {
            const server = await sessionServer({ revocation: {} });
            route(server, '/out', {}, async (request) => {
                await request.session().logout();
                return 'out';
            });
            const cookie = await login(server);

            const res = await get(server, '/out', { cookie, ...headers });

            const logged = server.app.logs.findLast((event) => event.data);
            expect(res.statusCode).to.equal(403);
            expect(res.headers['set-cookie']).to.be.undefined();
            expect(logged.data.code).to.equal('IRONBOUND_PREFETCH');

            const later = await post(server, '/me', { cookie });
            expect(later.statusCode).to.equal(200);
        });
    }
});

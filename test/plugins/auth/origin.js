'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { addBearer, login, post, reasons, route, script, sessionServer } = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const REQUESTS = [
    [{}, 200],
    [{ 'sec-fetch-site': 'same-origin', origin: 'https://public.example' }, 200],
    [{ 'sec-fetch-site': 'none' }, 200],
    [{ 'sec-fetch-site': 'same-site', origin: 'https://sub.app.example' }, 403],
    [{ 'sec-fetch-site': 'cross-site', origin: 'https://app.example' }, 403],
    [{ 'sec-fetch-site': 'cross-site' }, 403],
    [{ 'sec-fetch-site': 'cross-site', origin: 'https://trusted.example' }, 200],
    [{ origin: 'https://app.example' }, 200],
    [{ origin: 'https://app.example', host: 'APP.example:443' }, 200],
    [{ origin: 'https://app.example:8443' }, 403],
    [{ origin: 'https://other.example' }, 403],
    [{ origin: 'https://trusted.example' }, 200],
    [{ origin: 'null' }, 403]
];

for (const [headers, status] of REQUESTS) {
    it(`answers ${status} to an unsafe request with ${JSON.stringify(headers)}`, async () => {
        const server = await sessionServer({ trustedOrigins: ['https://trusted.example'] });
        const cookie = await login(server);

        for (const url of ['/me', '/maybe', '/auth/login', '/logout']) {
            const res = await post(server, url, { host: 'app.example', cookie, ...headers }, { data: {} });
            expect(res.statusCode, url).to.equal(status);
            expect(status === 403 && 'set-cookie' in res.headers).to.be.false();
        }
    });
}

it('allows cross-origin reads, other credentials, and routes that opt out', async () => {
    const server = await sessionServer();
    addBearer(server);
    route(server, '/hook', { 'iron-cookie': { crossOrigin: true } }, undefined, { method: 'POST', auth: 'session' });
    route(server, '/api', {}, undefined, { method: '*', auth: { strategies: ['session', 'bearer'] } });
    const cookie = await login(server);
    const cross = { 'sec-fetch-site': 'cross-site' };

    for (const method of ['GET', 'HEAD', 'OPTIONS', 'TRACE']) {
        expect((await server.inject({ method, url: '/api', headers: { ...cross, cookie } })).statusCode).to.equal(200);
    }

    expect((await post(server, '/hook', { ...cross, cookie })).statusCode).to.equal(200);
    expect((await post(server, '/api', { ...cross, authorization: 'Bearer t' })).statusCode).to.equal(200);
    expect((await post(server, '/maybe', cross)).result).to.equal({ in: false });

    expect((await server.inject({ method: 'DELETE', url: '/api', headers: { ...cross, cookie } })).statusCode).to.equal(
        403
    );
    expect(reasons(server))
        .to.have.length(1)
        .and.match(/^Sec-Fetch-Site is neither same-origin nor none\. .*crossOrigin$/);
});

it('says in the log what to do about Origin: null', async () => {
    const server = await sessionServer();
    await post(server, '/auth/login', { origin: 'null' }, { data: {} });
    await post(server, '/auth/login', { origin: 'junk' }, { data: {} });
    expect(reasons(server)[0]).to.match(/^Origin is null, .*Referrer-Policy.*crossOrigin$/);
    expect(reasons(server)[0]).to.contain('Referrer-Policy: same-origin').and.not.contain('trustedOrigins');
    expect(reasons(server)[1]).to.contain('trustedOrigins');
    expect(reasons(server)[1]).to.startWith('Origin does not match Host.');
});

it('refuses to log out for a prefetch', async () => {
    const server = await sessionServer({ revocation: {} });
    route(server, '/out', {}, (request) =>
        request
            .session()
            .logout()
            .then(() => 'out')
    );
    const cookie = await login(server);

    const browsers = [{ 'sec-purpose': 'prefetch' }, { 'sec-purpose': 'prefetch;prerender' }, { purpose: 'prefetch' }];

    for (const headers of [
        ...browsers,
        { 'x-sec-purpose': 'prefetch' },
        { 'hx-request': 'true', 'hx-preloaded': 'true' }
    ]) {
        const res = await server.inject({ url: '/out', headers: { cookie, ...headers } });
        expect([
            res.statusCode,
            res.headers['set-cookie'],
            server.app.logs.findLast(({ data }) => data).data.code
        ]).to.equal([403, undefined, 'IRONBOUND_PREFETCH']);
    }

    expect((await post(server, '/me', { cookie })).statusCode).to.equal(200);
});

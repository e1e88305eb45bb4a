'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { addBearer, get, login, route, script, sessionServer } = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

async function cacheControl(handler, options, { isSignedIn = true } = {}) {
    const server = await sessionServer();
    route(server, '/page', {}, handler, { auth: { strategy: 'session', mode: 'try' }, ...options });
    return (await get(server, '/page', isSignedIn ? { cookie: await login(server) } : {})).headers;
}

const PUBLIC = 'public, max-age=60, s-maxage=600';

it('forbids storing a signed-in response that declares nothing', async () => {
    expect(await cacheControl(() => 'mine')).to.include({ 'cache-control': 'no-store' });
    expect(await cacheControl(() => 'mine', { cache: false })).to.include({ 'cache-control': 'no-store' });
    expect(await cacheControl(() => 'anyone', {}, { isSignedIn: false })).to.include({ 'cache-control': 'no-cache' });
});

it("leaves a signed-in response what the handler or hapi's cache option declares", async () => {
    expect(await cacheControl((_, h) => h.response('mine').header('cache-control', 'no-cache'))).to.include({
        'cache-control': 'no-cache'
    });
    expect(await cacheControl(() => 'mine', { cache: { expiresIn: 5000 } })).to.include({
        'cache-control': 'max-age=5, must-revalidate, private'
    });
    expect(await cacheControl(() => 'mine', { cache: { otherwise: PUBLIC } })).to.include({
        'cache-control': 'private, max-age=60'
    });
});

it('never lets a response with the cookie be shared', async () => {
    const headers = await cacheControl(
        async (request, h) => {
            await request.session().login({});
            return h
                .response('in')
                .header('cache-control', PUBLIC)
                .header('cdn-cache-control', 'max-age=9')
                .header('surrogate-control', 'max-age=9');
        },
        {},
        { isSignedIn: false }
    );

    expect(headers['cache-control']).to.equal('private, max-age=60');
    expect(Object.keys(headers).filter((name) => name.endsWith('-control'))).to.equal(['cache-control']);
    expect(await cacheControl((_, h) => h.response('out').unstate('sid'), {}, { isSignedIn: false })).to.include({
        'cache-control': 'no-store'
    });
    expect(await cacheControl((_, h) => h.response('hi').state('theme', 'dark'), {}, { isSignedIn: false })).to.include(
        { 'cache-control': 'no-cache' }
    );
});

it('protects injected credentials, and leaves other schemes alone', async () => {
    const server = await sessionServer();
    addBearer(server);
    route(server, '/api', {}, undefined, { auth: 'bearer' });

    expect(
        (await server.inject({ url: '/me', auth: { strategy: 'session', credentials: {} } })).headers['cache-control']
    ).to.equal('no-store');
    expect((await get(server, '/api', { authorization: 'Bearer t' })).headers['cache-control']).to.equal('no-cache');
});

'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const {
    addBearer,
    cookieOf,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    post,
    route,
    script,
    sessionServer
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const CLIENTS = [
    [{ accept: 'text/html,application/xhtml+xml,*/*;q=0.8' }, 303],
    [{ accept: 'text/html', 'sec-fetch-mode': 'cors' }, 303],
    [{}, 303],
    [{ accept: '*/*', 'sec-fetch-mode': 'navigate' }, 303],
    [{ accept: '*/*', 'sec-fetch-mode': 'cors' }, 401],
    [{ accept: 'application/json, text/plain, */*' }, 401],
    [{ accept: 'image/png' }, 401]
];

for (const [headers, status] of CLIENTS) {
    it(`answers ${status} without a session to ${JSON.stringify(headers)}`, async () => {
        const res = await get(await sessionServer({ redirectTo: '/login' }), '/me', headers);
        expect(res.statusCode).to.equal(status);
        expect(res.headers['set-cookie']).to.be.undefined();
    });
}

it('adds the path and query as next, for a read only', async () => {
    const server = await sessionServer({ redirectTo: '/login?lang=en#form' });
    const res = await get(server, '/me?a=1&b=%2F');

    expect(res.headers).to.include({
        location: '/login?lang=en&next=%2Fme%3Fa%3D1%26b%3D%252F#form',
        'cache-control': 'no-store'
    });
    expect((await post(server, '/me')).headers.location).to.equal('/login?lang=en#form');
});

it('clears a bad cookie as it redirects, even on a route with a response schema', async () => {
    const server = await sessionServer({ redirectTo: '/login' });
    route(server, '/typed', {}, undefined, { auth: 'session', response: { schema: Joi.object({ ok: true }) } });

    const res = await get(server, '/typed', { cookie: 'sid=junk' });
    expect([res.statusCode, cookieOf(res)]).to.equal([303, 'sid=']);
});

it('takes redirectTo from the route, or from a function', async () => {
    const server = await sessionServer({ redirectTo: (request) => JSON.parse(request.query.to) });
    route(server, '/own', { 'iron-cookie': { redirectTo: '/elsewhere' } }, undefined, { auth: 'session' });
    route(server, '/api', { 'iron-cookie': { redirectTo: false } }, undefined, { auth: 'session' });

    expect((await get(server, '/own')).headers.location).to.equal('/elsewhere?next=%2Fown');
    expect((await get(server, '/api')).statusCode).to.equal(401);
    expect((await get(server, '/me?to="/in"')).headers.location).to.startWith('/in?next=');
    expect((await get(server, '/me?to=false')).statusCode).to.equal(401);
    expect((await get(server, '/me?to=true')).statusCode).to.equal(500);
    expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
});

it('does not redirect the login page to itself', async () => {
    expect((await get(await sessionServer({ redirectTo: '/me?from=x' }), '/me')).statusCode).to.equal(401);
});

it('never redirects in try or optional mode', async () => {
    const server = await sessionServer({ redirectTo: '/login' });
    route(server, '/optional', {}, undefined, { auth: { strategy: 'session', mode: 'optional' } });

    for (const url of ['/maybe', '/optional']) {
        const res = await get(server, url, { ...HTML, cookie: 'sid=junk' });
        expect([res.statusCode, cookieOf(res)]).to.equal([200, 'sid=']);
    }
});

it('tries a later strategy before it redirects', async () => {
    const server = await sessionServer({ redirectTo: '/login' });
    addBearer(server);
    route(server, '/either', {}, undefined, { auth: { strategies: ['session', 'bearer'] } });

    expect((await get(server, '/either', { authorization: 'Bearer t', cookie: 'sid=junk' })).statusCode).to.equal(200);
    expect((await get(server, '/either', { authorization: 'Bearer bad' })).result.message).to.equal('Bad token');
    expect((await get(server, '/either', JSON_ONLY)).headers['www-authenticate']).to.equal('iron-cookie, Bearer');
    expect((await get(server, '/either')).headers).to.include({
        location: '/login?next=%2Feither',
        'cache-control': 'no-store'
    });
});

it('gives server.auth.test() an error rather than a redirect', async () => {
    const server = await sessionServer({ redirectTo: '/login' });
    addBearer(server);
    route(
        server,
        '/test',
        {},
        (request) => server.auth.test('session', request).catch((err) => err.output.statusCode),
        { auth: 'bearer' }
    );
    expect((await get(server, '/test', { authorization: 'Bearer t' })).result).to.equal(401);
});

it('returns only to a path on this site', async () => {
    const { returnTo } = (await get(await sessionServer(), '/maybe')).request.session();

    expect(returnTo('/contracts/1?q=a%20b#top')).to.equal('/contracts/1?q=a%20b#top');
    expect(returnTo('//other.example')).to.equal('/');
    for (const next of [
        '//other.example',
        '/\\other.example',
        'https://other.example',
        '/\t/other.example',
        '/.//other.example',
        '/a\r\nb: c',
        '/日本',
        '',
        undefined,
        ['/a']
    ]) {
        expect(returnTo(next, '/home')).to.equal('/home');
    }
});

it('takes another name for next, or none, and leaves a login URL its own', async () => {
    const location = async (options) =>
        (await get(await sessionServer({ redirectTo: '/login', ...options }), '/me')).headers.location;

    expect([await location({ nextParam: 'return_to' }), await location({ nextParam: false })]).to.equal([
        '/login?return_to=%2Fme',
        '/login'
    ]);
    expect([
        await location({ redirectTo: '/login?next=%2Fhome' }),
        await location({ redirectTo: '/login?context=1' })
    ]).to.equal(['/login?next=%2Fhome', '/login?context=1&next=%2Fme']);
});

it('answers htmx with 401 and HX-Redirect, to come back to the page in the address bar', async () => {
    const server = await sessionServer({ redirectTo: '/login' });
    addBearer(server);
    route(server, '/either', {}, undefined, { auth: { strategies: ['session', 'bearer'] } });
    const swap = {
        'hx-request': 'true',
        'hx-current-url': 'https://app.example/list?page=2',
        'sec-fetch-mode': 'cors'
    };

    const answers = [
        await get(server, '/me', { ...swap, accept: '*/*' }),
        await post(server, '/me', { ...swap, ...HTML }),
        await get(server, '/either', { ...swap, 'hx-boosted': 'true' }),
        await get(server, '/me', { 'hx-request': 'true' }),
        await get(server, '/either', { ...swap, authorization: 'Bearer bad' })
    ];

    expect(answers.map((res) => res.statusCode)).to.equal(Array(5).fill(401));
    expect(answers.map((res) => res.headers['hx-redirect'])).to.equal([
        ...Array(2).fill('/login?next=%2Flist%3Fpage%3D2'),
        '/login?next=%2Feither',
        '/login?next=%2Fme',
        undefined
    ]);
    expect(answers[0].headers['cache-control']).to.equal('no-store');

    server.ext('onPreResponse', ({ query }, h) =>
        h.response('own').code(Number(query.status)).header('hx-redirect', '/own')
    );
    for (const status of [200, 401]) {
        expect((await get(server, `/me?status=${status}`, swap)).headers['hx-redirect']).to.equal('/own');
    }
});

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

const { describe, it } = (exports.lab = script(Lab.script()));

/** Its route /either tries the session, and then a bearer token. */
async function twoStrategyServer() {
    const server = await sessionServer({ redirectTo: '/login' });
    addBearer(server);
    route(server, '/either', {}, undefined, { auth: { strategies: ['session', 'bearer'] } });
    return server;
}

describe('a request without a session', () => {
    const clients = [
        [{ accept: 'text/html,application/xhtml+xml,*/*;q=0.8' }, 303],
        [{ accept: 'text/html', 'sec-fetch-mode': 'cors' }, 303],
        [{}, 303],
        [{ accept: '*/*', 'sec-fetch-mode': 'navigate' }, 303],
        [{ accept: '*/*', 'sec-fetch-mode': 'cors' }, 401],
        [{ accept: 'application/json, text/plain, */*' }, 401],
        [{ accept: 'image/png' }, 401]
    ];

    for (const [headers, status] of clients) {
        it(`gets ${status} with ${JSON.stringify(headers)}`, async () => {
            const server = await sessionServer({ redirectTo: '/login' });

            const res = await get(server, '/me', headers);

            expect(res.statusCode).to.equal(status);
            expect(res.headers['set-cookie']).to.be.undefined();
        });
    }

    it('has its bad cookie cleared by the redirect, even on a route with a response schema', async () => {
        const server = await sessionServer({ redirectTo: '/login' });
        route(server, '/typed', {}, undefined, { auth: 'session', response: { schema: Joi.object({ ok: true }) } });

        const res = await get(server, '/typed', { cookie: 'sid=junk' });

        expect(res.statusCode).to.equal(303);
        expect(cookieOf(res)).to.equal('sid=');
    });

    it('is not redirected from the login page to itself', async () => {
        const server = await sessionServer({ redirectTo: '/me?from=x' });

        const res = await get(server, '/me');

        expect(res.statusCode).to.equal(401);
    });

    for (const mode of ['try', 'optional']) {
        it(`is not redirected in mode ${mode}`, async () => {
            const server = await sessionServer({ redirectTo: '/login' });
            route(server, '/open', {}, undefined, { auth: { strategy: 'session', mode } });

            const res = await get(server, '/open', { ...HTML, cookie: 'sid=junk' });

            expect(res.statusCode).to.equal(200);
            expect(cookieOf(res)).to.equal('sid=');
        });
    }

    it('gives server.auth.test() an error rather than a redirect', async () => {
        const server = await twoStrategyServer();
        const handler = (request) => server.auth.test('session', request).catch((err) => err.output.statusCode);
        route(server, '/test', {}, handler, { auth: 'bearer' });

        const res = await get(server, '/test', { authorization: 'Bearer t' });

        expect(res.result).to.equal(401);
    });
});

describe('redirectTo', () => {
    const fromQuery = { redirectTo: (request) => JSON.parse(request.query.to) };

    it("is the route's, if that has one", async () => {
        const server = await sessionServer(fromQuery);
        route(server, '/own', { 'iron-cookie': { redirectTo: '/elsewhere' } }, undefined, { auth: 'session' });

        const res = await get(server, '/own');

        expect(res.headers.location).to.equal('/elsewhere?next=%2Fown');
    });

    it('can be turned off for a route', async () => {
        const server = await sessionServer(fromQuery);
        route(server, '/api', { 'iron-cookie': { redirectTo: false } }, undefined, { auth: 'session' });

        const res = await get(server, '/api');

        expect(res.statusCode).to.equal(401);
    });

    it('can be a function that gives a URL', async () => {
        const res = await get(await sessionServer(fromQuery), '/me?to="/in"');

        expect(res.headers.location).to.startWith('/in?next=');
    });

    it('can be a function that gives false', async () => {
        const res = await get(await sessionServer(fromQuery), '/me?to=false');

        expect(res.statusCode).to.equal(401);
    });

    it('fails for a function that gives anything else', async () => {
        const server = await sessionServer(fromQuery);

        const res = await get(server, '/me?to=true');

        expect(res.statusCode).to.equal(500);
        expect(lastError(server).code).to.equal('IRONBOUND_INVALID_RESULT');
    });
});

describe('next', () => {
    it('is the path and query of a GET', async () => {
        const server = await sessionServer({ redirectTo: '/login?lang=en#form' });

        const res = await get(server, '/me?a=1&b=%2F', { host: 'app.example', referer: 'https://app.example/list' });

        expect(res.headers.location).to.equal('/login?lang=en&next=%2Fme%3Fa%3D1%26b%3D%252F#form');
        expect(res.headers['cache-control']).to.equal('no-store');
    });

    it('is left out for a POST without a Referer', async () => {
        const server = await sessionServer({ redirectTo: '/login?lang=en#form' });

        const res = await post(server, '/me');

        expect(res.headers.location).to.equal('/login?lang=en#form');
    });

    it('is the page of this site that a form was posted from', async () => {
        const server = await sessionServer({ redirectTo: '/login' });

        const res = await post(server, '/me', { host: 'app.example', referer: 'https://app.example/edit?id=7' });

        expect(res.statusCode).to.equal(303);
        expect(res.headers.location).to.equal('/login?next=%2Fedit%3Fid%3D7');
    });

    const foreignReferers = [
        'https://other.example/edit',
        'https://app.example:8443/edit',
        'https://app.example@other.example/edit',
        'https://app.example//other.example',
        'https://app.example/\\other.example',
        'android-app://app.example/edit',
        'https://',
        '/edit'
    ];

    for (const referer of foreignReferers) {
        it(`is left out for a POST with the Referer ${referer}`, async () => {
            const server = await sessionServer({ redirectTo: '/login' });

            const res = await post(server, '/me', { host: 'app.example', referer });

            expect(res.headers.location).to.equal('/login');
        });
    }

    const variants = {
        'takes another name': [{ nextParam: 'return_to' }, '/login?return_to=%2Fme'],
        'can be turned off': [{ nextParam: false }, '/login'],
        "gives way to the login URL's own": [{ redirectTo: '/login?next=%2Fhome' }, '/login?next=%2Fhome'],
        'is added beside a name that ends alike': [{ redirectTo: '/login?context=1' }, '/login?context=1&next=%2Fme']
    };

    for (const [title, [options, location]] of Object.entries(variants)) {
        it(title, async () => {
            const server = await sessionServer({ redirectTo: '/login', ...options });

            const res = await get(server, '/me');

            expect(res.headers.location).to.equal(location);
        });
    }
});

describe('returnTo()', () => {
    async function getReturnTo() {
        const { request } = await get(await sessionServer(), '/maybe');
        return request.session().returnTo;
    }

    it('gives a path on this site back', async () => {
        const returnTo = await getReturnTo();

        expect(returnTo('/contracts/1?q=a%20b#top')).to.equal('/contracts/1?q=a%20b#top');
    });

    it('falls back to the home page', async () => {
        const returnTo = await getReturnTo();

        expect(returnTo('//other.example')).to.equal('/');
    });

    const refused = [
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
    ];

    for (const next of refused) {
        it(`gives the fallback for ${JSON.stringify(next)}`, async () => {
            const returnTo = await getReturnTo();

            expect(returnTo(next, '/home')).to.equal('/home');
        });
    }
});

describe('a route with a later strategy', () => {
    it('lets that strategy authenticate the request', async () => {
        const res = await get(await twoStrategyServer(), '/either', { authorization: 'Bearer t', cookie: 'sid=junk' });

        expect(res.statusCode).to.equal(200);
    });

    it("keeps that strategy's refusal", async () => {
        const res = await get(await twoStrategyServer(), '/either', { authorization: 'Bearer bad' });

        expect(res.result.message).to.equal('Bad token');
    });

    it('names both schemes to a program', async () => {
        const res = await get(await twoStrategyServer(), '/either', JSON_ONLY);

        expect(res.headers['www-authenticate']).to.equal('iron-cookie, Bearer');
    });

    it('redirects once that strategy has found nothing either', async () => {
        const res = await get(await twoStrategyServer(), '/either');

        expect(res.headers.location).to.equal('/login?next=%2Feither');
        expect(res.headers['cache-control']).to.equal('no-store');
    });
});

describe('htmx without a session', () => {
    const swap = {
        'hx-request': 'true',
        'hx-current-url': 'https://app.example/list?page=2',
        'sec-fetch-mode': 'cors'
    };
    const toAddressBar = '/login?next=%2Flist%3Fpage%3D2';

    const cases = {
        'comes back to the address bar after a swap': [get, '/me', { ...swap, accept: '*/*' }, toAddressBar],
        'comes back to the address bar after a POST': [post, '/me', { ...swap, ...HTML }, toAddressBar],
        'comes back to a boosted link': [get, '/either', { ...swap, 'hx-boosted': 'true' }, '/login?next=%2Feither'],
        'comes back to its URL without HX-Current-URL': [get, '/me', { 'hx-request': 'true' }, '/login?next=%2Fme'],
        'is sent nowhere if another strategy refuses': [get, '/either', { ...swap, authorization: 'Bearer bad' }]
    };

    for (const [title, [send, url, headers, target]] of Object.entries(cases)) {
        it(title, async () => {
            const res = await send(await twoStrategyServer(), url, headers);

            expect(res.statusCode).to.equal(401);
            expect(res.headers['hx-redirect']).to.equal(target);
        });
    }

    it('gets an answer that no cache keeps', async () => {
        const res = await get(await twoStrategyServer(), '/me', { ...swap, accept: '*/*' });

        expect(res.headers['cache-control']).to.equal('no-store');
    });

    for (const status of [200, 401]) {
        it(`keeps the HX-Redirect of an extension's ${status}`, async () => {
            const server = await twoStrategyServer();
            server.ext('onPreResponse', (_, h) => h.response('own').code(status).header('hx-redirect', '/own'));

            const res = await get(server, '/me', swap);

            expect(res.headers['hx-redirect']).to.equal('/own');
        });
    }
});

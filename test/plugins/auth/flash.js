'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Iron = require('@hapi/iron');
const Lab = require('@hapi/lab');

const FORMAT_2 = require('../../fixtures/format-2.json');
const { Browser } = require('../../support/caches');
const { send } = require('../../support/http');
const {
    cookieOf,
    DAY,
    expectCode,
    fullServer,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    MINUTE,
    PASSWORD,
    post,
    reasons,
    route,
    script,
    statusWith,
    travel,
    varyOf
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FILES = {
    'page.hbs': '[{{flash}}]',
    'framed.hbs': '{{fragment "/"}}[{{flash}}]',
    'broken.hbs': '{{> (lookup . "none")}}'
};

async function setUp(viewOptions, strategyOptions) {
    const server = await fullServer(FILES, viewOptions, strategyOptions);
    const browser = new Browser();

    route(server, '/', { template: 'page', cacheable: { privacy: 'public', maxAge: 60, tags: 'page', etag: () => 1 } });
    route(server, '/view', {}, ({ query }, h) => h.view('page', query).etag('v1'));
    route(server, '/take', { cacheable: 'public, max-age=60' }, (request) => request.session().takeFlash());
    route(
        server,
        '/flash',
        {},
        async (request, h) => {
            await Promise.all(request.payload.map((value) => request.session().flash(value)));
            return h.redirect('/');
        },
        { method: 'POST' }
    );

    return {
        server,
        browser,
        flash: async (...values) => browser.accept(await post(server, '/flash', browser.headers, values)),
        visit: async (url = '/', headers, method) =>
            browser.accept(await server.inject({ url, method, headers: { ...browser.headers, ...headers } }))
    };
}

for (const url of ['/', '/view']) {
    it(`shows messages once on ${url}, without a login, and lets no cache hide or repeat them`, async () => {
        for (const asView of [false, true]) {
            const { browser, flash, visit } = await setUp({ asView });
            const { etag } = (await visit(url)).headers;
            await flash('<a>', 'b');
            await flash('c');

            const res = await visit(url, { 'if-none-match': etag });
            expect([
                res.payload,
                res.headers['cache-control'],
                res.headers.etag,
                res.headers['surrogate-key']
            ]).to.equal(['[&lt;a&gt;,b,c]', 'no-store', undefined, undefined]);
            expect([browser.headers, (await visit(url, { 'if-none-match': etag })).statusCode]).to.equal([{}, 304]);
        }
    });
}

it('leaves them waiting through all that is not a whole page', async () => {
    const { server, flash, visit } = await setUp({ errors: 'page' });
    route(server, '/redirect', {}, (_, h) => h.view('page').redirect('/'));
    route(server, '/feed', {}, (_, h) => h.view('page', {}, { contentType: 'text/plain' }));
    route(server, '/broken', { template: 'broken' });
    route(server, '/framed', { template: 'framed' });
    await flash('Saved');

    const others = [
        ['/', JSON_ONLY],
        ['/view', JSON_ONLY],
        ['/', { 'sec-purpose': 'prefetch' }],
        ['/', { 'hx-request': 'true' }],
        ['/', {}, 'HEAD'],
        ['/redirect'],
        ['/feed'],
        ['/view', { 'sec-fetch-dest': 'script' }],
        ['/view', { accept: 'image/png,*/*;q=0.8' }],
        ['/broken', HTML]
    ];

    for (const request of others) {
        const res = await visit(...request);
        expect([res.payload.includes('Saved'), cookieOf(res)], JSON.stringify(request)).to.equal([false, undefined]);
    }

    expect((await visit('/framed', { 'hx-request': 'true', 'hx-boosted': 'true' })).payload).to.equal('[][Saved]');
    await flash('Gone');
    route(server, '/failed', { template: 'page' }, (_, h) => h.response({}).code(503));
    expect((await visit('/failed')).payload).to.equal('[]');
    expect((await visit('/unknown', HTML)).payload).to.equal('[Gone]');
});

it('forgets a message after five minutes', async () => {
    const { browser, flash, visit } = await setUp();
    travel(0);
    expect((await flash('old')).headers['set-cookie'][0]).to.match(
        /^sid\.flash=Fe26\S+; Max-Age=300; .*; Secure; HttpOnly; SameSite=Lax; Path=\/$/
    );
    travel(3 * MINUTE);
    await flash('new');
    travel(2 * MINUTE);
    expect((await visit()).payload).to.equal('[new]');

    await flash('late');
    travel(5 * MINUTE);
    expect([(await visit()).payload, browser.headers]).to.equal(['[]', {}]);
});

it('shows a message in only one of two tabs', async () => {
    const { server, flash } = await setUp();
    const cookie = cookieOf(await flash('Saved'));
    expect(
        (await Promise.all([1, 2].map(() => get(server, '/', { cookie })))).map((res) => res.payload).sort()
    ).to.equal(['[Saved]', '[]']);
});

it('does not let a slow page clear a newer message', async () => {
    const { server, flash, visit } = await setUp();
    route(server, '/slow', { template: 'page' }, () => flash('second').then(() => ({})));
    await flash('first');
    expect([(await visit('/slow')).payload, (await visit()).payload]).to.equal(['[first]', '[second]']);
});

it('gives a handler any JSON value, once', async () => {
    const { flash, visit } = await setUp({}, { password: Buffer.alloc(32, 1) });
    const values = [{ kind: 'info', text: 'é' }, [1], 0, false, null, ''];
    await flash(...values);

    const [full, empty] = [await visit('/take', JSON_ONLY), await visit('/take', JSON_ONLY)];
    expect([full.result, full.headers['cache-control'], empty.result, varyOf(empty)]).to.equal([
        values,
        'no-store',
        [],
        ['cookie']
    ]);
});

it('shows a message on the page of the request that left it, and keeps none from a request that fails', async () => {
    const { server, browser, visit } = await setUp();
    route(server, '/now', { template: 'page' }, (request) =>
        request
            .session()
            .flash('now')
            .then(() => (request.query.fail ? Boom.badGateway() : {}))
    );
    route(server, '/taken', { template: 'page' }, (request) => request.session().takeFlash());

    expect([(await visit('/now')).payload, (await visit('/now?fail=1')).statusCode, browser.headers]).to.equal([
        '[now]',
        502,
        {}
    ]);
    expect((await visit('/taken', { cookie: 'sid.flash=junk' })).payload).to.equal('[]');
});

it("never replaces the application's own flash", async () => {
    const [own, global] = [await setUp(), await setUp({ context: () => ({ flash: 'global' }) })];
    await Promise.all([own.flash('Saved'), global.flash('Saved')]);

    expect([(await own.visit('/view?flash=own')).payload, (await own.visit('/view')).payload]).to.equal([
        '[own]',
        '[Saved]'
    ]);
    expect([(await global.visit()).payload, (await global.visit('/take')).result]).to.equal(['[global]', ['Saved']]);
});

it('refuses what is too large or not JSON, and makes room for a new message', async () => {
    const { server, flash, visit } = await setUp();
    await flash('kept');
    expect([(await flash('x'.repeat(3000))).statusCode, lastError(server).code]).to.equal([
        500,
        'IRONBOUND_COOKIE_TOO_LARGE'
    ]);

    const { request } = await visit('/take');
    expect(request.response.source).to.equal(['kept']);
    await expectCode(() => request.session().flash(undefined), 'INVALID_DATA', 'A flash message must be a JSON value');
    await expectCode(() => request.session().flash(1n), 'INVALID_DATA', /^A flash message must be JSON/);

    for (const letter of 'abc') {
        await flash(letter.repeat(1000));
    }

    expect([(await visit('/take')).result.map(([letter]) => letter), reasons(server)]).to.equal([
        ['b', 'c'],
        ['The oldest flash message made room for a new one']
    ]);
});

it("is sealed so that it passes for no session and no other strategy's messages", async () => {
    const { server, flash, visit } = await setUp(
        {},
        { legacy: { password: PASSWORD, until: new Date(Date.now() + DAY) } }
    );
    server.auth.strategy('admin', 'iron-cookie', { password: PASSWORD, cookie: { name: 'admin' } });
    const value = cookieOf(await (await setUp()).flash('Saved')).replace('sid.flash=', '');

    await expect(Iron.unseal(value, PASSWORD, Iron.defaults)).to.reject('Bad hmac value');
    expect(await statusWith(server, `sid=${value}`)).to.equal(401);
    expect([
        (await visit('/', { cookie: `admin.flash=${value}` })).payload,
        (await visit('/', { cookie: `sid.flash=${value}` })).payload
    ]).to.equal(['[]', '[Saved]']);
    expect([(await flash('ambiguous')).statusCode, lastError(server).code]).to.equal([
        500,
        'IRONBOUND_UNKNOWN_STRATEGY'
    ]);
});

it('leaves no message on a context that every request shares', async () => {
    const { server, flash, visit } = await setUp();
    const shared = new (class Model {})();
    route(server, '/shared', {}, (_, h) => h.view('page', shared));
    route(server, '/list', {}, (_, h) => h.view('page', []));

    await flash('Saved');
    expect([
        (await visit('/list')).payload,
        (await visit('/shared')).payload,
        (await get(server, '/shared')).payload
    ]).to.equal(['[]', '[Saved]', '[]']);
});

it('keeps a message that was rendered but never seen', async () => {
    const { server, browser, flash, visit } = await setUp();
    server.ext('onPreResponse', ({ query, raw }, h) =>
        query.abort
            ? new Promise((resolve) => raw.res.once('close', () => resolve(h.continue)).destroy())
            : query.redirect
              ? h.redirect('/')
              : h.continue
    );
    route(server, '/stream', {}, (_, h) => h.view('page').type('text/vnd.turbo-stream.html'));
    await flash('Saved');

    await visit('/?redirect=1');
    await visit('/stream');
    await server.inject({ url: '/?abort=1', headers: browser.headers }).catch(() => undefined);

    await server.start();
    const show = async () => (await send(server.info, '/', browser.headers)).body;
    expect([await show(), await show()]).to.equal(['[Saved]', '[]']);
});

it('does not let a slow page clear what came after another tab showed its message', async () => {
    const { server, flash, visit } = await setUp();
    route(server, '/slow', { template: 'page' }, () =>
        visit()
            .then(() => flash('second'))
            .then(() => ({}))
    );
    await flash('first');
    expect([(await visit('/slow')).payload, (await visit()).payload]).to.equal(['[]', '[second]']);
});

it("drops earlier messages at logout, and keeps the logout's own", async () => {
    const { server, browser, flash, visit } = await setUp();
    route(server, '/out', {}, async (request) => {
        await (request.query.say && request.session().flash(request.query.say));
        return request
            .session()
            .logout()
            .then(() => 'out');
    });

    for (const [url, shown] of [
        ['/out', '[]'],
        ['/out?say=Bye', '[Bye]']
    ]) {
        await flash('For Ada');
        await visit(url);
        expect((await (await setUp()).visit('/', browser.headers)).payload).to.equal(shown);
    }
});

// The sample stands for what is in browsers. It is never regenerated.

it('opens the format 1 flash cookie', async () => {
    travel(FORMAT_2.validAt - Date.now());
    expect((await (await setUp()).visit('/take', { cookie: FORMAT_2.flashCookie })).result).to.equal(FORMAT_2.flash);
});

it('keeps a message whose page an extension answers with HX-Redirect', async () => {
    const { server, flash, visit } = await setUp();
    server.ext('onPreResponse', ({ query, response }, h) =>
        query.leave ? response.header('hx-redirect', '/') : h.continue
    );
    await flash('Saved');

    await visit('/?leave=1', { 'hx-request': 'true', 'hx-boosted': 'true' });
    expect((await visit()).payload).to.equal('[Saved]');
});

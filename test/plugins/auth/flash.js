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

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = {
    'page.hbs': '[{{flash}}]',
    'framed.hbs': '{{fragment "/"}}[{{flash}}]',
    'broken.hbs': '{{> (lookup . "none")}}'
};

const BOOSTED = { 'hx-request': 'true', 'hx-boosted': 'true' };

/**
 * A server and a browser that keeps its cookies. `flash(...values)` leaves messages, `visit(url)` gives a response,
 * and `page(url)` gives its body, which has the messages in brackets.
 */
async function setUp(viewOptions, strategyOptions) {
    const server = await fullServer(FILES, viewOptions, strategyOptions);
    const browser = new Browser();

    route(server, '/', { template: 'page', cacheable: { privacy: 'public', maxAge: 60, tags: 'page', etag: () => 1 } });
    route(server, '/view', {}, ({ query }, h) => h.view('page', query).etag('v1'));
    route(server, '/take', { cacheable: 'public, max-age=60' }, (request) => request.session().takeFlash());
    server.route({
        method: 'POST',
        path: '/flash',
        handler: async (request, h) => {
            await Promise.all(request.payload.map((value) => request.session().flash(value)));
            return h.redirect('/');
        }
    });

    async function flash(...values) {
        const res = await post(server, '/flash', browser.headers, values);
        return browser.accept(res);
    }

    async function visit(url, headers, method) {
        const res = await server.inject({ url, method, headers: { ...browser.headers, ...headers } });
        return browser.accept(res);
    }

    async function page(url, headers) {
        const res = await visit(url, headers);
        return res.payload;
    }

    return { server, browser, flash, visit, page };
}

describe('a page with flash messages', () => {
    for (const url of ['/', '/view']) {
        for (const asView of [false, true]) {
            it(`is kept from every cache, on ${url} with asView ${asView}`, async () => {
                const { flash, visit } = await setUp({ asView });
                const cached = await visit(url);
                await flash('<a>', 'b');
                await flash('c');

                const res = await visit(url, { 'if-none-match': cached.headers.etag });

                expect(res.payload).to.equal('[&lt;a&gt;,b,c]');
                expect(res.headers['cache-control']).to.equal('no-store');
                expect(res.headers.etag).to.be.undefined();
                expect(res.headers['surrogate-key']).to.be.undefined();
            });

            it(`is sent once, on ${url} with asView ${asView}`, async () => {
                const { browser, flash, visit } = await setUp({ asView });
                const cached = await visit(url);
                const conditional = { 'if-none-match': cached.headers.etag };
                await flash('<a>', 'b');
                await flash('c');

                await visit(url, conditional);
                expect(browser.headers).to.equal({});

                const next = await visit(url, conditional);
                expect(next.statusCode).to.equal(304);
            });
        }
    }

    it('may be a boosted page, whose fragments show none', async () => {
        const { server, flash, page } = await setUp({ errors: 'page' });
        route(server, '/framed', { template: 'framed' });

        await flash('Saved');

        expect(await page('/framed', BOOSTED)).to.equal('[][Saved]');
    });

    it('may be the error page of a 404, but not a page with a 503', async () => {
        const { server, flash, page } = await setUp({ errors: 'page' });
        route(server, '/failed', { template: 'page' }, (_, h) => h.response({}).code(503));

        await flash('Gone');

        expect(await page('/failed')).to.equal('[]');
        expect(await page('/unknown', HTML)).to.equal('[Gone]');
    });

    it('may be the answer to the request that left them', async () => {
        const { server, browser, page } = await setUp();
        route(server, '/now', { template: 'page' }, async (request) => {
            await request.session().flash('now');
            return {};
        });

        const body = await page('/now');

        expect(body).to.equal('[now]');
        expect(browser.headers).to.equal({});
    });

    it('leaves none on a context that every request shares', async () => {
        const { server, flash, page } = await setUp();
        class Model {}
        const shared = new Model();
        route(server, '/shared', {}, (_, h) => h.view('page', shared));
        await flash('Saved');

        const own = await page('/shared');
        const strangers = await get(server, '/shared');

        expect(own).to.equal('[Saved]');
        expect(strangers.payload).to.equal('[]');
    });
});

describe('a flash message goes on waiting', () => {
    const others = {
        "a template route's JSON": { url: '/', headers: JSON_ONLY },
        'a view for a client that asks for JSON': { url: '/view', headers: JSON_ONLY },
        'a prefetch': { url: '/', headers: { 'sec-purpose': 'prefetch' } },
        'an htmx request for part of a page': { url: '/', headers: { 'hx-request': 'true' } },
        'a HEAD request': { url: '/', method: 'HEAD' },
        'a view that redirects': { url: '/redirect' },
        'a view that is not HTML': { url: '/feed' },
        'a request for a script': { url: '/view', headers: { 'sec-fetch-dest': 'script' } },
        'a request for an image': { url: '/view', headers: { accept: 'image/png,*/*;q=0.8' } },
        'a page that fails to render': { url: '/broken', headers: HTML }
    };

    for (const [name, { url, headers, method }] of Object.entries(others)) {
        it(`through ${name}`, async () => {
            const { server, flash, visit, page } = await setUp({ errors: 'page' });
            route(server, '/redirect', {}, (_, h) => h.view('page').redirect('/'));
            route(server, '/feed', {}, (_, h) => h.view('page', {}, { contentType: 'text/plain' }));
            route(server, '/broken', { template: 'broken' });
            await flash('Saved');

            const res = await visit(url, headers, method);

            expect(res.payload).to.not.contain('Saved');
            expect(cookieOf(res)).to.be.undefined();
            expect(await page('/')).to.equal('[Saved]');
        });
    }

    it('through a view whose context is an array', async () => {
        const { server, flash, page } = await setUp();
        route(server, '/list', {}, (_, h) => h.view('page', []));

        await flash('Saved');

        expect(await page('/list')).to.equal('[]');
        expect(await page('/')).to.equal('[Saved]');
    });

    it('through a Turbo stream', async () => {
        const { server, flash, visit, page } = await setUp();
        route(server, '/stream', {}, (_, h) => h.view('page').type('text/vnd.turbo-stream.html'));
        await flash('Saved');

        await visit('/stream');

        expect(await page('/')).to.equal('[Saved]');
    });

    it('when an extension replaces its page with a redirect', async () => {
        const { server, flash, visit, page } = await setUp();
        server.ext('onPreResponse', ({ query }, h) => (query.redirect ? h.redirect('/') : h.continue));
        await flash('Saved');

        await visit('/?redirect=1');

        expect(await page('/')).to.equal('[Saved]');
    });

    it('when an extension adds HX-Redirect to its page', async () => {
        const { server, flash, visit, page } = await setUp();
        server.ext('onPreResponse', ({ query, response }, h) => {
            return query.leave ? response.header('hx-redirect', '/') : h.continue;
        });
        await flash('Saved');

        await visit('/?leave=1', BOOSTED);

        expect(await page('/')).to.equal('[Saved]');
    });

    it('when the connection closes before its page is sent', async () => {
        const { server, browser, flash } = await setUp();
        server.ext('onPreResponse', async ({ query, raw }, h) => {
            if (query.abort) {
                const closed = new Promise((resolve) => raw.res.once('close', resolve));
                raw.res.destroy();
                await closed;
            }

            return h.continue;
        });
        await flash('Saved');

        await get(server, '/?abort=1', browser.headers).catch(() => undefined);

        await server.start();
        const first = await send(server.info, '/', browser.headers);
        const second = await send(server.info, '/', browser.headers);
        expect(first.body).to.equal('[Saved]');
        expect(second.body).to.equal('[]');
    });

    it("when a view's context has a flash of its own", async () => {
        const { flash, page } = await setUp();

        await flash('Saved');

        expect(await page('/view?flash=own')).to.equal('[own]');
        expect(await page('/view')).to.equal('[Saved]');
    });

    it('when the global context has a flash of its own', async () => {
        const { flash, visit, page } = await setUp({ context: () => ({ flash: 'global' }) });
        await flash('Saved');

        const body = await page('/');
        const taken = await visit('/take');

        expect(body).to.equal('[global]');
        expect(taken.result).to.equal(['Saved']);
    });
});

describe('a flash message is dropped', () => {
    it('after five minutes, while a younger one stays', async () => {
        const { flash, page } = await setUp();
        travel(0);
        await flash('old');
        travel(3 * MINUTE);
        await flash('new');

        travel(2 * MINUTE);

        expect(await page('/')).to.equal('[new]');
    });

    it('after five minutes, together with its cookie', async () => {
        const { browser, flash, page } = await setUp();
        await flash('late');

        travel(5 * MINUTE);

        expect(await page('/')).to.equal('[]');
        expect(browser.headers).to.equal({});
    });

    it('when the request that left it fails', async () => {
        const { server, browser, visit } = await setUp();
        route(server, '/fail', { template: 'page' }, async (request) => {
            await request.session().flash('now');
            return Boom.badGateway();
        });

        const res = await visit('/fail');

        expect(res.statusCode).to.equal(502);
        expect(browser.headers).to.equal({});
    });

    it('when it is the oldest, to make room for a new one', async () => {
        const { server, flash, visit } = await setUp();

        await flash('a'.repeat(1000));
        await flash('b'.repeat(1000));
        await flash('c'.repeat(1000));

        const taken = await visit('/take');
        expect(taken.result.map((message) => message[0])).to.equal(['b', 'c']);
        expect(reasons(server)).to.equal(['The oldest flash message made room for a new one']);
    });

    // The next page comes from another server, so that only the browser's cookies decide what it shows.

    it('at logout', async () => {
        const { server, browser, flash, visit } = await setUp();
        const other = await setUp();
        route(server, '/out', {}, async (request) => {
            await request.session().logout();
            return 'out';
        });
        await flash('For Ada');

        await visit('/out');

        expect(await other.page('/', browser.headers)).to.equal('[]');
    });

    it("at logout, unless it is the logout's own", async () => {
        const { server, browser, flash, visit } = await setUp();
        const other = await setUp();
        route(server, '/out', {}, async (request) => {
            await request.session().flash('Bye');
            await request.session().logout();
            return 'out';
        });
        await flash('For Ada');

        await visit('/out');

        expect(await other.page('/', browser.headers)).to.equal('[Bye]');
    });
});

describe('flash messages in several tabs', () => {
    it('are shown in only one', async () => {
        const { server, flash } = await setUp();
        const cookie = cookieOf(await flash('Saved'));

        const tabs = await Promise.all([get(server, '/', { cookie }), get(server, '/', { cookie })]);

        expect(tabs.map((res) => res.payload).sort()).to.equal(['[Saved]', '[]']);
    });

    it('are not cleared by a slow page that began before them', async () => {
        const { server, flash, page } = await setUp();
        route(server, '/slow', { template: 'page' }, async () => {
            await flash('second');
            return {};
        });

        await flash('first');

        expect(await page('/slow')).to.equal('[first]');
        expect(await page('/')).to.equal('[second]');
    });

    it('are not cleared by a slow page whose own message another tab has shown', async () => {
        const { server, flash, visit, page } = await setUp();
        route(server, '/slow', { template: 'page' }, async () => {
            await visit('/');
            await flash('second');
            return {};
        });

        await flash('first');

        expect(await page('/slow')).to.equal('[]');
        expect(await page('/')).to.equal('[second]');
    });
});

describe('flash()', () => {
    it('refuses a message that is too large, without losing an earlier one', async () => {
        const { server, flash, visit } = await setUp();
        await flash('kept');

        const res = await flash('x'.repeat(3000));

        expect(res.statusCode).to.equal(500);
        expect(lastError(server).code).to.equal('IRONBOUND_COOKIE_TOO_LARGE');

        const taken = await visit('/take');
        expect(taken.result).to.equal(['kept']);
    });

    it('refuses undefined', async () => {
        const { visit } = await setUp();
        const { request } = await visit('/take');
        const session = request.session();

        await expectCode(() => session.flash(undefined), 'INVALID_DATA', 'A flash message must be a JSON value');
    });

    it('refuses a value that JSON cannot hold', async () => {
        const { visit } = await setUp();
        const { request } = await visit('/take');
        const session = request.session();

        await expectCode(() => session.flash(1n), 'INVALID_DATA', /^A flash message must be JSON/);
    });

    it("needs a strategy's name on a server that has two", async () => {
        const { server, flash } = await setUp();
        server.auth.strategy('admin', 'iron-cookie', { password: PASSWORD, cookie: { name: 'admin' } });

        const res = await flash('ambiguous');

        expect(res.statusCode).to.equal(500);
        expect(lastError(server).code).to.equal('IRONBOUND_UNKNOWN_STRATEGY');
    });
});

describe('takeFlash()', () => {
    const values = [{ kind: 'info', text: 'é' }, [1], 0, false, null, ''];

    it('gives a handler any JSON value, in a response that nobody stores', async () => {
        const { flash, visit } = await setUp({}, { password: Buffer.alloc(32, 1) });
        await flash(...values);

        const res = await visit('/take', JSON_ONLY);

        expect(res.result).to.equal(values);
        expect(res.headers['cache-control']).to.equal('no-store');
    });

    it('gives nothing the second time, in a response that varies by cookie', async () => {
        const { flash, visit } = await setUp({}, { password: Buffer.alloc(32, 1) });
        await flash(...values);
        await visit('/take', JSON_ONLY);

        const res = await visit('/take', JSON_ONLY);

        expect(res.result).to.equal([]);
        expect(varyOf(res)).to.equal(['cookie']);
    });

    it('finds nothing in a cookie that is junk', async () => {
        const { server, page } = await setUp();
        route(server, '/taken', { template: 'page' }, (request) => request.session().takeFlash());

        const body = await page('/taken', { cookie: 'sid.flash=junk' });

        expect(body).to.equal('[]');
    });
});

describe('the flash cookie', () => {
    /** The value of a flash cookie from a server of its own. */
    async function sealedMessage() {
        const { flash } = await setUp();
        const res = await flash('Saved');
        return cookieOf(res).replace('sid.flash=', '');
    }

    it('lasts five minutes, with safe attributes', async () => {
        const { flash } = await setUp();
        travel(0);

        const res = await flash('Saved');

        expect(res.headers['set-cookie'][0]).to.match(
            /^sid\.flash=Fe26\S+; Max-Age=300; .*; Secure; HttpOnly; SameSite=Lax; Path=\/$/
        );
    });

    it('does not open with the bare password', async () => {
        const value = await sealedMessage();

        await expect(Iron.unseal(value, PASSWORD, Iron.defaults)).to.reject('Bad hmac value');
    });

    it('passes for no session, not even a legacy one', async () => {
        const legacy = { password: PASSWORD, until: new Date(Date.now() + DAY) };
        const { server } = await setUp({}, { legacy });

        const value = await sealedMessage();

        expect(await statusWith(server, `sid=${value}`)).to.equal(401);
    });

    it("passes for no other strategy's flash cookie", async () => {
        const { server, page } = await setUp();
        server.auth.strategy('admin', 'iron-cookie', { password: PASSWORD, cookie: { name: 'admin' } });

        const value = await sealedMessage();

        expect(await page('/', { cookie: `admin.flash=${value}` })).to.equal('[]');
        expect(await page('/', { cookie: `sid.flash=${value}` })).to.equal('[Saved]');
    });

    // The sample stands for what is in browsers. It is never regenerated.

    it('opens in format 1', async () => {
        travel(FORMAT_2.validAt - Date.now());
        const { visit } = await setUp();

        const res = await visit('/take', { cookie: FORMAT_2.flashCookie });

        expect(res.result).to.equal(FORMAT_2.flash);
    });
});

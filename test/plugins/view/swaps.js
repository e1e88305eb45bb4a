'use strict';

// What htmx, Turbo and scripts get: a part or the whole page, and with or without flash messages.

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Joi = require('joi');

const { showForm } = require('../../../index');
const { Browser } = require('../../support/caches');
const { expectCode, fullServer, get, HTML, JSON_ONLY, route, script, varyOf } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = {
    'layout.hbs': '<{{{content}}}>',
    'page.hbs': 'page{{flash}}',
    'form.hbs': 'form{{flash}}',
    'error.hbs': 'error{{flash}}',
    'broken.hbs': '{{> (lookup . "none")}}'
};

// The headers that each client sends to a secure origin.
const FETCH = { accept: '*/*', 'sec-fetch-mode': 'cors', 'sec-fetch-dest': 'empty' };
const NAVIGATION = {
    accept: 'text/html,application/xhtml+xml,*/*;q=0.8',
    'sec-fetch-mode': 'navigate',
    'sec-fetch-dest': 'document'
};
const HTMX_2 = { ...FETCH, 'hx-request': 'true' };
const HTMX_4 = { ...HTMX_2, ...HTML, 'sec-fetch-mode': 'same-origin', 'hx-request-type': 'partial' };
const BOOSTED = { ...HTMX_2, 'hx-boosted': 'true' };
const RESTORE = { ...FETCH, 'hx-history-restore-request': 'true' };
const TURBO = { ...FETCH, accept: 'text/html, application/xhtml+xml' };
const FRAME = { ...TURBO, 'turbo-frame': 'list' };

const SWAPS = { 'htmx 2': HTMX_2, 'htmx 4': HTMX_4, 'a Turbo frame': FRAME };
const WHOLE_PAGE_LOADS = {
    'a navigation': NAVIGATION,
    'a boosted link': BOOSTED,
    'a history restore': RESTORE,
    'a Turbo visit': TURBO,
    'an htmx 4 swap of the body': { ...HTMX_4, 'hx-request-type': 'full' }
};
const SWAP_VARY = [
    'accept',
    'hx-boosted',
    'hx-history-restore-request',
    'hx-request',
    'hx-request-type',
    'turbo-frame'
];
const STORED = { privacy: 'public', maxAge: '1m', store: true };

const validate = { query: Joi.object({ q: Joi.required() }), failAction: showForm('form') };

/** `visit` keeps cookies as one browser does. A visit to `/flash` leaves the message "!" waiting. */
async function setUp(viewOptions, strategyOptions) {
    const server = await fullServer(FILES, { layout: true, errors: 'error', ...viewOptions }, strategyOptions);
    route(server, '/', { template: 'page' });
    route(server, '/flash', {}, async (request) => {
        await request.session().flash('!');
        return 'done';
    });

    const browser = new Browser();
    const visit = async (url, headers) => {
        const res = await get(server, url, { ...browser.headers, ...headers });
        return browser.accept(res);
    };

    return { server, visit };
}

for (const asView of [false, true]) {
    describe(`an error page or a failed form, with asView: ${asView}`, () => {
        const TEMPLATE_SHOWN = {
            '/unknown': 'error',
            '/forbidden': 'error',
            '/broken': 'error',
            '/broken-view': 'error',
            '/form': 'form',
            '/bound-form': 'form',
            '/part-form': 'form',
            '/own-form': 'form'
        };

        const addFailingRoutes = (server) => {
            route(server, '/forbidden', { template: 'page' }, () => Boom.forbidden());
            route(server, '/broken', { template: 'broken' });
            route(server, '/broken-view', {}, (_, h) => h.view('broken'));
            route(server, '/form', {}, undefined, { validate });
            route(server, '/bound-form', { template: { name: 'page', prefer: 'json' } }, undefined, { validate });
            route(server, '/part-form', { template: { name: 'page', partial: 'page' } }, undefined, { validate });
            route(server, '/own-form', { template: 'page' }, (_, h) => h.response({}).template('form').code(409));
        };

        for (const [client, headers] of Object.entries(SWAPS)) {
            it(`has no layout for ${client}`, async () => {
                const { server, visit } = await setUp({ asView });
                addFailingRoutes(server);

                for (const [url, template] of Object.entries(TEMPLATE_SHOWN)) {
                    const res = await visit(url, headers);

                    expect(res.payload, url).to.equal(template);
                    expect(varyOf(res), url).to.equal(SWAP_VARY);
                }
            });
        }

        for (const [client, headers] of Object.entries(WHOLE_PAGE_LOADS)) {
            it(`has the layout for ${client}`, async () => {
                const { server, visit } = await setUp({ asView });
                addFailingRoutes(server);

                for (const [url, template] of Object.entries(TEMPLATE_SHOWN)) {
                    const res = await visit(url, headers);

                    expect(res.payload, url).to.equal(`<${template}>`);
                    expect(varyOf(res), url).to.equal(SWAP_VARY);
                }
            });
        }
    });

    describe(`a flash message beside a header for htmx, with asView: ${asView}`, () => {
        const addSaveRoute = (server, respond) => {
            route(server, '/save', { template: 'page' }, async (request, h) => {
                await request.session().flash('!');
                return respond(request, h);
            });
        };

        const SENDS_AWAY = {
            'HX-Redirect': (_, h) => h.response({}).header('HX-Redirect', '/'),
            'HX-Location': (_, h) => h.response({}).header('HX-Location', '/'),
            'HX-Refresh: true': (_, h) => h.response({}).header('HX-Refresh', 'true'),
            'HX-Redirect on the raw response': (request) => {
                request.raw.res.setHeader('HX-Redirect', '/');
                return {};
            }
        };

        for (const [header, respond] of Object.entries(SENDS_AWAY)) {
            it(`waits for the next page after ${header}`, async () => {
                const { server, visit } = await setUp({ asView });
                addSaveRoute(server, respond);

                const saved = await visit('/save', BOOSTED);
                const next = await visit('/');
                const later = await visit('/');

                expect(saved.payload).to.equal('<page>');
                expect(next.payload).to.equal('<page!>');
                expect(later.payload).to.equal('<page>');
            });
        }

        it('shows at once after HX-Refresh: false', async () => {
            const { server, visit } = await setUp({ asView });
            addSaveRoute(server, (_, h) => h.response({}).header('HX-Refresh', 'false'));

            const res = await visit('/save', BOOSTED);

            expect(res.payload).to.equal('<page!>');
        });

        it('shows at once to a navigation, which ignores HX-Redirect', async () => {
            const { server, visit } = await setUp({ asView });
            addSaveRoute(server, SENDS_AWAY['HX-Redirect']);

            const res = await visit('/save', NAVIGATION);

            expect(res.payload).to.equal('<page!>');
        });
    });
}

describe('a swap', () => {
    it('keeps the layout of a failed form or an error page under partial: false', async () => {
        const { server, visit } = await setUp();
        route(server, '/whole', { template: { name: 'page', partial: false } }, () => Boom.forbidden(), { validate });

        const form = await visit('/whole', HTMX_2);
        const error = await visit('/whole?q=1', HTMX_2);

        expect(form.payload).to.equal('<form>');
        expect(error.payload).to.equal('<error>');
    });

    it('keeps the layout of a success without partial', async () => {
        const { server, visit } = await setUp();
        route(server, '/other', {}, (_, h) => h.response({}).template('form'));

        const res = await visit('/other', HTMX_2);

        expect(res.payload).to.equal('<form>');
    });
});

describe('prefer: json on a stored route', () => {
    const CLIENTS = {
        'a script': { headers: FETCH, payload: '{"ok":true}' },
        'a boosted link': { headers: BOOSTED, payload: '<page>' },
        'a swap': { headers: HTMX_2, payload: '<page>' },
        'a history restore': { headers: RESTORE, payload: '<page>' },
        'a swap that asks for JSON': { headers: { ...HTMX_2, ...JSON_ONLY }, payload: '{"ok":true}' }
    };

    const setUpApi = async () => {
        const { server, visit } = await setUp();
        route(server, '/api', { template: { name: 'page', prefer: 'json' }, cacheable: { ...STORED, etag: () => 1 } });
        await server.initialize();
        return visit;
    };

    const visitAsEachClient = async (visit) => {
        for (const { headers } of Object.values(CLIENTS)) {
            await visit('/api', headers);
        }
    };

    it('gives htmx HTML unless it asks for JSON', async () => {
        const visit = await setUpApi();

        for (const round of ['first', 'second']) {
            for (const [client, { headers, payload }] of Object.entries(CLIENTS)) {
                const res = await visit('/api', headers);

                expect(res.payload, `${client}, ${round} visit`).to.equal(payload);
            }
        }
    });

    it("varies a stored JSON response by htmx's headers", async () => {
        const visit = await setUpApi();
        await visitAsEachClient(visit);

        const res = await visit('/api', FETCH);

        expect(res.headers['cache-status']).to.contain('hit');
        expect(varyOf(res).join()).to.match(/^accept,.*hx-history-restore-request,hx-request$/);
    });

    it("answers 200 to htmx that has the JSON's ETag", async () => {
        const visit = await setUpApi();
        await visitAsEachClient(visit);
        const json = await visit('/api', FETCH);

        const res = await visit('/api', { ...HTMX_2, 'if-none-match': json.headers.etag });

        expect(res.statusCode).to.equal(200);
    });

    it('answers 406 to htmx that takes neither format', async () => {
        const visit = await setUpApi();
        await visitAsEachClient(visit);

        const res = await visit('/api', { ...HTMX_2, accept: 'image/png' });

        expect(res.statusCode).to.equal(406);
    });
});

describe('a 404 on a stored route', () => {
    const CLIENTS = { navigation: NAVIGATION, swap: HTMX_2, script: FETCH, boosted: BOOSTED, frame: FRAME };
    const FORMS = { navigation: '<form>', swap: 'form', script: '<form>', boosted: '<form>', frame: 'form' };

    const cacheable = { ...STORED, statuses: [200, 404] };
    const notFoundForm = (_, h) => h.response({}).template('form').code(404);

    const payloadsByClient = async (visit) => {
        const payloads = {};
        for (const [client, headers] of Object.entries(CLIENTS)) {
            const res = await visit('/missing', headers);
            payloads[client] = res.payload;
        }

        return payloads;
    };

    it('is stored for each kind of client apart on an unbound route', async () => {
        const { server, visit } = await setUp();
        route(server, '/missing', { cacheable }, notFoundForm);
        await server.initialize();

        const first = await payloadsByClient(visit);
        const second = await payloadsByClient(visit);
        const swap = await visit('/missing', HTMX_2);

        expect(first).to.equal(FORMS);
        expect(second).to.equal(FORMS);
        expect(swap.headers['cache-status']).to.contain('hit');
    });

    it('is stored for each kind of client apart on a bound route', async () => {
        const { server, visit } = await setUp();
        route(server, '/missing', { cacheable, template: 'page' }, notFoundForm);
        await server.initialize();

        const first = await payloadsByClient(visit);
        const second = await payloadsByClient(visit);
        const navigation = await visit('/missing', NAVIGATION);

        expect(first).to.equal(FORMS);
        expect(second).to.equal(FORMS);
        expect(navigation.headers['cache-status']).to.contain('hit');
    });

    it("never reaches a client in another's form when it is a Boom error", async () => {
        const { server, visit } = await setUp();
        route(server, '/missing', { cacheable }, () => Boom.notFound());
        await server.initialize();

        const first = await payloadsByClient(visit);
        const second = await payloadsByClient(visit);

        const json = JSON.stringify(Boom.notFound().output.payload);
        const errors = { navigation: '<error>', swap: 'error', script: json, boosted: '<error>', frame: 'error' };
        expect(first).to.equal(errors);
        expect(second).to.equal(errors);
    });
});

describe('a flash message', () => {
    const SCRIPTS = {
        'a fetch': FETCH,
        'a fetch of HTML': { ...FETCH, ...HTML, 'sec-fetch-mode': 'same-origin' },
        'a request with only Sec-Fetch-Dest': { 'sec-fetch-dest': 'empty' }
    };
    const READERS = {
        ...WHOLE_PAGE_LOADS,
        "a fetch with Turbo's request id": { ...FETCH, 'x-turbo-request-id': '1' },
        'a navigation that a service worker passes on': { ...FETCH, 'sec-fetch-mode': 'navigate' },
        "Node's fetch()": { accept: '*/*', 'sec-fetch-mode': 'cors' },
        'a script on plain HTTP': { accept: '*/*' }
    };

    for (const [reader, readerHeaders] of Object.entries(READERS)) {
        it(`waits through a script's fetches for ${reader}`, async () => {
            const { visit } = await setUp();
            await visit('/flash');

            for (const [name, headers] of Object.entries(SCRIPTS)) {
                const fetched = await visit('/', headers);

                expect(fetched.payload, name).to.equal('<page>');
            }

            const res = await visit('/', readerHeaders);

            expect(res.payload).to.equal('<page!>');
        });
    }

    it('waits for the login page that a boosted link is sent to', async () => {
        const { server, visit } = await setUp({}, { redirectTo: '/' });
        const auth = { strategy: 'session', mode: 'try' };
        route(server, '/wrong-password', { template: 'page' }, (_, h) => h.response({}).code(401), { auth });
        await visit('/flash');

        const refused = await visit('/me', BOOSTED);
        const loginPage = await visit('/wrong-password', BOOSTED);

        expect(refused.statusCode).to.equal(401);
        expect(refused.headers['hx-redirect']).to.equal('/?next=%2Fme');
        expect(refused.payload).to.equal('<error>');
        expect(loginPage.payload).to.equal('<page!>');
    });
});

describe("a binding's flash option", () => {
    it('must be a boolean', async () => {
        const { server } = await setUp();

        const start = async () => {
            route(server, '/bad', { template: { name: 'page', flash: 'yes' } });
            await server.initialize();
        };

        await expectCode(start, 'INVALID_OPTION', /"flash" must be a boolean/);
    });

    describe('true', () => {
        const template = { name: 'page', partial: true, flash: true };

        for (const [client, headers] of Object.entries({ ...SWAPS, 'a script': FETCH })) {
            it(`gives ${client} the message once, past the store and a matching ETag`, async () => {
                const { server, visit } = await setUp();
                route(server, '/part', { template, cacheable: { ...STORED, etag: () => 1 } });
                await server.initialize();
                const before = await visit('/part', headers);
                await visit('/flash');

                const res = await visit('/part', { ...headers, 'if-none-match': before.headers.etag });
                const after = await visit('/part', headers);

                expect(res.payload).to.contain('page!');
                expect(res.headers['cache-control']).to.equal('no-store');
                expect(after.payload).to.not.contain('!');
            });
        }

        it('gives the message to a failed form, but not to JSON, a prefetch or a swapped error page', async () => {
            const { server, visit } = await setUp();
            const handler = (request) => (request.query.q === 'fail' ? Boom.forbidden() : {});
            route(server, '/part', { template }, handler, { validate });
            await visit('/flash');

            const json = await visit('/part?q=1', JSON_ONLY);
            const prefetch = await visit('/part?q=1', { ...HTMX_2, 'hx-preloaded': 'true' });
            const error = await visit('/part?q=fail', HTMX_2);
            const form = await visit('/part', HTMX_2);

            expect(json.payload).to.equal('{}');
            expect(prefetch.payload).to.equal('page');
            expect(error.payload).to.equal('error');
            expect(form.payload).to.equal('form!');
        });
    });

    describe('false', () => {
        const template = { name: 'page', flash: false };

        it('answers from the store or with 304 while the message waits', async () => {
            const { server, visit } = await setUp();
            route(server, '/print', { template, cacheable: { ...STORED, etag: () => 1 } });
            await server.initialize();
            const before = await visit('/print', NAVIGATION);
            await visit('/flash');

            const stored = await visit('/print', NAVIGATION);
            const revalidated = await visit('/print', { ...NAVIGATION, 'if-none-match': before.headers.etag });
            const otherPage = await visit('/');

            expect(stored.payload).to.equal('<page>');
            expect(stored.headers['cache-status']).to.contain('hit');
            expect(revalidated.statusCode).to.equal(304);
            expect(otherPage.payload).to.equal('<page!>');
        });

        it("keeps the message off the route's failed form and error pages", async () => {
            const { server, visit } = await setUp();
            route(server, '/form', { template }, () => Boom.forbidden(), { validate });
            route(server, '/guarded', { template }, undefined, { auth: 'session' });
            await server.initialize();
            await visit('/flash');

            const form = await visit('/form', HTML);
            const forbidden = await visit('/form?q=1', HTML);
            const unauthorized = await visit('/guarded', HTML);
            const otherPage = await visit('/');

            expect(form.payload).to.equal('<form>');
            expect(forbidden.payload).to.equal('<error>');
            expect(unauthorized.payload).to.equal('<error>');
            expect(otherPage.payload).to.equal('<page!>');
        });
    });
});

'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const {
    cookieOf,
    expectCode,
    fullServer,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    route,
    script,
    varyOf
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = {
    'page.hbs': 'page',
    'row.hbs': 'row',
    'flat.hbs': '{{name}} {{path}} {{site}} {{entity.name}} {{fragment "/part"}}',
    'missing.hbs': 'missing',
    'error.hbs': 'error {{statusCode}}',
    'layout.hbs': '[{{{content}}}]',
    'wide.hbs': '({{{content}}})'
};

const JSON_FIRST = { accept: 'application/json, */*' };

const PLACES_OF_SPREAD = [
    { place: 'the plugin', plugin: true, binding: undefined, errorPage: 'error 404' },
    { place: 'a binding', plugin: false, binding: true, errorPage: 'error ' }
];

for (const { place, plugin, binding, errorPage } of PLACES_OF_SPREAD) {
    describe(`spread: true in ${place}`, () => {
        const entity = { name: 'Ada', path: 'own', site: 'own', entity: 'lost', fragment: 'lost' };
        const template = { name: 'flat', spread: binding };

        const setUp = async () => {
            const server = await fullServer(FILES, { spread: plugin, context: { site: 'global' }, errors: 'error' });
            route(server, '/part', {}, () => 'part');
            return server;
        };

        it("spreads the entity's fields over all but entity and fragment", async () => {
            const server = await setUp();
            route(server, '/', { template }, () => entity);

            const res = await get(server, '/');

            expect(res.payload).to.equal('Ada own own Ada part');
        });

        it('does not spread an array', async () => {
            const server = await setUp();
            route(server, '/list', { template }, () => Object.assign([], entity));

            const res = await get(server, '/list');

            expect(res.payload).to.equal(' /list global Ada part');
        });

        it('does not spread a string', async () => {
            const server = await setUp();
            route(server, '/text', { template }, () => 'text');

            const res = await get(server, '/text');

            expect(res.payload).to.equal(' /text global  part');
        });

        it('does not spread on a route with spread: false', async () => {
            const server = await setUp();
            route(server, '/off', { template: { name: 'flat', spread: false } }, () => entity);

            const res = await get(server, '/off');

            expect(res.payload).to.equal(' /off global Ada part');
        });

        it(`${plugin ? 'spreads' : 'does not spread'} the error of an unknown path`, async () => {
            const server = await setUp();
            route(server, '/', { template }, () => entity);

            const res = await get(server, '/unknown', HTML);

            expect(res.payload).to.equal(errorPage);
        });
    });
}

describe('json: false in the plugin', () => {
    const setUp = async () => {
        const server = await fullServer(FILES, { json: false, errors: 'error' });
        const handler = (request) => (request.query.fail ? Boom.conflict() : { ok: true });
        route(server, '/', { template: 'page' }, handler);
        route(server, '/api', { template: { name: 'page', json: true } }, handler);
        return server;
    };

    it('answers 406 to a client that takes only JSON', async () => {
        const server = await setUp();

        const res = await get(server, '/', JSON_ONLY);

        expect(res.result.statusCode).to.equal(406);
    });

    it('gives the page to a client that prefers JSON', async () => {
        const server = await setUp();

        const res = await get(server, '/', JSON_FIRST);

        expect(res.payload).to.equal('page');
    });

    it('offers JSON where a binding asks for it', async () => {
        const server = await setUp();

        const res = await get(server, '/api', JSON_ONLY);

        expect(res.payload).to.equal('{"ok":true}');
    });

    it('offers no JSON for response.template()', async () => {
        const server = await setUp();
        route(server, '/response', {}, (_, h) => h.response({ secret: 1 }).template('page'));

        const res = await get(server, '/response', JSON_ONLY);

        expect(res.payload).to.equal('page');
    });

    it('shows the error page to a client that did not ask for HTML', async () => {
        const server = await setUp();

        const failed = await get(server, '/?fail=1');
        const unknown = await get(server, '/unknown', JSON_FIRST);

        expect(failed.payload).to.equal('error ');
        expect(unknown.payload).to.equal('error ');
    });

    it("negotiates an error's format where a binding asks for JSON", async () => {
        const server = await setUp();

        const browser = await get(server, '/api?fail=1', HTML);
        const other = await get(server, '/api?fail=1');

        expect(browser.payload).to.equal('error ');
        expect(other.result.statusCode).to.equal(409);
    });

    it('stops start-up for a binding that prefers JSON', async () => {
        const server = await setUp();
        route(server, '/prefers', { template: { name: 'page', prefer: 'json' } });

        await expectCode(() => server.initialize(), 'INVALID_OPTION', /^Route GET \/prefers: .*remove one/);
    });
});

describe('errors', () => {
    it('chooses the template by status, or else the default', async () => {
        const server = await fullServer(FILES, { errors: { 404: 'missing', default: 'error' } });
        route(server, '/', {}, () => Boom.conflict());

        const notFound = await get(server, '/unknown', HTML);
        const conflict = await get(server, '/', HTML);

        expect(notFound.payload).to.equal('missing');
        expect(conflict.payload).to.equal('error ');
    });

    it("leaves other statuses Boom's JSON when there is no default", async () => {
        const server = await fullServer(FILES, { errors: { 404: 'missing' } });
        route(server, '/', {}, () => Boom.conflict());

        const notFound = await get(server, '/unknown', HTML);
        const conflict = await get(server, '/', HTML);

        expect(notFound.payload).to.equal('missing');
        expect(conflict.result.statusCode).to.equal(409);
    });

    it('refuses a status that is no error', async () => {
        const register = () => fullServer(FILES, { errors: { 200: 'page' } });

        await expectCode(register, 'INVALID_OPTION', /"errors.200" must be a status from 400 to 599/);
    });

    it("stops start-up when a status's template is missing", async () => {
        const server = await fullServer(FILES, { errors: { 410: 'gone' } });

        await expectCode(() => server.initialize(), 'TEMPLATE_MISSING', /"errors": gone.hbs/);
    });

    it("lets a 500's error page clear a cookie", async () => {
        const server = await fullServer(FILES, { errors: 'error' });
        server.state('a', {});
        route(server, '/', {}, (_, h) => {
            h.unstate('a');
            return Boom.internal();
        });

        const res = await get(server, '/', HTML);

        expect(cookieOf(res)).to.equal('a=');
    });

    it("lets a handler's own 500 page set a cookie", async () => {
        const server = await fullServer(FILES, { errors: 'error' });
        server.state('a', {});
        route(server, '/', { template: 'page' }, (_, h) => h.response({}).code(500).state('a', 'b'));

        const res = await get(server, '/');

        expect(cookieOf(res)).to.equal('a=b');
    });
});

describe('partial', () => {
    // The headers are as htmx.org 2.0 and 4.0 and @hotwired/turbo 8.0 send them.
    const WANT_THE_PART = {
        'an htmx 2 swap': { 'hx-request': 'true', 'hx-target': 'list' },
        'an htmx 4 swap': { 'hx-request': 'true', 'hx-request-type': 'partial' },
        'a Turbo frame': { 'turbo-frame': 'list', accept: 'text/html, application/xhtml+xml' }
    };
    const WANT_THE_WHOLE = {
        'a navigation': {},
        'an htmx 2 boosted link': { 'hx-request': 'true', 'hx-boosted': 'true' },
        'an htmx 2 history restore': { 'hx-request': 'true', 'hx-history-restore-request': 'true' },
        'an htmx 4 swap of the body, or with hx-select': { 'hx-request': 'true', 'hx-request-type': 'full' },
        'an htmx 4 history restore': { 'hx-history-restore-request': 'true', 'hx-request-type': 'full' }
    };
    const SWAP_HEADERS = ['hx-boosted', 'hx-history-restore-request', 'hx-request', 'hx-request-type', 'turbo-frame'];

    const setUp = async () => {
        const server = await fullServer(FILES, { layout: true });
        const rebind = (_, h) => h.response({}).template('missing', { layout: 'wide' });
        route(server, '/', { template: { name: 'page', partial: true }, cacheable: { etag: () => 1 } });
        route(server, '/named', { template: { name: 'page', partial: 'row' } });
        route(server, '/rebound', { template: { name: 'page', partial: 'row' } }, rebind);
        route(server, '/no-partial', { template: 'page' });
        return server;
    };

    for (const [client, headers] of Object.entries(WANT_THE_PART)) {
        it(`gives ${client} the part`, async () => {
            const server = await setUp();

            const page = await get(server, '/', headers);
            const named = await get(server, '/named', headers);
            const rebound = await get(server, '/rebound', headers);
            const noPartial = await get(server, '/no-partial', headers);

            expect(page.payload).to.equal('page');
            expect(named.payload).to.equal('row');
            expect(rebound.payload).to.equal('missing');
            expect(noPartial.payload).to.equal('[page]');
        });

        it(`answers 200 to ${client} that has the whole page's ETag`, async () => {
            const server = await setUp();
            const whole = await get(server, '/');

            const res = await get(server, '/', { ...headers, 'if-none-match': whole.headers.etag });

            expect(res.statusCode).to.equal(200);
            expect(varyOf(res)).to.include(SWAP_HEADERS);
        });
    }

    for (const [client, headers] of Object.entries(WANT_THE_WHOLE)) {
        it(`gives ${client} the whole page`, async () => {
            const server = await setUp();

            const page = await get(server, '/', headers);
            const named = await get(server, '/named', headers);
            const rebound = await get(server, '/rebound', headers);
            const noPartial = await get(server, '/no-partial', headers);

            expect(page.payload).to.equal('[page]');
            expect(named.payload).to.equal('[page]');
            expect(rebound.payload).to.equal('(missing)');
            expect(noPartial.payload).to.equal('[page]');
        });

        it(`answers 304 to ${client} that has the whole page's ETag`, async () => {
            const server = await setUp();
            const whole = await get(server, '/');

            const res = await get(server, '/', { ...headers, 'if-none-match': whole.headers.etag });

            expect(res.statusCode).to.equal(304);
            expect(varyOf(res)).to.include(SWAP_HEADERS);
        });
    }

    it("stops start-up when the part's template is missing", async () => {
        const server = await fullServer(FILES);
        route(server, '/', { template: { name: 'page', partial: 'absent' } });

        await expectCode(() => server.initialize(), 'TEMPLATE_MISSING', /^Route GET \/: absent.hbs/);
    });
});

describe('the options of response.template()', () => {
    const setUp = async (options) => {
        const server = await fullServer(FILES, { layout: true });
        route(server, '/', {}, (request, h) => h.response({}).template('page', options[request.query.use]));
        return server;
    };

    it('give one response another layout, or none', async () => {
        const server = await setUp({ wide: { layout: 'wide' }, none: { layout: false }, usual: {} });

        const wide = await get(server, '/?use=wide');
        const none = await get(server, '/?use=none');
        const usual = await get(server, '/?use=usual');

        expect(wide.payload).to.equal('(page)');
        expect(none.payload).to.equal('page');
        expect(usual.payload).to.equal('[page]');
    });

    it('are checked for an unknown key', async () => {
        const server = await setUp({ misspelt: { lay: 1 } });

        await get(server, '/?use=misspelt');

        expect(lastError(server)).to.be.an.error('"lay" is not an option; the options are: layout');
    });
});

describe('a type that ends in +json', () => {
    const HAL = { accept: 'application/hal+json, */*;q=0.1' };

    const setUp = async () => {
        const server = await fullServer(FILES, {}, { redirectTo: '/login' });
        route(server, '/', { template: 'page' }, (_, h) => h.response({ data: [] }).type('application/vnd.api+json'));
        return server;
    };

    it('is kept on the response', async () => {
        const server = await setUp();

        const res = await get(server, '/', { accept: 'application/vnd.api+json' });

        expect(res.statusCode).to.equal(200);
        expect(res.payload).to.equal('{"data":[]}');
        expect(res.headers['content-type']).to.equal('application/vnd.api+json');
    });

    it('asks for JSON in Accept', async () => {
        const server = await setUp();

        const res = await get(server, '/', HAL);

        expect(res.result).to.equal({ data: [] });
    });

    it('gets a 401 in place of the redirect to the login page', async () => {
        const server = await setUp();

        const res = await get(server, '/me', HAL);

        expect(res.statusCode).to.equal(401);
    });

    it('does not rule out other JSON with q=0', async () => {
        const server = await setUp();

        const res = await get(server, '/', { accept: 'application/problem+json;q=0, application/*' });

        expect(res.result).to.equal({ data: [] });
    });
});

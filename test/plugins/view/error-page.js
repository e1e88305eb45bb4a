'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');

const { auth, cache } = require('../../../index');
const {
    cookieOf,
    createServer,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    route,
    script,
    varyOf,
    viewPlugin
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = { 'error.hbs': '<h1>{{entity.statusCode}}</h1>{{entity.message}}', 'broken.hbs': '{{fail 1}}' };
const VARY = ['accept', 'hx-boosted', 'hx-history-restore-request', 'hx-request', 'hx-request-type', 'turbo-frame'];
const PAGE_500 = '<h1>500</h1>An internal server error occurred';
const helpers = { fail: () => JSON.parse('{secret') };

async function setUp(files, options, serverOptions) {
    const plugin = viewPlugin({ ...FILES, ...files }, { errors: 'error', helpers, ...options });
    const server = await createServer(plugin, serverOptions);
    await server.initialize();
    return server;
}

describe('who gets an error page', () => {
    it('shows it to a client that prefers HTML', async () => {
        const server = await setUp();

        const res = await get(server, '/unknown', HTML);

        expect(res.statusCode).to.equal(404);
        expect(res.payload).to.equal('<h1>404</h1>Not Found');
        expect(res.headers['content-type']).to.equal('text/html; charset=utf-8');
        expect(varyOf(res)).to.equal(VARY);
    });

    for (const headers of [JSON_ONLY, { accept: '*/*' }, {}]) {
        it(`gives Boom's JSON for Accept: ${headers.accept}`, async () => {
            const server = await setUp();

            const res = await get(server, '/unknown', headers);

            expect(res.result.error).to.equal('Not Found');
            expect(varyOf(res)).to.equal(VARY);
        });
    }

    it('shows it for an error from before routing', async () => {
        const server = await setUp();
        server.ext('onRequest', () => Boom.forbidden());

        const res = await get(server, '/', HTML);

        expect(res.payload).to.equal('<h1>403</h1>Forbidden');
    });
});

describe('what an error page takes from its error', () => {
    async function serverThrowing(error) {
        const server = await setUp();
        route(server, '/', {}, () => error);
        return server;
    }

    it('keeps the headers', async () => {
        const server = await serverThrowing(Boom.unauthorized('<b>', 'Basic'));

        const res = await get(server, '/', HTML);

        expect(res.headers['www-authenticate']).to.equal('Basic error="<b>"');
    });

    it('takes no content type', async () => {
        const error = Boom.notFound();
        error.output.headers['Content-Type'] = 'text/plain';
        const server = await serverThrowing(error);

        const res = await get(server, '/', HTML);

        expect(res.headers['content-type']).to.equal('text/html; charset=utf-8');
    });

    it('escapes the text', async () => {
        const server = await serverThrowing(Boom.unauthorized('<b>', 'Basic'));

        const res = await get(server, '/', HTML);

        expect(res.payload).to.equal('<h1>401</h1>&lt;b&gt;');
    });

    it('leaves a shared error as it was', async () => {
        const server = await serverThrowing(Boom.unauthorized('<b>', 'Basic'));
        await get(server, '/', HTML);

        const res = await get(server, '/', JSON_ONLY);

        expect(JSON.parse(res.payload).message).to.equal('<b>');
    });
});

describe('the page of a 500', () => {
    const cause = new Error('secret');

    async function fail() {
        const server = await setUp();
        route(server, '/', {}, (_, h) => {
            h.state('a', 'b');
            throw cause;
        });

        return { server, res: await get(server, '/', HTML) };
    }

    it('hides the cause', async () => {
        const { res } = await fail();

        expect(res.statusCode).to.equal(500);
        expect(res.payload).to.equal(PAGE_500);
    });

    it('logs the cause once', async () => {
        const { server } = await fail();

        expect(server.app.logs.filter((event) => event.channel === 'error')).to.have.length(1);
        expect(lastError(server)).to.shallow.equal(cause);
    });

    it('sets no cookie', async () => {
        const { res } = await fail();

        expect(cookieOf(res)).to.be.undefined();
    });

    it('is shown when a helper throws', async () => {
        const server = await setUp();
        route(server, '/', { template: 'broken' });

        const res = await get(server, '/', HTML);

        expect(res.payload).to.equal(PAGE_500);
        expect(lastError(server)).to.be.an.error(/JSON/);
    });

    it('is shown when a name function throws', async () => {
        const server = await setUp();
        const name = () => {
            throw 'text';
        };
        route(server, '/', { template: { name } });

        const res = await get(server, '/', HTML);

        expect(res.payload).to.equal(PAGE_500);
        expect(lastError(server)).to.be.an.error(/non-error object/);
    });
});

describe('the logged error of a view that fails after the last extension', () => {
    class PrivateError extends Error {
        name = 'PrivateError';
        #code = 'PRIVATE';

        get code() {
            return this.#code;
        }
    }

    async function fail(error) {
        let calls = 0;
        const context = () => (++calls === 1 ? Promise.reject(error) : {});
        const server = await setUp({ 'page.hbs': 'Page' }, { context });
        route(server, '/', {}, (_, h) => h.view('page'));

        const res = await get(server, '/', HTML);
        return { res, event: server.app.logs.find(({ channel }) => channel === 'error') };
    }

    for (const error of [new globalThis.DOMException('Too slow', 'TimeoutError'), new PrivateError('Too slow')]) {
        it(`can be read when it is a ${error.constructor.name}`, async () => {
            const { res, event } = await fail(error);

            expect(res.payload).to.equal(PAGE_500);
            expect(event.error.name).to.equal(error.name);
            expect(event.error.message).to.equal('Too slow');
            expect(event.error.code).to.equal(error.code);
            expect(event.error.stack).to.equal(error.stack);
            expect(event.error.cause).to.shallow.equal(error);
        });
    }

    it("keeps the error's data and developer flag", async () => {
        const { event } = await fail(Boom.badImplementation('No menu', { menu: 'top' }));

        expect(event.tags).to.include('implementation');
        expect(event.error.data).to.equal({ menu: 'top' });
    });

    it('does not list the page among its fields', async () => {
        const { event } = await fail(new Error('No menu'));

        expect(JSON.stringify(event.error)).to.not.contain(PAGE_500);
    });
});

describe('an error template that fails', () => {
    it("gives way to Boom's JSON", async () => {
        const server = await setUp({ 'error.hbs': '{{fail 1}}' });

        const res = await get(server, '/unknown', HTML);

        expect(res.statusCode).to.equal(404);
        expect(res.result.error).to.equal('Not Found');
        expect(server.app.logs.at(-1).error).to.be.an.error(/JSON/);
    });
});

describe('a context function that reads a cookie', () => {
    const files = { 'error.hbs': '{{entity.statusCode}} {{theme}}' };
    const context = (request) => ({ theme: request.state.theme ?? 'plain' });

    const COOKIES = {
        'no cookie': [undefined, '404 plain'],
        'the cookie': ['theme=dark', '404 dark'],
        'the cookie beside an invalid one': ['other="a b; theme=dark', '404 dark'],
        'a malformed header': ['__proto__=1', '404 plain']
    };

    for (const [title, [cookie, page]] of Object.entries(COOKIES)) {
        for (const asView of [false, true]) {
            it(`works for an unknown URL with ${title}, with asView ${asView}`, async () => {
                const server = await setUp(files, { context, asView });

                const res = await get(server, '/unknown', { ...HTML, ...(cookie && { cookie }) });

                expect(res.payload).to.equal(page);
            });
        }
    }

    it('works for an error from before routing', async () => {
        const server = await setUp(files, { context });
        server.ext('onRequest', () => Boom.forbidden());

        const res = await get(server, '/', { ...HTML, cookie: 'theme=dark' });

        expect(res.payload).to.equal('403 dark');
    });

    it('sees no cookie on a server that parses none', async () => {
        const server = await setUp(files, { context }, { routes: { state: { parse: false } } });

        const res = await get(server, '/unknown', { ...HTML, cookie: 'theme=dark' });

        expect(res.payload).to.equal('404 plain');
    });

    it('makes the page private under a public policy for unknown URLs', async () => {
        const routes = { cache: { otherwise: 'public, max-age=60' } };
        const server = await setUp(files, { context }, { routes });
        server.state('theme');

        const res = await get(server, '/unknown', { ...HTML, cookie: 'theme=dark' });

        expect(res.payload).to.equal('404 dark');
        expect(res.headers['cache-control']).to.startWith('private');
    });
});

describe('asView, beside a plugin that turns its own error into a 404', () => {
    class NoSuchRow extends Error {}

    const translator = (options) => ({
        name: 'translator',
        register: (server) => {
            const translate = ({ response }, h) => (response instanceof NoSuchRow ? Boom.notFound() : h.continue);
            server.ext('onPreResponse', translate, options);
        }
    });

    /** Changes the error in place. A new error would make hapi skip the later extensions, and so the error page. */
    const rewriter = (options) => ({
        name: 'rewriter',
        register: (server) => {
            const rewrite = ({ response }, h) => {
                if (response instanceof NoSuchRow) {
                    Boom.boomify(response, { statusCode: 404 });
                }

                return h.continue;
            };

            server.ext('onPreResponse', rewrite, options);
        }
    });

    async function visit(arrange, headers = HTML) {
        const files = { 'error.hbs': '{{entity.statusCode}}{{#if crumb}} with a token{{/if}}' };
        const server = await createServer(arrange([auth, cache, viewPlugin(files, { errors: 'error', asView: true })]));
        route(server, '/', {}, () => new NoSuchRow());
        return get(server, '/', headers);
    }

    for (const before of ['template', 'cacheable', 'iron-cookie']) {
        it(`runs a later plugin first that has before: '${before}'`, async () => {
            const res = await visit((suite) => [...suite, rewriter({ before })]);

            expect(res.statusCode).to.equal(404);
            expect(res.payload).to.equal('404');
        });
    }

    it("runs an earlier plugin first that has before: 'template'", async () => {
        const res = await visit((suite) => [rewriter({ before: 'template' }), ...suite]);

        expect(res.payload).to.equal('404');
    });

    for (const headers of [HTML, JSON_ONLY]) {
        it(`sends the new error that such a plugin returns, for Accept: ${headers.accept}`, async () => {
            const res = await visit((suite) => [...suite, translator({ before: 'template' })], headers);

            expect(res.statusCode).to.equal(404);
        });
    }

    it('still shows the view to a plugin that was registered before that one', async () => {
        const res = await visit((suite) => [Crumb, rewriter({ before: 'template' }), ...suite]);

        expect(res.payload).to.equal('404 with a token');
    });
});

'use strict';

// A bound template beside `h.view`: the same handler's settings give the same response.

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const Scooter = require('@hapi/scooter');
const Blankie = require('blankie');
const Handlebars = require('handlebars');

const { cache, view } = require('../../../index');
const {
    cookieOf,
    createServer,
    fullServer,
    get,
    HTML,
    JSON_ONLY,
    lastError,
    post,
    route,
    script,
    viewPlugin,
    writeFolder
} = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const TURBO_STREAM = 'text/vnd.turbo-stream.html';
const FILES = { 'page.hbs': 'café {{title}}{{flash}}', 'broken.hbs': '{{fail 1}}', 'error.hbs': 'Error page' };
const helpers = { fail: () => JSON.parse('{') };

/** What a client gets, without the headers that negotiation and the store add. */
function answerOf({ statusCode, statusMessage, headers, rawPayload }) {
    const differ = ['age', 'cache-status', 'date', 'etag', 'vary'];
    const alike = Object.entries(headers).filter(([name]) => !differ.includes(name));
    return { statusCode, statusMessage, headers: Object.fromEntries(alike), body: rawPayload.toString('latin1') };
}

describe("a handler's settings", () => {
    const SETTINGS = {
        nothing: (response) => response,
        'a Turbo Stream type': (response) => response.type(TURBO_STREAM),
        'a feed type': (response) => response.type('application/atom+xml'),
        'the HTML type': (response) => response.type('text/html'),
        'a type with a charset': (response) => response.type('text/html; charset=iso-8859-1'),
        'a charset': (response) => response.charset('iso-8859-1'),
        'no charset': (response) => response.charset(),
        'an encoding': (response) => response.encoding('utf16le'),
        'a status and its message': (response) => response.code(202).message('Queued'),
        'a download': (response) => response.type('text/csv').header('content-disposition', 'attachment')
    };

    const MANAGERS = {
        'the default manager': {},
        'an XML manager': { contentType: 'application/xml' },
        'an XHTML manager': { contentType: 'application/xhtml+xml; charset=utf-8' }
    };

    for (const [setting, apply] of Object.entries(SETTINGS)) {
        for (const [manager, options] of Object.entries(MANAGERS)) {
            for (const asView of [false, true]) {
                it(`follows h.view for ${setting}, under ${manager}, with asView ${asView}`, async () => {
                    const server = await createServer([cache, viewPlugin(FILES, { spread: true, asView, ...options })]);
                    const cacheable = { privacy: 'public', maxAge: '1m', store: true };
                    const entity = { title: 'Lease' };
                    route(server, '/view', { cacheable }, (_, h) => apply(h.view('page', entity)));
                    route(server, '/bound', { cacheable, template: 'page' }, (_, h) => apply(h.response(entity)));
                    route(server, '/named', { cacheable }, (_, h) => apply(h.response(entity).template('page')));
                    await server.initialize();

                    const expected = answerOf(await get(server, '/view', HTML));

                    for (const url of ['/bound', '/named']) {
                        expect(answerOf(await get(server, url, HTML)), `first ${url}`).to.equal(expected);
                        expect(answerOf(await get(server, url, HTML)), `second ${url}`).to.equal(expected);
                    }
                });
            }
        }
    }
});

describe("a page's type", () => {
    it("is a later extension's rather than the manager's", async () => {
        const server = await createServer(viewPlugin(FILES, { contentType: 'application/xml' }));
        route(server, '/', { template: 'page' });
        server.ext('onPreResponse', ({ response }) => response.type('image/svg+xml'));

        const res = await get(server, '/');

        expect(res.headers['content-type']).to.equal('image/svg+xml');
    });

    it("leaves a JSON client's answer as the handler gave it", async () => {
        const server = await createServer(viewPlugin(FILES));
        route(server, '/', {}, (_, h) => h.response({ id: 1 }).template('page').type(TURBO_STREAM));

        const res = await get(server, '/', JSON_ONLY);

        expect(res.payload).to.equal('{"id":1}');
        expect(res.headers['content-type']).to.equal(`${TURBO_STREAM}; charset=utf-8`);
    });

    it('is never a JSON type', async () => {
        const server = await createServer(viewPlugin(FILES));
        route(server, '/', {}, (_, h) => h.response({}).template('page').type('application/json; charset=utf-8'));

        const res = await get(server, '/', HTML);

        expect(res.headers['content-type']).to.equal('text/html; charset=utf-8');
    });

    for (const [title, handler] of Object.entries({
        'a typed string': (_, h) => h.response('{}').type('application/json').template('page'),
        'a Buffer': (_, h) => h.response(Buffer.from('{}')).type('application/json').template('page')
    })) {
        it(`stays JSON for ${title}, which is not rendered`, async () => {
            const server = await createServer(viewPlugin(FILES));
            route(server, '/', {}, handler);

            const res = await get(server, '/', HTML);

            expect(res.headers['content-type']).to.equal('application/json; charset=utf-8');
            expect(res.payload).to.equal('{}');
        });
    }

    it("keeps blankie's policy when it is HTML with a charset", async () => {
        const server = await createServer([Scooter, Blankie, viewPlugin(FILES)]);
        route(server, '/', { template: 'page' }, (_, h) => h.response({}).type('text/html; charset=utf-8'));

        const res = await get(server, '/', HTML);

        expect(res.headers['content-security-policy']).to.contain('default-src');
    });

    for (const [title, options, type] of [
        ["the handler's", {}, TURBO_STREAM],
        ["the manager's", { contentType: 'application/xml' }]
    ]) {
        it(`leaves a flash message waiting if ${title} is not HTML`, async () => {
            const server = await fullServer(FILES, options);
            const save = (request) => request.session().flash('Saved').then(String);
            route(server, '/save', {}, save, { method: 'POST' });
            route(server, '/other', { template: 'page' }, (_, h) => (type ? h.response({}).type(type) : {}));
            const cookie = cookieOf(await post(server, '/save'));

            const res = await get(server, '/other', { ...HTML, cookie });

            expect(res.payload).to.equal('café ');
            expect(res.headers['set-cookie']).to.not.exist();
        });
    }

    for (const asView of [false, true]) {
        it(`keeps a feed that fails from becoming an error page, with asView ${asView}`, async () => {
            const server = await createServer(viewPlugin(FILES, { errors: 'error', helpers, asView }));
            route(server, '/', { template: 'broken' }, (_, h) => h.response({}).type('application/atom+xml'));

            const res = await get(server, '/', HTML);

            expect(res.result).to.equal(Boom.internal().output.payload);
            expect(lastError(server)).to.be.an.error(/JSON/);
        });
    }
});

describe("a page's encoding", () => {
    async function bytesOf(options, handler) {
        const files = { 'page.hbs': Buffer.from('é', 'latin1') };
        const server = await createServer(viewPlugin(files, { encoding: 'latin1', ...options }));
        route(server, '/', { template: 'page' }, handler);
        return (await get(server, '/')).rawPayload;
    }

    it("is the manager's under the handler's charset", async () => {
        const bytes = await bytesOf({}, (_, h) => h.response({}).charset('iso-8859-1'));

        expect(bytes).to.equal(Buffer.from('é', 'latin1'));
    });

    it("is the manager's under a type that names no charset", async () => {
        const bytes = await bytesOf({ contentType: 'application/xml' });

        expect(bytes).to.equal(Buffer.from('é', 'latin1'));
    });

    it('is UTF-8 under a header that says so', async () => {
        const bytes = await bytesOf({});

        expect(bytes).to.equal(Buffer.from('é', 'utf8'));
    });
});

describe('server.render()', () => {
    it("renders the plugin's templates before the server is initialized", async () => {
        const server = await createServer(
            viewPlugin({ 'mail.hbs': '{{site}}: {{name}}' }, { context: { site: 'Shop' } })
        );

        expect(await server.render('mail', { name: 'Ada' })).to.equal('Shop: Ada');
    });

    it('leaves the application free to set up its own manager afterwards', async () => {
        const server = await createServer(viewPlugin({ 'mail.hbs': "plugin's" }));
        await server.render('mail');

        server.views({ engines: { hbs: Handlebars.create() }, path: writeFolder({ 'mail.hbs': "application's" }) });

        expect(await server.render('mail')).to.equal("application's");
    });

    it("gives vision's error when there are no templates", async () => {
        const server = await createServer(view);

        await expect(server.render('mail')).to.reject('Missing views manager');
    });
});

'use strict';

// Which requests fill the store, and which responses it does not keep.

const { Readable } = require('node:stream');
const Zlib = require('node:zlib');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Yar = require('@hapi/yar');

const { login, PASSWORD, script } = require('../../support/server');
const { BACKENDS, statusOf, storeServer } = require('../../support/store');

const { describe, it } = (exports.lab = script(Lab.script()));

describe('a request for less than the whole response', () => {
    const handler = (_, h) => h.entity({ etag: 'v1' }) ?? 'abcdef';

    const FILLING = {
        'a conditional request': { headers: { 'if-none-match': '"v1"' }, statusCode: 304 },
        'a range': { headers: { range: 'bytes=0-1' }, statusCode: 206 }
    };

    for (const [name, { headers, statusCode }] of Object.entries(FILLING)) {
        it(`fills the store from ${name}`, async () => {
            const { send } = await storeServer({ handler });

            const first = await send(headers);
            const whole = await send();

            expect(first.statusCode).to.equal(statusCode);
            expect(statusOf(whole)).to.equal('hit');
            expect(whole.payload).to.equal('abcdef');
        });
    }

    it('does not fill the store from HEAD', async () => {
        const { send } = await storeServer({ handler });

        const head = await send({}, { method: 'HEAD' });
        const whole = await send();

        expect(statusOf(head)).to.equal('fwd=bypass; detail=head');
        expect(statusOf(whole)).to.equal('fwd=uri-miss; stored');
    });

    it('answers 304 ahead of the pre methods if it cannot fill the store', async () => {
        let preRuns = 0;
        const routeOptions = { pre: [() => ++preRuns] };
        const { server, send } = await storeServer({ policy: { etag: () => 'v1' }, routeOptions });
        const first = await send();
        await server.purge('doc');

        const res = await send({ 'if-none-match': first.headers.etag }, { method: 'HEAD' });

        expect(res.statusCode).to.equal(304);
        expect(statusOf(res)).to.equal('fwd=bypass; detail=head');
        expect(preRuns).to.equal(1);
    });
});

describe('a response that is not kept', () => {
    const withHeader =
        (name, value, body = 'x') =>
        (_, h) =>
            h.response(body).header(name, value);
    const createStream = () => Readable.from(['x'], { objectMode: false });
    const setsAsLists = (_, value) => (value instanceof Set ? [...value] : value);

    /** By the reason in Cache-Status. `headers` are the request's, and the rest are options of `storeServer`. */
    const REFUSED = {
        status: {
            'an error': { handler: () => Boom.notFound() },
            'a 204': { handler: () => null },
            'a 206': { handler: (_, h) => h.response('x').code(206) },
            'a 304': { handler: (_, h) => h.response().code(304) }
        },
        'not-the-handlers': {
            'an error whose status is listed': { handler: () => Boom.notFound(), policy: { statuses: [200, 404] } }
        },
        'no-tags': {
            'a 404 whose tags function fails': {
                handler: (_, h) => h.response('x').code(404),
                policy: { statuses: [404], tags: () => JSON.parse('{') }
            }
        },
        'set-cookie': {
            'a cookie': { handler: (_, h) => h.response('x').state('a', 'b') },
            'an ignored cookie that is set as a header': {
                handler: withHeader('set-cookie', 'a=b'),
                policy: { store: { ignore: { cookies: ['a'] } } }
            },
            'a new flash message': {
                handler: async (request) => {
                    await request.session().flash('Saved');
                    return 'x';
                }
            }
        },
        private: {
            "the handler's own private": { handler: withHeader('cache-control', 'private, max-age=60') }
        },
        'no-lifetime': {
            'a response that must be revalidated at once': {
                handler: withHeader('cache-control', 'public, max-age=0, stale-if-error=9, proxy-revalidate')
            },
            'an Age as long as the lifetime': { handler: withHeader('age', '60') }
        },
        'vary-all': {
            'Vary: *': { handler: (_, h) => h.response('x').vary('*') }
        },
        authorization: {
            'a request with Authorization under a policy that is not public': {
                handler: () => 'x',
                policy: { privacy: undefined },
                headers: { authorization: 'Bearer t' }
            }
        },
        stream: {
            'a stream': { handler: createStream },
            "another plugin's response that becomes a stream": {
                handler: (request) => request.generateResponse({}, { variety: 'file', marshal: createStream })
            }
        },
        encoded: {
            'a body that is marked as compressed': {
                handler: (_, h) => h.response(Zlib.gzipSync('x')).compressed('gzip')
            },
            'a body with Content-Encoding': { handler: withHeader('content-encoding', 'gzip', Zlib.gzipSync('x')) }
        },
        'too-large': {
            'a large body': { handler: () => 'x'.repeat(2 ** 20 + 1) },
            'a small page with a large entity': {
                handler: () => ({ version: 1, rest: 'x'.repeat(2 ** 22) }),
                template: 'page'
            }
        },
        'csp-nonce': {
            'a nonce in a meta tag and in no policy': {
                handler: () => '<meta name="csp-nonce" content="0123456789abcdef">'
            },
            'a short nonce': { handler: withHeader('content-security-policy', "script-src 'nonce-short'") },
            'a nonce that the body spells differently': {
                handler: withHeader('content-security-policy', "script-src 'nonce-abcdefgh/ij'", 'abcdefgh&#x2F;ij')
            },
            'a nonce that no header names': { handler: () => '<script nonce="0123456789abcdef">' }
        },
        'opaque-entity': {
            'an instance of a class': { handler: () => new URL('https://app.example') },
            'an entity with a replacer': { handler: (_, h) => h.response({ list: new Set([1]) }).replacer(setsAsLists) }
        },
        'too-many-tags': {
            '501 tags': {
                handler: () => 'x',
                policy: { tags: () => Array.from({ length: 501 }, (_, index) => `t${index}`) }
            }
        }
    };

    for (const [reason, cases] of Object.entries(REFUSED)) {
        for (const [name, { headers, ...options }] of Object.entries(cases)) {
            it(`says ${reason} for ${name}`, async () => {
                const { doc, status } = await storeServer(options);

                const first = await status(headers);
                const second = await status(headers);

                expect(first).to.equal(`fwd=uri-miss; detail=${reason}`);
                expect(second).to.equal(`fwd=uri-miss; detail=${reason}`);
                expect(doc.calls).to.equal(2);
            });
        }
    }
});

describe("hapi's timeout during the look-up", () => {
    it('still gets a valid Cache-Status', async () => {
        const { engine } = BACKENDS['in a hapi cache']();
        const { send } = await storeServer({ engine, routeOptions: { timeout: { server: 20 } } });
        engine.get = () => new Promise(() => {});

        const res = await send();

        expect(res.statusCode).to.equal(503);
        expect(res.headers['cache-status']).to.equal('hapi-ironbound; fwd=bypass; detail=unfinished');
    });
});

describe('the warning of a route whose responses keep being refused', () => {
    const TRY = { auth: { strategy: 'session', mode: 'try' } };

    /** The warnings after 30 requests. `headersFor(server, index)` gives each request's headers. */
    async function warningsOf(options, headersFor = () => ({})) {
        const { server, send } = await storeServer(options);
        const warnings = [];
        server.events.on({ name: 'log', filter: 'warning' }, ({ data }) => warnings.push(data));

        for (let index = 0; index < 30; ++index) {
            await send(await headersFor(server, index));
        }

        return warnings;
    }

    const asUser = async (server) => ({ cookie: await login(server) });

    it('comes once, with the cause and the cure', async () => {
        const before = [{ plugin: Yar, options: { cookieOptions: { password: PASSWORD } } }, Crumb];

        const warnings = await warningsOf({ before }, () => ({ cookie: 'crumb=secret' }));

        expect(warnings).to.equal([
            'Route GET /: the store keeps refusing (cookie). Requests carry a cookie that the application defined. ' +
                'If the response does not depend on a cookie, name it in "store.ignore.cookies". ' +
                'The application defines: session, crumb.'
        ]);
    });

    it('says so if the application defines no cookie', async () => {
        const warnings = await warningsOf({ handler: (_, h) => h.response('x').state('a', 'b') });

        expect(warnings).to.have.length(1);
        expect(warnings[0]).to.match(/\(set-cookie\).*defines: none\.$/);
    });

    it('suggests a fragment where all visitors are signed in', async () => {
        const warnings = await warningsOf({ routeOptions: TRY }, asUser);

        expect(warnings).to.have.length(1);
        expect(warnings[0]).to.match(/\(signed-in\).*fragment/);
    });

    it('does not come while half of the visitors get hits', async () => {
        const everyOther = (server, index) => (index % 2 ? asUser(server) : {});

        const warnings = await warningsOf({ routeOptions: TRY }, everyOther);

        expect(warnings).to.equal([]);
    });

    it('does not come for errors', async () => {
        const warnings = await warningsOf({ handler: () => Boom.notFound() });

        expect(warnings).to.equal([]);
    });
});

'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { cache } = require('../../../index');
const { fromHeader } = require('../../../plugins/cache/policy/directives');
const { writeDirectives } = require('../../../lib/http/cache-control');
const { createServer, expectCode, get, lastError, route, script, SEEDED } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

/** An initialized server whose `/page` has the policy. */
async function setUp(cacheable, { pluginOptions, handler } = {}) {
    const server = await createServer({ plugin: cache, options: pluginOptions });
    route(server, '/page', { cacheable }, handler);
    await server.initialize();
    return server;
}

/** Policies, each with the Cache-Control that it sends. */
const HEADERS = [
    [true, 'public, must-revalidate'],
    ['public, maxAge=3600', 'public, max-age=3600'],
    [' Max-Age = "60" ,, sMaxAge=1h,PUBLIC', 'max-age=60, s-maxage=3600, public'],
    ['no-cache, no-store, must-revalidate, max-age=0', 'no-cache, no-store, must-revalidate, max-age=0'],
    ['must-understand, no-store, max-age=60', 'must-understand, no-store, max-age=60'],
    ['public, private="X-A,X-B", no-cache=X-C', 'public, private="X-A, X-B", no-cache="X-C"'],
    [{ maxAge: '1y', immutable: true }, 'max-age=31536000, immutable'],
    [{ maxAge: '1500ms', noStore: false }, 'max-age=1'],
    [{ privacy: 'private', maxAge: 0 }, 'private, max-age=0'],
    [{ vary: 'X-A' }, 'no-cache'],
    [
        { sMaxAge: '1d', staleWhileRevalidate: '90s', staleIfError: 5 },
        's-maxage=86400, stale-while-revalidate=90, stale-if-error=5'
    ],
    [
        { noCache: true, noTransform: true, mustRevalidate: true, proxyRevalidate: true },
        'no-cache, no-transform, must-revalidate, proxy-revalidate'
    ],
    [{ noStore: true, mustUnderstand: true }, 'no-store, must-understand'],
    [{ extensions: { A: true, b: 2, c: 'say "x", public' } }, 'a, b=2, c="say \\"x\\", public"']
];

/** Policies that are refused, each with the code and the message of its error. */
const MISTAKES = [
    ['public, max-gae=60', 'INVALID_POLICY', /unknown directive "max-gae"/],
    ['', 'INVALID_POLICY', /has no directive/],
    ['max-age', 'INVALID_POLICY', /needs a whole number of seconds/],
    ['max-age=-1', 'INVALID_POLICY', /needs a whole number of seconds/],
    ['max-age=1, maxAge=2', 'INVALID_POLICY', /appears twice/],
    ['public=yes', 'INVALID_POLICY', /cannot have the value "yes"/],
    ['no-cache="a\r\nb: c"', 'INVALID_POLICY', /cannot have the value/],
    ['public, private', 'INVALID_POLICY', /private contradicts public/],
    ['no-cache, immutable', 'INVALID_POLICY', /no-cache contradicts immutable/],
    [{ noStore: true, maxAge: 60 }, 'INVALID_POLICY', /no-store contradicts max-age/],
    [{ privacy: 'private', sMaxAge: 60 }, 'INVALID_POLICY', /private contradicts s-maxage/],
    [{ privacy: 'private', cdn: 'max-age=9' }, 'INVALID_POLICY', /private contradicts "cdn"/],
    [{ cdn: 'max-gae=9' }, 'INVALID_POLICY', /"cdn": unknown directive/],
    [{ extensions: { sMaxAge: 9 } }, 'INVALID_POLICY', /is a standard directive/],
    [{ extensions: { 'a b': true } }, 'INVALID_OPTION', /is not a directive name/],
    [{ maxage: 60 }, 'INVALID_OPTION', /"maxage" is not an option; the options are: privacy, maxAge,/],
    [{ maxAge: '60' }, 'INVALID_OPTION', /"maxAge" must be a number of seconds/],
    [{ maxAge: true }, 'INVALID_OPTION', /"maxAge" must be a number of seconds/],
    [{ maxAge: -1 }, 'INVALID_OPTION', /"maxAge" must be a number of seconds/],
    [{ cdn: { tags: ['a'] } }, 'INVALID_OPTION', /"cdn.tags" is not an option/],
    [{ tags: ['a b'] }, 'INVALID_OPTION', /without spaces or commas/],
    [{ vary: ['a\nb'] }, 'INVALID_OPTION', /must be a name/],
    [{ statuses: [99] }, 'INVALID_OPTION', /"statuses\[0\]"/],
    [60, 'INVALID_OPTION', /must be true, false, a Cache-Control string/]
];

describe('a fixed policy', () => {
    for (const [declared, header] of HEADERS) {
        it(`sends ${header} for ${JSON.stringify(declared)}`, async () => {
            const server = await setUp(declared);

            const res = await get(server, '/page');

            expect(res.headers['cache-control']).to.equal(header);
        });
    }

    it('leaves the header to hapi for false', async () => {
        const server = await setUp(false);

        const res = await get(server, '/page');

        expect(res.headers['cache-control']).to.equal('no-cache');
    });
});

describe('a policy function', () => {
    for (const [declared, header] of HEADERS) {
        it(`sends ${header} for ${JSON.stringify(declared)}`, async () => {
            const server = await setUp(() => declared);

            const res = await get(server, '/page');

            expect(res.headers['cache-control']).to.equal(header);
        });
    }

    it('sends no-store for false', async () => {
        const server = await setUp(() => false);

        const res = await get(server, '/page');

        expect(res.headers['cache-control']).to.equal('no-store');
    });

    it('is called once, with the entity', async () => {
        const entities = [];
        const server = await setUp((request) => {
            entities.push(request.response.source);
            return { maxAge: 10 };
        });

        const res = await get(server, '/page');

        expect(res.headers['cache-control']).to.equal('max-age=10');
        expect(entities).to.equal([{ ok: true }]);
    });

    const failures = {
        'returns an unknown directive': {
            policy: () => 'max-gae=1',
            message: /^Route GET \/page: plugins.cacheable: unknown directive/
        },
        'returns nothing': { policy: () => undefined, message: /"policy" is required/ },
        'returns a promise': { policy: () => Promise.reject(new Error('late')), message: /must not be async/ },
        'returns an etag function': { policy: () => ({ etag: () => 1 }), message: /too late for an etag/ },
        throws: { policy: () => JSON.parse('{'), message: /JSON/ }
    };

    for (const [name, { policy, message }] of Object.entries(failures)) {
        it(`answers 500 when it ${name}`, async () => {
            const server = await setUp(policy);

            const res = await get(server, '/page');

            expect(res.statusCode).to.equal(500);
            expect(res.headers['cache-control']).to.equal('no-store');
            expect(lastError(server)).to.be.an.error(message);
        });
    }

    it("keeps an error's status when it throws for want of an entity", async () => {
        const policy = (request) => ({ maxAge: request.response.source.ttl });
        const server = await setUp(policy, { handler: () => Boom.notFound() });

        const res = await get(server, '/page');

        expect(res.statusCode).to.equal(404);
        expect(res.headers['cache-control']).to.equal('no-store');
        expect(server.app.logs.at(-1).error).to.be.an.error(TypeError);
    });
});

describe('start-up stops', () => {
    for (const [declared, code, message] of MISTAKES) {
        it(`for the policy ${JSON.stringify(declared)}`, async () => {
            const err = await expectCode(() => setUp(declared), code, message);

            expect(err.message).to.startWith('Route GET /page: plugins.cacheable: ');
        });
    }

    for (const expiry of [{ expiresIn: 1000 }, { expiresAt: '10:00' }]) {
        it(`for a policy beside hapi's own ${JSON.stringify(expiry)}`, async () => {
            const server = await createServer(cache);

            route(server, '/page', { cacheable: true }, undefined, { cache: expiry });

            await expectCode(() => server.initialize(), 'CONFLICT', /^Route GET \/page: hapi's cache.expiresIn/);
        });
    }

    it('for a bad plugin option', async () => {
        const pluginOptions = { tagHeader: 'Set-Cookie' };

        await expectCode(() => setUp(true, { pluginOptions }), 'INVALID_OPTION', /^Plugin cacheable: "tagHeader"/);
    });
});

describe('CDN-Cache-Control', () => {
    it('is sent for an object, even beside noStore', async () => {
        const server = await setUp({ noStore: true, cdn: { maxAge: '1h' } });

        const res = await get(server, '/page');

        expect(res.headers['cdn-cache-control']).to.equal('max-age=3600');
    });

    it('is sent for a string', async () => {
        const server = await setUp({ cdn: 'maxAge=5' });

        const res = await get(server, '/page');

        expect(res.headers['cdn-cache-control']).to.equal('max-age=5');
    });

    it("gives way to the handler's own", async () => {
        const handler = (_, h) => h.response('x').header('cdn-cache-control', 'no-store');
        const server = await setUp({ cdn: 'max-age=5' }, { handler });

        const res = await get(server, '/page');

        expect(res.headers['cdn-cache-control']).to.equal('no-store');
    });

    it('is written as a Structured Field', async () => {
        const extensions = { build: '7f3a', word: 'a7', count: 2, share: 0.5, exact: 0.12345, text: 'a b', flag: true };
        const server = await setUp({ cdn: { extensions } });

        const res = await get(server, '/page');

        expect(res.headers['cdn-cache-control']).to.equal(
            'build="7f3a", word=a7, count=2, share=0.5, exact="0.12345", text="a b", flag'
        );
    });

    it('refuses a directive whose name a Structured Field cannot hold', async () => {
        const cdn = { extensions: { '7a': true } };

        await expectCode(
            () => setUp({ cdn }),
            'INVALID_POLICY',
            /"cdn": 7a cannot be a directive of CDN-Cache-Control/
        );
    });
});

describe('tags', () => {
    /** A server whose `/{count}` has that many tags, and the warnings that it logs. */
    async function manyTags() {
        const server = await createServer(cache);
        const tags = ({ params }) => Array.from({ length: params.count }, (_, index) => `t${index}`);
        route(server, '/{count}', { cacheable: { maxAge: 5, tags } });

        const warnings = [];
        server.events.on({ name: 'log', filter: 'warning' }, ({ data }) => warnings.push(data));
        return { server, warnings };
    }

    it('are sent once each in Surrogate-Key', async () => {
        const server = await setUp({ noStore: true, cdn: { maxAge: '1h' }, tags: ['a', 'b', 'a'] });

        const res = await get(server, '/page');

        expect(res.headers['surrogate-key']).to.equal('a b');
    });

    it('are sent in the tagHeader, without an empty one', async () => {
        const pluginOptions = { tagHeader: 'xkey' };
        const server = await setUp({ cdn: 'maxAge=5', tags: () => ['a', ''] }, { pluginOptions });

        const res = await get(server, '/page');

        expect(res.headers.xkey).to.equal('a');
    });

    it('are percent-encoded when a function gives them', async () => {
        const pluginOptions = { tagHeader: 'Cache-Tag' };
        const server = await setUp({ tags: () => ['a b,é\r\n', 'c'] }, { pluginOptions });

        const res = await get(server, '/page');

        expect(res.headers['cache-tag']).to.equal('a%20b%2C%C3%A9%0D%0A,c');
    });

    it('answer 500 when a function gives one that is no string', async () => {
        const server = await setUp({ maxAge: 9, tags: () => [1] });

        const res = await get(server, '/page');

        expect(res.statusCode).to.equal(500);
        expect(res.headers['cache-control']).to.equal('no-store');
        expect(lastError(server)).to.be.an.error(/must return a string or an array of strings/);
    });

    it('are not warned of up to the 50 that a CDN keeps', async () => {
        const { server, warnings } = await manyTags();

        await get(server, '/50');

        expect(warnings).to.equal([]);
    });

    it('are warned of once beyond 50', async () => {
        const { server, warnings } = await manyTags();

        await get(server, '/51');
        await get(server, '/51');

        expect(warnings).to.have.length(1);
        expect(warnings[0]).to.match(/^Route GET \/{count}: a response has 51 tags. A CDN may keep only 50/);
    });

    it('are all sent beyond 50', async () => {
        const { server } = await manyTags();

        const res = await get(server, '/51');

        expect(res.headers['surrogate-key'].split(' ')).to.have.length(51);
    });
});

describe('a generated policy', () => {
    const PRINTABLE_ASCII = /^[ -~]+$/;

    it('as a string either round-trips or is refused clearly', () => {
        const piece = fc.constantFrom(
            'public',
            'private',
            'no-store',
            'noCache',
            'max-age=',
            'sMaxAge=',
            'immutable',
            '60',
            '1h',
            ', ',
            ', ',
            '=',
            '"',
            '\\',
            '\r\n'
        );
        const pieceOrJunk = fc.oneof({ weight: 9, arbitrary: piece }, fc.string({ unit: 'binary' }));
        let accepted = 0;

        const property = fc.property(fc.array(pieceOrJunk, { maxLength: 5 }), (pieces) => {
            let header;
            try {
                header = writeDirectives(fromHeader(pieces.join('')));
            } catch (err) {
                expect(err.code).to.equal('IRONBOUND_INVALID_POLICY');
                return;
            }

            ++accepted;
            expect(header).to.match(PRINTABLE_ASCII);
            expect(writeDirectives(fromHeader(header))).to.equal(header);
        });

        fc.assert(property, { ...SEEDED, numRuns: 5000 });
        expect(accepted).to.be.above(200);
    });

    it('lets no option, tag or version add a header or a directive', async () => {
        const piece = fc.constantFrom('\r\n', 'x-evil: 1', ', public', '"', 'a');
        const pieceOrJunk = fc.oneof(piece, fc.string({ unit: 'binary', maxLength: 2 }));
        const hostile = fc.array(pieceOrJunk, { maxLength: 3 }).map((parts) => parts.join(''));
        const uses = fc.constantFrom(
            (text) => ({ vary: [text] }),
            (text) => ({ tags: [text] }),
            (text) => ({ tags: () => [text] }),
            (text) => ({ cdn: text }),
            (text) => ({ extensions: { [text]: true } }),
            (text) => ({ extensions: { note: text } }),
            (text) => ({ etag: () => text })
        );

        const property = fc.asyncProperty(hostile, uses, async (text, use) => {
            let server;
            try {
                server = await setUp({ maxAge: 1, ...use(text) });
            } catch (err) {
                expect(err.code).to.match(/^IRONBOUND_INVALID_(OPTION|POLICY)$/);
                return;
            }

            const res = await get(server, '/page');

            const outsideQuotes = res.headers['cache-control'].replace(/"(?:[^"\\]|\\.)*"/, '');
            expect(res.statusCode).to.equal(200);
            expect(Object.entries(res.headers).join()).to.match(PRINTABLE_ASCII);
            expect(res.headers).to.not.include('x-evil');
            expect(outsideQuotes).to.not.contain('public');
        });

        await fc.assert(property, { ...SEEDED, numRuns: 200 });
    });
});

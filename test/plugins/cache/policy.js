'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { cache } = require('../../../index');
const { fromHeader } = require('../../../plugins/cache/policy/directives');
const { writeDirectives } = require('../../../lib/http/cache-control');
const { createServer, expectCode, get, lastError, route, script, SEEDED } = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

async function respond(cacheable, options, handler) {
    const server = await createServer({ plugin: cache, options });
    route(server, '/page', { cacheable }, handler);
    await server.initialize();
    return Object.assign(await get(server, '/page'), { server });
}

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

for (const [declared, header] of HEADERS) {
    it(`sends ${header} for ${JSON.stringify(declared)}, directly or from a function`, async () => {
        expect((await respond(declared)).headers['cache-control']).to.equal(header);
        expect((await respond(() => declared)).headers['cache-control']).to.equal(header);
    });
}

it('leaves the header to hapi for false, and stores nothing when a function returns it', async () => {
    expect([
        (await respond(false)).headers['cache-control'],
        (await respond(() => false)).headers['cache-control']
    ]).to.equal(['no-cache', 'no-store']);
});

const MISTAKES = [
    ['public, max-gae=60', 'POLICY', /unknown directive "max-gae"/],
    ['', 'POLICY', /has no directive/],
    ['max-age', 'POLICY', /needs a whole number of seconds/],
    ['max-age=-1', 'POLICY', /needs a whole number of seconds/],
    ['max-age=1, maxAge=2', 'POLICY', /appears twice/],
    ['public=yes', 'POLICY', /cannot have the value "yes"/],
    ['no-cache="a\r\nb: c"', 'POLICY', /cannot have the value/],
    ['public, private', 'POLICY', /private contradicts public/],
    ['no-cache, immutable', 'POLICY', /no-cache contradicts immutable/],
    [{ noStore: true, maxAge: 60 }, 'POLICY', /no-store contradicts max-age/],
    [{ privacy: 'private', sMaxAge: 60 }, 'POLICY', /private contradicts s-maxage/],
    [{ privacy: 'private', cdn: 'max-age=9' }, 'POLICY', /private contradicts "cdn"/],
    [{ cdn: 'max-gae=9' }, 'POLICY', /"cdn": unknown directive/],
    [{ extensions: { sMaxAge: 9 } }, 'POLICY', /is a standard directive/],
    [{ extensions: { 'a b': true } }, 'OPTION', /is not a directive name/],
    [{ maxage: 60 }, 'OPTION', /"maxage" is not an option; the options are: privacy, maxAge,/],
    [{ maxAge: '60' }, 'OPTION', /"maxAge" must be a number of seconds/],
    [{ maxAge: true }, 'OPTION', /"maxAge" must be a number of seconds/],
    [{ maxAge: -1 }, 'OPTION', /"maxAge" must be a number of seconds/],
    [{ cdn: { tags: ['a'] } }, 'OPTION', /"cdn.tags" is not an option/],
    [{ tags: ['a b'] }, 'OPTION', /without spaces or commas/],
    [{ vary: ['a\nb'] }, 'OPTION', /must be a name/],
    [{ statuses: [99] }, 'OPTION', /"statuses\[0\]"/],
    [60, 'OPTION', /must be true, false, a Cache-Control string/]
];

for (const [declared, kind, message] of MISTAKES) {
    it(`stops start-up for ${JSON.stringify(declared)}`, async () => {
        const err = await expectCode(() => respond(declared), `INVALID_${kind}`, message);
        expect(err.message).to.startWith('Route GET /page: plugins.cacheable: ');
    });
}

it("stops start-up beside hapi's own expiry, and for a bad plugin option", async () => {
    for (const expiry of [{ expiresIn: 1000 }, { expiresAt: '10:00' }]) {
        const server = await createServer(cache);
        route(server, '/page', { cacheable: true }, undefined, { cache: expiry });
        await expectCode(() => server.initialize(), 'CONFLICT', /^Route GET \/page: hapi's cache.expiresIn/);
    }

    await expectCode(
        () => respond(true, { tagHeader: 'Set-Cookie' }),
        'INVALID_OPTION',
        /^Plugin cacheable: "tagHeader"/
    );
});

it('calls a policy function once, with the entity', async () => {
    const seen = [];
    const res = await respond(({ response }) => ({ maxAge: seen.push(response.source) * 10 }));
    expect([res.headers['cache-control'], seen]).to.equal(['max-age=10', [{ ok: true }]]);
});

it('answers 500 when a policy or tags function fails', async () => {
    const failures = [
        [() => 'max-gae=1', /^Route GET \/page: plugins.cacheable: unknown directive/],
        [() => undefined, /"policy" is required/],
        [() => Promise.reject(new Error('late')), /must not be async/],
        [() => ({ etag: () => 1 }), /too late for an etag/],
        [() => JSON.parse('{'), /JSON/],
        [{ maxAge: 9, tags: () => [1] }, /must return a string or an array of strings/]
    ];

    for (const [declared, message] of failures) {
        const res = await respond(declared);
        expect([res.statusCode, res.headers['cache-control']]).to.equal([500, 'no-store']);
        expect(lastError(res.server)).to.be.an.error(message);
    }
});

it("keeps an error's status when the policy function expects an entity", async () => {
    const res = await respond(
        (request) => ({ maxAge: request.response.source.ttl }),
        {},
        () => Boom.notFound()
    );
    expect([res.statusCode, res.headers['cache-control']]).to.equal([404, 'no-store']);
    expect(res.server.app.logs.at(-1).error).to.be.an.error(TypeError);
});

it('sends cdn directives and tags', async () => {
    expect((await respond({ noStore: true, cdn: { maxAge: '1h' }, tags: ['a', 'b', 'a'] })).headers).to.include({
        'cdn-cache-control': 'max-age=3600',
        'surrogate-key': 'a b'
    });
    expect((await respond({ cdn: 'maxAge=5', tags: () => ['a', ''] }, { tagHeader: 'xkey' })).headers).to.include({
        'cdn-cache-control': 'max-age=5',
        xkey: 'a'
    });
    expect(
        (await respond({ tags: () => ['a b,é\r\n', 'c'] }, { tagHeader: 'Cache-Tag' })).headers['cache-tag']
    ).to.equal('a%20b%2C%C3%A9%0D%0A,c');
    expect(
        (await respond({ cdn: 'max-age=5' }, {}, (_, h) => h.response('x').header('cdn-cache-control', 'no-store')))
            .headers['cdn-cache-control']
    ).to.equal('no-store');
});

it('either round-trips a string or refuses it clearly', () => {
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
    let accepted = 0;

    fc.assert(
        fc.property(
            fc.array(fc.oneof({ weight: 9, arbitrary: piece }, fc.string({ unit: 'binary' })), { maxLength: 5 }),
            (pieces) => {
                let header;
                try {
                    header = writeDirectives(fromHeader(pieces.join('')));
                } catch (err) {
                    return err.code === 'IRONBOUND_INVALID_POLICY';
                }

                ++accepted;
                return /^[ -~]+$/.test(header) && writeDirectives(fromHeader(header)) === header;
            }
        ),
        { ...SEEDED, numRuns: 5000 }
    );

    expect(accepted).to.be.above(200);
});

it('lets no option, tag or version add a header or a directive', async () => {
    const hostile = fc
        .array(
            fc.oneof(
                fc.constantFrom('\r\n', 'x-evil: 1', ', public', '"', 'a'),
                fc.string({ unit: 'binary', maxLength: 2 })
            ),
            { maxLength: 3 }
        )
        .map((parts) => parts.join(''));
    const uses = [
        (text) => ({ vary: [text] }),
        (text) => ({ tags: [text] }),
        (text) => ({ tags: () => [text] }),
        (text) => ({ cdn: text }),
        (text) => ({ extensions: { [text]: true } }),
        (text) => ({ extensions: { note: text } }),
        (text) => ({ etag: () => text })
    ];

    await fc.assert(
        fc.asyncProperty(hostile, fc.constantFrom(...uses), async (text, use) => {
            const res = await respond({ maxAge: 1, ...use(text) }).catch((err) => err);
            if (res instanceof Error) {
                expect(res.code).to.match(/^IRONBOUND_INVALID_(OPTION|POLICY)$/);
                return;
            }

            expect(res.statusCode).to.equal(200);
            expect(Object.entries(res.headers).join()).to.match(/^[ -~]+$/);
            expect(res.headers).to.not.include('x-evil');
            expect(res.headers['cache-control'].replace(/"(?:[^"\\]|\\.)*"/, '')).to.not.contain('public');
        }),
        { ...SEEDED, numRuns: 200 }
    );
});

it('writes CDN-Cache-Control as a Structured Field', async () => {
    const extensions = { build: '7f3a', word: 'a7', count: 2, share: 0.5, exact: 0.12345, text: 'a b', flag: true };
    expect((await respond({ cdn: { extensions } })).headers['cdn-cache-control']).to.equal(
        'build="7f3a", word=a7, count=2, share=0.5, exact="0.12345", text="a b", flag'
    );
    await expectCode(
        () => respond({ cdn: { extensions: { '7a': true } } }),
        'INVALID_POLICY',
        /"cdn": 7a cannot be a directive of CDN-Cache-Control/
    );
});

it('warns once of more tags than a CDN keeps, and sends them all', async () => {
    const warnings = [];
    const server = await createServer(cache);
    server.events.on({ name: 'log', filter: 'warning' }, ({ data }) => warnings.push(data));
    route(server, '/{count}', {
        cacheable: { maxAge: 5, tags: ({ params }) => Array.from({ length: params.count }, (_, index) => `t${index}`) }
    });

    await get(server, '/50');
    expect(warnings).to.equal([]);
    await get(server, '/51');
    expect((await get(server, '/51')).headers['surrogate-key'].split(' ')).to.have.length(51);
    expect(warnings)
        .to.have.length(1)
        .and.match(/^Route GET \/{count}: a response has 51 tags. A CDN may keep only 50/);
});

'use strict';

const { expect } = require('@hapi/code');
const Iron = require('@hapi/iron');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const {
    cookieOf,
    DAY,
    get,
    login,
    PASSWORD,
    route,
    script,
    SEEDED,
    sessionServer,
    statusWith
} = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

it('returns any JSON data as it was sealed', async () => {
    const server = await sessionServer();
    let data;
    route(server, '/in', {}, (request) =>
        request
            .session()
            .login(data)
            .then(() => 'in')
    );

    const key = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('__proto__', 'constructor', 'v', 'data'));
    const values = fc
        .array(fc.tuple(key, fc.jsonValue({ stringUnit: 'binary', maxDepth: 2 })), { maxLength: 3 })
        .map(Object.fromEntries);

    await fc.assert(
        fc.asyncProperty(values, async (value) => {
            fc.pre(Buffer.byteLength(JSON.stringify(value)) < 2500);
            data = value;
            const res = await get(server, '/me', { cookie: cookieOf(await get(server, '/in')) });
            expect(res.payload).to.equal(JSON.stringify(value));
        }),
        SEEDED
    );
});

for (const [name, password] of [
    ['string', PASSWORD],
    ['Buffer', Buffer.alloc(32, 7)]
]) {
    it(`authenticates no changed token under a ${name} password`, async () => {
        const server = await sessionServer({ password, legacy: { password, until: new Date(Date.now() + DAY) } });
        const value = (await login(server)).slice(4);
        expect(await statusWith(server, `sid=${value}`)).to.equal(200);

        const edits = fc.tuple(fc.nat(value.length), fc.nat(2), fc.stringMatching(/^[\w*~.=-]{0,2}$/));
        await fc.assert(
            fc.asyncProperty(edits, async ([at, removed, inserted]) => {
                const changed = value.slice(0, at) + inserted + value.slice(at + removed);
                fc.pre(changed !== value);
                expect(await statusWith(server, `sid=${changed}`)).to.equal(401);
            }),
            { ...SEEDED, numRuns: 500 }
        );
    });
}

it('answers any Cookie header with 200 or 401', async () => {
    const server = await sessionServer({ legacy: { password: 'old', until: new Date(Date.now() + DAY) } });
    const cookie = await login(server);
    const pieces = fc.constantFrom(
        cookie,
        'sid=',
        'sid',
        '; ',
        ';',
        '=',
        '"',
        '*',
        'Fe26.2**a*b*c**d*',
        'Fe26.1***b*c**',
        'A'.repeat(43),
        '__proto__',
        'toString',
        '%',
        '\\',
        'é'
    );

    await fc.assert(
        fc.asyncProperty(fc.array(fc.oneof(pieces, fc.string())), async (parts) => {
            expect([200, 401]).to.include(await statusWith(server, parts.join('')));
        }),
        { ...SEEDED, numRuns: 500 }
    );
});

it('never returns to another site', async () => {
    const { returnTo } = (await get(await sessionServer(), '/maybe')).request.session();
    const pieces = fc.constantFrom(
        '/',
        '\\',
        '\t',
        '\n',
        ' ',
        '.',
        '..',
        '@',
        ':',
        '%2f',
        '?',
        '#',
        'https:',
        'other.example'
    );

    fc.assert(
        fc.property(fc.array(fc.oneof(pieces, fc.string({ unit: 'binary', maxLength: 2 }))), (parts) => {
            const target = returnTo(`/${parts.join('')}`);
            expect(new URL(target, 'https://app.example/login').origin).to.equal('https://app.example');
            expect(target).to.match(/^[ -~]+$/);
        }),
        { ...SEEDED, numRuns: 2000 }
    );
});

it('opens what iron seals, and seals what iron opens, never with the same salt', async () => {
    const secret = fc.oneof(
        fc.string({ unit: 'grapheme', minLength: 32 }),
        fc.uint8Array({ minLength: 32, maxLength: 32 }).map((bytes) => Buffer.from(bytes))
    );
    const salts = [];

    await fc.assert(
        fc.asyncProperty(secret, secret, fc.string({ unit: 'grapheme' }), async (encryption, integrity, text) => {
            const password = { id: 'k', encryption, integrity };
            const server = await sessionServer({ password });
            const value = (await login(server, { text })).slice(4);
            const envelope = await Iron.unseal(value, { k: password }, Iron.defaults);

            expect(envelope.data).to.equal({ text });
            expect(
                (await get(server, '/me', { cookie: `sid=${await Iron.seal(envelope, password, Iron.defaults)}` }))
                    .result
            ).to.equal({ text });
            salts.push(...[2, 6].map((index) => value.split('*')[index]).filter(Boolean));
        }),
        { ...SEEDED, numRuns: 50 }
    );

    expect(new Set(salts).size).to.equal(salts.length).and.be.above(20);
});

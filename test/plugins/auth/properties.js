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

const { describe, it } = (exports.lab = script(Lab.script()));

const tokenOf = (cookie) => cookie.slice('sid='.length);

describe('sealing, for generated input', () => {
    const secret = fc.oneof(
        fc.string({ unit: 'grapheme', minLength: 32 }),
        fc.uint8Array({ minLength: 32, maxLength: 32 }).map((bytes) => Buffer.from(bytes))
    );

    /** Calls `check` for fifty logins, each with a generated password and text. */
    function forGeneratedLogins(check) {
        const texts = fc.string({ unit: 'grapheme' });
        const property = fc.asyncProperty(secret, secret, texts, async (encryption, integrity, text) => {
            const password = { id: 'k', encryption, integrity };
            const server = await sessionServer({ password });
            const cookie = await login(server, { text });
            await check({ server, password, text, token: tokenOf(cookie) });
        });

        return fc.assert(property, { ...SEEDED, numRuns: 50 });
    }

    it('returns any JSON data as it was sealed', async () => {
        const server = await sessionServer();
        route(server, '/in', {}, async (request) => {
            await request.session().login(request.app.data);
            return 'in';
        });

        const key = fc.oneof(fc.string({ unit: 'binary' }), fc.constantFrom('__proto__', 'constructor', 'v', 'data'));
        const entry = fc.tuple(key, fc.jsonValue({ stringUnit: 'binary', maxDepth: 2 }));
        const objects = fc.array(entry, { maxLength: 3 }).map(Object.fromEntries);

        const property = fc.asyncProperty(objects, async (data) => {
            const json = JSON.stringify(data);
            fc.pre(Buffer.byteLength(json) < 2500);

            const signedIn = await server.inject({ url: '/in', app: { data } });
            const res = await get(server, '/me', { cookie: cookieOf(signedIn) });

            expect(res.payload).to.equal(json);
        });

        await fc.assert(property, SEEDED);
    });

    it('seals what iron opens', async () => {
        await forGeneratedLogins(async ({ password, text, token }) => {
            const envelope = await Iron.unseal(token, { k: password }, Iron.defaults);

            expect(envelope.data).to.equal({ text });
        });
    });

    it('opens what iron seals', async () => {
        await forGeneratedLogins(async ({ server, password, text, token }) => {
            const envelope = await Iron.unseal(token, { k: password }, Iron.defaults);
            const sealedByIron = await Iron.seal(envelope, password, Iron.defaults);

            const res = await get(server, '/me', { cookie: `sid=${sealedByIron}` });

            expect(res.result).to.equal({ text });
        });
    });

    it('never uses a salt twice', async () => {
        const salts = [];

        await forGeneratedLogins(({ token }) => {
            // The field of a salt is empty where the secret is a Buffer.
            const { 2: encryptionSalt, 6: macSalt } = token.split('*');
            salts.push(...[encryptionSalt, macSalt].filter(Boolean));
        });

        expect(salts.length).to.be.above(20);
        expect(new Set(salts).size).to.equal(salts.length);
    });
});

describe('authentication, for generated input', () => {
    const passwords = { string: PASSWORD, Buffer: Buffer.alloc(32, 7) };

    for (const [type, password] of Object.entries(passwords)) {
        it(`accepts no changed token under a ${type} password`, async () => {
            const server = await sessionServer({ password, legacy: { password, until: new Date(Date.now() + DAY) } });
            const token = tokenOf(await login(server));
            expect(await statusWith(server, `sid=${token}`)).to.equal(200);

            const edits = fc.tuple(fc.nat(token.length), fc.nat(2), fc.stringMatching(/^[\w*~.=-]{0,2}$/));
            const property = fc.asyncProperty(edits, async ([at, removed, inserted]) => {
                const changed = token.slice(0, at) + inserted + token.slice(at + removed);
                fc.pre(changed !== token);

                expect(await statusWith(server, `sid=${changed}`)).to.equal(401);
            });

            await fc.assert(property, { ...SEEDED, numRuns: 500 });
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

        const property = fc.asyncProperty(fc.array(fc.oneof(pieces, fc.string())), async (parts) => {
            const status = await statusWith(server, parts.join(''));

            expect([200, 401]).to.include(status);
        });

        await fc.assert(property, { ...SEEDED, numRuns: 500 });
    });
});

describe('returnTo(), for generated input', () => {
    it('never returns to another site', async () => {
        const server = await sessionServer();
        const { request } = await get(server, '/maybe');
        const { returnTo } = request.session();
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
        const paths = fc.array(fc.oneof(pieces, fc.string({ unit: 'binary', maxLength: 2 })));

        const property = fc.property(paths, (parts) => {
            const target = returnTo(`/${parts.join('')}`);

            expect(new URL(target, 'https://app.example/login').origin).to.equal('https://app.example');
            expect(target).to.match(/^[ -~]+$/);
        });

        fc.assert(property, { ...SEEDED, numRuns: 2000 });
    });
});

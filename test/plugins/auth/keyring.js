'use strict';

const { expect } = require('@hapi/code');
const Iron = require('@hapi/iron');
const Lab = require('@hapi/lab');

const { cookieOf, get, login, PASSWORD, script, sessionServer, statusWith } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const OTHER = 'another-password-of-at-least-32-characters';

describe('a password', () => {
    const forms = {
        'a Buffer': Buffer.alloc(32, 1),
        'a longer Buffer': Buffer.alloc(64, 1),
        'an id and a secret': { id: 'k1', secret: PASSWORD },
        'two secrets': { id: 2, encryption: PASSWORD, integrity: Buffer.alloc(40, 2) }
    };

    for (const [form, password] of Object.entries(forms)) {
        it(`given as ${form} seals a cookie that only servers with that password open`, async () => {
            const issuer = await sessionServer({ password });
            const peer = await sessionServer({ password });
            const stranger = await sessionServer({ password: OTHER });

            const cookie = await login(issuer);

            expect(await statusWith(peer, cookie)).to.equal(200);
            expect(await statusWith(stranger, cookie)).to.equal(401);
        });
    }
});

describe('rotating passwords', () => {
    const rotations = {
        'plain passwords': { sealedWith: PASSWORD, older: PASSWORD, newer: OTHER },
        'passwords with ids': {
            sealedWith: { id: 'a', secret: PASSWORD },
            older: { id: 'a', secret: PASSWORD },
            newer: { id: 'b', secret: OTHER }
        },
        'a password that gains an id': {
            sealedWith: PASSWORD,
            older: { id: 'a', secret: PASSWORD },
            newer: { id: 'b', secret: OTHER }
        }
    };

    for (const [name, { sealedWith, older, newer }] of Object.entries(rotations)) {
        it(`reseals a cookie once, with ${name}`, async () => {
            const before = await sessionServer({ password: sealedWith });
            const during = await sessionServer({ password: [newer, older] });
            const after = await sessionServer({ password: newer });
            const cookie = await login(before);

            const first = await get(during, '/me', { cookie });
            const resealed = cookieOf(first);
            const second = await get(during, '/me', { cookie: resealed });

            expect(cookieOf(second)).to.be.undefined();
            expect(await statusWith(after, resealed)).to.equal(200);
            expect(await statusWith(after, cookie)).to.equal(401);
        });
    }

    it('keeps a session whose cookie would be too large once resealed', async () => {
        const before = await sessionServer();
        const server = await sessionServer({ password: [{ id: 'k'.repeat(300), secret: OTHER }, PASSWORD] });
        const cookie = await login(before, { text: 'x'.repeat(2700) });

        const res = await get(server, '/me', { cookie });

        expect(res.statusCode).to.equal(200);
        expect(cookieOf(res)).to.be.undefined();
        expect(server.app.logs[0].error.code).to.equal('IRONBOUND_COOKIE_TOO_LARGE');
    });
});

describe('opening a cookie', () => {
    it('refuses one when only its integrity secret is right', async () => {
        const issuer = await sessionServer();
        const server = await sessionServer({ password: { encryption: OTHER, integrity: PASSWORD } });

        const cookie = await login(issuer);

        expect(await statusWith(server, cookie)).to.equal(401);
    });

    it('refuses a MAC salt added to a token sealed with a Buffer', async () => {
        const server = await sessionServer({ password: Buffer.alloc(32, 1) });
        const cookie = await login(server);
        const macSaltField = 6;

        const salted = cookie.split('*').with(macSaltField, 'ab').join('*');

        expect(await statusWith(server, salted)).to.equal(401);
    });

    for (const content of [{ login: 'ada' }, null, { v: 1, data: {} }]) {
        it(`refuses ${JSON.stringify(content)}, though it was sealed with the password`, async () => {
            const server = await sessionServer();

            const token = await Iron.seal(content, PASSWORD, Iron.defaults);

            expect(await statusWith(server, `sid=${token}`)).to.equal(401);
        });
    }

    it('refuses a later format', async () => {
        const server = await sessionServer();
        const cookie = await login(server);
        const envelope = await Iron.unseal(cookie.slice('sid='.length), PASSWORD, Iron.defaults);

        const token = await Iron.seal({ ...envelope, v: 2 }, PASSWORD, Iron.defaults);

        expect(await statusWith(server, `sid=${token}`)).to.equal(401);
    });
});

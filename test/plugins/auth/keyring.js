'use strict';

const { expect } = require('@hapi/code');
const Iron = require('@hapi/iron');
const Lab = require('@hapi/lab');

const { cookieOf, get, login, PASSWORD, script, sessionServer, statusWith } = require('../../support/server');

const { it } = (exports.lab = script(Lab.script()));

const OTHER = 'another-password-of-at-least-32-characters';

const FORMS = {
    'a Buffer': Buffer.alloc(32, 1),
    'a longer Buffer': Buffer.alloc(64, 1),
    'an id and a secret': { id: 'k1', secret: PASSWORD },
    'two secrets': { id: 2, encryption: PASSWORD, integrity: Buffer.alloc(40, 2) }
};

for (const [name, password] of Object.entries(FORMS)) {
    it(`seals with ${name}, and opens on another server`, async () => {
        const cookie = await login(await sessionServer({ password }));
        expect(await statusWith(await sessionServer({ password }), cookie)).to.equal(200);
        expect(await statusWith(await sessionServer({ password: OTHER }), cookie)).to.equal(401);
    });
}

const ROTATIONS = {
    'plain passwords': [PASSWORD, PASSWORD, OTHER],
    'passwords with ids': [
        { id: 'a', secret: PASSWORD },
        { id: 'a', secret: PASSWORD },
        { id: 'b', secret: OTHER }
    ],
    'a password that gains an id': [PASSWORD, { id: 'a', secret: PASSWORD }, { id: 'b', secret: OTHER }]
};

for (const [name, [sealedWith, older, newer]] of Object.entries(ROTATIONS)) {
    it(`reseals once when rotating ${name}`, async () => {
        const cookie = await login(await sessionServer({ password: sealedWith }));
        const both = await sessionServer({ password: [newer, older] });
        const onlyNew = await sessionServer({ password: newer });

        const resealed = cookieOf(await get(both, '/me', { cookie }));
        expect(cookieOf(await get(both, '/me', { cookie: resealed }))).to.be.undefined();
        expect([await statusWith(onlyNew, resealed), await statusWith(onlyNew, cookie)]).to.equal([200, 401]);
    });
}

it('keeps a session whose cookie would be too large once resealed', async () => {
    const cookie = await login(await sessionServer(), { text: 'x'.repeat(2700) });
    const server = await sessionServer({ password: [{ id: 'k'.repeat(300), secret: OTHER }, PASSWORD] });

    const res = await get(server, '/me', { cookie });
    expect([res.statusCode, cookieOf(res)]).to.equal([200, undefined]);
    expect(server.app.logs[0].error.code).to.equal('IRONBOUND_COOKIE_TOO_LARGE');
});

it('refuses a cookie when only its integrity secret is right', async () => {
    const cookie = await login(await sessionServer());
    expect(
        await statusWith(await sessionServer({ password: { encryption: OTHER, integrity: PASSWORD } }), cookie)
    ).to.equal(401);
});

it('refuses a MAC salt added to a token sealed with a Buffer', async () => {
    const server = await sessionServer({ password: Buffer.alloc(32, 1) });
    const parts = (await login(server)).split('*');
    expect(await statusWith(server, parts.with(6, 'ab').join('*'))).to.equal(401);
});

it('refuses what else was sealed with the password, and a later format', async () => {
    const server = await sessionServer();
    const envelope = await Iron.unseal((await login(server)).slice(4), PASSWORD, Iron.defaults);

    for (const content of [{ login: 'ada' }, null, { v: 1, data: {} }, { ...envelope, v: 2 }]) {
        expect(await statusWith(server, `sid=${await Iron.seal(content, PASSWORD, Iron.defaults)}`)).to.equal(401);
    }
});

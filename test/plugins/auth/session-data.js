'use strict';

// Values that JSON would turn into an object, though nobody means them as a session's data.

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cookieOf, login, script } = require('../../support/server');
const { createCluster, work } = require('../../support/sessions');

const { describe, it } = (exports.lab = script(Lab.script()));

// lab fails a test in which a rejection goes unhandled.
const MISTAKES = {
    'a promise': [() => Promise.resolve(null), /await it/],
    'a rejected promise': [() => Promise.reject(new Error('wrong password')), /await it/],
    "an ORM's query": [() => ({ table: 'users', then: () => undefined }), /await it/],
    'an error': [() => new Error('wrong password'), /throw it/],
    'a Boom error': [() => Boom.unauthorized('wrong password'), /throw it/]
};

for (const [name, [make, advice]] of Object.entries(MISTAKES)) {
    describe(`${name} as session data`, () => {
        for (const method of ['login', 'update']) {
            it(`is refused by ${method}()`, async () => {
                const server = await createCluster().add();
                const cookie = await login(server);
                let error;

                const res = await work(server, cookie, async (session) => {
                    error = await session[method](make()).catch((err) => err);
                });

                expect(error).to.be.an.error(advice);
                expect(error.code).to.equal('IRONBOUND_INVALID_DATA');
                expect(cookieOf(res)).to.be.undefined();
            });
        }

        it('is refused by cookie()', async () => {
            const server = await createCluster().add();

            const error = await expect(server.auth.api.session.cookie(make())).to.reject(advice);

            expect(error.code).to.equal('IRONBOUND_INVALID_DATA');
        });
    });
}

describe("an error that update()'s function returns", () => {
    it('is refused', async () => {
        const server = await createCluster().add();
        const cookie = await login(server);
        let error;

        const res = await work(server, cookie, async (session) => {
            error = await session.update(() => new Error('no such user')).catch((err) => err);
        });

        expect(error.code).to.equal('IRONBOUND_INVALID_DATA');
        expect(cookieOf(res)).to.be.undefined();
    });
});

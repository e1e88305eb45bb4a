'use strict';

// A browser keeps cookies of one name side by side if their domain, path or partitioning differs.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { login, post, script, sessionServer, travel } = require('../../support/server');
const { dataOf } = require('../../support/sessions');

const { describe, it } = (exports.lab = script(Lab.script()));

/** Keeps one cookie for each scope, the oldest first. */
class ScopedJar {
    cookies = new Map();

    async post(server, url, data) {
        const res = await post(server, url, { cookie: [...this.cookies.values()].join('; ') }, { data });

        for (const line of res.headers['set-cookie'] ?? []) {
            const scope = line.match(/Partitioned|(Domain|Path)=[^;]+/g).join();
            if (line.startsWith('sid=;')) {
                this.cookies.delete(scope);
            } else {
                this.cookies.set(scope, line.split(';')[0]);
            }
        }

        return res.result;
    }
}

const CHANGES = [
    [{}, { domain: 'example.com' }],
    [{ domain: 'example.com' }, {}],
    [{ domain: 'app.example.com' }, { domain: 'example.com' }],
    [{ path: '/app' }, { isPartitioned: true }]
];

for (const [before, after] of CHANGES) {
    describe(`cookie options that change from ${JSON.stringify(before)} to ${JSON.stringify(after)}`, () => {
        async function setUp() {
            const jar = new ScopedJar();
            await jar.post(await sessionServer({ cookie: before }), '/auth/login', { login: 'ada' });
            return { jar, server: await sessionServer({ cookie: after }) };
        }

        it('leave no old cookie after a logout', async () => {
            const { jar, server } = await setUp();

            await jar.post(server, '/logout');

            expect(await jar.post(server, '/me')).to.include({ statusCode: 401 });
        });

        it('leave no old cookie after a login', async () => {
            const { jar, server } = await setUp();

            await jar.post(server, '/auth/login', { login: 'bob' });

            expect(await jar.post(server, '/me')).to.equal({ login: 'bob' });
            expect(jar.cookies.size).to.equal(1);
        });
    });
}

describe('two cookies of one name', () => {
    it("leave the default scope alone if one is another application's", async () => {
        const unscoped = await login(await sessionServer());
        const server = await sessionServer({ cookie: { path: '/app' } });

        const res = await post(server, '/logout', { cookie: `${unscoped}; sid=another` });

        expect(res.headers['set-cookie']).to.have.length(1);
        expect(res.headers['set-cookie'][0]).to.endWith('Path=/app');
    });

    it('give the later session, in either order', async () => {
        const server = await sessionServer();
        const ada = await login(server);
        travel(1000);
        const bob = await login(server, { login: 'bob' });

        expect(await dataOf(server, `${ada}; ${bob}`)).to.equal({ login: 'bob' });
        expect(await dataOf(server, `${bob}; ${ada}`)).to.equal({ login: 'bob' });
    });
});

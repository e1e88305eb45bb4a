'use strict';

// What the log says of mistakes that would otherwise be hard to find.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { post, reasons, script, sessionServer } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

describe('a login over plain HTTP', () => {
    /** Logs in twice, and gives the server's warnings. */
    async function warningsOf(headers, options) {
        const server = await sessionServer(options);
        const warnings = [];
        server.events.on({ name: 'log', filter: 'warning' }, ({ data }) => warnings.push(data));

        for (const attempt of [1, 2]) {
            const res = await post(server, '/auth/login', headers, { data: { attempt } });
            expect(res.statusCode).to.equal(200);
        }

        return warnings;
    }

    it('warns once of the Secure cookie', async () => {
        const warnings = await warningsOf({ host: 'site.test', origin: 'http://site.test' });

        expect(warnings).to.have.length(1);
        expect(warnings[0]).to.contain('cookie.isSecure');
    });

    const harmless = {
        'the cookie is not Secure': [
            { host: 'site.test', origin: 'http://site.test' },
            { cookie: { isSecure: false } }
        ],
        'a proxy has ended TLS': [{ host: 'site.test', origin: 'https://site.test' }],
        'there is no Origin': [{ host: 'site.test' }],
        'the site is on localhost': [{ host: 'localhost:3000', origin: 'http://localhost:3000' }],
        'the site is on 127.0.0.1': [{ host: '127.0.0.1:3000', origin: 'http://127.0.0.1:3000' }],
        'only the form is on another, trusted site': [
            { host: 'site.test', origin: 'http://other.test' },
            { trustedOrigins: ['http://other.test'] }
        ]
    };

    for (const [name, [headers, options]] of Object.entries(harmless)) {
        it(`gives no warning if ${name}`, async () => {
            expect(await warningsOf(headers, options)).to.equal([]);
        });
    }
});

describe('an update with injected credentials', () => {
    it('logs a reason that points to cookie()', async () => {
        const server = await sessionServer();
        const auth = { strategy: 'session', credentials: { login: 'ada' } };

        const res = await server.inject({ method: 'POST', url: '/update', auth, payload: { data: {} } });

        expect(res.result.message).to.equal('No session to update');
        expect(reasons(server)).to.have.length(1);
        expect(reasons(server)[0]).to.contain('cookie()');
    });
});

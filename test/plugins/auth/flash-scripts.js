'use strict';

// Over plain HTTP a browser sends no Sec-Fetch headers, so only X-Requested-With tells a script from a navigation.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cookieOf, fullServer, get, route, script } = require('../../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

describe('a flash message and X-Requested-With', () => {
    async function setUp() {
        const server = await fullServer({ 'page.hbs': '[{{flash}}]' });
        route(server, '/', { template: 'page' });
        route(server, '/save', {}, async (request) => {
            await request.session().flash('Saved');
            return 'done';
        });

        return { server, cookie: cookieOf(await get(server, '/save')) };
    }

    it('waits through an XMLHttpRequest', async () => {
        const { server, cookie } = await setUp();

        const part = await get(server, '/', { cookie, accept: 'text/html', 'x-requested-with': 'XMLHttpRequest' });
        const page = await get(server, '/', { cookie, accept: 'text/html' });

        expect(part.payload).to.equal('[]');
        expect(cookieOf(part)).to.be.undefined();
        expect(page.payload).to.equal('[Saved]');
    });

    it("is shown in Android's WebView, which sends the name of its app", async () => {
        const { server, cookie } = await setUp();

        const page = await get(server, '/', { cookie, accept: 'text/html', 'x-requested-with': 'com.example.app' });

        expect(page.payload).to.equal('[Saved]');
    });
});

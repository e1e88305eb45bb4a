'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { fullServer, get, lastError, login, route, script, varyOf, HTML } = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

describe('a route that declares nothing', () => {
    it("keeps hapi's Cache-Control when it leaves the session alone", async () => {
        const server = await fullServer({});
        const cookie = await login(server);
        route(server, '/', {}, () => 'text');

        const res = await get(server, '/', { cookie });

        expect(res.headers['cache-control']).to.equal('no-cache');
    });

    const USES_OF_THE_SESSION = {
        'calls server.auth.test()': (request) => request.server.auth.test('session', request),
        'assigns request.auth': (request) => {
            request.auth.isAuthenticated = true;
            request.auth.strategy = 'session';
            return 'text';
        },
        "clears the session's cookie": (_, h) => h.response('text').unstate('sid')
    };

    for (const [use, handler] of Object.entries(USES_OF_THE_SESSION)) {
        it(`stays out of caches when it ${use}`, async () => {
            const server = await fullServer({});
            const cookie = await login(server);
            route(server, '/', {}, handler);

            const res = await get(server, '/', { cookie });

            expect(res.headers['cache-control']).to.equal('no-store');
        });
    }

    const FILES = { 'error.hbs': 'error {{entity.statusCode}}', 'page.hbs': 'page {{entity}}' };

    it('has its error rendered', async () => {
        const server = await fullServer(FILES, { errors: 'error' });
        route(server, '/', {}, () => Boom.conflict());

        const res = await get(server, '/', HTML);

        const swapHeaders = [
            'hx-boosted',
            'hx-history-restore-request',
            'hx-request',
            'hx-request-type',
            'turbo-frame'
        ];
        expect(res.payload).to.equal('error 409');
        expect(varyOf(res)).to.equal(['accept', ...swapHeaders]);
    });

    it('has the response that it returns rendered, whatever others it has bound', async () => {
        const server = await fullServer(FILES, { errors: 'error' });
        route(server, '/', {}, (_, h) => {
            const returned = h.response(1).template('page');
            h.response(2).template('error');
            return returned;
        });

        const res = await get(server, '/', HTML);

        expect(res.payload).to.equal('page 1');
        expect(varyOf(res)).to.equal(['accept']);
    });
});

describe('a route with a mistaken binding', () => {
    it('is not taken for one that declares nothing, on a server that was never initialized', async () => {
        const server = await fullServer({});
        route(server, '/', { cacheable: 'max-gae=1' });

        const res = await get(server, '/');

        expect(res.statusCode).to.equal(500);
        expect(res.headers['cache-control']).to.equal('no-store');
        expect(lastError(server).code).to.equal('IRONBOUND_INVALID_POLICY');
    });
});

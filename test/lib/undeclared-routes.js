'use strict';

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { fullServer, get, lastError, login, route, script, varyOf, HTML } = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

it('keeps a session out of caches however it reaches a route that declares nothing', async () => {
    const server = await fullServer({});
    const cookie = await login(server);
    const handlers = {
        nothing: () => 'text',
        resumed: (request) => server.auth.test('session', request),
        assigned: ({ auth }) => Object.assign(auth, { isAuthenticated: true, strategy: 'session' }) && 'text',
        cookie: (_, h) => h.response('text').unstate('sid')
    };

    route(server, '/by/{way}', {}, (request, h) => handlers[request.params.way](request, h));
    for (const way of Object.keys(handlers)) {
        expect((await get(server, `/by/${way}`, { cookie })).headers['cache-control'], way).to.equal(
            way === 'nothing' ? 'no-cache' : 'no-store'
        );
    }
});

it('renders an error or a bound response on a route that declares nothing', async () => {
    const server = await fullServer(
        { 'error.hbs': 'error {{entity.statusCode}}', 'page.hbs': 'page {{entity}}' },
        { errors: 'error' }
    );
    route(server, '/error', {}, () => Boom.conflict());
    route(server, '/bound', {}, (_, h) => [h.response(1).template('page'), h.response(2).template('error')][0]);

    const swapHeaders = ['hx-boosted', 'hx-history-restore-request', 'hx-request', 'hx-request-type', 'turbo-frame'];
    for (const [path, body, vary] of [
        ['/error', 'error 409', swapHeaders],
        ['/bound', 'page 1', []]
    ]) {
        const res = await get(server, path, HTML);
        expect([res.payload, varyOf(res)]).to.equal([body, ['accept', ...vary]]);
    }
});

it('reports a mistaken binding on a server that was never initialised', async () => {
    const server = await fullServer({});
    route(server, '/', { cacheable: 'max-gae=1' });

    const res = await get(server, '/');
    expect([res.statusCode, res.headers['cache-control'], lastError(server).code]).to.equal([
        500,
        'no-store',
        'IRONBOUND_INVALID_POLICY'
    ]);
});

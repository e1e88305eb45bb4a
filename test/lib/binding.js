'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cache } = require('../../index');
const { createServer, expectCode, get, HTML, lastError, route, script, viewPlugin } = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

const policies = async (server, ...urls) =>
    (await Promise.all(urls.map((url) => get(server, url)))).map((res) => res.headers['cache-control']);
const plugin = (name, register) => ({ name, register });

it("takes the nearest binding whole: the route's, its plugin's, then a parent's", async () => {
    const server = await createServer(cache);
    route(server, '/root', {});
    await server.register(
        plugin('outer', async (outer) => {
            route(outer, '/outer', {});
            outer.cacheable({ privacy: 'public', maxAge: 1 });
            route(outer, '/own', { cacheable: { maxAge: 2 } });
            route(outer, '/off', { cacheable: false });
            await outer.register([
                plugin('inherits', (inner) => route(inner, '/inherits', {})),
                plugin('nearer', (inner) => inner.cacheable('max-age=3') ?? route(inner, '/nearer', {})),
                plugin('unbound', (inner) => inner.cacheable(false) ?? route(inner, '/unbound', {}))
            ]);
        })
    );
    await server.initialize();

    expect(await policies(server, '/root', '/outer', '/own', '/off', '/inherits', '/nearer', '/unbound')).to.equal([
        'no-cache',
        'public, max-age=1',
        'max-age=2',
        'no-cache',
        'public, max-age=1',
        'max-age=3',
        'no-cache'
    ]);
});

it("binds templates the same way, and not hapi's own 404", async () => {
    const server = await createServer(viewPlugin({ 'a.hbs': 'A', 'b.hbs': 'B' }));
    server.template('a');
    route(server, '/a', {});
    route(server, '/off', { template: false });
    await server.register(plugin('inner', (inner) => inner.template({ name: 'b' }) ?? route(inner, '/b', {})));

    const pages = await Promise.all(['/a', '/b', '/off', '/unknown'].map((url) => get(server, url, HTML)));
    expect(pages.map((res) => res.result.error ?? res.payload)).to.equal(['A', 'B', '{"ok":true}', 'Not Found']);
});

it("treats the server's route default as the outermost binding, unmerged", async () => {
    const server = await createServer([], { routes: { plugins: { cacheable: { maxAge: 1 } } } });
    route(server, '/early', {});
    route(server, '/string', { cacheable: 'max-age=4' });
    await server.register(cache);
    route(server, '/default', {});
    route(server, '/own', { cacheable: { noStore: true } });
    await server.register(plugin('inner', (inner) => inner.cacheable('max-age=2') ?? route(inner, '/inner', {})));

    expect(await policies(server, '/early', '/string', '/default', '/own', '/inner')).to.equal([
        'max-age=1',
        'max-age=4',
        'max-age=1',
        'no-store',
        'max-age=2'
    ]);
});

it('refuses a route that hapi has already merged with the default', async () => {
    const server = await createServer([], { routes: { plugins: { cacheable: { privacy: 'public' } } } });
    route(server, '/early', { cacheable: { maxAge: 5 } });
    await expectCode(
        () => server.register(cache),
        'CONFLICT',
        /^Route GET \/early: .*register the plugin before adding routes/
    );
});

it('binds routes that were added before the plugin', async () => {
    const server = await createServer();
    route(server, '/early', { cacheable: { maxAge: 5 } });
    await server.register(cache);
    expect(await policies(server, '/early')).to.equal(['max-age=5']);
});

it('refuses a bad or second binding where it is made', async () => {
    const server = await createServer(cache);
    server.cacheable(true);

    await expectCode(
        () => server.cacheable(true),
        'CONFLICT',
        /^server.cacheable\(\) in the application: called twice/
    );
    await expectCode(
        () => server.register(plugin('shop', (shop) => shop.cacheable('max-gae=1'))),
        'INVALID_POLICY',
        /^server.cacheable\(\) in plugin shop: unknown/
    );
});

it('checks and binds what is added to a running server', async () => {
    const server = await createServer(cache);
    route(server, '/a', {});
    await server.initialize();

    server.cacheable('max-age=1');
    expect(await policies(server, '/a')).to.equal(['max-age=1']);
    await expectCode(() => route(server, '/late', { cacheable: 'max-gae=1' }), 'INVALID_POLICY', /^Route GET \/late/);
});

it('answers an uncached 500 for a mistake on a server that was never initialized', async () => {
    const server = await createServer(cache);
    route(server, '/bad', { cacheable: 'max-gae=1' });

    expect(await policies(server, '/bad')).to.equal(['no-store']);
    expect(lastError(server).code).to.equal('IRONBOUND_INVALID_POLICY');

    // The tag that hapi's default debug setting prints.
    expect(server.app.logs.at(-1).tags).to.include('implementation');
});

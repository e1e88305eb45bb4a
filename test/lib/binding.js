'use strict';

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { cache } = require('../../index');
const { createServer, expectCode, get, HTML, lastError, route, script, viewPlugin } = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const plugin = (name, register) => ({ name, register });

async function cacheControlOf(server, url) {
    const res = await get(server, url);
    return res.headers['cache-control'];
}

describe('the nearest binding', () => {
    const setUp = async () => {
        const inherits = plugin('inherits', (server) => route(server, '/inherits', {}));
        const nearer = plugin('nearer', (server) => {
            server.cacheable('max-age=3');
            route(server, '/nearer', {});
        });
        const unbound = plugin('unbound', (server) => {
            server.cacheable(false);
            route(server, '/unbound', {});
        });
        const outer = plugin('outer', async (server) => {
            route(server, '/outer', {});
            server.cacheable({ privacy: 'public', maxAge: 1 });
            route(server, '/own', { cacheable: { maxAge: 2 } });
            route(server, '/off', { cacheable: false });
            await server.register([inherits, nearer, unbound]);
        });

        const server = await createServer(cache);
        route(server, '/root', {});
        await server.register(outer);
        await server.initialize();
        return server;
    };

    it("is the route's own, taken whole", async () => {
        const server = await setUp();

        expect(await cacheControlOf(server, '/own')).to.equal('max-age=2');
        expect(await cacheControlOf(server, '/off')).to.equal('no-cache');
    });

    it("is otherwise that of the route's plugin, taken whole", async () => {
        const server = await setUp();

        expect(await cacheControlOf(server, '/outer')).to.equal('public, max-age=1');
        expect(await cacheControlOf(server, '/nearer')).to.equal('max-age=3');
        expect(await cacheControlOf(server, '/unbound')).to.equal('no-cache');
    });

    it('is otherwise that of a parent plugin', async () => {
        const server = await setUp();

        expect(await cacheControlOf(server, '/inherits')).to.equal('public, max-age=1');
    });

    it('is never that of a child plugin', async () => {
        const server = await setUp();

        expect(await cacheControlOf(server, '/root')).to.equal('no-cache');
    });
});

describe('server.template()', () => {
    it('binds the routes that have no nearer binding', async () => {
        const inner = plugin('inner', (server) => {
            server.template({ name: 'b' });
            route(server, '/b', {});
        });
        const server = await createServer(viewPlugin({ 'a.hbs': 'A', 'b.hbs': 'B' }));
        server.template('a');
        route(server, '/a', {});
        route(server, '/off', { template: false });
        await server.register(inner);

        const inRoot = await get(server, '/a', HTML);
        const inPlugin = await get(server, '/b', HTML);
        const off = await get(server, '/off', HTML);

        expect(inRoot.payload).to.equal('A');
        expect(inPlugin.payload).to.equal('B');
        expect(off.payload).to.equal('{"ok":true}');
    });

    it("does not bind hapi's own 404", async () => {
        const server = await createServer(viewPlugin({ 'a.hbs': 'A' }));
        server.template('a');
        route(server, '/a', {});

        const res = await get(server, '/unknown', HTML);

        expect(res.result.error).to.equal('Not Found');
    });
});

describe("the server's route default", () => {
    it('is the outermost binding, and is not merged', async () => {
        const inner = plugin('inner', (server) => {
            server.cacheable('max-age=2');
            route(server, '/inner', {});
        });
        const server = await createServer([], { routes: { plugins: { cacheable: { maxAge: 1 } } } });
        route(server, '/early', {});
        route(server, '/string', { cacheable: 'max-age=4' });
        await server.register(cache);
        route(server, '/default', {});
        route(server, '/own', { cacheable: { noStore: true } });
        await server.register(inner);

        expect(await cacheControlOf(server, '/early')).to.equal('max-age=1');
        expect(await cacheControlOf(server, '/string')).to.equal('max-age=4');
        expect(await cacheControlOf(server, '/default')).to.equal('max-age=1');
        expect(await cacheControlOf(server, '/own')).to.equal('no-store');
        expect(await cacheControlOf(server, '/inner')).to.equal('max-age=2');
    });

    it('stops registration when hapi has already merged it into a route', async () => {
        const server = await createServer([], { routes: { plugins: { cacheable: { privacy: 'public' } } } });
        route(server, '/early', { cacheable: { maxAge: 5 } });

        const message = /^Route GET \/early: .*register the plugin before adding routes/;
        await expectCode(() => server.register(cache), 'CONFLICT', message);
    });
});

describe('a binding', () => {
    it('works on a route that was added before the plugin', async () => {
        const server = await createServer();
        route(server, '/early', { cacheable: { maxAge: 5 } });

        await server.register(cache);

        expect(await cacheControlOf(server, '/early')).to.equal('max-age=5');
    });

    it('works when it is made on a running server', async () => {
        const server = await createServer(cache);
        route(server, '/a', {});
        await server.initialize();

        server.cacheable('max-age=1');

        expect(await cacheControlOf(server, '/a')).to.equal('max-age=1');
    });

    it('is refused when it is the second in one place', async () => {
        const server = await createServer(cache);
        server.cacheable(true);

        const message = /^server.cacheable\(\) in the application: called twice/;
        await expectCode(() => server.cacheable(true), 'CONFLICT', message);
    });
});

describe('a mistaken binding', () => {
    it('is refused in the plugin that makes it', async () => {
        const shop = plugin('shop', (server) => server.cacheable('max-gae=1'));
        const server = await createServer(cache);
        server.cacheable(true);

        await expectCode(
            () => server.register(shop),
            'INVALID_POLICY',
            /^server.cacheable\(\) in plugin shop: unknown/
        );
    });

    it('is refused as its route is added to a running server', async () => {
        const server = await createServer(cache);
        await server.initialize();

        const addRoute = () => route(server, '/late', { cacheable: 'max-gae=1' });

        await expectCode(addRoute, 'INVALID_POLICY', /^Route GET \/late/);
    });

    it('gives an uncached 500 on a server that was never initialized', async () => {
        const server = await createServer(cache);
        route(server, '/bad', { cacheable: 'max-gae=1' });

        const res = await get(server, '/bad');

        expect(res.statusCode).to.equal(500);
        expect(res.headers['cache-control']).to.equal('no-store');
        expect(lastError(server).code).to.equal('IRONBOUND_INVALID_POLICY');

        // This is the tag that hapi's default debug setting prints.
        expect(server.app.logs.at(-1).tags).to.include('implementation');
    });
});

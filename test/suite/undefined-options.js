'use strict';

// The types allow `undefined` for every optional field, as in `release: process.env.COMMIT`. It must mean the default.

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { auth, cache } = require('../../index');
const { addSessions, createServer, get, HTML, post, route, script, viewPlugin } = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

/** Gives the headers and bodies of a login and two visits. `unset` makes an object of the optional fields that it is given. */
async function visit(unset) {
    const viewOptions = {
        ...unset('layout layoutPath partialsPath helpersPath context isCached engines defaultExtension helpers'),
        ...unset('layoutKeyword compileMode compileOptions runtimeOptions contentType encoding'),
        ...unset('allowAbsolutePaths allowInsecureAccess asView spread json esi'),
        errors: { 404: 'page', ...unset('default') }
    };
    const cacheOptions = { ...unset('tagHeader release onPurge'), store: unset('cache maxBytes') };
    const server = await createServer([
        auth,
        { plugin: cache, options: cacheOptions },
        viewPlugin({ 'page.hbs': 'é' }, viewOptions)
    ]);

    addSessions(server, {
        ...unset('maxAge idleTimeout persistent redirectTo nextParam validate trustedOrigins storage legacy'),
        cookie: unset('name path domain isSecure isHttpOnly isSameSite isPartitioned'),
        revocation: unset('cache subject')
    });

    const directives = unset(
        'sMaxAge staleWhileRevalidate staleIfError noCache noStore noTransform mustRevalidate proxyRevalidate mustUnderstand immutable extensions'
    );
    route(server, '/', {
        'iron-cookie': unset('redirectTo crossOrigin renew'),
        template: { name: 'page', ...unset('layout json prefer spread partial flash') },
        cacheable: {
            ...directives,
            ...unset('vary statuses etag lastModified shareAuthenticated tags'),
            privacy: 'public',
            maxAge: '1m',
            cdn: { ...directives, ...unset('privacy'), maxAge: '1h' },
            store: { ...unset('key'), ignore: unset('query cookies headers') }
        }
    });
    route(server, '/late', { cacheable: () => ({ ...directives, maxAge: '1m' }), ...unset('template iron-cookie') });
    await server.initialize();

    const login = await post(server, '/auth/login', {}, { data: { login: 'ada' } });
    const pages = [await get(server, '/', HTML), await get(server, '/', HTML), await get(server, '/late')];
    return {
        cookie: login.headers['set-cookie'][0].replace(/=[^;]*/, '').replace(/Expires=[^;]*/, ''),
        pages: pages.map(({ payload, headers }) => ({
            payload,
            type: headers['content-type'],
            cacheControl: headers['cache-control'],
            cdn: headers['cdn-cache-control'],
            etag: headers.etag,
            isHit: /; hit/.test(headers['cache-status'])
        }))
    };
}

describe('an option that is undefined', () => {
    it('acts as one that is absent', async () => {
        const absent = await visit(() => ({}));

        const explicit = await visit((names) => Object.fromEntries(names.split(' ').map((name) => [name, undefined])));

        expect(explicit).to.equal(absent);
        expect(explicit.pages[1].isHit).to.be.true();
    });
});

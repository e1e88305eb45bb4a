'use strict';

// Small generated applications, visited by several users through the store, a shared cache and their browsers' own.
// Every body is marked with its user and version, and nobody may get another's mark or a version that is too old.
//
// Left out, because no rule can see them (docs/cache.md lists them too):
// - a handler that reads a cookie or token by hand, and declares neither Vary nor private;
// - shareAuthenticated on a page that shows the user;
// - a version that does not change with the entity.

const { randomBytes } = require('node:crypto');
const { Readable } = require('node:stream');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { auth, cache } = require('../../index');
const { Browser, HttpCache } = require('../support/caches');
const {
    addSessions,
    createServer,
    DAY,
    MINUTE,
    route,
    script,
    SEEDED,
    travel,
    viewPlugin
} = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

const FILES = {
    'page.hbs':
        '{{entity.marks}} {{#if credentials}}user:{{credentials.login}}{{/if}} {{seen}} {{added}} {{flash}} {{nonce}}',
    'framed.hbs': '{{entity.marks}} {{fragment "/part"}} {{seen}} {{added}} {{flash}} {{nonce}}',
    'part.hbs': '{{#if credentials}}user:{{credentials.login}}{{/if}}'
};

/** By name: the seconds for which an old version may be shown, and the route's options. */
const POLICIES = {
    none: [0, () => ({})],
    expiresIn: [60, () => ({ cache: { expiresIn: 60_000 } })],
    true: [0, () => ({ cacheable: true })],
    public: [60, () => ({ cacheable: { privacy: 'public', maxAge: 60 } })],
    edge: [60, () => ({ cacheable: { sMaxAge: 60 } })],
    stored: [60, () => ({ cacheable: { privacy: 'public', maxAge: 60, store: true } })],
    purged: [0, () => ({ cacheable: { maxAge: 0, staleIfError: 60, store: true, tags: 'doc' } })],
    shelved: [90, () => ({ cacheable: { sMaxAge: 30, staleWhileRevalidate: 60, store: true, tags: () => 'doc' } })],
    ignoring: [
        60,
        () => ({
            cacheable: {
                privacy: 'public',
                maxAge: 60,
                store: { ignore: { cookies: ['theme'], query: ['ref'], headers: ['x-*'] } }
            }
        })
    ],
    keyed: [
        60,
        () => ({
            cacheable: {
                sMaxAge: 60,
                store: { key: ({ state }) => String(state.who), ignore: { cookies: ['who', 'theme'], query: ['ref'] } }
            }
        })
    ],
    byPath: [0, () => ({ cacheable: { maxAge: 0, staleIfError: 60, store: true } })],
    private: [0, () => ({ cacheable: { privacy: 'private' } })]
};

const application = fc.record({
    policy: fc.constantFrom(...Object.keys(POLICIES)),
    validator: fc.constantFrom('default', 'version', 'version', 'lastModified', 'etag()', 'entity()', 'date'),
    mode: fc.constantFrom(false, false, 'try', 'optional', 'required'),
    body: fc.constantFrom('bound', 'bound', 'h.view', 'text', 'upstream'),
    template: fc.constantFrom('page', 'page', 'framed'),
    handler: fc.constantFrom('plain', 'plain', 'plain', 'vary', 'auth.test', 'own header', 'cookie'),
    context: fc.constantFrom('none', 'none', 'auth.test', 'cookie', 'extension'),
    hasNonce: fc.boolean(),
    isSuiteFirst: fc.boolean()
});

const browserIndex = fc.nat(2);
const step = fc.oneof(
    {
        weight: 10,
        arbitrary: fc.record({
            action: fc.constant('visit'),
            browser: browserIndex,
            accept: fc.constantFrom('text/html', 'text/html', 'text/html', 'application/json')
        })
    },
    {
        weight: 3,
        arbitrary: fc.record({
            action: fc.constant('login'),
            browser: browserIndex,
            user: fc.constantFrom('ada', 'bob', 'eve')
        })
    },
    fc.record({ action: fc.constant('logout'), browser: browserIndex }),
    fc.record({ action: fc.constant('edit') }),
    fc.record({ action: fc.constant('flash'), browser: browserIndex }),
    { weight: 2, arbitrary: fc.record({ action: fc.constant('wait'), seconds: fc.constantFrom(5, 61) }) }
);

function createHandler(app, doc) {
    return async (request, h) => {
        const validators = { etag: `v${doc.version}`, modified: doc.saved.toUTCString() };
        const unchanged = app.validator === 'entity()' && h.entity(validators);
        if (unchanged) {
            return unchanged;
        }

        const byHand = { vary: () => request.state.who, 'auth.test': () => signedInAs(request) }[app.handler];
        const user = (await byHand?.()) ?? request.auth.credentials?.login;
        const marks = `version:${doc.version} ${user ? `user:${user}` : ''}`;

        const response = h.response(
            {
                bound: () => ({ marks }),
                'h.view': () => h.view(app.template, { entity: { marks }, credentials: request.auth.credentials }),
                text: () => marks,
                upstream: () =>
                    Object.assign(Readable.from([marks], { objectMode: false }), {
                        headers: { 'cache-control': 'public, max-age=60' }
                    })
            }[app.body]()
        );

        ({
            'etag()': () => response.etag(validators.etag),
            date: () => response.header('last-modified', validators.modified)
        })[app.validator]?.();
        ({
            vary: () => response.vary('cookie'),
            'own header': () => response.header('cache-control', 'public, max-age=60'),
            cookie: () => response.state('last', 'page')
        })[app.handler]?.();
        return response;
    };
}

const signedInAs = (request) =>
    request.server.auth.test('session', request).then(
        ({ credentials }) => credentials.login,
        () => undefined
    );
const mark = (user) => (user ? `user:${user}` : '');

async function build(app, doc, folder) {
    const context = {
        'auth.test': async (request) => ({ seen: mark(await signedInAs(request)) }),
        cookie: (request) => ({ seen: mark(request.state.who) })
    }[app.context];
    const neighbour = {
        name: 'neighbour',
        register: (server) =>
            server.ext('onPreResponse', ({ response, state }, h) => {
                if (app.context === 'extension' && response.variety === 'view') {
                    response.source.context.added = mark(state.who);
                }

                if (app.hasNonce && response.variety === 'view') {
                    const nonce = randomBytes(8).toString('hex');
                    response.header('content-security-policy', `script-src 'nonce-${nonce}'`).source.context.nonce =
                        `nonce-${nonce}`;
                }

                return h.continue;
            })
    };

    const suite = [auth, cache, { ...folder, options: { ...folder.options, context } }];
    const server = await createServer(app.isSuiteFirst ? [...suite, neighbour] : [neighbour, ...suite]);
    addSessions(server, { idleTimeout: '1d' });
    server.state('who', {});
    server.state('theme', {});
    route(server, '/in/{user}', {}, (request, h) =>
        request
            .session()
            .login({ login: request.params.user })
            .then(() => h.response().state('who', request.params.user))
    );
    route(server, '/out', {}, (request, h) =>
        request
            .session()
            .logout()
            .then(() => h.response().unstate('who'))
    );
    route(server, '/flash/{text}', {}, (request) =>
        request
            .session()
            .flash(request.params.text)
            .then(() => 'left')
    );
    route(server, '/part', { template: 'part', cacheable: { privacy: 'public', maxAge: 60, store: true } }, undefined, {
        auth: { strategy: 'session', mode: 'try' }
    });

    const { cacheable, ...options } = POLICIES[app.policy][1]();
    const functions = {
        version: { etag: () => doc.version },
        lastModified: { lastModified: () => doc.saved, etag: false }
    }[app.validator];
    const plugins = {
        cacheable:
            typeof cacheable === 'object'
                ? { ...cacheable, ...functions, store: app.mode !== 'required' && cacheable.store }
                : cacheable,
        template: app.body === 'bound' && app.template
    };
    route(server, '/', plugins, createHandler(app, doc), {
        ...options,
        auth: app.mode && { strategy: 'session', mode: app.mode }
    });

    await server.initialize();
    return server;
}

async function run(app, steps, folder, totals) {
    travel(0);
    const doc = { version: 0, saved: new Date(Date.now() - 100 * DAY), replacedAt: [] };
    const server = await build(app, doc, folder);

    let reached = 0;
    const isIgnoring = ['ignoring', 'keyed'].includes(app.policy);
    const origin = async (headers, url = isIgnoring && reached % 4 === 3 ? `/?ref=${reached}` : '/') => {
        ++reached;
        const res = await server.inject({ url, headers });
        totals.storeHits += /; hit/.test(res.headers['cache-status']);
        return { status: res.statusCode, headers: res.headers, body: res.payload };
    };

    const shared = new HttpCache(origin, { shared: true });
    const browsers = [0, 1, 2].map(() => new Browser((headers) => shared.fetch(headers)));
    browsers.forEach(
        (browser, index) => isIgnoring && browser.accept({ headers: { 'set-cookie': [`theme=${index}`] } })
    );
    const lifetime =
        app.handler === 'own header' || (app.body === 'upstream' && app.policy === 'none')
            ? 60
            : POLICIES[app.policy][0];

    /** By browser, the flash messages that it has yet to see. */
    const waiting = new Map(browsers.map((browser) => [browser, new Map()]));
    let flashes = 0;

    const checkFlash = (browser, { status, body }, accept, reachedOrigin) => {
        const due = [...waiting.get(browser)]
            .filter(([, { at }]) => Date.now() - at < 5 * MINUTE)
            .map(([text]) => text);
        const isPage = status === 200 && accept === 'text/html' && ['bound', 'h.view'].includes(app.body);

        // A copy that is still fresh is shown without asking the server, and the message waits for the next page.
        expect(body.match(/flash-\d+/g) ?? [], body).to.equal(isPage && reachedOrigin ? due : []);
        if (isPage && reachedOrigin) {
            totals.flashes += due.length;
            waiting.get(browser).clear();
        }
    };

    const actions = {
        flash: async (browser) => {
            waiting.get(browser).set(`flash-${++flashes}`, { at: Date.now(), isOwned: Boolean(browser.cookie('sid')) });
            browser.accept(await origin(browser.headers, `/flash/flash-${flashes}`));
        },
        login: async (browser, { user }) => {
            waiting.get(browser).forEach(({ isOwned }, text, all) => isOwned && all.delete(text));
            browser.accept(await origin(browser.headers, `/in/${user}`));
        },
        logout: async (browser) => {
            waiting.get(browser).clear();
            browser.accept(await origin(browser.headers, '/out'));
        },
        wait: (_, { seconds }) => travel(seconds * 1000),
        edit: () => {
            travel(1000);
            doc.replacedAt[doc.version++] = Date.now();
            doc.saved = new Date(Date.now());
            const purged = { purged: 'doc', byPath: doc.version % 2 ? { path: '/' } : { prefix: '/' } }[app.policy];
            return purged && server.purge(purged);
        },
        visit: async (browser, { accept }) => {
            const user = browser.cookie('who');
            const before = reached;
            const { status, headers, body } = await browser.visit({ accept });
            checkFlash(browser, { status, body }, accept, reached > before);
            expect(status).to.equal(app.mode === 'required' && !user ? 401 : 200);

            const nonce = /nonce-\w+/.exec(body)?.[0];
            expect(nonce).to.equal(nonce && /nonce-\w+/.exec(headers['content-security-policy'])?.[0]);

            const users = new Set(body.match(/user:\w+/g));
            expect(
                [...users].filter((seen) => seen !== mark(user)),
                body
            ).to.equal([]);
            totals.personal += users.size;

            const version = /version:(\d+)/.exec(body)?.[1];
            expect(Date.now() - (doc.replacedAt[version] ?? Infinity), body).to.be.below(lifetime * 1000);
        }
    };

    for (const next of steps) {
        await actions[next.action](browsers[next.browser], next);
    }

    totals.sharedHits += shared.counts.hit;
    totals.revalidations += browsers.reduce((sum, browser) => sum + browser.cache.counts.revalidated, 0);
    await server.stop();
}

it("shows nobody another user's page, or a version older than the policy allows", async () => {
    const folder = viewPlugin(FILES);
    const totals = { personal: 0, flashes: 0, storeHits: 0, sharedHits: 0, revalidations: 0 };

    await fc.assert(
        fc.asyncProperty(application, fc.array(step, { minLength: 25, maxLength: 40 }), (app, steps) =>
            run(app, steps, folder, totals)
        ),
        { ...SEEDED, numRuns: 300, endOnFailure: true, includeErrorInReport: true }
    );

    // The caches were really at work.
    Object.entries(totals).forEach(([name, count]) => expect(count, name).to.be.above(20));
});

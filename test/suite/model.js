'use strict';

// Small generated applications, visited by several users through the store, a shared cache and their browsers' own.
// Every body is marked with its user and version, and nobody may get another's mark or a version that is too old.
//
// Left out, because no rule can see them (docs/cache.md lists them too):
// - a handler that reads a cookie or token by hand, and declares neither Vary nor private;
// - shareAuthenticated on a page that shows the user;
// - a version that does not change with the entity.
//
// These caches obey Vary, so a `public` in place of `private` need not show here. test/plugins/cache/control.js checks that.

const { randomBytes } = require('node:crypto');
const { Readable } = require('node:stream');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { auth, cache } = require('../../index');
const { Browser, HttpCache } = require('../support/caches');
const { batchesOf, checkCases } = require('../support/generated');
const { addSessions, createServer, DAY, MINUTE, route, script, travel, viewPlugin } = require('../support/server');

const { describe, it } = (exports.lab = script(Lab.script()));

const FILES = {
    'page.hbs':
        '{{entity.marks}} {{#if credentials}}user:{{credentials.login}}{{/if}} {{seen}} {{added}} {{flash}} {{nonce}}',
    'framed.hbs': '{{entity.marks}} {{fragment "/part"}} {{seen}} {{added}} {{flash}} {{nonce}}',
    'part.hbs': '{{#if credentials}}user:{{credentials.login}}{{/if}}'
};

/** `lifetime` is the seconds for which an old version may be shown. `cache` is hapi's own route option. */
const POLICIES = {
    none: { lifetime: 0 },
    expiresIn: { lifetime: 60, cache: { expiresIn: 60_000 } },
    true: { lifetime: 0, cacheable: true },
    public: { lifetime: 60, cacheable: { privacy: 'public', maxAge: 60 } },
    edge: { lifetime: 60, cacheable: { sMaxAge: 60 } },
    stored: { lifetime: 60, cacheable: { privacy: 'public', maxAge: 60, store: true } },
    purged: { lifetime: 0, cacheable: { maxAge: 0, staleIfError: 60, store: true, tags: 'doc' } },
    shelved: { lifetime: 90, cacheable: { sMaxAge: 30, staleWhileRevalidate: 60, store: true, tags: () => 'doc' } },
    ignoring: {
        lifetime: 60,
        cacheable: {
            privacy: 'public',
            maxAge: 60,
            store: { ignore: { cookies: ['theme'], query: ['ref'], headers: ['x-*'] } }
        }
    },
    keyed: {
        lifetime: 60,
        cacheable: {
            sMaxAge: 60,
            store: { key: ({ state }) => String(state.who), ignore: { cookies: ['who', 'theme'], query: ['ref'] } }
        }
    },
    byPath: { lifetime: 0, cacheable: { maxAge: 0, staleIfError: 60, store: true } },
    private: { lifetime: 0, cacheable: { privacy: 'private' } }
};

// A value that is listed twice is drawn twice as often.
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

const scenario = fc.tuple(application, fc.array(step, { minLength: 25, maxLength: 40 }));

const markOf = (user) => (user ? `user:${user}` : '');

async function signedInAs(request) {
    try {
        const { credentials } = await request.server.auth.test('session', request);
        return credentials.login;
    } catch {
        return undefined;
    }
}

/** The user whom the page's handler finds, by hand or in the route's credentials. */
async function findUser(app, request) {
    let user;
    if (app.handler === 'vary') {
        user = request.state.who;
    } else if (app.handler === 'auth.test') {
        user = await signedInAs(request);
    }

    return user ?? request.auth.credentials?.login;
}

function createBody(app, marks, request, h) {
    switch (app.body) {
        case 'bound':
            return { marks };
        case 'h.view':
            return h.view(app.template, { entity: { marks }, credentials: request.auth.credentials });
        case 'text':
            return marks;
        case 'upstream': {
            const stream = Readable.from([marks], { objectMode: false });
            stream.headers = { 'cache-control': 'public, max-age=60' };
            return stream;
        }
    }
}

function createHandler(app, doc) {
    return async (request, h) => {
        const validators = { etag: `v${doc.version}`, modified: doc.saved.toUTCString() };
        if (app.validator === 'entity()') {
            const unchanged = h.entity(validators);
            if (unchanged) {
                return unchanged;
            }
        }

        const user = await findUser(app, request);
        const marks = `version:${doc.version} ${markOf(user)}`;
        const response = h.response(createBody(app, marks, request, h));

        if (app.validator === 'etag()') {
            response.etag(validators.etag);
        } else if (app.validator === 'date') {
            response.header('last-modified', validators.modified);
        }

        if (app.handler === 'vary') {
            response.vary('cookie');
        } else if (app.handler === 'own header') {
            response.header('cache-control', 'public, max-age=60');
        } else if (app.handler === 'cookie') {
            response.state('last', 'page');
        }

        return response;
    };
}

/** The view plugin's `context` option, for each application that has one. */
const CONTEXTS = {
    'auth.test': async (request) => ({ seen: markOf(await signedInAs(request)) }),
    cookie: (request) => ({ seen: markOf(request.state.who) })
};

/** Another plugin, which may add the user or a nonce to the context of each view. */
function createNeighbour(app) {
    const addToView = ({ response, state }, h) => {
        if (response.variety !== 'view') {
            return h.continue;
        }

        if (app.context === 'extension') {
            response.source.context.added = markOf(state.who);
        }

        if (app.hasNonce) {
            const nonce = `nonce-${randomBytes(8).toString('hex')}`;
            response.header('content-security-policy', `script-src '${nonce}'`);
            response.source.context.nonce = nonce;
        }

        return h.continue;
    };

    return { name: 'neighbour', register: (server) => server.ext('onPreResponse', addToView) };
}

/** A login also names its user in the plain cookie `who`, which handlers and contexts read by hand. */
function addSessionRoutes(server) {
    route(server, '/in/{user}', {}, async (request, h) => {
        await request.session().login({ login: request.params.user });
        return h.response().state('who', request.params.user);
    });

    route(server, '/out', {}, async (request, h) => {
        await request.session().logout();
        return h.response().unstate('who');
    });

    route(server, '/flash/{text}', {}, async (request) => {
        await request.session().flash(request.params.text);
        return 'left';
    });
}

/** The page's `cacheable` option. */
function createPolicy(app, doc) {
    const { cacheable } = POLICIES[app.policy];
    if (typeof cacheable !== 'object') {
        return cacheable;
    }

    const policy = { ...cacheable, store: app.mode !== 'required' && cacheable.store };
    if (app.validator === 'version') {
        policy.etag = () => doc.version;
    } else if (app.validator === 'lastModified') {
        policy.etag = false;
        policy.lastModified = () => doc.saved;
    }

    return policy;
}

async function buildServer(app, doc, views) {
    const suite = [auth, cache, { ...views, options: { ...views.options, context: CONTEXTS[app.context] } }];
    const neighbour = createNeighbour(app);
    const server = await createServer(app.isSuiteFirst ? [...suite, neighbour] : [neighbour, ...suite]);

    addSessions(server, { idleTimeout: '1d' });
    server.state('who', {});
    server.state('theme', {});
    addSessionRoutes(server);

    const part = { template: 'part', cacheable: { privacy: 'public', maxAge: 60, store: true } };
    route(server, '/part', part, undefined, { auth: { strategy: 'session', mode: 'try' } });

    const page = { cacheable: createPolicy(app, doc), template: app.body === 'bound' && app.template };
    const options = { auth: app.mode && { strategy: 'session', mode: app.mode } };
    if (POLICIES[app.policy].cache) {
        options.cache = POLICIES[app.policy].cache;
    }

    route(server, '/', page, createHandler(app, doc), options);

    await server.initialize();
    return server;
}

/** The seconds for which the application allows an old version to be shown. */
function lifetimeOf(app) {
    const usesUpstreamHeader = app.body === 'upstream' && app.policy === 'none';
    if (app.handler === 'own header' || usesUpstreamHeader) {
        return 60;
    }

    return POLICIES[app.policy].lifetime;
}

/** One application behind a shared cache, with three browsers. Each kind of step is a method. */
class Site {
    #app;
    #totals;
    #note;
    #server;
    #isIgnoring;
    #shared = new HttpCache((headers) => this.#askOrigin(headers), { shared: true });
    #doc = { version: 0, saved: new Date(Date.now() - 100 * DAY), replacedAt: [] };
    #originRequests = 0;
    #flashes = 0;

    /** `waiting` holds the flash messages that the browser has yet to see. */
    #visitors = [0, 1, 2].map(() => ({ browser: new Browser((headers) => this.#shared.fetch(headers)), waiting: [] }));

    constructor(app, totals, note) {
        this.#app = app;
        this.#totals = totals;
        this.#note = note;
        this.#isIgnoring = ['ignoring', 'keyed'].includes(app.policy);
    }

    async start(views) {
        this.#server = await buildServer(this.#app, this.#doc, views);

        if (this.#isIgnoring) {
            for (const [index, { browser }] of this.#visitors.entries()) {
                browser.accept({ headers: { 'set-cookie': [`theme=${index}`] } });
            }
        }
    }

    async stop() {
        this.#totals.sharedHits += this.#shared.counts.hit;
        for (const { browser } of this.#visitors) {
            this.#totals.revalidations += browser.cache.counts.revalidated;
        }

        await this.#server.stop();
    }

    async login(step) {
        this.#note(`browser ${step.browser} logs in as ${step.user}`);

        // A message that was left for the previous session ends with it.
        const visitor = this.#visitors[step.browser];
        visitor.waiting = visitor.waiting.filter(({ hadSession }) => !hadSession);
        await this.#call(visitor, `/in/${step.user}`);
    }

    async logout(step) {
        this.#note(`browser ${step.browser} logs out`);

        const visitor = this.#visitors[step.browser];
        visitor.waiting = [];
        await this.#call(visitor, '/out');
    }

    async flash(step) {
        const text = `flash-${++this.#flashes}`;
        this.#note(`browser ${step.browser} is left the message ${text}`);

        const visitor = this.#visitors[step.browser];
        visitor.waiting.push({ text, at: Date.now(), hadSession: Boolean(visitor.browser.cookie('sid')) });
        await this.#call(visitor, `/flash/${text}`);
    }

    wait(step) {
        this.#note(`${step.seconds} seconds pass`);

        travel(step.seconds * 1000);
    }

    async edit() {
        const doc = this.#doc;
        this.#note(`a second later, version ${doc.version + 1} is saved`);

        travel(1000);
        doc.replacedAt[doc.version] = Date.now();
        doc.saved = new Date(Date.now());
        ++doc.version;

        if (this.#app.policy === 'purged') {
            await this.#server.purge('doc');
        } else if (this.#app.policy === 'byPath') {
            await this.#server.purge(doc.version % 2 ? { path: '/' } : { prefix: '/' });
        }
    }

    async visit(step) {
        const visitor = this.#visitors[step.browser];
        const user = visitor.browser.cookie('who');
        const requestsBefore = this.#originRequests;
        this.#note(`browser ${step.browser} (${user ?? 'anonymous'}) asks for ${step.accept}`);

        const res = await visitor.browser.visit({ accept: step.accept });
        const isFromServer = this.#originRequests > requestsBefore;
        const source = isFromServer ? '' : ' from a cache';
        this.#note(`    the browser shows ${res.status} ${JSON.stringify(res.body)}${source}`);

        // A copy that is still fresh is shown without asking the server, and a message waits for the next page.
        const isPage =
            res.status === 200 && step.accept === 'text/html' && ['bound', 'h.view'].includes(this.#app.body);
        const isNewPage = isPage && isFromServer;
        const dueMessages = isNewPage ? this.#takeMessages(visitor) : [];
        expect(res.body.match(/flash-\d+/g) ?? [], 'flash messages shown, each due once').to.equal(dueMessages);
        this.#totals.flashes += dueMessages.length;

        const isRefused = this.#app.mode === 'required' && !user;
        expect(res.status, 'status').to.equal(isRefused ? 401 : 200);

        const nonce = /nonce-\w+/.exec(res.body)?.[0];
        if (nonce) {
            const allowedNonce = /nonce-\w+/.exec(res.headers['content-security-policy'])?.[0];
            expect(nonce, "the page's nonce").to.equal(allowedNonce);
        }

        const shownUsers = [...new Set(res.body.match(/user:\w+/g))];
        const otherUsers = shownUsers.filter((mark) => mark !== markOf(user));
        expect(otherUsers, 'other users on the page').to.equal([]);
        this.#totals.personal += shownUsers.length;

        const version = /version:(\d+)/.exec(res.body)?.[1];
        const replacedAt = this.#doc.replacedAt[version] ?? Infinity;
        expect(Date.now() - replacedAt, 'ms since the version was replaced').to.be.below(lifetimeOf(this.#app) * 1000);
    }

    /** Empties the visitor's waiting messages, and returns those that have not expired. */
    #takeMessages(visitor) {
        const due = visitor.waiting.splice(0).filter(({ at }) => Date.now() - at < 5 * MINUTE);
        return due.map(({ text }) => text);
    }

    /** Sends a request with the visitor's cookies, past both HTTP caches. */
    async #call({ browser }, url) {
        browser.accept(await this.#askOrigin(browser.headers, url));
    }

    /** Where the policy ignores the parameter `ref`, every fourth request has one. */
    #pageUrl() {
        const hasRef = this.#isIgnoring && this.#originRequests % 4 === 3;
        return hasRef ? `/?ref=${this.#originRequests}` : '/';
    }

    async #askOrigin(headers, url = this.#pageUrl()) {
        ++this.#originRequests;
        const res = await this.#server.inject({ url, headers });

        const cacheStatus = res.headers['cache-status'] ?? 'no Cache-Status';
        this.#note(
            `    the server answers ${url} with ${res.statusCode} (${res.headers['cache-control']}; ${cacheStatus})`
        );

        if (/; hit/.test(cacheStatus)) {
            ++this.#totals.storeHits;
        }

        return { status: res.statusCode, headers: res.headers, body: res.payload };
    }
}

describe('generated applications behind caches', () => {
    for (const { title, parameters } of batchesOf(300, 60)) {
        it(`shows nobody another user's page, or a version older than the policy allows (${title})`, async () => {
            const views = viewPlugin(FILES);
            const totals = { personal: 0, flashes: 0, storeHits: 0, sharedHits: 0, revalidations: 0 };

            await checkCases(scenario, { ...parameters, endOnFailure: true }, async ([app, steps], note) => {
                note(`application: ${JSON.stringify(app)}`);

                travel(0);
                const site = new Site(app, totals, note);
                await site.start(views);

                for (const next of steps) {
                    await site[next.action](next);
                }

                await site.stop();
            });

            // The caches were really at work.
            for (const [name, count] of Object.entries(totals)) {
                expect(count, name).to.be.above(4);
            }
        });
    }
});

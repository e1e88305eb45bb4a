'use strict';

// Several people use one browser in turn, while responses to their earlier requests are still on the way.
// All that belongs to a user is marked with their name, and no page, fragment or old cookie may show another's mark.
// Nobody is signed out without a reason, and nobody stays signed in after a logout or `revoke`.
//
// Left out: a slow login, which rightly signs its user in whenever it arrives.

const CatboxMemory = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { auth } = require('../../index');
const { Browser } = require('../support/caches');
const {
    addSessions,
    createServer,
    get,
    MINUTE,
    route,
    script,
    SEEDED,
    travel,
    viewPlugin
} = require('../support/server');
const { createGate } = require('../support/sessions');

const { describe, it } = (exports.lab = script(Lab.script()));

const IDLE_TIMEOUT = 4 * MINUTE;
const FILES = {
    'page.hbs': '{{entity.login}} {{entity.note}} {{flash}} | {{fragment "/part"}}',
    'part.hbs': '{{credentials.login}} {{credentials.note}}'
};

const revocation = { cache: 'shared', subject: (data) => data.login };
const storage = { cache: 'shared' };
const STORES = {
    'no store': {},
    revocation: { revocation },
    storage: { storage },
    'revocation and storage': { revocation, storage }
};

/** What a handler does for the user whose mark it is given. */
const WORK = {
    look: () => undefined,
    flash: (session, mark) => session.flash(`flash:${mark}`),
    update: (session, mark) => session.update({ login: mark, note: `note:${mark}` }),
    change: (session, mark) => session.update((data) => ({ ...data, note: `changed:${mark}` }))
};

const user = fc.constantFrom('@ada', '@bob', '@eve');
const work = fc.constantFrom(...Object.keys(WORK));

/** Where a slow request waits. */
const pause = fc.constantFrom('beforeWork', 'afterWork', 'inEarlierTakeover', 'inLaterExtension');

/** Whether a request that was sent with the previous cookie reaches the other server just afterwards. */
const hasStraggler = fc.boolean();

/** `action` names a method of `Story`, which gets the other fields. */
const step = (weight, action, fields) => ({
    weight,
    arbitrary: fc.record({ action: fc.constant(action), server: fc.nat(1), isPage: fc.boolean(), ...fields })
});

const plans = fc.array(
    fc.oneof(
        step(5, 'login', { user, hasStraggler }),
        step(2, 'logout', { hasStraggler }),
        step(3, 'become', { user, hasStraggler }),
        step(1, 'failToBecome', { user }),
        step(2, 'beginToBecome', { user, pause }),
        step(4, 'request', { work }),
        step(4, 'begin', { work, pause }),
        step(3, 'finish', { isOldest: fc.boolean() }),
        step(2, 'revoke'),
        step(3, 'wait', { minutes: fc.constantFrom(1, 3) })
    ),
    { minLength: 10, maxLength: 24 }
);

/** Its handler and extensions do what they find in `request.app`. */
async function createSite(stores, engine) {
    const server = await createServer([], { cache: { name: 'shared', engine } });

    server.ext('onPreResponse', async ({ app }, h) => {
        await app.inEarlierTakeover?.();
        return app.inEarlierTakeover ? h.response().takeover() : h.continue;
    });
    await server.register([auth, viewPlugin(FILES)]);
    server.ext('onPreResponse', async ({ app }, h) => {
        await app.inLaterExtension?.();
        return h.continue;
    });

    async function handler(request, h) {
        const { app } = request;
        const session = request.session();

        await app.beforeWork?.();
        await app.work?.(session, request.auth.credentials?.login);
        await app.afterWork?.();
        return app.isPage ? ((await session.read())?.data ?? {}) : h.redirect('/');
    }

    const options = { auth: { strategy: 'session', mode: 'try' } };
    addSessions(server, { idleTimeout: IDLE_TIMEOUT / 1000, ...stores });
    route(server, '/part', { template: 'part' }, undefined, options);
    route(server, '/', { template: 'page' }, handler, options);

    await server.initialize();
    return server;
}

const ifSignedIn = (name) => (session, mark) => mark && WORK[name](session, mark);

/** One browser's way through a plan. */
class Story {
    #site;
    #browser = new Browser();
    #slowRequests = [];

    /** Each session cookie that the browser has had, with its user. */
    #oldCookies = new Map();

    /** The person at the browser, and the id that their login gave. */
    #person;
    #loginId;

    /** Until when the person's session is sure to last. */
    #signedInUntil = 0;
    #isRevoked = false;

    /** Counts the logins, logouts, changes of user and revocations, each of which a slower change of user gives way to. */
    #changes = 0;

    /** `site.shown` collects the kinds of marked text that were rightly shown. */
    constructor(site) {
        this.#site = site;
    }

    async play(plan) {
        for (const { action, ...options } of plan) {
            await this[action](options);
            this.#afterStep();
        }

        while (this.#slowRequests.length > 0) {
            await this.finish({});
            this.#afterStep();
        }

        const { payload } = await this.#send(0, { isPage: true });
        this.#expectOnly(payload, this.#person);
        if (this.#isSurelySignedIn) {
            expect(payload, 'still signed in').to.startWith(this.#person);
        }

        for (const [cookie, owner] of this.#oldCookies) {
            const headers = { cookie: `sid=${cookie}; sid.flash=${this.#browser.cookie('sid.flash')}` };
            const res = await this.#send(1, { isPage: true }, headers);
            this.#expectOnly(res.payload, owner);
        }
    }

    async login(options) {
        await this.#changeUser(options, options.user, async (session) => {
            await session.flash(`hello:${options.user}`);
            await session.login({ login: options.user });
            this.#loginId = (await session.read()).id;
        });

        this.#signedInUntil = Date.now() + IDLE_TIMEOUT;
        this.#isRevoked = false;
        await this.#expectRightUser();
    }

    async logout(options) {
        this.#signedInUntil = 0;
        await this.#changeUser(options, undefined, async (session, mark) => {
            await session.logout();
            await session.flash(`bye:${mark}`);
        });
    }

    async become(options) {
        if (this.#canBecome(options.user)) {
            await this.#changeUser(options, options.user, (session) => session.update({ login: options.user }));
            await this.#expectRightUser();
        }
    }

    async failToBecome({ server, user: login }) {
        if (this.#canBecome(login)) {
            const res = await this.#send(server, {
                work: (session) => session.update({ login }),
                afterWork: () => Promise.reject(new Error('the handler fails'))
            });

            expect(this.#browser.accept(res).statusCode).to.equal(500);
            await this.#expectRightUser();
        }
    }

    /** One at a time and on a server of its own, because with `storage` the updates in that process wait for its response. */
    async beginToBecome({ user: login, pause }) {
        if (!this.#canBecome(login) || this.#slowRequests.some(({ server }) => server === 2)) {
            return;
        }

        const changesBefore = this.#changes;
        await this.#beginSlow(2, pause, { work: (session) => session.update({ login }) }, async (res) => {
            const hasNewCookie = res.headers['set-cookie']?.some((line) => line.startsWith('sid=Fe26')) ?? false;
            if (this.#changes > changesBefore) {
                expect(hasNewCookie, 'an overtaken change of user sends a cookie').to.be.false();
            } else if (hasNewCookie || this.#isSurelySignedIn) {
                this.#person = login;
                ++this.#changes;
            }

            await this.#expectRightUser();
        });
    }

    async request({ server, isPage, work: name }) {
        const res = await this.#send(server, { isPage, work: ifSignedIn(name) });
        this.#expectOnly(this.#browser.accept(res).payload, this.#person);
    }

    async begin({ server, isPage, work: name, pause }) {
        const owner = this.#person;
        const check = (res) => this.#expectOnly(res.payload, owner);
        await this.#beginSlow(server, pause, { isPage, work: ifSignedIn(name) }, check);
    }

    async finish({ isOldest }) {
        const slow = isOldest ? this.#slowRequests.shift() : this.#slowRequests.pop();
        if (slow) {
            slow.gate.open();
            await slow.check(this.#browser.accept(await slow.response));
        }
    }

    /** With the id from the login, as a list of devices has it. */
    async revoke({ server }) {
        const { stores } = this.#site;
        if (this.#loginId && (stores.revocation || stores.storage)) {
            await this.#server(server).auth.api.session.revoke(this.#loginId);
            this.#signedInUntil = 0;
            this.#isRevoked = true;
            ++this.#changes;
            await this.#expectRightUser();
        }
    }

    wait({ minutes }) {
        travel(minutes * MINUTE);
    }

    get #isSurelySignedIn() {
        return Date.now() < this.#signedInUntil;
    }

    /** Only revocation.subject lets the plugin see that an update changes the user. */
    #canBecome(login) {
        return this.#site.stores.revocation && this.#isSurelySignedIn && login !== this.#person;
    }

    #server(index) {
        const { servers } = this.#site;
        return servers[index % servers.length];
    }

    #send(server, app, headers = this.#browser.headers) {
        return this.#server(server).inject({ url: '/', headers, app });
    }

    async #beginSlow(server, pause, app, check) {
        const gate = createGate();
        const response = this.#send(server, { ...app, [pause]: gate.wait });
        await gate.reached;
        this.#slowRequests.push({ server, gate, response, check });
    }

    async #changeUser({ server, isPage, hasStraggler }, person, work) {
        const previousHeaders = this.#browser.headers;
        const res = this.#browser.accept(await this.#send(server, { isPage, work }));
        this.#person = person;
        ++this.#changes;
        this.#expectOnly(res.payload, person);

        if (hasStraggler) {
            this.#browser.accept(await this.#send(1 - server, {}, previousHeaders));
        }
    }

    #afterStep() {
        travel(2000);
        const cookie = this.#browser.cookie('sid');
        if (cookie && !this.#oldCookies.has(cookie)) {
            this.#oldCookies.set(cookie, this.#person);
        }
    }

    async #expectRightUser() {
        if (this.#isRevoked || this.#isSurelySignedIn) {
            const res = await get(this.#server(0), '/me', this.#browser.headers);
            this.#browser.accept(res);
            expect(res.result.login, 'who is signed in').to.equal(this.#isRevoked ? undefined : this.#person);
        }
    }

    #expectOnly(text, owner) {
        // A logout's farewell is for whoever is not signed in.
        const isSignedIn = text.startsWith('@');
        const marks = (isSignedIn ? text : text.replace(/bye:@\w+/g, '')).match(/@\w+/g) ?? [];
        const foreignMarks = marks.filter((mark) => mark !== owner);

        expect(foreignMarks, text).to.equal([]);
        text.match(/\w+(?=:@)/g)?.forEach((kind) => this.#site.shown.add(kind));
    }
}

describe('people who share a browser', () => {
    for (const [name, stores] of Object.entries(STORES)) {
        it(`each get only their own session, with ${name}`, async () => {
            const engine = new CatboxMemory.Engine();
            const serverCount = name === 'no store' ? 1 : 3;
            const servers = await Promise.all(Array.from({ length: serverCount }, () => createSite(stores, engine)));
            const site = { servers, stores, shown: new Set() };
            travel(0);

            const property = fc.asyncProperty(plans, (plan) => new Story(site).play(plan));
            await fc.assert(property, { ...SEEDED, includeErrorInReport: true, numRuns: 80 });

            expect([...site.shown].sort()).to.equal(['bye', 'changed', 'flash', 'hello', 'note']);
        });
    }
});

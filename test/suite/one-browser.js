'use strict';

// Several people use one browser in turn, while responses to their earlier requests are still on the way.
// All that belongs to a user is marked with their name, and no page, fragment or old cookie may show another's mark.
//
// Left out: a slow login, which rightly signs its user in whenever it arrives.

const CatboxMemory = require('@hapi/catbox-memory');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const fc = require('fast-check');

const { auth } = require('../../index');
const { Browser } = require('../support/caches');
const { addSessions, createServer, MINUTE, route, script, SEEDED, travel, viewPlugin } = require('../support/server');

const { it } = (exports.lab = script(Lab.script()));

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
const step = (weight, action, fields) => ({
    weight,
    arbitrary: fc.record({ action: fc.constant(action), server: fc.nat(1), isPage: fc.boolean(), ...fields })
});

const steps = fc.array(
    fc.oneof(
        step(4, 'login', { user }),
        step(2, 'logout'),
        step(2, 'become', { user }),
        step(4, 'request', { work }),
        step(4, 'begin', { work, isWorkFirst: fc.boolean() }),
        step(3, 'finish'),
        step(1, 'revoke'),
        step(3, 'wait', { minutes: fc.constantFrom(1, 3) })
    ),
    { minLength: 10, maxLength: 24 }
);

async function createSite(stores, engine) {
    const server = await createServer([auth, viewPlugin(FILES)], { cache: { name: 'shared', engine } });
    const options = { auth: { strategy: 'session', mode: 'try' } };
    addSessions(server, { idleTimeout: IDLE_TIMEOUT / 1000, ...stores });

    route(server, '/part', { template: 'part' }, undefined, options);
    route(
        server,
        '/',
        { template: 'page' },
        async (request, h) => {
            await request.app.work?.(request.session(), request.auth.credentials?.login);
            return request.app.isPage ? ((await request.session().read())?.data ?? {}) : h.redirect('/');
        },
        options
    );

    await server.initialize();
    return server;
}

const marksIn = (text) => [...new Set(text.match(/@\w+/g))];

/** Plays the steps, and counts in `seen` what was rightly shown. */
async function play(servers, stores, plan, seen) {
    const browser = new Browser();
    const slow = [];
    const oldCookies = new Map();

    /** The person at the browser, and until when their session is sure to last. */
    let person;
    let signedInUntil = 0;

    const send = (server, app, headers = browser.headers) =>
        servers[server % servers.length].inject({ url: '/', headers, app });
    const expectOnly = (text, owner) => {
        // A logout's farewell is for whoever is not signed in.
        const own = /^@/.test(text) ? text : text.replace(/bye:@\w+/g, '');
        expect(
            marksIn(own).filter((mark) => mark !== owner),
            text
        ).to.equal([]);
        text.match(/\w+(?=:@)/g)?.forEach((kind) => seen.add(kind));
    };

    const changeUser = async ({ server, isPage }, next, change) => {
        const res = browser.accept(await send(server, { isPage, work: change }));
        person = next;
        expectOnly(res.payload, person);
    };

    const actions = {
        login: async (options) => {
            await changeUser(options, options.user, async (session) => {
                await session.flash(`hello:${options.user}`);
                await session.login({ login: options.user });
            });

            signedInUntil = Date.now() + IDLE_TIMEOUT;
        },
        logout: async (options) => {
            signedInUntil = 0;
            await changeUser(options, undefined, (session, mark) =>
                session.logout().then(() => session.flash(`bye:${mark}`))
            );
        },

        // Only revocation.subject lets the plugin see that an update changes the user.
        become: async (options) => {
            if (stores.revocation && Date.now() < signedInUntil) {
                await changeUser(options, options.user, (session) => session.update({ login: options.user }));
            }
        },
        request: async ({ server, isPage, work: name }) => {
            const res = await send(server, { isPage, work: (session, mark) => mark && WORK[name](session, mark) });
            expectOnly(browser.accept(res).payload, person);
        },
        begin: ({ server, isPage, work: name, isWorkFirst }) =>
            new Promise((begun) => {
                const owner = person;
                const response = send(server, {
                    isPage,
                    work: async (session, mark) => {
                        await (mark && isWorkFirst && WORK[name](session, mark));
                        await new Promise((release) => begun(slow.push({ release, response, owner })));
                        await (mark && !isWorkFirst && WORK[name](session, mark));
                    }
                });
            }),
        finish: async ({ isPage: isOldest }) => {
            const { release, response, owner } = (isOldest ? slow.shift() : slow.pop()) ?? {};
            if (release) {
                release();
                expectOnly(browser.accept(await response).payload, owner);
            }
        },
        revoke: async ({ server }) => {
            signedInUntil = 0;
            await send(server, {
                work: async (session, mark) => {
                    await (mark &&
                        (stores.revocation || stores.storage) &&
                        servers[0].auth.api.session.revoke((await session.read()).id));
                }
            });
        },
        wait: ({ minutes }) => travel(minutes * MINUTE)
    };

    const finishAll = Array(plan.filter(({ action }) => action === 'begin').length).fill({ action: 'finish' });
    for (const { action, ...options } of [...plan, ...finishAll]) {
        await actions[action](options);
        travel(2000);
        if (browser.cookie('sid') && !oldCookies.has(browser.cookie('sid'))) {
            oldCookies.set(browser.cookie('sid'), person);
        }
    }

    const { payload } = await send(0, { isPage: true });
    expectOnly(payload, person);
    expect(payload.startsWith(person) || Date.now() >= signedInUntil, `${person} is still signed in`).to.be.true();

    for (const [cookie, owner] of oldCookies) {
        expectOnly(
            (await send(1, { isPage: true }, { cookie: `sid=${cookie}; sid.flash=${browser.cookie('sid.flash')}` }))
                .payload,
            owner
        );
    }
}

for (const [name, stores] of Object.entries(STORES)) {
    it(`shows nobody anything of another user of the same browser, with ${name}`, async () => {
        const engine = new CatboxMemory.Engine();
        const servers = [
            await createSite(stores, engine),
            ...(name === 'no store' ? [] : [await createSite(stores, engine)])
        ];
        const seen = new Set();
        travel(0);

        await fc.assert(
            fc.asyncProperty(steps, (plan) => play(servers, stores, plan, seen)),
            { ...SEEDED, includeErrorInReport: true, numRuns: 60 }
        );
        expect([...seen].sort()).to.equal(['bye', 'changed', 'flash', 'hello', 'note']);
    });
}

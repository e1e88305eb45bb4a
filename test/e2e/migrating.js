'use strict';

// Takes one application through docs/migrating.md, with the page's own samples. Each step is a deploy: a new server, and the same browsers.

const { randomUUID } = require('node:crypto');
const Fs = require('node:fs');
const Path = require('node:path');
const { pathToFileURL } = require('node:url');

const Boom = require('@hapi/boom');
const { expect } = require('@hapi/code');
const Cookie = require('@hapi/cookie');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Scooter = require('@hapi/scooter');
const Vision = require('@hapi/vision');
const Yar = require('@hapi/yar');
const Blankie = require('blankie');
const Joi = require('joi');
const Nunjucks = require('nunjucks');

const { Browser } = require('../support/caches');
const { filesOf, read } = require('../support/docs');
const {
    createServer,
    DAY,
    expectCode,
    get,
    HTML,
    JSON_ONLY,
    PASSWORD,
    route,
    script,
    travel,
    writeFolder
} = require('../support/server');

const { it, before, after } = (exports.lab = script(Lab.script()));

// Inside the checkout, where "hapi-ironbound" is the built package itself.
const FOLDER = Path.resolve(__dirname, '../../dist/migrating');
const OLD = 'the-old-password-of-at-least-32-characters';

/** The page's headings, in its order. */
const STEPS = {
    suite: 'First, register the plugins',
    cookie: 'From @hapi/cookie',
    yar: 'From yar',
    crumb: 'From crumb',
    errors: 'From an error-page extension',
    cache: "From the route's `cache` option",
    view: 'From h.view',
    last: 'Last, remove @hapi/cookie'
};
const ORDER = ['before', ...Object.keys(STEPS)];

const FOOTER = '|{{ flash or notices }}|token={{ crumb }}|nonce={{ scriptNonce() }}';
const TEMPLATES = {
    'profile.njk': `{{ login }} {{ email }}${FOOTER}`,
    'error.njk': `Error {{ statusCode }} {{ error }}: {{ message }}${FOOTER}`,
    'missing.njk': `Missing${FOOTER}`
};

/** All that the samples export. */
const page = {};

/** The application's own table of sessions. */
const records = new Map();

before(async () => {
    const files = Object.entries(filesOf('docs/migrating.md'));
    Fs.mkdirSync(FOLDER, { recursive: true });
    files.forEach(([name, text]) => Fs.writeFileSync(Path.join(FOLDER, name), text));
    Object.assign(page, ...(await Promise.all(files.map(([name]) => import(pathToFileURL(Path.join(FOLDER, name)))))));
});

after(() => Fs.rmSync(FOLDER, { recursive: true }));

const isAsset = (request) => request.path.startsWith('/assets/');
const sessionOptions = () => ({
    password: PASSWORD,
    oldPassword: OLD,
    until: new Date(Date.now() + 30 * DAY),
    records
});

/** The application with every step up to `step` taken. `changes` holds what a test does differently. */
async function deploy(step, changes = {}) {
    const has = (name) => ORDER.indexOf(name) <= ORDER.indexOf(step);
    const { samples = page, before: addEarly, after: addLate } = changes;
    const crumbOptions = has('crumb') ? samples.crumbOptions : {};

    const server = await createServer(
        [
            ...(has('last') ? [] : [Cookie]),
            Vision,
            Scooter,
            { plugin: Blankie, options: { generateNonces: true } },
            { plugin: Yar, options: { storeBlank: !has('cache'), cookieOptions: { password: OLD }, ...changes.yar } },
            {
                plugin: Crumb,
                options: has('cache')
                    ? { skip: (request) => isAsset(request) || crumbOptions.skip(request), ...changes.crumb }
                    : crumbOptions
            }
        ],
        { routes: { cache: { otherwise: 'no-cache, no-store' } } }
    );

    addViews(server);
    addEarly?.(server);
    if (has('suite')) {
        await (has('errors') ? samples.addSuiteWithErrors : samples.addSuite)(server);
    }

    addLogin(server, has, samples, changes);
    addPages(server, has, samples);
    addExtensions(server, has, samples);
    addLate?.(server);
    await server.initialize();
    return server;
}

function addViews(server) {
    const environment = new Nunjucks.Environment().addGlobal('scriptNonce', function () {
        return this.ctx['script-nonce'];
    });

    const compile = (source) => (context) => environment.renderString(source, context);
    server.views({
        engines: { njk: { compile } },
        path: writeFolder(TEMPLATES),
        context: (request) => ({ notices: request.yar.id && request.yar.get('notices') })
    });
}

function addLogin(server, has, samples, changes) {
    if (!has('last')) {
        const validate = (_, { id }) => ({ isValid: records.has(id), credentials: records.get(id) });
        server.auth.strategy('session', 'cookie', {
            cookie: { password: OLD, path: '/', ...changes.oldCookie },
            redirectTo: '/login',
            validate
        });
    }

    route(server, '/login', {}, (_, h) => h.view('profile', {}));
    route(
        server,
        '/login',
        {},
        (request, h) => {
            const user = { login: request.payload.login, email: 'me@example.com' };
            if (!has('last')) {
                const id = randomUUID();
                records.set(id, user);
                request.cookieAuth.set({ id });
            }

            return has('cookie') ? samples.finishLogin(request, h, user) : h.redirect('/');
        },
        { method: 'POST' }
    );

    if (has('cookie')) {
        samples.addSessions(server, { ...sessionOptions(), ...changes.sessions });
    } else {
        route(server, '/logout', {}, (request, h) => request.cookieAuth.clear() ?? h.redirect('/'), { method: 'POST' });
    }
}

function addPages(server, has, samples) {
    const auth = has('cookie') ? 'iron' : 'session';
    const profile = (request, h) => h.view('profile', { ...request.auth.credentials });
    const save = async (request, h) => {
        await (has('yar')
            ? samples.tell(request, request.payload.text)
            : request.yar.set('notices', request.payload.text));
        return h.redirect('/profile');
    };

    server.route(
        has('view') ? samples.profileRoute : { method: 'GET', path: '/profile', options: { auth }, handler: profile }
    );
    route(server, '/unmoved', {}, profile, { auth: has('last') ? 'iron' : 'session' });
    route(server, '/save', {}, save, { method: 'POST', auth });
    route(server, '/basket', {}, (request) => request.yar.set('basket', request.payload.item), { method: 'POST' });
    route(server, '/basket', {}, (request) => request.yar.get('basket'));
    route(server, '/conflict', {}, () => Boom.conflict('Taken'));

    const news = (request) => (request.query.fail ? Boom.badGateway() : 'news');
    server.route({
        method: 'GET',
        path: '/news',
        options: has('cache') ? samples.newsOptions : { cache: { expiresIn: 300_000, privacy: 'public' } },
        handler: news
    });
    server.route({
        method: 'GET',
        path: '/assets/{file}',
        options: has('cache') ? samples.assetOptions : {},
        handler: () => 'asset'
    });
}

function oldErrorPages({ response }, h) {
    return response.isBoom
        ? h.view('error', { ...response.output.payload, message: 'old' }).code(response.output.statusCode)
        : h.continue;
}

function oldNoStore(request, h) {
    if (!isAsset(request) && !request.route.settings.cache.expiresIn) {
        request.response.header?.('cache-control', 'no-store');
    }

    return h.continue;
}

function addExtensions(server, has, samples) {
    if (has('yar')) {
        samples.adoptYarLogins(server);
    }

    if (!has('errors')) {
        server.ext('onPreResponse', oldErrorPages);
    }

    if (has('cache')) {
        samples.noStoreByDefault(server);
    } else {
        server.ext('onPreResponse', oldNoStore);
    }
}

class User extends Browser {
    async get(server, url, headers) {
        return this.accept(await get(server, url, { ...HTML, ...this.headers, ...headers }));
    }

    /** Posts a form of the site's own, with crumb's token unless the payload replaces it. */
    async post(server, url, payload, headers) {
        const form = { crumb: this.cookie('crumb'), ...payload };
        return this.accept(
            await server.inject({
                method: 'POST',
                url,
                payload: form,
                headers: { ...HTML, ...this.headers, 'sec-fetch-site': 'same-origin', ...headers }
            })
        );
    }

    /** Who a moved route and an unmoved one take the user for, or where they send them. */
    async names(server) {
        const responses = [await this.get(server, '/profile'), await this.get(server, '/unmoved')];
        return responses.map(({ headers, payload }) => headers.location?.split('?')[0] ?? payload.split(' ')[0]);
    }

    /** Another browser with the same cookies. */
    copy() {
        const copy = new User();
        copy.accept({ headers: { 'set-cookie': this.headers.cookie.split('; ') } });
        return copy;
    }
}

async function signIn(server, login = 'ada') {
    const user = new User();
    await user.get(server, '/login');
    await user.post(server, '/login', { login });
    return user;
}

/** The samples, with other options for the new strategy. */
function withStrategy(options, name = 'iron') {
    const addSessions = (server, given) =>
        page.addSessions(
            {
                route: (config) => server.route(config),
                auth: {
                    strategy: (_, scheme, original) => server.auth.strategy(name, scheme, { ...original, ...options })
                }
            },
            given
        );

    return { samples: { ...page, addSessions } };
}

const SIGNED_OUT = ['/login', '/login'];
const nonceOf = (res) => /script-src[^;]*'nonce-([^']+)'/.exec(res.headers['content-security-policy'])[1];
const controlOf = async (server, url) => (await get(server, url)).headers['cache-control'].split(', ').sort().join();

it("follows the page's order, and uses all that its samples export", async () => {
    expect(read('docs/migrating.md').match(/(?<=^## ).*/gm)).to.equal(Object.values(STEPS));

    // The error pages' sample imports these two.
    const used = new Set(['viewOptions', 'addSuite']);
    const server = await deploy('last', {
        samples: new Proxy(page, { get: (_, name) => used.add(name) && page[name] })
    });
    await (await signIn(server)).post(server, '/save', { text: 'Saved' });
    expect([...used]).to.only.include(Object.keys(page));
});

for (const [index, step] of Object.keys(STEPS).entries()) {
    it(`keeps users signed in, and lets them log out, after "${STEPS[step]}"`, async () => {
        const users = {};

        // Of each earlier deploy, one user has stayed away since, and one has come back after every step.
        for (const earlier of ORDER.slice(0, index + 1)) {
            const old = await deploy(earlier);
            users[`away-${earlier}`] = await signIn(old, `away-${earlier}`);
            users[`regular-${earlier}`] = await signIn(old, `regular-${earlier}`);
            await users[`regular-${earlier}`].post(old, '/basket', { item: 'tea' });
            await Promise.all(
                Object.keys(users)
                    .filter((name) => name.startsWith('regular'))
                    .map((name) => users[name].names(old))
            );
        }

        const server = await deploy(step);
        users.newcomer = await signIn(server, 'newcomer');

        for (const [name, user] of Object.entries(users)) {
            expect(await user.names(server)).to.equal([name, name]);
            expect((await user.get(server, '/basket')).payload).to.equal(name.startsWith('regular') ? 'tea' : '');

            await user.post(server, '/save', { text: 'Saved' });
            const profile = await user.get(server, '/profile');
            expect(profile.payload).to.equal(
                `${name} me@example.com|Saved|token=${user.cookie('crumb')}|nonce=${nonceOf(profile)}`
            );
            expect(profile.headers['cache-control']).to.contain('no-store');

            expect((await user.post(server, '/logout')).headers.location).to.equal('/');
            expect(await user.names(server), name).to.equal(SIGNED_OUT);
        }
    });
}

it("skips a malformed foreign cookie once the plugins are registered, and leaves a page's body as it was", async () => {
    const servers = [await deploy('before'), await deploy('suite')];
    const user = await signIn(servers[0]);

    expect(
        await Promise.all(
            servers.map(async (server) => (await get(server, '/news', { cookie: 'other={"a": 1}' })).statusCode)
        )
    ).to.equal([400, 200]);
    const [old, now] = await Promise.all(servers.map((server) => user.get(server, '/profile')));
    expect(now.payload.replace(nonceOf(now), '')).to.equal(old.payload.replace(nonceOf(old), ''));
    expect([old.headers['cache-control'], now.headers['cache-control'], old.headers.vary, now.headers.vary]).to.equal([
        'no-store',
        'no-store',
        undefined,
        'Cookie'
    ]);
});

it('does not start with a strategy or cookie name that is taken', async () => {
    await expect(deploy('cookie', withStrategy({}, 'session'))).to.reject(/strategy name already exists/);
    for (const name of ['session', 'sid']) {
        await expectCode(() => deploy('cookie', withStrategy({ cookie: { name } })), 'CONFLICT', /already defined/);
    }
});

it('locks a user out while validate throws, but not out of logout', async () => {
    const user = await signIn(await deploy('before'));
    const failing = { get: () => Promise.reject(Boom.notFound()), delete: (id) => records.delete(id) };
    const maybe = (server) => route(server, '/maybe', {}, undefined, { auth: { strategy: 'iron', mode: 'try' } });
    const server = await deploy('cookie', { sessions: { records: failing }, after: maybe });

    expect([(await user.get(server, '/profile')).statusCode, (await user.get(server, '/maybe')).statusCode]).to.equal([
        404, 404
    ]);
    await user.post(server, '/logout');
    expect(await user.names(server)).to.equal(SIGNED_OUT);
});

it('copies the old record into the session, and refuses an old cookie whose record is gone', async () => {
    const [old, server] = [await deploy('before'), await deploy('cookie')];
    const [ada, bob] = [await signIn(old), await signIn(old, 'bob')];
    const bobsCopy = bob.copy();

    await bob.post(server, '/logout');
    expect(await bobsCopy.names(server)).to.equal(SIGNED_OUT);

    await ada.names(server);
    records.clear();
    expect(await ada.names(server)).to.equal(['ada', '/login']);
});

it('signs out a user whose cookie holds only an id, if revocation.subject comes too early', async () => {
    const user = await signIn(await deploy('before'));
    const strict = await deploy('cookie', withStrategy({ revocation: { subject: (data) => data.login } }));
    expect((await user.copy().names(strict))[0]).to.equal('/login');

    await user.names(await deploy('cookie'));
    expect(await user.names(strict)).to.equal(['ada', 'ada']);
});

it('leaves the new cookie after cookieAuth.clear(), and does not open a signed old one', async () => {
    const server = await deploy('cookie', {
        after: (site) => route(site, '/old-logout', {}, (request) => request.cookieAuth.clear() ?? 'out')
    });
    const user = await signIn(server);
    await user.get(server, '/old-logout');
    expect(await user.names(server)).to.equal(['ada', '/login']);

    const signed = await signIn(await deploy('before', { oldCookie: { sign: { password: OLD } } }));
    expect((await signed.get(server, '/profile')).statusCode).to.equal(303);
});

it('returns from the login only to a path on the site', async () => {
    const server = await deploy('cookie');
    const user = new User();
    await user.get(server, '/login');

    const urls = [
        (await user.get(server, '/profile?tab=1')).headers.location,
        '/login?next=//other.example',
        '/login?next=https://other.example'
    ];
    expect(
        await Promise.all(urls.map(async (url) => (await user.post(server, url, { login: 'ada' })).headers.location))
    ).to.equal(['/profile?tab=1', '/', '/']);
});

it("fails a flash without a strategy, or past the cookie's size", async () => {
    const early = await deploy('suite', {
        after: (site) => route(site, '/tell', {}, (request) => page.tell(request, 'Hi'))
    });
    expect((await get(early, '/tell')).statusCode).to.equal(500);

    for (const [step, length, status] of [
        ['cookie', 10_000, 302],
        ['yar', 2600, 302],
        ['yar', 3000, 500]
    ]) {
        const server = await deploy(step);
        expect((await (await signIn(server)).post(server, '/save', { text: 'x'.repeat(length) })).statusCode).to.equal(
            status
        );
    }
});

it('adopts a login from yar once, without leaving the site or touching other visitors', async () => {
    const server = await deploy('cache', {
        after: (site) => {
            route(site, '/yar-login', {}, (request) => request.yar.set('user', { login: 'ada' }));
            route(site, '/{any*}', {});
            route(site, '/skipped', { yar: { skip: true } });
        }
    });
    const user = new User();

    for (const url of ['/profile?a=1', '//other.example']) {
        await user.get(server, '/yar-login');
        expect(new URL((await user.get(server, url)).headers.location, 'https://app.example').href).to.equal(
            `https://app.example${url}`
        );
    }

    expect([(await user.names(server))[0], (await user.get(server, '/skipped')).statusCode]).to.equal(['ada', 200]);
    await user.post(server, '/logout');
    expect(await user.names(server)).to.equal(SIGNED_OUT);
});

it("checks the origin in place of the token for a session's posts and for logout, and the token elsewhere", async () => {
    const validate = { payload: Joi.object({}) };
    const server = await deploy('crumb', {
        after: (site) => {
            route(site, '/strict', {}, undefined, { method: 'POST', auth: 'iron', validate });
            route(site, '/again', {}, (_, h) => h.view('profile', {}), { method: 'POST', auth: 'iron' });
            route(site, '/old-scheme', {}, undefined, { method: 'POST', auth: 'session' });
        }
    });
    const user = await signIn(server);
    const statuses = (urls, site) =>
        Promise.all(
            urls.map(
                async (url) =>
                    (await user.copy().post(server, url, { crumb: undefined, text: 'Hi' }, { 'sec-fetch-site': site }))
                        .statusCode
            )
        );

    expect([(await user.post(server, '/strict')).statusCode, (await user.post(server, '/again')).payload]).to.match(
        /^400,.*token=\|/
    );
    expect(await statuses(['/save', '/logout'], 'cross-site')).to.equal([403, 403]);
    expect(await statuses(['/save', '/basket', '/old-scheme'], 'same-origin')).to.equal([302, 403, 403]);
    expect(await statuses(['/logout'], 'same-origin')).to.equal([303]);
});

it('breaks an open form after a route with crumb: false', async () => {
    const server = await deploy('yar', {
        after: (site) => route(site, '/off', { crumb: false }, undefined, { method: 'POST', auth: 'iron' })
    });
    const user = await signIn(server);
    const crumb = user.cookie('crumb');

    expect([
        (await user.post(server, '/off')).statusCode,
        (await user.post(server, '/basket', { crumb, item: 'tea' })).statusCode
    ]).to.equal([200, 403]);
});

it('makes the error pages, so that an extension added before or after the plugins misses the errors', async () => {
    const logged = [];
    const server = await deploy('errors', { after: (site) => site.ext('onPreResponse', oldErrorPages) });
    server.events.on('response', (request) => logged.push(request.response.statusCode));

    const conflict = await get(server, '/conflict', HTML);
    expect(conflict.payload)
        .to.startWith('Error 409 Conflict: Taken|')
        .and.to.endWith(`nonce=${nonceOf(conflict)}`);
    expect((await get(server, '/unknown', HTML)).payload).to.startWith('Missing|');
    expect(logged).to.equal([409, 404]);

    const early = await deploy('errors', { before: (site) => site.ext('onPreResponse', oldErrorPages) });
    expect((await get(early, '/conflict', HTML)).payload).to.startWith('Error 409 Conflict: Taken|');
    expect((await get(early, '/unknown', HTML)).payload).to.startWith('Missing|');
    expect((await get(await deploy('errors'), '/conflict', JSON_ONLY)).result).to.equal({
        statusCode: 409,
        error: 'Conflict',
        message: 'Taken'
    });
});

it('keeps nothing but assets and what declares a policy', async () => {
    const [old, server] = [await deploy('before'), await deploy('cache')];
    const user = await signIn(server);
    const news = await user.get(server, '/news');

    expect([news.headers['cache-control'].split(', ').sort().join(), typeof news.headers.etag]).to.equal([
        await controlOf(old, '/news'),
        'string'
    ]);
    expect(
        await Promise.all(
            ['/assets/site.css', '/basket', '/news?fail=1', '/unknown'].map((url) => controlOf(server, url))
        )
    ).to.equal(['max-age=86400,public', 'no-store', 'no-store', 'no-cache,no-store']);
});

it("shows what goes wrong with hapi's expiry, a no-store extension, and the cookies of yar and crumb", async () => {
    await expectCode(() => deploy('errors', { after: page.noStoreByDefault }), 'CONFLICT', /news/);

    const overruled = await deploy('cache', { after: (site) => site.ext('onPreResponse', oldNoStore) });
    expect(await controlOf(overruled, '/news')).to.contain('no-store');

    for (const changes of [{ yar: { storeBlank: true } }, { crumb: { skip: () => false } }]) {
        expect(await controlOf(await deploy('cache', changes), '/assets/site.css')).to.equal('max-age=86400,private');
    }
});

it('answers from the store only once it ignores the cookies of yar and crumb', async () => {
    const stored = (site, path, store) =>
        route(site, path, { cacheable: { ...page.newsOptions.plugins.cacheable, store } });
    const server = await deploy('cache', {
        after: (site) => [
            stored(site, '/plain', true),
            stored(site, '/ignoring', { ignore: { cookies: ['session', 'crumb'] } })
        ]
    });
    const user = new User();
    await user.get(server, '/login');
    await user.post(server, '/basket', { item: 'tea' });

    const isHit = async (url) =>
        (await user.get(server, url)) && (await user.get(server, url)).headers['cache-status'].includes('; hit');
    expect([await isHit('/plain'), await isHit('/ignoring')]).to.equal([false, true]);
});

it('gives JSON from a bound page, and 406 where h.view answered', async () => {
    const [old, server] = [await deploy('cache'), await deploy('view')];
    const user = await signIn(old);

    expect(
        await Promise.all(
            [old, server].map(async (site) => (await user.get(site, '/profile', { accept: 'text/plain' })).statusCode)
        )
    ).to.equal([200, 406]);
    expect((await user.get(server, '/profile', JSON_ONLY)).result).to.equal({ login: 'ada' });
});

it("clears the old cookie at the new one's domain once @hapi/cookie is gone, and opens it until the date", async () => {
    const oldCookie = { domain: 'app.example' };
    const user = await signIn(await deploy('before', { oldCookie }));
    const clearing = async (server) =>
        (await user.copy().post(server, '/logout')).headers['set-cookie'].find((line) => line.startsWith('sid='));

    const server = await deploy('last');
    await user.names(server);
    travel(2 * DAY);
    expect(await user.copy().names(server)).to.equal(['ada', 'ada']);
    travel(30 * DAY);
    expect(await user.copy().names(server)).to.equal(SIGNED_OUT);

    expect(await clearing(server)).to.not.contain('Domain');
    expect(await clearing(await deploy('last', withStrategy({ cookie: { name: 'iron', ...oldCookie } })))).to.contain(
        'Domain=app.example'
    );
    expect(await clearing(await deploy('view', { oldCookie }))).to.contain('Domain=app.example');
});

it('replaces the strategy in one deploy, under its old names', async () => {
    const user = await signIn(await deploy('before'));
    const server = await createServer([{ plugin: Yar, options: { cookieOptions: { password: OLD } } }, Vision]);
    const { oldPassword, until } = sessionOptions();

    addViews(server);
    await page.addSuite(server);
    withStrategy({ cookie: { name: 'sid' }, legacy: { password: oldPassword, until } }, 'session').samples.addSessions(
        server,
        sessionOptions()
    );
    ['/profile', '/unmoved'].forEach((path) =>
        route(server, path, {}, (request) => request.auth.credentials.login, { auth: 'session' })
    );

    expect(await user.names(server)).to.equal(['ada', 'ada']);
    await user.post(server, '/logout');
    expect(await user.names(server)).to.equal(SIGNED_OUT);
});

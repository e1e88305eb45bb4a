'use strict';

// Takes one application through docs/migrating.md, with the page's own samples.
// Each step is a deploy: a new server, and the same browsers.

const { randomUUID } = require('node:crypto');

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
const { read } = require('../support/docs');
const { saveSamples } = require('../support/samples');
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

const lab = (exports.lab = script(Lab.script()));
const { before, describe, it } = lab;

const saved = saveSamples(lab, 'migrating');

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
    for (const name of saved.modules) {
        Object.assign(page, await saved.load(name));
    }
});

const isAsset = (request) => request.path.startsWith('/assets/');
const sessionOptions = () => ({
    password: PASSWORD,
    oldPassword: OLD,
    until: new Date(Date.now() + 30 * DAY),
    records
});

/**
 * The application with every step up to `step` taken. `changes` holds what a test does differently:
 * other `samples`, functions that run `before` the plugins or `after` all else, and options for
 * the `server`, `yar`, `crumb`, the `oldCookie` and the new `sessions`.
 */
async function deploy(step, changes = {}) {
    const has = (name) => ORDER.indexOf(name) <= ORDER.indexOf(step);
    const samples = changes.samples ?? page;
    const serverOptions = changes.server ?? { routes: { cache: { otherwise: 'no-store' } } };
    const server = await createServer(otherPlugins(has, samples, changes), serverOptions);

    addViews(server);
    changes.before?.(server);

    if (has('errors')) {
        await samples.addSuiteWithErrors(server);
        server.app.handlerErrors = [];
        samples.logErrors(server, (error) => server.app.handlerErrors.push(error));
    } else if (has('suite')) {
        await samples.addSuite(server);
    }

    addLogin(server, has, samples, changes);
    addPages(server, has, samples);
    addExtensions(server, has, samples);
    changes.after?.(server);

    await server.initialize();
    return server;
}

function otherPlugins(has, samples, changes) {
    let crumbOptions = has('crumb') ? samples.crumbOptions : {};
    if (has('cache')) {
        const { skip } = crumbOptions;
        crumbOptions = { skip: (request) => isAsset(request) || skip(request), ...changes.crumb };
    }

    return [
        ...(has('last') ? [] : [Cookie]),
        Vision,
        Scooter,
        { plugin: Blankie, options: { generateNonces: true } },
        { plugin: Yar, options: { storeBlank: !has('cache'), cookieOptions: { password: OLD }, ...changes.yar } },
        { plugin: Crumb, options: crumbOptions }
    ];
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

    const logIn = (request, h) => {
        const user = { login: request.payload.login, email: 'me@example.com' };
        if (!has('last')) {
            const id = randomUUID();
            records.set(id, user);
            request.cookieAuth.set({ id });
        }

        return has('cookie') ? samples.finishLogin(request, h, user) : h.redirect('/');
    };

    route(server, '/login', {}, (_, h) => h.view('profile', {}));
    route(server, '/login', {}, logIn, { method: 'POST' });

    if (has('cookie')) {
        samples.addSessions(server, { ...sessionOptions(), ...changes.sessions });
    } else {
        route(server, '/logout', {}, oldLogout, { method: 'POST' });
    }
}

function oldLogout(request, h) {
    request.cookieAuth.clear();
    return h.redirect('/');
}

function addPages(server, has, samples) {
    const auth = has('cookie') ? 'iron' : 'session';
    const profile = (request, h) => h.view('profile', { ...request.auth.credentials });
    const save = async (request, h) => {
        if (has('yar')) {
            await samples.tell(request, request.payload.text);
        } else {
            request.yar.set('notices', request.payload.text);
        }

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
        const nameIn = ({ headers, payload }) => headers.location?.split('?')[0] ?? payload.split(' ')[0];
        const moved = await this.get(server, '/profile');
        const unmoved = await this.get(server, '/unmoved');
        return { moved: nameIn(moved), unmoved: nameIn(unmoved) };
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

/** A user who signed in before the first step. */
async function oldUser(changes) {
    const server = await deploy('before', changes);
    return signIn(server);
}

/** Changes for `deploy`: the samples, with other options or another name for the new strategy. */
function withStrategy(options, name = 'iron') {
    const addSessions = (server, given) => {
        const strategy = (_, scheme, original) => server.auth.strategy(name, scheme, { ...original, ...options });
        page.addSessions({ route: (config) => server.route(config), auth: { strategy } }, given);
    };

    return { samples: { ...page, addSessions } };
}

const SIGNED_OUT = { moved: '/login', unmoved: '/login' };
const ADA = { moved: 'ada', unmoved: 'ada' };
const ADA_ON_MOVED_ROUTES = { moved: 'ada', unmoved: '/login' };

const nonceOf = (res) => /script-src[^;]*'nonce-([^']+)'/.exec(res.headers['content-security-policy'])[1];
const directivesOf = (res) => res.headers['cache-control'].split(', ').sort();

describe('the page', () => {
    it('has the steps of this file, in their order', () => {
        const headings = read('docs/migrating.md').match(/(?<=^## ).*/gm);

        expect(headings).to.equal(Object.values(STEPS));
    });

    it('exports nothing that this application leaves unused', async () => {
        // The error pages' sample imports these two.
        const used = new Set(['viewOptions', 'addSuite']);
        const samples = new Proxy(page, {
            get(_, name) {
                used.add(name);
                return page[name];
            }
        });

        const server = await deploy('last', { samples });
        const user = await signIn(server);
        await user.post(server, '/save', { text: 'Saved' });

        expect([...used]).to.only.include(Object.keys(page));
    });
});

describe('users of every earlier deploy', () => {
    /** By login, two users of each deploy before `step`: one has stayed away since, and one has come back after every step. */
    async function usersBefore(step) {
        const users = new Map();
        const regulars = [];

        for (const earlier of ORDER.slice(0, ORDER.indexOf(step))) {
            const server = await deploy(earlier);
            users.set(`away-${earlier}`, await signIn(server, `away-${earlier}`));

            const regular = await signIn(server, `regular-${earlier}`);
            await regular.post(server, '/basket', { item: 'tea' });
            users.set(`regular-${earlier}`, regular);
            regulars.push(regular);

            await Promise.all(regulars.map((user) => user.names(server)));
        }

        return users;
    }

    for (const [step, heading] of Object.entries(STEPS)) {
        it(`go on using the site until they log out, after "${heading}"`, async () => {
            const users = await usersBefore(step);
            const server = await deploy(step);
            users.set('newcomer', await signIn(server, 'newcomer'));

            for (const [name, user] of users) {
                expect(await user.names(server), name).to.equal({ moved: name, unmoved: name });

                const basket = await user.get(server, '/basket');
                expect(basket.payload, name).to.equal(name.startsWith('regular') ? 'tea' : '');

                await user.post(server, '/save', { text: 'Saved' });
                const profile = await user.get(server, '/profile');
                const footer = `|Saved|token=${user.cookie('crumb')}|nonce=${nonceOf(profile)}`;
                expect(profile.payload, name).to.equal(`${name} me@example.com${footer}`);
                expect(profile.headers['cache-control'], name).to.contain('no-store');

                const logout = await user.post(server, '/logout');
                expect(logout.headers.location, name).to.equal('/');
                expect(await user.names(server), name).to.equal(SIGNED_OUT);
            }
        });
    }
});

describe('registering the plugins', () => {
    /** One user's profile, before and after the step. */
    async function profiles() {
        const oldServer = await deploy('before');
        const server = await deploy('suite');
        const user = await signIn(oldServer);
        return { old: await user.get(oldServer, '/profile'), now: await user.get(server, '/profile') };
    }

    it("skips another program's malformed cookie", async () => {
        const headers = { cookie: 'other={"a": 1}' };

        const old = await get(await deploy('before'), '/news', headers);
        const now = await get(await deploy('suite'), '/news', headers);

        expect(old.statusCode).to.equal(400);
        expect(now.statusCode).to.equal(200);
    });

    it("leaves a page's body and Cache-Control as they were", async () => {
        const { old, now } = await profiles();

        expect(now.payload.replace(nonceOf(now), '')).to.equal(old.payload.replace(nonceOf(old), ''));
        expect(old.headers['cache-control']).to.equal('no-store');
        expect(now.headers['cache-control']).to.equal('no-store');
    });

    it('makes a page vary on Cookie', async () => {
        const { old, now } = await profiles();

        expect(old.headers.vary).to.be.undefined();
        expect(now.headers.vary).to.equal('Cookie');
    });

    it('must come before the new strategy', async () => {
        const addTooEarly = (site) => page.addSessions(site, sessionOptions());

        await expect(deploy('suite', { before: addTooEarly })).to.reject(/unknown scheme/);
    });
});

describe('the step from @hapi/cookie', () => {
    it("does not start with the old strategy's name", async () => {
        await expect(deploy('cookie', withStrategy({}, 'session'))).to.reject(/strategy name already exists/);
    });

    for (const name of ['session', 'sid']) {
        it(`does not start with the cookie name ${name}, which is taken`, async () => {
            await expectCode(() => deploy('cookie', withStrategy({ cookie: { name } })), 'CONFLICT', /already defined/);
        });
    }

    it('copies the old record into the session', async () => {
        const user = await oldUser();
        const server = await deploy('cookie');

        await user.names(server);
        records.clear();

        expect(await user.names(server)).to.equal(ADA_ON_MOVED_ROUTES);
    });

    it('refuses a copy of an old cookie after its logout', async () => {
        const user = await oldUser();
        const copy = user.copy();
        const server = await deploy('cookie');

        await user.post(server, '/logout');

        expect(await copy.names(server)).to.equal(SIGNED_OUT);
    });

    it('leaves the new cookie after cookieAuth.clear()', async () => {
        const server = await deploy('cookie', { after: (site) => route(site, '/old-logout', {}, oldLogout) });
        const user = await signIn(server);

        await user.get(server, '/old-logout');

        expect(await user.names(server)).to.equal(ADA_ON_MOVED_ROUTES);
    });

    it('does not open a signed old cookie', async () => {
        const user = await oldUser({ oldCookie: { sign: { password: OLD } } });
        const server = await deploy('cookie');

        const res = await user.get(server, '/profile');

        expect(res.statusCode).to.equal(303);
    });

    it('lets a logout with auth: false read the session', async () => {
        const logOut = async (request) => {
            const { data } = await request.session().read();
            await request.session().logout();
            return data.email;
        };
        const addLogout = (site) => route(site, '/leave', {}, logOut, { method: 'POST', auth: false });
        const server = await deploy('cookie', { after: addLogout });
        const user = await signIn(server);

        const res = await user.post(server, '/leave');

        expect(res.payload).to.equal('me@example.com');
        expect(await user.names(server)).to.equal(SIGNED_OUT);
    });

    describe('when looking up the record throws', () => {
        function deployFailing(error) {
            const failing = { get: () => Promise.reject(error), delete: (id) => records.delete(id) };
            const auth = { strategy: 'iron', mode: 'try' };
            const addMaybe = (site) => route(site, '/maybe', {}, undefined, { auth });
            return deploy('cookie', { sessions: { records: failing }, after: addMaybe });
        }

        it('signs the user out for a 404', async () => {
            const user = await oldUser();
            const server = await deployFailing(Boom.notFound());

            const required = await user.copy().get(server, '/profile');
            const optional = await user.copy().get(server, '/maybe');

            expect(required.headers.location).to.startWith('/login');
            expect(optional.statusCode).to.equal(200);
        });

        it('locks the user out for another error, in try mode too', async () => {
            const user = await oldUser();
            const server = await deployFailing(Boom.badGateway());

            const required = await user.get(server, '/profile');
            const optional = await user.get(server, '/maybe');

            expect(required.statusCode).to.equal(502);
            expect(optional.statusCode).to.equal(502);
        });

        it('still lets the user log out', async () => {
            const user = await oldUser();
            const server = await deployFailing(Boom.badGateway());

            await user.post(server, '/logout');

            expect(await user.names(server)).to.equal(SIGNED_OUT);
        });
    });

    describe('with revocation.subject', () => {
        const deployWithSubject = () =>
            deploy('cookie', withStrategy({ revocation: { subject: (data) => data.login } }));

        it('signs out a user whose cookie holds only an id', async () => {
            const user = await oldUser();
            const server = await deployWithSubject();

            const { moved } = await user.names(server);

            expect(moved).to.equal('/login');
        });

        it('keeps a user whose record was copied earlier', async () => {
            const user = await oldUser();
            await user.names(await deploy('cookie'));

            const server = await deployWithSubject();

            expect(await user.names(server)).to.equal(ADA);
        });
    });

    describe('after the login', () => {
        it('returns to the page that asked for it', async () => {
            const server = await deploy('cookie');
            const user = new User();
            await user.get(server, '/login');
            const redirect = await user.get(server, '/profile?tab=1');

            const res = await user.post(server, redirect.headers.location, { login: 'ada' });

            expect(res.headers.location).to.equal('/profile?tab=1');
        });

        for (const next of ['//other.example', 'https://other.example']) {
            it(`does not go to ${next}`, async () => {
                const server = await deploy('cookie');
                const user = new User();
                await user.get(server, '/login');

                const res = await user.post(server, `/login?next=${next}`, { login: 'ada' });

                expect(res.headers.location).to.equal('/');
            });
        }
    });
});

describe('the step from yar', () => {
    it('fails a flash without a strategy', async () => {
        const addTell = (site) => route(site, '/tell', {}, (request) => page.tell(request, 'Hi'));
        const server = await deploy('suite', { after: addTell });

        const res = await get(server, '/tell');

        const { error } = server.app.logs.find((event) => event.tags.includes('handler'));
        expect(res.statusCode).to.equal(500);
        expect(error.code).to.equal('IRONBOUND_UNKNOWN_STRATEGY');
    });

    for (const { step, when, length, status } of [
        { step: 'cookie', when: 'before', length: 10_000, status: 302 },
        { step: 'yar', when: 'after', length: 2600, status: 302 },
        { step: 'yar', when: 'after', length: 3000, status: 500 }
    ]) {
        it(`gives ${status} for a message of ${length} characters ${when} it`, async () => {
            const server = await deploy(step);
            const user = await signIn(server);

            const res = await user.post(server, '/save', { text: 'x'.repeat(length) });

            expect(res.statusCode).to.equal(status);
        });
    }

    describe('for a login in yar', () => {
        async function yarUser() {
            const addRoutes = (site) => {
                route(site, '/yar-login', {}, (request) => request.yar.set('user', { login: 'ada' }));
                route(site, '/{any*}', {});
                route(site, '/skipped', { yar: { skip: true } });
            };

            const server = await deploy('cache', { after: addRoutes });
            const user = new User();
            await user.get(server, '/yar-login');
            return { server, user };
        }

        for (const url of ['/profile?a=1', '//other.example']) {
            it(`adopts it at ${url}, without leaving the site`, async () => {
                const { server, user } = await yarUser();

                const redirect = await user.get(server, url);

                const target = new URL(redirect.headers.location, 'https://app.example');
                expect(target.href).to.equal(`https://app.example${url}`);
                expect(await user.names(server)).to.include({ moved: 'ada' });
            });
        }

        it('leaves a route that skips yar alone', async () => {
            const { server, user } = await yarUser();

            const res = await user.get(server, '/skipped');

            expect(res.statusCode).to.equal(200);
        });

        it('does not adopt it again after a logout', async () => {
            const { server, user } = await yarUser();
            await user.get(server, '/profile');

            await user.post(server, '/logout');

            expect(await user.names(server)).to.equal(SIGNED_OUT);
        });
    });
});

describe('the step from crumb', () => {
    function addForms(site) {
        const validate = { payload: Joi.object({}) };
        route(site, '/strict', {}, undefined, { method: 'POST', auth: 'iron', validate });
        route(site, '/again', {}, (_, h) => h.view('profile', {}), { method: 'POST', auth: 'iron' });
        route(site, '/old-scheme', {}, undefined, { method: 'POST', auth: 'session' });
    }

    for (const { url, from, status } of [
        { url: '/save', from: 'cross-site', status: 403 },
        { url: '/logout', from: 'cross-site', status: 403 },
        { url: '/save', from: 'same-origin', status: 302 },
        { url: '/logout', from: 'same-origin', status: 303 },
        { url: '/basket', from: 'same-origin', status: 403 },
        { url: '/old-scheme', from: 'same-origin', status: 403 }
    ]) {
        it(`gives ${status} for a ${from} post to ${url} without a token`, async () => {
            const server = await deploy('crumb', { after: addForms });
            const user = await signIn(server);

            const res = await user.post(server, url, { crumb: undefined, text: 'Hi' }, { 'sec-fetch-site': from });

            expect(res.statusCode).to.equal(status);
        });
    }

    it("leaves a skipped request's crumb field for validation to refuse", async () => {
        const server = await deploy('crumb', { after: addForms });
        const user = await signIn(server);

        const res = await user.post(server, '/strict');

        expect(res.statusCode).to.equal(400);
    });

    it('gives no token to the page that answers a skipped request', async () => {
        const server = await deploy('crumb', { after: addForms });
        const user = await signIn(server);

        const res = await user.post(server, '/again');

        expect(res.payload).to.contain('token=|');
    });

    it('avoids crumb: false, which breaks another open form', async () => {
        const addOff = (site) => route(site, '/off', { crumb: false }, undefined, { method: 'POST', auth: 'iron' });
        const server = await deploy('yar', { after: addOff });
        const user = await signIn(server);
        const crumb = user.cookie('crumb');

        const off = await user.post(server, '/off');
        const openForm = await user.post(server, '/basket', { crumb, item: 'tea' });

        expect(off.statusCode).to.equal(200);
        expect(openForm.statusCode).to.equal(403);
    });
});

describe('the step from an error-page extension', () => {
    for (const when of ['before', 'after']) {
        it(`makes the pages in place of an extension that was added ${when} the plugins`, async () => {
            const server = await deploy('errors', { [when]: (site) => site.ext('onPreResponse', oldErrorPages) });

            const conflict = await get(server, '/conflict', HTML);
            const unknown = await get(server, '/unknown', HTML);

            expect(conflict.payload).to.startWith('Error 409 Conflict: Taken|');
            expect(conflict.payload).to.endWith(`nonce=${nonceOf(conflict)}`);
            expect(unknown.payload).to.startWith('Missing|');
        });
    }

    it("gives a JSON client Boom's JSON", async () => {
        const server = await deploy('errors');

        const res = await get(server, '/conflict', JSON_ONLY);

        expect(res.result).to.equal({ statusCode: 409, error: 'Conflict', message: 'Taken' });
    });

    it('makes a 500 for a JSON client, if a later extension writes to response.headers', async () => {
        const addHeader = ({ response }, h) => {
            response.headers['x-site'] = 'shop';
            return h.continue;
        };
        const server = await deploy('errors', { after: (site) => site.ext('onPreResponse', addHeader) });

        const browser = await get(server, '/unknown', HTML);
        const program = await get(server, '/unknown', JSON_ONLY);

        expect(browser.statusCode).to.equal(404);
        expect(program.statusCode).to.equal(500);
    });

    it('leaves the response event the status of a page', async () => {
        const server = await deploy('errors');
        const sent = server.events.once('response');

        await get(server, '/conflict', HTML);

        const [{ response }] = await sent;
        expect(response.statusCode).to.equal(409);
        expect(response.variety).to.equal('view');
    });

    for (const headers of [HTML, JSON_ONLY]) {
        it(`logs a handler's errors for a client that accepts ${headers.accept}`, async () => {
            const broken = () => {
                throw new Error('The database is down');
            };
            const server = await deploy('errors', { after: (site) => route(site, '/broken', {}, broken) });

            await get(server, '/conflict', headers);
            await get(server, '/broken', headers);

            const messages = server.app.handlerErrors.map((error) => error.message);
            expect(messages).to.equal(['Taken', 'The database is down']);
        });
    }
});

describe("the step from the route's cache option", () => {
    it("gives a converted route hapi's directives, with an ETag", async () => {
        const old = await get(await deploy('before'), '/news');
        const server = await deploy('cache');
        const user = await signIn(server);

        const news = await user.get(server, '/news');

        expect(directivesOf(news)).to.equal(directivesOf(old));
        expect(news.headers.etag).to.be.a.string();
    });

    for (const [url, directives] of Object.entries({
        '/assets/site.css': ['max-age=86400', 'public'],
        '/basket': ['no-store'],
        '/news?fail=1': ['no-store'],
        '/unknown': ['no-store']
    })) {
        it(`sends ${directives.join(', ')} for ${url}`, async () => {
            const server = await deploy('cache');

            const res = await get(server, url);

            expect(directivesOf(res)).to.equal(directives);
        });
    }

    it('takes no-store from an unknown URL, on a server without cache.otherwise', async () => {
        const old = await get(await deploy('errors', { server: {} }), '/unknown');

        const now = await get(await deploy('cache', { server: {} }), '/unknown');

        expect(directivesOf(old)).to.equal(['no-store']);
        expect(directivesOf(now)).to.not.include('no-store');
    });

    it("does not start with hapi's expiry beside a policy", async () => {
        await expectCode(() => deploy('errors', { after: page.noStoreByDefault }), 'CONFLICT', /news/);
    });

    it('is overruled by a no-store extension', async () => {
        const server = await deploy('cache', { after: (site) => site.ext('onPreResponse', oldNoStore) });

        const res = await get(server, '/news');

        expect(directivesOf(res)).to.include('no-store');
    });

    for (const [plugin, options] of Object.entries({ yar: { storeBlank: true }, crumb: { skip: () => false } })) {
        it(`makes an asset private while ${plugin} sets a cookie with it`, async () => {
            const server = await deploy('cache', { [plugin]: options });

            const res = await get(server, '/assets/site.css');

            expect(directivesOf(res)).to.equal(['max-age=86400', 'private']);
        });
    }

    describe('with store', () => {
        /** The Cache-Status of a second visit, by a visitor who has the cookies of yar and crumb. */
        async function secondVisit(store) {
            const cacheable = { ...page.newsOptions.plugins.cacheable, store };
            const server = await deploy('cache', { after: (site) => route(site, '/kept', { cacheable }) });
            const user = new User();
            await user.get(server, '/login');
            await user.post(server, '/basket', { item: 'tea' });
            await user.get(server, '/kept');

            const res = await user.get(server, '/kept');
            return res.headers['cache-status'];
        }

        it('gets no hit beside the cookies of yar and crumb', async () => {
            expect(await secondVisit(true)).to.not.contain('; hit');
        });

        it('gets a hit once it ignores them', async () => {
            expect(await secondVisit({ ignore: { cookies: ['session', 'crumb'] } })).to.contain('; hit');
        });
    });
});

describe('the step from h.view', () => {
    it('gives JSON from the bound page', async () => {
        const user = await signIn(await deploy('cache'));
        const server = await deploy('view');

        const res = await user.get(server, '/profile', JSON_ONLY);

        expect(res.result).to.equal({ login: 'ada' });
    });

    it('gives 406 where h.view answered', async () => {
        const oldServer = await deploy('cache');
        const server = await deploy('view');
        const user = await signIn(oldServer);

        const old = await user.get(oldServer, '/profile', { accept: 'text/plain' });
        const now = await user.get(server, '/profile', { accept: 'text/plain' });

        expect(old.statusCode).to.equal(200);
        expect(now.statusCode).to.equal(406);
    });
});

describe('the last step', () => {
    const oldCookie = { domain: 'app.example' };

    /** The line with which a logout clears an old cookie that has a domain. */
    async function clearingLine(server) {
        const user = await oldUser({ oldCookie });
        const logout = await user.post(server, '/logout');
        return logout.headers['set-cookie'].find((line) => line.startsWith('sid='));
    }

    for (const { when, days, names } of [
        { when: 'starts a new session from the old cookie before the date', days: 2, names: ADA },
        { when: 'refuses the old cookie after the date', days: 32, names: SIGNED_OUT }
    ]) {
        it(when, async () => {
            const user = await oldUser({ oldCookie });
            const server = await deploy('last');
            await user.names(server);

            travel(days * DAY);

            expect(await user.names(server)).to.equal(names);
        });
    }

    it('comes after deploys that clear the old cookie at its domain', async () => {
        const server = await deploy('view', { oldCookie });

        expect(await clearingLine(server)).to.contain('Domain=app.example');
    });

    it("misses the old cookie's domain if the new cookie has none", async () => {
        const server = await deploy('last');

        expect(await clearingLine(server)).to.not.contain('Domain');
    });

    it("clears the old cookie at the new one's domain", async () => {
        const server = await deploy('last', withStrategy({ cookie: { name: 'iron', ...oldCookie } }));

        expect(await clearingLine(server)).to.contain('Domain=app.example');
    });
});

describe('replacing the strategy in one deploy', () => {
    it('keeps a user signed in until they log out', async () => {
        const user = await oldUser();
        const { oldPassword, until } = sessionOptions();
        const options = { cookie: { name: 'sid' }, legacy: { password: oldPassword, until } };
        const { samples } = withStrategy(options, 'session');

        const server = await createServer([{ plugin: Yar, options: { cookieOptions: { password: OLD } } }, Vision]);
        addViews(server);
        await samples.addSuite(server);
        samples.addSessions(server, sessionOptions());
        for (const path of ['/profile', '/unmoved']) {
            route(server, path, {}, (request) => request.auth.credentials.login, { auth: 'session' });
        }

        const atFirst = await user.names(server);
        await user.post(server, '/logout');
        const afterLogout = await user.names(server);

        expect(atFirst).to.equal(ADA);
        expect(afterLogout).to.equal(SIGNED_OUT);
    });
});

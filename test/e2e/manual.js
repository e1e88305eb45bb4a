'use strict';

// Runs the JavaScript samples of docs/guide.md, docs/auth.md and docs/cache.md.

const { execFile } = require('node:child_process');
const Path = require('node:path');
const { promisify } = require('node:util');

const Bell = require('@hapi/bell');
const { expect } = require('@hapi/code');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Yar = require('@hapi/yar');

const { auth, cache } = require('../../index');
const { Browser } = require('../support/caches');
const { send } = require('../support/http');
const { Programs } = require('../support/programs');
const { saveSamples } = require('../support/samples');
const {
    cookieOf,
    createServer,
    DAY,
    get,
    HTML,
    JSON_ONLY,
    PASSWORD,
    post,
    route,
    script,
    statusWith,
    travel
} = require('../support/server');

const lab = (exports.lab = script(Lab.script()));
const { afterEach, describe, it } = lab;

const guide = saveSamples(lab, 'guide');
const authPage = saveSamples(lab, 'auth');
const cachePage = saveSamples(lab, 'cache');

const programs = new Programs();
afterEach(() => programs.stop());

/** An initialized server with stored sessions, whose `/me` gives the credentials. */
async function sessionSite(options) {
    const server = await createServer(auth);
    server.auth.strategy('session', 'iron-cookie', { password: PASSWORD, storage: {}, ...options });
    route(server, '/me', {}, (request) => request.auth.credentials, { auth: 'session' });
    await server.initialize();
    return server;
}

describe('the samples', () => {
    it('of the auth page are those that this file runs', () => {
        expect(authPage.modules).to.equal(['cart.mjs', 'devices.mjs', 'refresh.mjs', 'bell.mjs']);
    });

    it('of the cache page are those that this file runs', () => {
        expect(cachePage.modules).to.equal(['kept.mjs']);
    });
});

describe("the guide's site", () => {
    const FORM = { ...HTML, 'content-type': 'application/x-www-form-urlencoded' };

    const startSite = () => programs.node(Path.join(guide.folder, 'start.mjs'), { COOKIE_PASSWORD: PASSWORD });
    const submit = (site, path, body, cookie = '') => send(site, path, { ...FORM, cookie }, 'POST', body);

    async function signIn(site) {
        const res = await submit(site, '/login', 'name=ada&password=demo');
        return res.cookie;
    }

    it("passes the guide's own test", async () => {
        const args = ['--test', '--test-reporter=tap'];

        const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: guide.folder });

        expect(stdout).to.contain(['# pass 1', '# fail 0']);
    });

    it('sends a visitor to the login form', async () => {
        const site = await startSite();

        const redirect = await send(site, '/new', HTML);
        const loginPage = await send(site, redirect.headers.location);

        expect(loginPage.body).to.contain('Sign in');
    });

    it('refuses a wrong password', async () => {
        const site = await startSite();

        const res = await submit(site, '/login', 'name=ada&password=no');

        expect(res.body).to.contain('Wrong name or password');
    });

    it('returns from the login to the page that asked for it', async () => {
        const site = await startSite();
        const redirect = await send(site, '/new', HTML);

        const signedIn = await submit(site, redirect.headers.location, 'name=ada&password=demo');
        const form = await send(site, '/new', { cookie: signedIn.cookie });

        expect(signedIn.headers.location).to.equal('/new');
        expect(form.body).to.contain('Post as ada');
    });

    it('puts a notice on the board', async () => {
        const site = await startSite();
        const cookie = await signIn(site);

        await submit(site, '/new', 'text=Hello+all', cookie);

        const board = await send(site, '/', JSON_ONLY);
        expect(board.body).to.equal('{"notices":[{"text":"Hello all","author":"ada"}]}');
    });

    it('refuses a form past maxBytes', async () => {
        const site = await startSite();
        const cookie = await signIn(site);

        const res = await submit(site, '/new', `text=${'x'.repeat(17_000)}`, cookie);

        expect(res.status).to.equal(413);
    });

    it('clears the cookie at logout', async () => {
        const site = await startSite();
        const cookie = await signIn(site);

        const res = await submit(site, '/logout', '', cookie);

        expect(res.cookie).to.equal('sid=');
    });

    it('has an error page', async () => {
        const site = await startSite();

        const res = await send(site, '/unknown');

        expect(res.body).to.contain('<h1>404 Not Found');
    });
});

describe("the cache page's policy", () => {
    it('gets hits beside yar and crumb', async () => {
        const { cacheable } = await cachePage.load('kept.mjs');
        const yar = { plugin: Yar, options: { cookieOptions: { password: PASSWORD } } };
        const server = await createServer([cache, yar, Crumb]);
        route(server, '/', { cacheable });

        const browser = new Browser();
        const first = browser.accept(await get(server, '/'));
        const withCookies = await get(server, '/', browser.headers);
        const fromMail = await get(server, '/?utm_source=mail&gclid=1');

        expect(first.headers['cache-status']).to.not.contain('; hit');
        expect(withCookies.headers['cache-status']).to.contain('; hit');
        expect(fromMail.headers['cache-status']).to.contain('; hit');
    });
});

describe('the cart', () => {
    it('gets all that is added at once', async () => {
        const { addToCart } = await authPage.load('cart.mjs');
        const server = await sessionSite();
        route(server, '/add/{item}', {}, addToCart);
        const cookie = await server.auth.api.session.cookie({ cart: [] });

        await Promise.all([get(server, '/add/tea', { cookie }), get(server, '/add/jam', { cookie })]);

        const me = await get(server, '/me', { cookie });
        expect(me.result.cart).to.only.include(['tea', 'jam']);
    });
});

describe('the list of devices', () => {
    /** Stands in for the application's table. */
    class Devices {
        #rows = [];

        add(row) {
            this.#rows.push(row);
        }

        list(login) {
            return this.#rows.filter((row) => row.login === login);
        }

        remove(login, id) {
            const found = this.list(login).find((row) => row.id === id);
            this.#rows = this.#rows.filter((row) => row !== found);
            return found !== undefined;
        }
    }

    /** Signs Ada in on a laptop and a phone, and Bob on a tablet. Gives their cookies, and the list that Ada sees. */
    async function signInThree() {
        const { addDevices, remember } = await authPage.load('devices.mjs');
        const server = await sessionSite();
        const devices = new Devices();

        addDevices(server, devices);
        route(server, '/in/{login}', {}, async (request) => {
            await request.session().login(request.params);
            await remember(request, devices);
            return 'in';
        });

        const signIn = async (login, agent) => cookieOf(await get(server, `/in/${login}`, { 'user-agent': agent }));
        const laptop = await signIn('ada', 'laptop');
        const phone = await signIn('ada', 'phone');
        const bob = await signIn('bob', 'tablet');

        const { result: listed } = await get(server, '/devices', { cookie: laptop });
        return { server, laptop, phone, bob, listed };
    }

    it("has only the user's own", async () => {
        const { listed } = await signInThree();

        expect(listed.map((device) => device.agent)).to.equal(['laptop', 'phone']);
    });

    it('lets a user sign out one of their own', async () => {
        const { server, laptop, phone, listed } = await signInThree();

        await post(server, `/devices/${listed[1].id}`, { cookie: laptop });

        expect(await statusWith(server, laptop)).to.equal(200);
        expect(await statusWith(server, phone)).to.equal(401);
    });

    it("lets nobody sign out another's", async () => {
        const { server, laptop, phone, bob, listed } = await signInThree();

        await post(server, `/devices/${listed[1].id}`, { cookie: bob });

        expect(await statusWith(server, laptop)).to.equal(200);
        expect(await statusWith(server, phone)).to.equal(200);
    });
});

describe('the validate function that refreshes tokens', () => {
    const newTokens = () => ({ access: 'new', expires: Date.now() + DAY });

    /** A session whose tokens are due. The provider gives each of `answers` once, and throws those that are errors. */
    async function dueSession(answers) {
        const { validateWith } = await authPage.load('refresh.mjs');
        const refresh = async () => {
            const answer = answers.shift();
            if (answer instanceof Error) {
                throw answer;
            }

            return answer;
        };

        const server = await sessionSite({ validate: validateWith(refresh) });
        const cookie = await server.auth.api.session.cookie({ tokens: { access: 'old', expires: 0 } });
        return () => get(server, '/me', { cookie });
    }

    it('refreshes once for simultaneous requests', async () => {
        const visit = await dueSession([newTokens()]);

        const responses = await Promise.all([visit(), visit(), visit()]);

        expect(responses.map((res) => res.result.tokens.access)).to.equal(['new', 'new', 'new']);
    });

    it('keeps the session through an outage', async () => {
        const visit = await dueSession([new Error('down'), newTokens()]);

        const during = await visit();
        const afterwards = await visit();

        expect(during.statusCode).to.equal(500);
        expect(afterwards.result.tokens.access).to.equal('new');
    });

    it('signs the user out when the provider refuses', async () => {
        const refusal = Object.assign(new Error('no'), { error: 'invalid_grant' });
        const visit = await dueSession([{ access: 'new', expires: Date.now() + 1000 }, refusal]);
        await visit();
        travel(60_000);

        const res = await visit();

        expect(res.statusCode).to.equal(401);
    });
});

describe('a login through bell behind a TLS proxy', () => {
    /** Starts a login. Gives the parameters that the provider gets, and the browser's way back from there. */
    async function startLogin() {
        const { bellLogin } = await authPage.load('bell.mjs');
        const provider = await createServer();
        route(provider, '/token', {}, () => ({ access_token: 'token' }), { method: 'POST' });
        await provider.start();

        const server = await sessionSite();
        await server.register(Bell);
        server.auth.strategy('provider', 'bell', {
            provider: {
                protocol: 'oauth2',
                auth: `${provider.info.uri}/authorize`,
                token: `${provider.info.uri}/token`,
                profile: (credentials) => {
                    credentials.profile = { id: 'ada' };
                }
            },
            password: 'a-password-for-bell-of-at-least-32-characters',
            clientId: 'site',
            clientSecret: 'secret',
            location: 'https://app.example',
            isSameSite: 'Lax'
        });
        route(server, '/login', {}, bellLogin, { auth: { strategy: 'provider', mode: 'try' } });

        const browser = new Browser();
        const visit = async (url) => browser.accept(await get(server, url, browser.headers));
        const toProvider = await visit('/login?next=/me');
        const { searchParams } = new URL(toProvider.headers.location);
        const comeBack = (answer) => visit(`/login?${answer}&state=${searchParams.get('state')}`);

        return { searchParams, visit, comeBack };
    }

    it('gives the provider the public address', async () => {
        const { searchParams } = await startLogin();

        expect(searchParams.get('redirect_uri')).to.equal('https://app.example/login');
    });

    it('ends on the page that was asked for', async () => {
        const { visit, comeBack } = await startLogin();

        const redirect = await comeBack('code=c');
        const page = await visit(redirect.headers.location);

        expect(page.result).to.equal({ login: 'ada' });
    });

    it('gives 403 when the user cancels', async () => {
        const { comeBack } = await startLogin();

        const res = await comeBack('error=access_denied');

        expect(res.statusCode).to.equal(403);
    });
});

'use strict';

// Runs the manual's JavaScript samples as the ES modules that they are.

const { execFile } = require('node:child_process');
const { createHash } = require('node:crypto');
const Fs = require('node:fs');
const Path = require('node:path');
const { pathToFileURL } = require('node:url');
const { promisify } = require('node:util');

const { expect } = require('@hapi/code');
const Cookie = require('@hapi/cookie');
const Crumb = require('@hapi/crumb');
const Lab = require('@hapi/lab');
const Yar = require('@hapi/yar');

const { Browser } = require('../support/caches');
const { filesOf } = require('../support/docs');
const { send } = require('../support/http');
const { launchChromium, Programs } = require('../support/programs');
const { cookieOf, createServer, DAY, get, HTML, JSON_ONLY, PASSWORD, post, route, script, travel, writeFolder } = require('../support/server');

const { it, before, after } = exports.lab = script(Lab.script());

// Inside the checkout, where "hapi-ironbound" is the built package itself.
const FOLDER = Path.resolve(__dirname, '../../dist/manual');
const OLD = 'the-old-password-of-at-least-32-characters';
const programs = new Programs();
const used = new Set();

const load = (page, name) => used.add(name) && import(pathToFileURL(Path.join(FOLDER, page, name)));

before(() => {
    for (const page of ['guide', 'migrating', 'auth']) {
        for (const [name, text] of Object.entries(filesOf(`docs/${page}.md`))) {
            Fs.mkdirSync(Path.dirname(Path.join(FOLDER, page, name)), { recursive: true });
            Fs.writeFileSync(Path.join(FOLDER, page, name), text);
        }
    }
});

after(async () => {
    await programs.stop();
    Fs.rmSync(FOLDER, { recursive: true });
});

it('passes the guide\'s test, and lets a user of its site sign in and post', async () => {
    const { stdout } = await promisify(execFile)(process.execPath, ['--test', '--test-reporter=tap'], { cwd: Path.join(FOLDER, 'guide') });
    expect(stdout).to.contain(['# pass 1', '# fail 0']);

    const site = await programs.node(Path.join(FOLDER, 'guide/start.mjs'), { COOKIE_PASSWORD: PASSWORD });
    const submit = (path, body, cookie = '') => send(site, path, { ...HTML, cookie, 'content-type': 'application/x-www-form-urlencoded' }, 'POST', body);
    const { location } = (await send(site, '/new', HTML)).headers;

    expect([(await send(site, location)).body, (await submit(location, 'name=ada&password=no')).body]).to.match(/Sign in[^]*Wrong name or password/);
    const { cookie, headers } = await submit(location, 'name=ada&password=demo');
    expect([headers.location, (await send(site, '/new', { cookie })).body]).to.match(/^\/new,[^]*Post as ada/);

    await submit('/new', 'text=Hello+all', cookie);
    expect((await send(site, '/', JSON_ONLY)).body).to.equal('{"notices":[{"text":"Hello all","author":"ada"}]}');
    expect([(await submit('/logout', '', cookie)).cookie, (await send(site, '/unknown')).body]).to.match(/^sid=,[^]*<h1>404 Not Found/);
});

/** The site before any step, with the plugins registered unless told otherwise. */
async function oldSite(plugins = [], hasSuite = true) {
    const server = await createServer(plugins);
    await (await load('migrating', 'views.mjs')).addViews(server, writeFolder({ 'profile.njk': '{{ name }} {{ email }} {{ flash }}' }));
    route(server, '/view', {}, (_, h) => h.view('profile', { name: 'Ada', email: 'ada@example.com' }));
    if (hasSuite) {
        await (await load('migrating', 'suite.mjs')).addSuite(server);
    }

    return server;
}

const passwords = () => ({ password: PASSWORD, oldPassword: OLD, until: new Date(Date.now() + DAY) });
const whoRoute = (server, path, auth) => route(server, path, {}, (request) => request.auth.credentials.login, { auth });

function addOldSessions(server, cookie) {
    server.auth.strategy('old', 'cookie', { cookie: { password: OLD, path: '/', ...cookie } });
    route(server, '/old/login', {}, (request) => request.cookieAuth.set({ login: 'ada' }) ?? 'in');
    return server;
}

it('moves from @hapi/cookie at once', async () => {
    const server = await oldSite();
    (await load('migrating', 'from-cookie.mjs')).addSessions(server, passwords());
    whoRoute(server, '/me', 'session');
    const visit = async (options) => get(server, '/me', { cookie: cookieOf(await get(addOldSessions(await oldSite([Cookie], false), options), '/old/login')) });

    expect([(await visit()).payload, (await visit({ sign: { password: OLD } })).statusCode]).to.equal(['ada', 303]);
});

it('moves from @hapi/cookie one route at a time', async () => {
    const { addSessions, logIn, logOut } = await load('migrating', 'beside-cookie.mjs');
    const server = addOldSessions(await oldSite([Cookie]));
    addSessions(server, passwords());
    whoRoute(server, '/old', 'old');
    whoRoute(server, '/new', 'session');
    route(server, '/in', {}, (request) => logIn(request, { login: 'bob' }).then(() => 'in'));
    route(server, '/out', {}, (request) => logOut(request).then(() => 'out'));

    const browser = new Browser();
    const visit = async (url) => browser.accept(await get(server, url, browser.headers)).result;
    const usersAfter = async (url) => await visit(url) && [await visit('/old'), await visit('/new')].map((result) => result.statusCode ?? result);
    expect([await usersAfter('/old/login'), await usersAfter('/in'), await usersAfter('/out')]).to.equal([['ada', 'ada'], ['bob', 'bob'], [401, 401]]);
});

it('moves from yar', async () => {
    const { adoptYarLogins, tell } = await load('migrating', 'from-yar.mjs');
    const server = await oldSite([{ plugin: Yar, options: { storeBlank: false, cookieOptions: { password: OLD } } }]);
    server.auth.strategy('session', 'iron-cookie', { password: PASSWORD });
    adoptYarLogins(server);
    whoRoute(server, '/{any*}', 'session');
    route(server, '/old/login', {}, (request) => request.yar.set('user', { login: 'ada' }));
    route(server, '/tell', {}, (request) => tell(request, 'Saved').then(() => 'told'));

    const browser = new Browser();
    const visit = async (url) => browser.accept(await get(server, url, browser.headers));

    for (const url of ['/me?a=1', '//other.example']) {
        await visit('/old/login');
        expect(new URL((await visit(url)).headers.location, 'https://app.example').href).to.equal(`https://app.example${url}`);
    }

    await visit('/tell');
    expect([(await visit('/me')).payload, (await visit('/view')).payload]).to.equal(['ada', 'Ada ada@example.com Saved']);
});

it('moves from crumb', async () => {
    const server = await oldSite([Crumb]);
    server.auth.strategy('session', 'iron-cookie', { password: PASSWORD });
    server.route((await load('migrating', 'from-crumb.mjs')).saveRoute);
    const cookie = await server.auth.api.session.cookie({});

    const statuses = await Promise.all(['same-origin', 'cross-site'].map(async (site) => (await post(server, '/profile', { cookie, 'sec-fetch-site': site })).statusCode));
    expect(statuses).to.equal([200, 403]);
});

it('moves from the route\'s cache option, and from h.view', async () => {
    const [old, server] = [await oldSite([], false), await oldSite()];
    route(old, '/news', {}, undefined, { cache: { expiresIn: 300_000, privacy: 'public' } });
    server.route({ method: 'GET', path: '/news', options: (await load('migrating', 'from-cache.mjs')).newsOptions, handler: () => 'news' });
    server.route((await load('migrating', 'from-view.mjs')).profileRoute);

    const directives = async (site) => (await get(site, '/news')).headers['cache-control'].split(', ').sort();
    expect(await directives(server)).to.equal(await directives(old));
    expect([(await get(server, '/view')).payload, (await get(server, '/profile')).payload]).to.equal(Array(2).fill((await get(old, '/view')).payload));
    expect((await get(server, '/profile', JSON_ONLY)).result).to.equal({ name: 'Ada' });

    // No sample of that page is left untried.
    expect([...used]).to.include(Object.keys(filesOf('docs/migrating.md')));
});

/** An OpenID provider that signs anyone in as ada. Each pair of tokens is 8 KB. */
async function startProvider() {
    const provider = await createServer();
    const grant = () => ({ access_token: `${++provider.app.grants}`.padEnd(4096, 'a'), refresh_token: 'r'.repeat(4096), expires_in: 300 });
    let challenge;
    provider.app.grants = 0;

    route(provider, '/userinfo', {}, () => ({ sub: 'ada' }));
    route(provider, '/authorize', {}, ({ query }) => {
        challenge = query.code_challenge;
        const form = `<form method="post" action="${query.redirect_uri}"><input name="code" value="c"><input name="state" value="${query.state}"><button>Allow</button></form>`;
        return query.response_mode === 'form_post' ? form : `<a href="${query.redirect_uri}?code=c&state=${query.state}">Allow</a>`;
    });

    route(provider, '/token', {}, ({ payload }, h) => {
        const isGood = payload.grant_type === 'refresh_token' ? payload.refresh_token === 'r'.repeat(4096) : createHash('sha256').update(payload.code_verifier).digest('base64url') === challenge;
        const status = provider.app.failure ?? (isGood && payload.client_secret === 'secret' ? 200 : 400);
        return h.response(status === 200 ? grant() : {}).code(status);
    }, { method: 'POST' });

    await provider.start();
    return provider;
}

for (const mode of ['query', 'form_post']) {
    it(`signs in through bell with a ${mode} callback, keeps 8 KB of tokens, and refreshes them`, async (flags) => {
        const provider = await startProvider();
        const server = await createServer(require('../../dist').auth);

        // "localhost" and 127.0.0.1 are two sites to a browser.
        const options = { issuer: `http://localhost:${provider.info.port}`, clientId: 'site', clientSecret: 'secret', password: PASSWORD, bellPassword: OLD, isSecure: false, providerParams: { response_mode: mode } };
        await (await load('auth', 'oidc.mjs')).addOidc(server, options);
        route(server, '/me', {}, ({ auth: { credentials: { login, tokens } } }) => `${login} ${tokens.access[0]} ${tokens.access.length + tokens.refresh.length}`, { auth: 'session' });
        await server.start();

        const browser = await launchChromium();
        flags.onCleanup = () => browser.close();
        const page = await browser.newPage();
        await page.goto(`${server.info.uri}/me?from=mail`);
        await Promise.all([page.waitForURL(`${server.info.uri}/me?from=mail`), page.click('text=Allow')]);
        expect(await page.textContent('body')).to.equal('ada 1 8192');

        const cookie = `sid=${(await page.context().cookies()).find(({ name }) => name === 'sid').value}`;
        const me = async () => (await get(server, '/me', { cookie, ...JSON_ONLY })).result;

        travel(300_000);
        expect([await me(), await me()]).to.equal(['ada 2 8192', 'ada 2 8192']);

        travel(300_000);
        for (const [failure, status] of [[502, 500], [400, 401]]) {
            provider.app.failure = failure;
            expect((await me()).statusCode).to.equal(status);
        }
    });
}

'use strict';

// Runs the manual's JavaScript samples as the ES modules that they are. migrating.js runs those of docs/migrating.md.

const { execFile } = require('node:child_process');
const Fs = require('node:fs');
const Path = require('node:path');
const { pathToFileURL } = require('node:url');
const { promisify } = require('node:util');

const Bell = require('@hapi/bell');
const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');

const { Browser } = require('../support/caches');
const { filesOf } = require('../support/docs');
const { send } = require('../support/http');
const { Programs } = require('../support/programs');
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
    travel
} = require('../support/server');

const { it, before, after } = (exports.lab = script(Lab.script()));

// Inside the checkout, where "hapi-ironbound" is the built package itself.
const FOLDER = Path.resolve(__dirname, '../../dist/manual');
const OLD = 'the-old-password-of-at-least-32-characters';
const programs = new Programs();
const used = new Set();

const load = (page, name) => used.add(name) && import(pathToFileURL(Path.join(FOLDER, page, name)));

before(() => {
    for (const page of ['guide', 'auth', 'cache']) {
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

it("gets hits beside yar and crumb with the cache page's policy", async () => {
    const { cacheable } = await load('cache', 'kept.mjs');
    const yar = { plugin: require('@hapi/yar'), options: { cookieOptions: { password: PASSWORD } } };
    const server = await createServer([require('../../dist').cache, yar, require('@hapi/crumb')]);
    route(server, '/', { cacheable });

    const [first, second] = [new Browser(), new Browser()];
    const visit = async (browser, url) =>
        browser.accept(await get(server, url, browser.headers)).headers['cache-status'].includes('; hit');
    expect([
        await visit(first, '/'),
        await visit(first, '/'),
        await visit(second, '/?utm_source=mail&gclid=1')
    ]).to.equal([false, true, true]);
});

it("passes the guide's test, and lets a user of its site sign in and post", async () => {
    const { stdout } = await promisify(execFile)(process.execPath, ['--test', '--test-reporter=tap'], {
        cwd: Path.join(FOLDER, 'guide')
    });
    expect(stdout).to.contain(['# pass 1', '# fail 0']);

    const site = await programs.node(Path.join(FOLDER, 'guide/start.mjs'), { COOKIE_PASSWORD: PASSWORD });
    const submit = (path, body, cookie = '') =>
        send(site, path, { ...HTML, cookie, 'content-type': 'application/x-www-form-urlencoded' }, 'POST', body);
    const { location } = (await send(site, '/new', HTML)).headers;

    expect([(await send(site, location)).body, (await submit(location, 'name=ada&password=no')).body]).to.match(
        /Sign in[^]*Wrong name or password/
    );
    const { cookie, headers } = await submit(location, 'name=ada&password=demo');
    expect([headers.location, (await send(site, '/new', { cookie })).body]).to.match(/^\/new,[^]*Post as ada/);

    await submit('/new', 'text=Hello+all', cookie);
    expect((await send(site, '/', JSON_ONLY)).body).to.equal('{"notices":[{"text":"Hello all","author":"ada"}]}');
    expect([(await submit('/logout', '', cookie)).cookie, (await send(site, '/unknown')).body]).to.match(
        /^sid=,[^]*<h1>404 Not Found/
    );
});

async function sessionSite(options) {
    const server = await createServer(require('../../dist').auth);
    server.auth.strategy('session', 'iron-cookie', { password: PASSWORD, storage: {}, ...options });
    route(server, '/me', {}, (request) => request.auth.credentials, { auth: 'session' });
    await server.initialize();
    return server;
}

it('puts all that is added at once into the cart', async () => {
    const server = await sessionSite();
    route(server, '/add/{item}', {}, (await load('auth', 'cart.mjs')).addToCart);
    const cookie = await server.auth.api.session.cookie({ cart: [] });

    await Promise.all(['tea', 'jam'].map((item) => get(server, `/add/${item}`, { cookie })));
    expect((await get(server, '/me', { cookie })).result.cart).to.only.include(['tea', 'jam']);
});

it("lists a user's devices, and signs out one of their own but not another's", async () => {
    const { addDevices, remember } = await load('auth', 'devices.mjs');
    const server = await sessionSite();
    const rows = [];
    const devices = {
        add: (row) => rows.push(row),
        list: (login) => rows.filter((row) => row.login === login),
        remove: (login, id) => rows.some((row, index) => row.login === login && row.id === id && rows.splice(index, 1))
    };

    addDevices(server, devices);
    route(server, '/in/{login}', {}, (request) =>
        request
            .session()
            .login(request.params)
            .then(() => remember(request, devices))
            .then(() => 'in')
    );
    const signIn = async (login, agent) => ({
        cookie: cookieOf(await get(server, `/in/${login}`, { 'user-agent': agent }))
    });
    const [laptop, phone, bob] = [
        await signIn('ada', 'laptop'),
        await signIn('ada', 'phone'),
        await signIn('bob', 'tablet')
    ];
    const statuses = () =>
        Promise.all([laptop, phone].map(async (headers) => (await get(server, '/me', headers)).statusCode));

    const listed = (await get(server, '/devices', laptop)).result;
    expect(listed.map(({ agent }) => agent)).to.equal(['laptop', 'phone']);
    await post(server, `/devices/${listed[1].id}`, bob);
    expect(await statuses()).to.equal([200, 200]);
    await post(server, `/devices/${listed[1].id}`, laptop);
    expect(await statuses()).to.equal([200, 401]);
});

it('refreshes tokens once in validate, and tells a refusal from an outage', async () => {
    const answers = [
        new Error('down'),
        { access: 'new', expires: Date.now() + DAY },
        Object.assign(new Error('no'), { error: 'invalid_grant' })
    ];
    const refresh = async () => (answers[0] instanceof Error ? Promise.reject(answers.shift()) : answers.shift());
    const server = await sessionSite({ validate: (await load('auth', 'refresh.mjs')).validateWith(refresh) });
    const cookie = await server.auth.api.session.cookie({ tokens: { access: 'old', expires: 0 } });
    const me = () => get(server, '/me', { cookie }).then((res) => res.result.tokens?.access ?? res.statusCode);

    expect([await me(), await Promise.all([me(), me(), me()])]).to.equal([500, ['new', 'new', 'new']]);
    travel(DAY);
    expect(await me()).to.equal(401);
});

it('signs in through bell behind a TLS proxy, and shows a message when the user cancels', async () => {
    const provider = await createServer();
    route(provider, '/token', {}, () => ({ access_token: 'token' }), { method: 'POST' });
    await provider.start();

    const server = await sessionSite();
    const profile = (credentials) => (credentials.profile = { id: 'ada' });
    await server.register(Bell);
    server.auth.strategy('provider', 'bell', {
        provider: {
            protocol: 'oauth2',
            auth: `${provider.info.uri}/authorize`,
            token: `${provider.info.uri}/token`,
            profile
        },
        password: OLD,
        clientId: 'site',
        clientSecret: 'secret',
        location: 'https://app.example',
        isSameSite: 'Lax'
    });
    route(server, '/login', {}, (await load('auth', 'bell.mjs')).bellLogin, {
        auth: { strategy: 'provider', mode: 'try' }
    });

    const browser = new Browser();
    const visit = async (url) => browser.accept(await get(server, url, browser.headers));
    const comeBack = async (answer) => {
        const { searchParams } = new URL((await visit('/login?next=/me')).headers.location);
        expect(searchParams.get('redirect_uri')).to.equal('https://app.example/login');
        return visit(`/login?${answer}&state=${searchParams.get('state')}`);
    };

    expect((await comeBack('error=access_denied')).statusCode).to.equal(403);
    expect((await visit((await comeBack('code=c')).headers.location)).result).to.equal({ login: 'ada' });

    // No sample of that page is left untried.
    expect([...used]).to.include(Object.keys(filesOf('docs/auth.md')));
});

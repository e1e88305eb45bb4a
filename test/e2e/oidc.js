'use strict';

// The OpenID Connect example against a real provider, whose refresh tokens work only once.

const { spawn } = require('node:child_process');
const { generateKeyPairSync } = require('node:crypto');
const { once } = require('node:events');
const Http = require('node:http');
const { inspect } = require('node:util');

const { expect } = require('@hapi/code');
const Lab = require('@hapi/lab');
const { Provider } = require('oidc-provider');
const Client = require('openid-client');

const { auth } = require('../../dist');
const { addOidc } = require('../../dist/example/oidc/oidc');
const { Browser } = require('../support/caches');
const { send } = require('../support/http');
const { freePort, launchChromium } = require('../support/programs');
const {
    createServer,
    get,
    HTML,
    JSON_ONLY,
    MINUTE,
    PASSWORD,
    post,
    route,
    script,
    travel
} = require('../support/server');

const { afterEach, describe, it } = (exports.lab = script(Lab.script()));

/** The site is only injected into, over plain HTTP and under another host, as it is behind a TLS proxy. */
const SITE_URL = 'https://app.example';
const KEY = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' });

const listeners = [];

afterEach(() => {
    listeners.splice(0).forEach((listener) => listener.close().closeAllConnections());
});

/** `control.editGrant` may change the token endpoint's answer. `control.isDown` makes it a 502, and `control.isHung` withholds it. */
async function startProvider(siteUrl, authMethod = 'client_secret_basic') {
    const listener = Http.createServer().listen(0, '127.0.0.1');
    await once(listener, 'listening');
    listeners.push(listener);

    const control = {
        port: listener.address().port,
        issuer: `http://127.0.0.1:${listener.address().port}`,
        refreshes: 0,
        hungRequests: 0
    };
    const client = {
        client_id: 'site',
        client_secret: 'secret',
        token_endpoint_auth_method: authMethod,
        redirect_uris: [`${siteUrl}/callback`],
        scope: 'openid profile offline_access'
    };
    const configuration = {
        clients: [{ ...client, grant_types: ['authorization_code', 'refresh_token'] }],
        clientAuthMethods: [authMethod],
        claims: { openid: ['sub'], profile: ['name'], email: ['email'] },
        jwks: { keys: [KEY] },
        cookies: { keys: [PASSWORD] },
        findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
        rotateRefreshToken: true,
        ttl: {
            AccessToken: 300,
            IdToken: 3600,
            RefreshToken: 86_400,
            Grant: 86_400,
            Session: 86_400,
            Interaction: 600
        },

        // The built-in pages load a font from the internet.
        features: { devInteractions: { enabled: false } }
    };

    const provider = (control.provider = new Provider(control.issuer, configuration));
    control.twin = () => new Provider('https://other.example', configuration);

    provider.use(async (ctx, next) => {
        if (ctx.path.startsWith('/interaction/')) {
            return interact(provider, ctx);
        }

        if (control.isDown) {
            ctx.status = 502;
            return;
        }

        if (control.isHung) {
            ++control.hungRequests;
            return once(ctx.res, 'close');
        }

        await next();
        if (ctx.path === '/token' && ctx.status === 200) {
            control.refreshes += Number(ctx.oidc.params.grant_type === 'refresh_token');
            await control.editGrant?.(ctx.body);
            control.lastGrant = ctx.body;
            control.lastAuthorization = ctx.headers.authorization;
        }
    });

    listener.on('request', provider.callback());
    return control;
}

/** The provider's only page, on which ada allows or cancels. */
async function interact(provider, ctx) {
    if (!ctx.query.answer) {
        ctx.body = '<a href="?answer=allow">Allow</a>';
        return;
    }

    const grant = new provider.Grant({ accountId: 'ada', clientId: 'site' });
    grant.addOIDCScope('openid profile offline_access');
    const allowed = { login: { accountId: 'ada' }, consent: { grantId: await grant.save() } };
    ctx.redirect(
        await provider.interactionResult(
            ctx.req,
            ctx.res,
            ctx.query.answer === 'allow' ? allowed : { error: 'access_denied' }
        )
    );
}

async function setUp(scope) {
    const control = await startProvider(SITE_URL);
    const secret = { value: 'secret' };
    const authenticate = (...args) => Client.ClientSecretBasic(secret.value)(...args);
    const execute = [Client.enableNonRepudiationChecks, Client.allowInsecureRequests];
    const provider = await Client.discovery(new URL(control.issuer), 'site', {}, authenticate, { execute });

    const server = await createServer(auth);
    addOidc(server, { provider, siteUrl: SITE_URL, password: PASSWORD, scope });
    route(server, '/me', {}, (request) => request.auth.credentials, { auth: 'session' });
    route(server, '/', {}, () => 'home');
    await server.initialize();

    const browser = new Browser();
    const atProvider = new Browser();
    const visit = async (path, headers = HTML) =>
        browser.accept(await get(server, path, { ...headers, ...browser.headers }));

    /** Follows redirects from `start`, and gives the site's page at which they end. */
    async function signIn({ start = '/me?from=mail', answer = 'allow', editCallback = (path) => path } = {}) {
        let url = new URL(start, SITE_URL);

        for (let hops = 0; hops < 10; ++hops) {
            const path = url.pathname + (url.pathname.startsWith('/interaction/') ? `?answer=${answer}` : url.search);
            const res =
                url.origin === SITE_URL
                    ? await visit(url.pathname === '/callback' ? editCallback(path) : path)
                    : atProvider.accept(await send(control, path, atProvider.headers));

            if (!res.headers.location) {
                return Object.assign(res, { path });
            }

            url = new URL(res.headers.location, url);
        }

        throw new Error('The redirects loop');
    }

    const me = () => visit('/me', JSON_ONLY);
    const logs = () => server.app.logs.filter(({ tags }) => tags.includes('oidc')).map(({ data }) => data);
    return { control, secret, provider, server, browser, visit, signIn, me, logs };
}

describe('the example as a program, in a real browser', () => {
    async function start(flags, authMethod) {
        const port = await freePort();
        const site = `http://localhost:${port}`;
        const control = await startProvider(site, authMethod);
        const env = {
            PORT: port,
            ISSUER: control.issuer,
            CLIENT_ID: 'site',
            CLIENT_SECRET: 'secret',
            COOKIE_PASSWORD: PASSWORD
        };
        const child = spawn(process.execPath, [require.resolve('../../dist/example/oidc/start')], { env });
        const started = Promise.race([once(child.stdout, 'data'), once(child, 'exit')]);
        const browser = await launchChromium();
        flags.onCleanup = async () => {
            child.kill();
            await browser.close();
        };

        expect(String(await started)).to.equal(`Open ${site}\n`);
        return { site, control, context: await browser.newContext() };
    }

    /** Opens the URL in a new tab, which ends up at the provider. Gives a function that allows the sign-in there. */
    async function openTab(context, url) {
        const page = await context.newPage();
        await page.goto(url);

        return async () => {
            await Promise.all([page.waitForURL(url), page.click('text=Allow')]);
            return page;
        };
    }

    it('signs in and out again', async (flags) => {
        const { site, control, context } = await start(flags);

        const allow = await openTab(context, `${site}/me?from=mail`);
        const page = await allow();
        expect(await page.textContent('body')).to.contain('{"login":"ada"}');
        expect(control.lastAuthorization).to.startWith('Basic ');

        await page.goto(site);
        await Promise.all([page.waitForResponse(`${site}/logout`), page.click('text=Sign out')]);
        expect(await context.cookies([site, `${site}/callback`])).to.equal([]);
    });

    it('sends the secret in the body to a provider that offers only client_secret_post', async (flags) => {
        const { site, control, context } = await start(flags, 'client_secret_post');

        const allow = await openTab(context, `${site}/me`);
        const page = await allow();

        expect(await page.textContent('body')).to.contain('{"login":"ada"}');
        expect(control.lastAuthorization).to.be.undefined();
    });

    it('signs in from two tabs, one of which has a URL of 2,800 characters', async (flags) => {
        const { site, context } = await start(flags);
        const allowFirst = await openTab(context, `${site}/me?q=${'x'.repeat(2800)}`);
        const allowSecond = await openTab(context, `${site}/me?tab=2`);

        const first = await allowFirst();
        const second = await allowSecond();

        expect(await first.textContent('body')).to.contain('{"login":"ada"}');
        expect(await second.textContent('body')).to.contain('{"login":"ada"}');
    });
});

describe('a sign-in', () => {
    it('returns to the page, behind a TLS proxy', async () => {
        const { browser, signIn } = await setUp();

        const res = await signIn();

        expect(res.path).to.equal('/me?from=mail');
        expect(res.result.login).to.equal('ada');
        expect(browser.headers.cookie).to.not.contain('oidc.');
    });

    it('returns to the home page from a URL that is too long for a cookie', async () => {
        const { signIn, me } = await setUp();

        const res = await signIn({ start: `/me?q=${'x'.repeat(5000)}` });

        expect(res.path).to.equal('/');
        expect((await me()).result.login).to.equal('ada');
    });

    it('does not return to another site, whatever its cookie says', async () => {
        const { browser, visit, signIn } = await setUp();
        const { headers } = await visit('/login');
        const foreign = Buffer.from('https://other.example/').toString('base64url');
        browser.accept({ headers: { 'set-cookie': [headers['set-cookie'][0].replace(/[\w-]+;/, `${foreign};`)] } });

        const res = await signIn({ start: headers.location });

        expect(res.payload).to.equal('home');
    });

    it('shows a message when the user cancels', async () => {
        const { browser, signIn } = await setUp();

        const res = await signIn({ answer: 'cancel' });

        expect(res.statusCode).to.equal(403);
        expect(res.payload).to.equal('<p>The sign-in was cancelled. <a href="/login">Try again</a></p>');
        expect(browser.headers).to.equal({});
    });

    it('shows a message when the provider refuses the scope', async () => {
        const { signIn, logs } = await setUp('openid email');

        const res = await signIn();

        expect(res.statusCode).to.equal(502);
        expect(res.payload).to.startWith('<p>The sign-in failed');
        expect(logs().at(-1)).to.endWith('(invalid_scope)');
    });

    it('refuses a callback that this browser did not ask for', async () => {
        const { server, browser, signIn } = await setUp();

        const withWrongState = await signIn({ editCallback: (path) => path.replace('state=', 'state=x') });
        const withoutCookie = await get(server, withWrongState.path);

        expect(withWrongState.statusCode).to.equal(400);
        expect(withoutCookie.statusCode).to.equal(400);
        expect(browser.cookie('sid')).to.be.undefined();
    });

    it('refuses an ID token of another issuer, though all else in it is right', async () => {
        const { control, server, browser, signIn, logs } = await setUp();
        control.editGrant = async (grant) => {
            const twin = control.twin();
            const token = new twin.IdToken({ sub: 'ada' }, { client: await twin.Client.find('site') });
            token.scope = 'openid';
            token.set('nonce', JSON.parse(Buffer.from(grant.id_token.split('.')[1], 'base64url')).nonce);
            grant.id_token = await token.issue({ use: 'idtoken' });
        };

        const res = await signIn();

        expect(res.statusCode).to.equal(502);
        expect(browser.cookie('sid')).to.be.undefined();
        expect(logs()).to.match(/OAUTH_JWT_CLAIM_COMPARISON_FAILED/);
        expect(inspect(server.app.logs, { depth: 9 })).to.not.contain(control.lastGrant.access_token);
    });
});

describe('the tokens', () => {
    it('are refreshed after five minutes if the provider gives no expires_in', async () => {
        const { control, signIn, me } = await setUp();
        control.editGrant = (grant) => delete grant.expires_in;
        expect((await signIn()).result.login).to.equal('ada');
        expect((await me()).statusCode).to.equal(200);
        expect(control.refreshes).to.equal(0);

        travel(5 * MINUTE);

        expect((await me()).statusCode).to.equal(200);
        expect(control.refreshes).to.equal(1);
    });

    it('are refreshed once for twenty requests that arrive together, time after time', async () => {
        const { control, signIn, me } = await setUp();
        await signIn();

        for (const round of [1, 2]) {
            travel(5 * MINUTE);
            const responses = await Promise.all(Array.from({ length: 20 }, me));

            const tokens = responses.map((res) => res.result.tokens?.access);
            expect(tokens).to.equal(Array(20).fill(control.lastGrant.access_token));
            expect(control.refreshes).to.equal(round);
        }
    });

    it('sign the user out when the refresh token has been used before', async () => {
        const { provider, browser, signIn, me } = await setUp();
        const { tokens } = (await signIn()).result;
        await Client.refreshTokenGrant(provider, tokens.refresh);
        travel(5 * MINUTE);

        const res = await me();

        expect(res.statusCode).to.equal(401);
        expect(browser.headers).to.equal({});
    });

    it('leave the user signed in when the provider gave no refresh token', async () => {
        const { signIn, me } = await setUp('openid');
        const { tokens } = (await signIn()).result;
        travel(60 * MINUTE);

        const res = await me();

        expect(tokens).to.not.include('refresh');
        expect(res.result.login).to.equal('ada');
    });
});

describe('a refresh that fails', () => {
    async function setUpDueRefresh() {
        const site = await setUp();
        await site.signIn();
        travel(5 * MINUTE);
        return site;
    }

    it('keeps the session through an outage', async () => {
        const { control, me, logs } = await setUpDueRefresh();

        control.isDown = true;
        expect((await me()).statusCode).to.equal(503);
        expect(logs()).to.have.length(1);

        control.isDown = false;
        expect((await me()).result.login).to.equal('ada');
    });

    it('keeps the session through invalid_client', async () => {
        const { control, secret, me, logs } = await setUpDueRefresh();
        const errors = [];
        control.provider.on('grant.error', (_, { error }) => errors.push(error));

        secret.value = 'wrong';
        expect((await me()).statusCode).to.equal(503);
        expect(errors).to.equal(['invalid_client']);
        expect(logs()).to.have.length(1);

        secret.value = 'secret';
        expect((await me()).result.login).to.equal('ada');
    });

    it('fails ten requests with one wait for a provider that hangs', async () => {
        const { control, provider, me } = await setUpDueRefresh();
        provider.timeout = 1;
        control.isHung = true;

        const responses = await Promise.all(Array.from({ length: 10 }, me));

        expect(responses.map((res) => res.statusCode)).to.equal(Array(10).fill(503));
        expect(control.hungRequests).to.equal(1);
    });

    it('lets the user sign out', async () => {
        const { control, server, browser } = await setUpDueRefresh();
        control.isDown = true;

        const res = browser.accept(await post(server, '/logout', browser.headers));

        expect(res.statusCode).to.equal(303);
        expect(browser.headers).to.equal({});
    });
});

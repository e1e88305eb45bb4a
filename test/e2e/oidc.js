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

const { it, afterEach } = (exports.lab = script(Lab.script()));

/** The site is only injected into, over plain HTTP and under another host, as it is behind a TLS proxy. */
const SITE_URL = 'https://app.example';
const KEY = generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' });

const listeners = [];

afterEach(() => {
    listeners.splice(0).forEach((listener) => listener.close().closeAllConnections());
});

/** `control.editGrant` may change the token endpoint's answer, and `control.isDown` makes it a 502. */
async function startProvider(siteUrl) {
    const listener = Http.createServer().listen(0, '127.0.0.1');
    await once(listener, 'listening');
    listeners.push(listener);

    const control = {
        port: listener.address().port,
        issuer: `http://127.0.0.1:${listener.address().port}`,
        refreshes: 0
    };
    const client = {
        client_id: 'site',
        client_secret: 'secret',
        redirect_uris: [`${siteUrl}/callback`],
        scope: 'openid profile offline_access'
    };
    const configuration = {
        clients: [{ ...client, grant_types: ['authorization_code', 'refresh_token'] }],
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
            return (ctx.status = 502);
        }

        await next();
        if (ctx.path === '/token' && ctx.status === 200) {
            control.refreshes += Number(ctx.oidc.params.grant_type === 'refresh_token');
            await control.editGrant?.(ctx.body);
            control.lastGrant = ctx.body;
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
    await server.initialize();

    const [browser, atProvider] = [new Browser(), new Browser()];

    /** Follows redirects from /me, and gives the site's page at which they end. */
    const signIn = async (answer = 'allow', editCallback = (url) => url) => {
        let url = new URL('/me?from=mail', SITE_URL);
        for (let hops = 0; hops < 10; ++hops) {
            const path = url.pathname + (url.pathname.startsWith('/interaction/') ? `?answer=${answer}` : url.search);
            const res =
                url.origin === SITE_URL
                    ? browser.accept(
                          await get(server, url.pathname === '/callback' ? editCallback(path) : path, {
                              ...HTML,
                              ...browser.headers
                          })
                      )
                    : atProvider.accept(await send(control, path, atProvider.headers));

            if (!res.headers.location) {
                return Object.assign(res, { path });
            }

            url = new URL(res.headers.location, url);
        }

        throw new Error('The redirects loop');
    };

    const me = async () => browser.accept(await get(server, '/me', { ...JSON_ONLY, ...browser.headers }));
    const logs = () => server.app.logs.filter(({ tags }) => tags.includes('oidc')).map(({ data }) => data);
    return { control, secret, server, browser, signIn, me, logs };
}

it('runs as a program, signs a real browser in, and out again', async (flags) => {
    const port = await freePort();
    const site = `http://localhost:${port}`;
    const { issuer } = await startProvider(site);
    const env = { PORT: port, ISSUER: issuer, CLIENT_ID: 'site', CLIENT_SECRET: 'secret', COOKIE_PASSWORD: PASSWORD };
    const child = spawn(process.execPath, [require.resolve('../../dist/example/oidc/start')], { env });
    const browser = await launchChromium();
    flags.onCleanup = () => child.kill() && browser.close();
    expect(String(await Promise.race([once(child.stdout, 'data'), once(child, 'exit')]))).to.equal(`Open ${site}\n`);

    const page = await browser.newPage();
    await page.goto(`${site}/me?from=mail`);
    await Promise.all([page.waitForURL(`${site}/me?from=mail`), page.click('text=Allow')]);
    expect(await page.textContent('body')).to.contain('{"login":"ada"}');

    await page.goto(site);
    await Promise.all([page.waitForResponse(`${site}/logout`), page.click('text=Sign out')]);
    expect(await page.context().cookies(site)).to.equal([]);
});

it('signs in behind a TLS proxy, and returns to the page', async () => {
    const { browser, signIn } = await setUp();
    const res = await signIn();
    expect([res.path, res.result.login, browser.cookie('oidc')]).to.equal(['/me?from=mail', 'ada', undefined]);
});

it('shows a message when the user cancels', async () => {
    const { browser, signIn } = await setUp();
    const res = await signIn('cancel');
    expect([res.statusCode, res.payload, browser.headers]).to.equal([
        403,
        '<p>The sign-in was cancelled. <a href="/login">Try again</a></p>',
        {}
    ]);
});

it('shows a message, and logs why, when the provider refuses the scope', async () => {
    const { signIn, logs } = await setUp('openid email');
    const res = await signIn();
    expect([res.statusCode, res.payload, logs()]).to.match(/^502,<p>The sign-in failed.*\(invalid_scope\)$/);
});

it('refuses a callback that this browser did not ask for', async () => {
    const { server, browser, signIn } = await setUp();
    const res = await signIn('allow', (path) => path.replace('state=', 'state=x'));
    expect([res.statusCode, (await get(server, res.path)).statusCode, browser.cookie('sid')]).to.equal([
        400,
        400,
        undefined
    ]);
});

it('signs in without expires_in, and refreshes after five minutes', async () => {
    const { control, signIn, me } = await setUp();
    control.editGrant = (grant) => delete grant.expires_in;
    expect([(await signIn()).result.login, (await me()).statusCode, control.refreshes]).to.equal(['ada', 200, 0]);

    travel(5 * MINUTE);
    expect([(await me()).statusCode, control.refreshes]).to.equal([200, 1]);
});

it('refuses an ID token of another issuer, though all else in it is right, and logs no token', async () => {
    const { control, server, browser, signIn, logs } = await setUp();
    control.editGrant = async (grant) => {
        const twin = control.twin();
        const token = new twin.IdToken({ sub: 'ada' }, { client: await twin.Client.find('site') });
        token.scope = 'openid';
        token.set('nonce', JSON.parse(Buffer.from(grant.id_token.split('.')[1], 'base64url')).nonce);
        grant.id_token = await token.issue({ use: 'idtoken' });
    };

    expect([(await signIn()).statusCode, browser.cookie('sid')]).to.equal([502, undefined]);
    expect(logs()).to.match(/OAUTH_JWT_CLAIM_COMPARISON_FAILED/);
    expect(inspect(server.app.logs, { depth: 9 })).to.not.contain(control.lastGrant.access_token);
});

it('refreshes once for twenty requests that arrive with an expired token, time after time', async () => {
    const { control, signIn, me } = await setUp();
    await signIn();

    for (const round of [1, 2]) {
        travel(5 * MINUTE);
        const tokens = (await Promise.all(Array.from({ length: 20 }, me))).map((res) => res.result.tokens?.access);
        expect([tokens, control.refreshes]).to.equal([Array(20).fill(control.lastGrant.access_token), round]);
    }
});

it('keeps the session through an outage and through invalid_client, and lets its user sign out meanwhile', async () => {
    const { control, secret, server, browser, signIn, me, logs } = await setUp();
    await signIn();
    travel(5 * MINUTE);

    control.isDown = true;
    expect((await me()).statusCode).to.equal(503);

    control.isDown = false;
    secret.value = 'wrong';
    const errors = [];
    control.provider.on('grant.error', (_, { error }) => errors.push(error));
    expect([(await me()).statusCode, errors, logs().length]).to.equal([503, ['invalid_client'], 2]);

    secret.value = 'secret';
    expect((await me()).result.login).to.equal('ada');

    travel(5 * MINUTE);
    control.isDown = true;
    expect([browser.accept(await post(server, '/logout', browser.headers)).statusCode, browser.headers]).to.equal([
        303,
        {}
    ]);
});

it('signs the user out when the refresh token has been used before, or there is none', async () => {
    const used = await setUp();
    const { tokens } = (await used.signIn()).result;
    const headers = {
        authorization: `Basic ${Buffer.from('site:secret').toString('base64')}`,
        'content-type': 'application/x-www-form-urlencoded'
    };
    expect(
        (
            await send(
                used.control,
                '/token',
                headers,
                'POST',
                `grant_type=refresh_token&refresh_token=${tokens.refresh}`
            )
        ).status
    ).to.equal(200);

    const without = await setUp('openid');
    expect((await without.signIn()).result.login).to.equal('ada');

    travel(5 * MINUTE);
    for (const { browser, me } of [used, without]) {
        expect([(await me()).statusCode, browser.headers]).to.equal([401, {}]);
    }
});

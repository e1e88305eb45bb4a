// Signs users in with OpenID Connect. openid-client speaks the protocol and checks the ID token.

import { serverUnavailable } from '@hapi/boom';
import type { Request, ResponseToolkit, Server } from '@hapi/hapi';
import * as client from 'openid-client';

import { isDue, refresh, toTokens, type Tokens } from './tokens';

declare module '../../index' {
    interface SessionData {
        login: string;
        name: string;
        tokens?: Tokens;
    }
}

/** What the `oidc` strategy's cookie holds while the user is at the provider. */
interface Attempt {
    state: string;
    nonce: string;
    verifier: string;
    next: string;
}

export interface OidcOptions {
    /** What `client.discovery()` gave. */
    provider: client.Configuration;

    /** The site as browsers see it. Behind a TLS proxy the request's own URL has the wrong scheme, and perhaps the wrong host. */
    siteUrl: string;
    password: string;
    scope?: string;
}

/** Adds the strategy `session`, and the routes /login, /callback and /logout. The auth plugin must be registered. */
export function addOidc(
    server: Server,
    { provider, siteUrl, password, scope = 'openid profile offline_access' }: OidcOptions
): void {
    const callbackUrl = new URL('/callback', siteUrl);
    const isSecure = callbackUrl.protocol === 'https:';

    async function validate(request: Request, data: { tokens: Tokens }) {
        if (!isDue(data.tokens)) {
            return { isValid: true };
        }

        const onOutage = (err: unknown) => {
            request.log(['oidc', 'error'], describe(err));
            throw serverUnavailable('The sign-in service is unavailable');
        };

        // Requests that arrive together take turns here, and only the first still finds the old tokens.
        const credentials = await request.session('session').update(async (latest) => {
            return isDue(latest.tokens)
                ? { ...latest, tokens: await refresh(provider, latest.tokens).catch(onOutage) }
                : latest;
        });

        return { isValid: credentials.tokens !== undefined, credentials };
    }

    async function login(request: Request, h: ResponseToolkit) {
        const session = request.session('oidc');
        const [state, nonce, verifier] = [client.randomState(), client.randomNonce(), client.randomPKCECodeVerifier()];
        const attempt: Attempt = { state, nonce, verifier, next: session.returnTo(request.query.next) };

        // `SessionData` types every strategy alike, and this one holds no user.
        await session.login(attempt as never);

        // Providers give a refresh token for offline_access only with prompt=consent.
        return h.redirect(
            client.buildAuthorizationUrl(provider, {
                redirect_uri: callbackUrl.href,
                scope,
                prompt: 'consent',
                state,
                nonce,
                code_challenge: await client.calculatePKCECodeChallenge(verifier),
                code_challenge_method: 'S256'
            }).href
        );
    }

    async function callback(request: Request, h: ResponseToolkit) {
        const attempt = (await request.session('oidc').read())?.data as Attempt | undefined;
        if (!attempt || attempt.state !== request.query.state) {
            return failure(h, 400, 'This sign-in has expired.');
        }

        await request.session('oidc').logout();

        let grant;
        try {
            const checks = {
                expectedState: attempt.state,
                expectedNonce: attempt.nonce,
                pkceCodeVerifier: attempt.verifier
            };
            grant = await client.authorizationCodeGrant(provider, new URL(request.url.search, callbackUrl), checks);
        } catch (err) {
            request.log(['oidc', 'error'], describe(err));
            const isCancelled = err instanceof client.AuthorizationResponseError && err.error === 'access_denied';
            return isCancelled ? failure(h, 403, 'The sign-in was cancelled.') : failure(h, 502, 'The sign-in failed.');
        }

        // With a nonce to check, openid-client insists on an ID token.
        const { sub, name } = grant.claims()!;
        await request
            .session('session')
            .login({ login: sub, name: typeof name === 'string' ? name : sub, tokens: toTokens(grant) });
        return h.redirect(attempt.next);
    }

    async function logout(request: Request, h: ResponseToolkit) {
        await request.session('session').logout();
        return h.redirect('/').code(303);
    }

    server.auth.strategy('session', 'iron-cookie', {
        password,
        cookie: { isSecure },
        storage: {},
        redirectTo: '/login',
        validate
    });
    server.auth.strategy('oidc', 'iron-cookie', { password, cookie: { name: 'oidc', isSecure }, maxAge: '10m' });

    // Without auth, a user can sign out even while `validate` fails.
    server.route([
        { method: 'GET', path: '/login', options: { auth: false }, handler: login },
        { method: 'GET', path: '/callback', options: { auth: false }, handler: callback },
        { method: 'POST', path: '/logout', options: { auth: false }, handler: logout }
    ]);
}

/** A page and not a redirect: /login would lead straight back to the provider, and to the same failure. */
function failure(h: ResponseToolkit, status: number, message: string) {
    return h.response(`<p>${message} <a href="/login">Try again</a></p>`).code(status);
}

/** For the log. The error itself stays out of it, because its cause may hold tokens. */
function describe(err: unknown): string {
    const { message, error, code } = err as { message: string; error?: string; code?: string };
    return `${message} (${error ?? code ?? 'no code'})`;
}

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

/** A longer `next` would not fit into the cookie of a sign-in, which then returns to the home page. */
const MAX_NEXT_LENGTH = 2900;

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

    // While the user is at the provider, each sign-in has a cookie of its own, so that tabs do not disturb each other.
    // It holds the nonce, the PKCE verifier and `next`, none of which is a secret from that user.
    const cookieNameOf = (state: unknown) => `oidc.${String(state)}`;
    const cookieOptions = { ttl: 600_000, path: callbackUrl.pathname, isSecure, isSameSite: 'Lax' } as const;
    let outages = 0;

    async function validate(request: Request, data: { tokens: Tokens }) {
        if (!isDue(data.tokens)) {
            return { isValid: true };
        }

        const outagesBefore = outages;
        const unavailable = () => serverUnavailable('The sign-in service is unavailable');
        const onOutage = (err: unknown) => {
            ++outages;
            request.log(['oidc', 'error'], describe(err));
            throw unavailable();
        };

        // Requests that arrive together take turns here. Only the first asks the provider, and the others share its outcome.
        const credentials = await request.session('session').update(async (latest) => {
            if (!isDue(latest.tokens)) {
                return latest;
            }

            if (outages > outagesBefore) {
                throw unavailable();
            }

            return { ...latest, tokens: await refresh(provider, latest.tokens).catch(onOutage) };
        });

        return { isValid: credentials.tokens !== undefined, credentials };
    }

    async function login(request: Request, h: ResponseToolkit) {
        const [state, nonce, verifier] = [client.randomState(), client.randomNonce(), client.randomPKCECodeVerifier()];
        const next = request.session('session').returnTo(request.query.next);
        const encodedNext = Buffer.from(next.length <= MAX_NEXT_LENGTH ? next : '/').toString('base64url');
        h.state(cookieNameOf(state), [nonce, verifier, encodedNext].join('.'), cookieOptions);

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
        const { state } = request.query;
        const cookie = request.state[cookieNameOf(state)];
        const [nonce, verifier, encodedNext] = typeof cookie === 'string' ? cookie.split('.') : [];
        if (!encodedNext) {
            return failure(h, 400, 'This sign-in has expired.');
        }

        h.unstate(cookieNameOf(state), cookieOptions);

        let grant;
        try {
            const checks = { expectedState: String(state), expectedNonce: nonce, pkceCodeVerifier: verifier };
            grant = await client.authorizationCodeGrant(provider, new URL(request.url.search, callbackUrl), checks);
        } catch (err) {
            request.log(['oidc', 'error'], describe(err));
            const isCancelled = err instanceof client.AuthorizationResponseError && err.error === 'access_denied';
            return isCancelled ? failure(h, 403, 'The sign-in was cancelled.') : failure(h, 502, 'The sign-in failed.');
        }

        // With a nonce to check, openid-client insists on an ID token.
        const { sub, name } = grant.claims()!;
        const session = request.session('session');
        await session.login({ login: sub, name: typeof name === 'string' ? name : sub, tokens: toTokens(grant) });
        return h.redirect(session.returnTo(Buffer.from(encodedNext, 'base64url').toString()));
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

import * as client from 'openid-client';

/** For a provider that does not say how long its access tokens last. */
const DEFAULT_SECONDS = 300;

export interface Tokens {
    access: string;
    refresh?: string;

    /** Milliseconds since 1970, a little before the access token expires. */
    refreshAt: number;
}

export function toTokens(grant: client.TokenEndpointResponse, previous?: Tokens): Tokens {
    const lifetime = (grant.expires_in || DEFAULT_SECONDS) * 1000;
    return {
        access: grant.access_token,
        refresh: grant.refresh_token ?? previous?.refresh,
        refreshAt: Date.now() + 0.9 * lifetime
    };
}

/** Undefined if the provider refuses. An outage or a wrong client secret throws, because neither may sign the user out. */
export async function refresh(provider: client.Configuration, tokens: Required<Tokens>): Promise<Tokens | undefined> {
    try {
        return toTokens(await client.refreshTokenGrant(provider, tokens.refresh), tokens);
    } catch (err) {
        if (err instanceof client.ResponseBodyError && err.error === 'invalid_grant') {
            return undefined;
        }

        throw err;
    }
}

/** Without a refresh token nothing is ever due: the session lasts until its deadline, and outlives the access token. */
export function isDue(tokens: Tokens | undefined): tokens is Required<Tokens> {
    return tokens?.refresh !== undefined && Date.now() >= tokens.refreshAt;
}

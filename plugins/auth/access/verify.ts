import { unauthorized } from '@hapi/boom';

import type { SessionInfo } from '../cookie/envelope';
import { whyExpired } from '../session/expiry';
import type { Settings } from '../settings';
import type { LiveSession } from '../stores/stores';
import type { Strategy } from '../strategy';

/**
 * `request.auth.artifacts`: what `verify` needs to know of a session, and no public API.
 * It is plain JSON, because nes seals it into a token. It holds no data and no secret.
 */
export interface Artifacts extends Omit<SessionInfo, 'json' | 'scope'> {
    /** The name of the strategy's cookie. */
    readonly name: string;
    readonly user?: string;
}

export function toArtifacts(
    { session: { id, exp, seen, persistent, gen, idle }, user }: LiveSession,
    { cookie }: Settings
): Artifacts {
    return { name: cookie.name, id, exp, seen, persistent, gen, idle, user };
}

/** For hapi's `server.auth.verify()`. Injected credentials have no session that could end. */
export async function verify(strategy: Strategy, artifacts: Partial<Artifacts> | null): Promise<void> {
    const reason = artifacts?.exp === undefined ? undefined : await whyEnded(strategy, artifacts as Artifacts);
    if (reason) {
        throw Object.assign(unauthorized(`The session has ended: ${reason}`, 'iron-cookie'), {
            code: 'IRONBOUND_NO_SESSION'
        });
    }
}

async function whyEnded(
    { settings, stores, recentChanges }: Strategy,
    artifacts: Artifacts
): Promise<string | undefined> {
    const expiry = whyExpired({ ...artifacts, seen: recentChanges.lastSeen(artifacts) }, settings);
    if (expiry) {
        return expiry;
    }

    if (stores?.storage) {
        const live = await stores.check(artifacts);
        return typeof live === 'string' ? live : undefined;
    }

    return (await stores?.revocation?.isRevoked(artifacts, artifacts.user)) ? 'revoked' : undefined;
}

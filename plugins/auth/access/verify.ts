import { unauthorized } from '@hapi/boom';

import type { Stub } from '../cookie/envelope';
import { askStores, whyExpired, type Live } from '../session/liveness';
import type { Settings } from '../settings';
import type { Strategy } from '../strategy';

/** What `verify` needs to know of a session. It is plain JSON, because nes seals it into a token. It holds no data and no secret. */
export interface Artifacts extends Omit<Stub, 'json' | 'scope'> {
    /** The strategy's cookie. */
    readonly name: string;
    readonly user?: string;
}

export function toArtifacts({ ticket: { id, exp, seen, persistent, gen, idle }, user }: Live, { cookie }: Settings): Artifacts {
    return { name: cookie.name, id, exp, seen, persistent, gen, idle, user };
}

/** For hapi's `server.auth.verify()`. Injected credentials have no session that could end. */
export async function verify(strategy: Strategy, artifacts: Partial<Artifacts> | null): Promise<void> {
    const reason = artifacts?.exp === undefined ? undefined : await whyEnded(strategy, artifacts as Artifacts);
    if (reason) {
        throw Object.assign(unauthorized(`The session has ended: ${reason}`, 'iron-cookie'), { code: 'IRONBOUND_NO_SESSION' });
    }
}

async function whyEnded(strategy: Strategy, artifacts: Artifacts): Promise<string | undefined> {
    const expiry = whyExpired({ ...artifacts, seen: strategy.ledger.lastSeen(artifacts) }, strategy.settings);
    if (expiry) {
        return expiry;
    }

    if (strategy.storage) {
        const live = await askStores(strategy, artifacts);
        return typeof live === 'string' ? live : undefined;
    }

    return await strategy.revocation?.isRevoked(artifacts, artifacts.user) ? 'revoked' : undefined;
}

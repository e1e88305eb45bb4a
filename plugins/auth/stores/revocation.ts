// revokeAll gives the user a new random generation, and a session is alive only if it began in the
// current one. No clocks are compared, so servers need not agree on the time.

import type { SessionInfo } from '../cookie/envelope';
import type { SessionCache } from './session-cache';

/** Answers for the `revocation` option. A `user` is a digest of the session's subject, or undefined without `revocation.subject`. */
export class Revocation {
    readonly #readsLogouts: boolean;

    /** `readsLogouts` is false where `storage` has the same cache, and so has just read the same record. */
    constructor(
        readonly cache: SessionCache,
        readsLogouts: boolean
    ) {
        this.#readsLogouts = readsLogouts;
    }

    /** Whether a logout, `revoke` or `revokeAll` has ended the session. */
    async isRevoked({ id, gen }: SessionInfo, user: string | undefined): Promise<boolean> {
        const [isLoggedOut, current] = await this.#read(id, user);
        return isLoggedOut || (current !== undefined && current.gen !== gen);
    }

    /** The generation that a new session starts in. The cache is asked even without a user, so that a login fails during an outage. */
    async generationOf({ id }: SessionInfo, user: string | undefined): Promise<string | undefined> {
        const [, current] = await this.#read(id, user);
        return current?.gen;
    }

    #read(id: string, user: string | undefined) {
        return this.cache.use((records) =>
            Promise.all([
                this.#readsLogouts && records.isLoggedOut(id),
                user ? records.readGeneration(user) : undefined
            ])
        );
    }
}

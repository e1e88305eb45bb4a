// A hapi cache cannot write on a condition. So a logout leaves a record of its own beside dropping the data,
// and that record outweighs data that an update writes afterwards.

import { CodedError } from '../../../lib/errors';
import type { SessionInfo, SessionWithData } from '../cookie/envelope';
import type { SessionCache } from './session-cache';

const MAX_BYTES = 64 * 1024;

export function assertStorable({ json }: SessionWithData): void {
    const size = Buffer.byteLength(json);
    if (size > MAX_BYTES) {
        throw new CodedError(
            'IRONBOUND_SESSION_TOO_LARGE',
            `The session's data would be ${size} bytes and the limit is ${MAX_BYTES}`
        );
    }
}

/** Keeps sessions' data on the server, for the `storage` option. */
export class Storage {
    constructor(readonly cache: SessionCache) {}

    /** The session with its stored data. Undefined if it has none. */
    async load(session: SessionInfo): Promise<SessionWithData | 'logged out' | undefined> {
        const { id } = session;
        const [isLoggedOut, stored] = await this.cache.use((records) =>
            Promise.all([records.isLoggedOut(id), records.readData(id)])
        );
        return isLoggedOut ? 'logged out' : stored && { ...session, ...stored };
    }

    /** As `save`, but only over existing data. Missing data is the only trace of a logout in a cache that was too full for its record. */
    async replace(session: SessionWithData): Promise<boolean> {
        return (await this.cache.use((records) => records.readData(session.id))) !== undefined && this.save(session);
    }

    /** False if the session has ended meanwhile. */
    async save(session: SessionWithData): Promise<boolean> {
        assertStorable(session);

        const ttl = session.exp - Date.now();
        return (
            ttl > 0 &&
            this.cache.use(async (records) => {
                const failure = await records.writeData(session, ttl).catch((err: unknown) => ({ err }));

                // Asked after the write: either this sees the logout, or the logout has yet to drop the data.
                if (await records.isLoggedOut(session.id)) {
                    await records.dropData(session.id);
                    return false;
                }

                if (failure) {
                    throw failure.err;
                }

                return true;
            })
        );
    }
}

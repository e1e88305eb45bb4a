import type { Server } from '@hapi/hapi';

import { CodedError, logWarning } from '../../../lib/errors';
import { DAY } from '../../../lib/options/duration';
import { isSessionId, type SessionInfo, type SessionWithData } from '../cookie/envelope';
import { isLegacyId } from '../cookie/legacy';
import { MAX_LIFETIME, type Settings } from '../settings';
import { Revocation } from './revocation';
import { SessionCache } from './session-cache';
import { Storage } from './storage';
import { findUser, requireUser, toUser } from './subjects';

/** A record that ends sessions lasts this much longer than their cookies, for servers whose clocks are behind. */
const MARGIN = DAY;

export interface LiveSession {
    readonly session: SessionWithData;

    /** A digest of the session's subject, if the strategy has `revocation.subject`. */
    readonly user?: string;

    /** The data came from `storage`, and not from the cookie. */
    readonly isStored?: boolean;
}

/** A strategy's `revocation` and `storage` together: they say whether a session is alive, and end it. It has one of them, or both. */
export class Stores {
    readonly revocation: Revocation | undefined;
    readonly storage: Storage | undefined;

    /** Where servers tell each other of logins and logouts: the cache of `storage`, or else that of `revocation`. */
    readonly cache: SessionCache;

    /** The cache of `revocation`, if `storage` has another. It gets logouts too, so that they outlast the loss of the stored data. */
    readonly #secondCache: SessionCache | undefined;
    readonly #settings: Settings;
    readonly #server: Server;

    constructor(server: Server, settings: Settings) {
        const { revocation, storage } = settings;
        const hasTwoCaches = revocation && storage && revocation.cache !== storage.cache;

        this.cache = new SessionCache(server, settings, storage ? 'storage' : 'revocation');
        this.#secondCache = hasTwoCaches ? new SessionCache(server, settings, 'revocation') : undefined;
        this.revocation =
            revocation && new Revocation(this.#secondCache ?? this.cache, !storage || Boolean(hasTwoCaches));
        this.storage = storage && new Storage(this.cache);
        this.#settings = settings;
        this.#server = server;
    }

    /** Asks about a session that has not expired. A string is why it has ended. */
    async check(inCookie: SessionInfo): Promise<LiveSession | string> {
        const stored = await this.storage?.load(inCookie);
        if (stored === 'logged out') {
            return stored;
        }

        // Stored data wins over the data in a cookie from before `storage` was turned on, which may be a replay.
        const session = stored ?? (inCookie as SessionWithData);
        if (!session.json) {
            return 'its record is gone';
        }

        // revokeAll could not end a session without a user, and an error would keep its owner from logging in again.
        const user = findUser(this.#settings, session.json);
        if (user === null) {
            return 'revocation.subject finds no user in it';
        }

        return (await this.revocation?.isRevoked(session, user))
            ? 'revoked'
            : { session, user, isStored: Boolean(stored) };
    }

    /** The session as a new one of its user, which no earlier `revokeAll` ends. */
    async inCurrentGeneration(session: SessionWithData): Promise<SessionWithData> {
        return {
            ...session,
            gen: await this.revocation?.generationOf(session, requireUser(this.#settings, session.json))
        };
    }

    logout(session: SessionInfo): Promise<void> {
        return this.#endWithSuccessors(session.id, this.#logoutTtl(session), session);
    }

    /**
     * Ends `previous` in favour of the session that an `update` has made of it for another subject. From then on, a logout
     * or `revoke` of `previous` ends that successor. False if `previous` has ended already, or has got another successor.
     */
    async handOver(previous: SessionInfo, successorId: string): Promise<boolean> {
        if (typeof (await this.check(previous)) === 'string') {
            return false;
        }

        const { id } = previous;
        const ttl = this.#logoutTtl(previous);
        const isLinked = await this.cache.use(async (records) => {
            await records.writeSuccessor(id, successorId, ttl);

            // Asked after the write: either this sees a logout, or that logout will see the successor.
            return !(await records.isLoggedOut(id)) && (await records.successorOf(id)) === successorId;
        });

        if (isLinked) {
            await this.#end(id, ttl, previous);
        }

        return isLinked;
    }

    async revoke(id: unknown): Promise<void> {
        if (!isSessionId(id)) {
            throw new CodedError('IRONBOUND_INVALID_OPTION', 'revoke() takes the id that session.read() gave');
        }

        await this.#endWithSuccessors(id, this.#longestTtl());
    }

    async revokeAll(subject: unknown): Promise<void> {
        const user = toUser(subject);
        if (!user) {
            throw new CodedError(
                'IRONBOUND_INVALID_OPTION',
                'revokeAll() takes a non-empty string that names the user'
            );
        }

        await (this.revocation as Revocation).cache.use((records) =>
            records.writeNewGeneration(user, this.#longestTtl())
        );
    }

    async #endWithSuccessors(id: string, ttl: number, inCookie?: SessionInfo): Promise<void> {
        await this.#end(id, ttl, inCookie);

        const successorId = await this.cache.use((records) => records.successorOf(id));
        if (successorId) {
            await this.#endWithSuccessors(successorId, ttl);
        }
    }

    /**
     * A full Redis refuses the logout record but still deletes. That ends a session whose data is only on the server.
     * A cookie that holds its own data would start it again, so there the failure stands.
     */
    async #end(id: string, ttl: number, inCookie?: SessionInfo): Promise<void> {
        try {
            await Promise.all(
                [this.cache, this.#secondCache].map(async (cache) =>
                    cache?.use((records) => records.writeLogout(id, ttl))
                )
            );
        } catch (err) {
            const isOnlyStored = inCookie ? !inCookie.json : await this.cache.use((records) => records.readData(id));
            if (!this.storage || !isOnlyStored) {
                throw err;
            }

            logWarning(
                this.#server,
                'The session cache took no logout record, so only the data is deleted. Is the cache full?'
            );
        }

        await this.storage?.cache.use((records) => records.dropData(id));
    }

    #logoutTtl({ id, exp }: SessionInfo): number {
        // Another library's cookie gets a new deadline each time that it is opened.
        return isLegacyId(id) ? this.#longestTtl() : exp - Date.now() + MARGIN;
    }

    /** A login may choose any lifetime up to the limit, and another library's cookie opens until `legacy.until`. */
    #longestTtl(): number {
        const { legacy } = this.#settings;
        return Math.max(MAX_LIFETIME, legacy ? legacy.until.getTime() - Date.now() : 0) + MARGIN;
    }
}

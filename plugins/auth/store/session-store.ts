// The `revocation` and `storage` options: whether a session is alive, its stored data, and how it is ended.
//
// A hapi cache cannot write on a condition. So a logout leaves a record of its own beside dropping the data,
// and that record outweighs data that an update writes afterwards.
//
// `revokeAll` gives the user a new random generation, and a session is alive only if it began in the current one.
// No clocks are compared, so servers need not agree on the time.

import { randomUUID } from 'node:crypto';

import type { Server } from '@hapi/hapi';

import { digest } from '../../../lib/digest';
import { CodedError, logWarning, messageOf } from '../../../lib/errors';
import { DAY, syncResult } from '../../../lib/options';
import { dataOf, familyOf, LEGACY_PREFIX, type SessionInfo, type SessionWithData } from '../session/session';
import { MAX_LIFETIME, type Settings } from '../settings';
import { openCache, type SessionRecords, type UseCache } from './session-cache';

/** A record that ends sessions lasts this much longer than their cookies, for servers whose clocks are behind. */
const MARGIN = DAY;
const MAX_STORED_BYTES = 64 * 1024;
const ASYNC_SUBJECT = 'revocation.subject must not be async';

export interface LiveSession {
    /** The very object that was checked, unless `storage` had its data. */
    session: SessionWithData;

    /** A digest of the session's subject, so that no record holds a name. Undefined without `revocation.subject`. */
    user?: string;
}

export class SessionStore {
    /** The cache of `storage`, or else that of `revocation`. Servers also tell each other of logins in it. */
    readonly useCache: UseCache;

    /** The same function, unless the two options name different caches. Then both get logouts, so that those outlast the stored data. */
    readonly #useRevocationCache: UseCache;

    constructor(
        private readonly server: Server,
        private readonly settings: Settings
    ) {
        const { revocation, storage } = settings;
        const hasTwoCaches = revocation && storage && revocation.cache !== storage.cache;
        this.useCache = openCache(server, settings, storage ? 'storage' : 'revocation');
        this.#useRevocationCache = hasTwoCaches ? openCache(server, settings, 'revocation') : this.useCache;
    }

    /** Asks about a session that has not expired. A string is why it has ended. */
    async check(inCookie: SessionInfo): Promise<LiveSession | string> {
        const stored = this.settings.storage && (await this.load(inCookie));
        if (stored === 'logged out') {
            return stored;
        }

        // Stored data wins over the data in a cookie from before `storage` was turned on, which may be a replay.
        const session = stored ?? (inCookie as SessionWithData);
        if (!session.json) {
            return 'its record is gone';
        }

        let user;
        try {
            user = this.userOf(session);
        } catch (err) {
            if (messageOf(err) === ASYNC_SUBJECT) {
                throw err;
            }

            // The data may have an older shape. revokeAll could not end it, and an error would keep its owner from logging in again.
            return 'revocation.subject finds no user in it';
        }

        return (await this.isRevoked(session, user)) ? 'revoked' : { session, user };
    }

    /** Whether the cache of `revocation` says that a logout, `revoke` or `revokeAll` has ended the session. */
    async isRevoked({ id, gen }: SessionInfo, user: string | undefined): Promise<boolean> {
        // Where `storage` has the same cache, `load` has just asked for the logout record.
        const asksForLogout = !this.settings.storage || this.#useRevocationCache !== this.useCache;
        if (!asksForLogout && !user) {
            return false;
        }

        const [logout, current] = await this.#useRevocationCache((records) =>
            Promise.all([asksForLogout && records.hasEnded(id), user && records.get('subject', user)])
        );
        return Boolean(logout || (current && current.gen !== gen));
    }

    /** A digest of what `revocation.subject` finds in the data. Undefined without that option. */
    userOf(session: SessionWithData): string | undefined {
        const { revocation } = this.settings;
        if (!revocation?.subject) {
            return undefined;
        }

        const subject = syncResult(revocation.subject(dataOf(session)), ASYNC_SUBJECT);
        if (!isName(subject)) {
            const message = 'revocation.subject must return a non-empty string that names the user';
            throw new CodedError('IRONBOUND_INVALID_RESULT', message);
        }

        return digest(subject);
    }

    /** The generation for a new session, which no earlier `revokeAll` ends. */
    async generationFor(session: SessionWithData): Promise<string | undefined> {
        // The cache is asked even without a user, so that a login fails during an outage.
        const user = this.userOf(session) ?? '';
        return (await this.#useRevocationCache((records) => records.get('subject', user)))?.gen;
    }

    /** The session with its stored data. Undefined if it has none. */
    async load(session: SessionInfo): Promise<SessionWithData | 'logged out' | undefined> {
        const [logout, data] = await this.useCache((records) =>
            Promise.all([records.hasEnded(session.id), readData(records, session.id)])
        );
        return logout ? 'logged out' : data && { ...session, json: data.json, gen: data.gen };
    }

    async hasData(id: string): Promise<boolean> {
        return Boolean(await this.useCache((records) => readData(records, id)));
    }

    /** Stores the session's data. False if the session has ended meanwhile. */
    async save(session: SessionWithData): Promise<boolean> {
        assertStorable(session);

        const { id, json, gen, exp } = session;
        const ttl = exp - Date.now();
        if (ttl <= 0) {
            return false;
        }

        return this.useCache(async (records) => {
            // `write` makes each record differ from the last. Otherwise another server that put the old data back would look like a lost write.
            const writing = records.setChecked('data', id, { json, gen, write: randomUUID() }, ttl);
            await Promise.allSettled([writing]);

            // Asked after the write: either this sees the logout, or the logout has yet to drop the data.
            if (await records.hasEnded(id)) {
                await records.drop('data', id);
                return false;
            }

            await writing;
            return true;
        });
    }

    /** Ends the session, under its earlier and later ids too. `inCookie` is what its cookie says, if the caller has that. */
    async end(id: string, inCookie?: SessionInfo): Promise<void> {
        const { revocation, storage } = this.settings;
        const ttl = this.#ttlFor(inCookie);

        try {
            await this.#useEachCache((records) =>
                Promise.all([
                    records.setChecked('session', id, {}, ttl),
                    revocation?.subject && records.setChecked('family', familyOf(id), {}, ttl)
                ])
            );
        } catch (err) {
            // A full Redis refuses the logout record but still deletes. That ends a session whose data is only on the server.
            // A cookie that holds its own data would start it again, so there the failure stands.
            const isOnlyStored = storage && (inCookie ? !inCookie.json : await this.hasData(id));
            if (!isOnlyStored) {
                throw err;
            }

            const problem = 'The session cache took no logout record, so only the data is deleted. Is the cache full?';
            logWarning(this.server, problem);
        }

        await this.#dropData(id);
    }

    /**
     * Ends `previous` in favour of the session that an `update` has made of it for another subject. False if `previous` has
     * ended already. Then the successor is ended instead, because a raw response has sent its cookie without waiting.
     */
    async handOver(previous: SessionInfo, successor: SessionInfo): Promise<boolean> {
        const isAlive = typeof (await this.check(previous)) !== 'string';
        const ending = isAlive ? previous : successor;

        await this.#useEachCache((records) =>
            records.setChecked('session', ending.id, { hasSuccessor: isAlive }, this.#ttlFor(ending))
        );
        await this.#dropData(ending.id);
        return isAlive;
    }

    async revokeAll(subject: unknown): Promise<void> {
        if (!isName(subject)) {
            throw new CodedError(
                'IRONBOUND_INVALID_OPTION',
                'revokeAll() takes a non-empty string that names the user'
            );
        }

        await this.#useRevocationCache((records) =>
            records.setChecked('subject', digest(subject), { gen: randomUUID() }, this.#ttlFor())
        );
    }

    #useEachCache(work: (records: SessionRecords) => Promise<unknown>) {
        const caches = new Set([this.useCache, this.#useRevocationCache]);
        return Promise.all([...caches].map((use) => use(work)));
    }

    async #dropData(id: string): Promise<void> {
        if (this.settings.storage) {
            await this.useCache((records) => records.drop('data', id));
        }
    }

    /** How long a record must last to outlive the session's cookie, or without a session, every cookie. */
    #ttlFor(session?: SessionInfo): number {
        // Another library's cookie gets a new deadline each time that it is opened, until `legacy.until`.
        if (session && !session.id.startsWith(LEGACY_PREFIX)) {
            return session.exp - Date.now() + MARGIN;
        }

        return Math.max(MAX_LIFETIME, (this.settings.legacy?.until.getTime() ?? 0) - Date.now()) + MARGIN;
    }
}

export function assertStorable({ json }: SessionWithData): void {
    const size = Buffer.byteLength(json);
    if (size > MAX_STORED_BYTES) {
        const message = `The session's data would be ${size} bytes and the limit is ${MAX_STORED_BYTES}`;
        throw new CodedError('IRONBOUND_SESSION_TOO_LARGE', message);
    }
}

async function readData(records: SessionRecords, id: string) {
    const record = await records.get('data', id);
    return record?.v === 1 && typeof record.json === 'string' ? record : undefined;
}

function isName(subject: unknown): subject is string {
    return typeof subject === 'string' && subject !== '';
}

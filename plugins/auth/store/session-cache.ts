// A strategy's records in a hapi cache. Running servers depend on their keys and values: see docs/formats.md.

import { isDeepStrictEqual } from 'node:util';

import type { Request, Server } from '@hapi/hapi';

import { logReason } from '../../../lib/errors';
import { openSegment, storeUnavailable, type Records } from '../../../lib/hapi/cache';
import { DAY } from '../../../lib/options';
import { familyOf } from '../session/session';
import type { Settings } from '../settings';

const TIMEOUT_MS = 1000;

/** The kinds of record, each with what it holds beside its version. Unless it says otherwise, its id is a session's. */
interface Kinds {
    /** The id has ended: by a logout or `revoke`, or by a change of subject, after which the session goes on under another. */
    session: { hasSuccessor?: boolean };

    /** By `familyOf` an id: a logout or `revoke` has ended the session under all of its ids. Only with `revocation.subject`. */
    family: object;

    /** By a digest of the subject: the user's generation. It exists once `revokeAll` has been called for that user. */
    subject: { gen: string };

    /** The data is JSON text, so that no cache's parser has an opinion on its keys. `write` is random. */
    data: { json: string; gen?: string; write: string };

    /** When the session's cookie left its browser, by a login or by being cleared as idle. */
    replaced: { at: number };

    /** Under the id `mark`: a random value that stays the same until anyone logs in. */
    logins: { mark: string };
}

type Kind = keyof Kinds;

export class SessionRecords {
    constructor(
        private readonly raw: Records,
        private readonly settings: Settings
    ) {}

    get<K extends Kind>(kind: K, id: string) {
        return this.raw.get(this.#key(kind, id)) as Promise<(Kinds[K] & { v: number }) | undefined>;
    }

    set<K extends Kind>(kind: K, id: string, value: Kinds[K], ttl: number) {
        return this.raw.set(this.#key(kind, id), { v: 1, ...value }, ttl);
    }

    /** A cache may accept a write and drop it, as memcached does past 30 days. A value that someone else has written since will do. */
    async setChecked<K extends Kind>(kind: K, id: string, value: Kinds[K], ttl: number) {
        const before = await this.get(kind, id);
        await this.set(kind, id, value, ttl);

        const after = await this.get(kind, id);
        const isWritten = JSON.stringify(after) === JSON.stringify({ v: 1, ...value });
        if (!after || (!isWritten && isDeepStrictEqual(after, before))) {
            throw new Error(`the cache did not keep a record that must last ${Math.ceil(ttl / DAY)} days`);
        }
    }

    drop(kind: Kind, id: string) {
        return this.raw.drop(this.#key(kind, id));
    }

    async hasEnded(id: string): Promise<boolean> {
        const [own, family] = await Promise.all([
            this.get('session', id),
            this.settings.revocation?.subject && this.get('family', familyOf(id))
        ]);
        return Boolean(own ?? family);
    }

    #key(kind: Kind, id: string): string {
        return `${this.settings.cookie.name}:${kind}:${id}`;
    }
}

/** Lends the records to `work`. It throws a 503 if the cache fails, or if the work as a whole passes the time limit. */
export type UseCache = <T>(work: (records: SessionRecords) => Promise<T>) => Promise<T>;

/** Opens the hapi cache that the strategy's option names. */
export function openCache(server: Server, settings: Settings, option: 'revocation' | 'storage'): UseCache {
    const use = openSegment(server, `${option}.cache`, settings[option]?.cache, 'ironbound', TIMEOUT_MS);

    return async (work) => {
        try {
            return await use((raw) => work(new SessionRecords(raw, settings)));
        } catch (err) {
            throw storeUnavailable('session', err);
        }
    };
}

/** hapi logs a 500 but not a 503, so this logs why a cache was unavailable. */
export async function logOutage<T>(request: Request, operation: Promise<T>): Promise<T> {
    try {
        return await operation;
    } catch (err) {
        const { code, data } = err as { code?: string; data: { reason: string } };
        if (code === 'IRONBOUND_STORE_UNAVAILABLE') {
            logReason(request, code, data.reason);
        }

        throw err;
    }
}

// A strategy's records in a hapi cache. Running servers depend on their keys and values: see docs/formats.md.

import { isDeepStrictEqual } from 'node:util';

import type { Request, Server } from '@hapi/hapi';

import { logReason } from '../../../lib/errors';
import { DAY } from '../../../lib/options/duration';
import { storeUnavailable } from '../../../lib/stores/breaker';
import { HapiCache } from '../../../lib/stores/hapi-cache';
import type { Settings } from '../settings';

const TIMEOUT_MS = 1000;

/** The kinds of record, each with what it holds beside its version. Unless it says otherwise, its id is a session's. */
interface Kinds {
    /** The session has ended, by a logout, `revoke` or a change of subject. */
    session: object;

    /** By a digest of the subject: the user's generation. It exists once `revokeAll` has been called for that user. */
    subject: { gen: string };

    /** The data is JSON text, so that no cache's parser has an opinion on its keys. `write` is random. */
    data: { json: string; gen?: string; write: string };

    /** The id under which the session has gone on since an `update` changed its subject. */
    successor: { id: string };

    /** When the session's cookie left its browser, by a login or by being cleared as idle. */
    replaced: { at: number };

    /** Under the id `mark`: a random value that stays the same until anyone logs in. */
    logins: { mark: string };
}

type Write = <Kind extends keyof Kinds>(kind: Kind, id: string, value: Kinds[Kind], ttl: number) => Promise<void>;

export interface SessionRecords {
    get<Kind extends keyof Kinds>(kind: Kind, id: string): Promise<(Kinds[Kind] & { v: number }) | undefined>;
    set: Write;

    /** As `set`, but it throws unless the record is there afterwards. */
    setChecked: Write;
    drop(kind: keyof Kinds, id: string): Promise<void>;
}

/** Lends the records to `work`. It throws a 503 if the cache fails, or if the work as a whole passes the time limit. */
export type UseCache = <T>(work: (records: SessionRecords) => Promise<T>) => Promise<T>;

/** Opens the hapi cache that the strategy's option names. */
export function openCache(server: Server, settings: Settings, option: 'revocation' | 'storage'): UseCache {
    const cache = new HapiCache(server, `${option}.cache`, settings[option]?.cache, 'ironbound', TIMEOUT_MS);
    const keyOf = (kind: string, id: string) => `${settings.cookie.name}:${kind}:${id}`;

    return (work) =>
        cache
            .use((raw) => {
                const records: SessionRecords = {
                    get: (kind, id) => raw.get(keyOf(kind, id)) as never,
                    set: (kind, id, value, ttl) => raw.set(keyOf(kind, id), { v: 1, ...value }, ttl),
                    drop: (kind, id) => raw.drop(keyOf(kind, id)),

                    // A cache may accept a write and drop it, as memcached does past 30 days.
                    // A value that someone else has written since will do.
                    async setChecked(kind, id, value, ttl) {
                        const before = await records.get(kind, id);
                        await records.set(kind, id, value, ttl);

                        const after = await records.get(kind, id);
                        const isWritten = JSON.stringify(after) === JSON.stringify({ v: 1, ...value });
                        if (!after || (!isWritten && isDeepStrictEqual(after, before))) {
                            throw new Error(
                                `the cache did not keep a record that must last ${Math.ceil(ttl / DAY)} days`
                            );
                        }
                    }
                };

                return work(records);
            })
            .catch((err: unknown) => {
                throw storeUnavailable('session', err);
            });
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

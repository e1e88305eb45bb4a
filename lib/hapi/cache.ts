// One segment of a hapi cache, with a time limit.

import { serverUnavailable, type Boom } from '@hapi/boom';
import type { Server } from '@hapi/hapi';

import { CodedError, messageOf } from '../errors';
import { withReplyLimit } from '../time-limit';

/** After this many attempts to reach a hung cache, the pause between them doubles: each leaves a command in the client's queue. */
const EAGER_ATTEMPTS = 3;
const MAX_PAUSE_MS = 30_000;

/** Where JSON values are kept by id, each for some milliseconds. */
export interface Records<Id = string> {
    get(id: Id): Promise<unknown>;
    set(id: Id, value: object, ttl: number): Promise<void>;
    drop(id: Id): Promise<void>;
}

/**
 * Lends the records to `work`, which has one time limit, however many it touches. So that requests do not pile up behind a cache that
 * has missed it, one attempt at a time then goes through, and the rest are refused at once. Any answer, however late, ends that.
 */
type UseRecords = <T>(work: (records: Records) => Promise<T>) => Promise<T>;

/** `option` names where `cache` came from. Without a name it is the server's default cache. */
export function openSegment(
    server: Server,
    option: string,
    cache: string | undefined,
    segment: string,
    timeout: number
): UseRecords {
    let client: Records<{ segment: string; id: string }>;
    let outage: { attempts: number; nextAt: number } | undefined;

    // We use catbox's client and not its policy, which joins a read to one under way that may be hung or older than a logout.
    try {
        ({ client } = server.cache({ cache, segment, shared: true }) as unknown as { client: typeof client });
    } catch (err) {
        const problem = `"${option}" must name a cache that the server already has`;
        throw new CodedError('IRONBOUND_INVALID_OPTION', `${problem} (${messageOf(err)})`);
    }

    const records: Records = {
        get: async (id) => ((await client.get({ segment, id })) as { item: unknown } | null)?.item,
        set: (id, value, ttl) => client.set({ segment, id }, value, ttl),
        drop: (id) => client.drop({ segment, id })
    };

    return async (work) => {
        const known = outage;
        if (known) {
            if (Date.now() < known.nextAt) {
                throw new Error('it has stopped answering');
            }

            known.nextAt = Infinity;
        }

        const answer = work(records).finally(() => {
            outage = undefined;
        });

        return withReplyLimit(answer, timeout, () => {
            if (known) {
                const excess = ++known.attempts - EAGER_ATTEMPTS;
                known.nextAt = excess < 0 ? 0 : Date.now() + Math.min(1000 * 2 ** excess, MAX_PAUSE_MS);
            }

            outage ??= { attempts: 0, nextAt: 0 };
            throw new Error(`no answer in ${timeout} ms`);
        });
    };
}

/** The 503 for a store that failed or hung. What the store said stays out of the response. */
export function storeUnavailable(what: string, err: unknown): Boom {
    const error = serverUnavailable(`The ${what} store is unavailable`, { reason: messageOf(err) });
    return Object.assign(error, { code: 'IRONBOUND_STORE_UNAVAILABLE' });
}

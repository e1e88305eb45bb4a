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

export class HapiCache {
    readonly #records: Records;
    #outage: { attempts: number; nextAt: number } | undefined;

    /** `option` names where `cache` came from. Without a name it is the server's default cache. */
    constructor(
        server: Server,
        option: string,
        cache: string | undefined,
        segment: string,
        private readonly timeout: number
    ) {
        let client: Records<{ segment: string; id: string }>;

        // We use catbox's client and not its policy, which joins a read to one under way that may be hung or older than a logout.
        try {
            ({ client } = server.cache({ cache, segment, shared: true }) as unknown as { client: typeof client });
        } catch (err) {
            const problem = `"${option}" must name a cache that the server already has`;
            throw new CodedError('IRONBOUND_INVALID_OPTION', `${problem} (${messageOf(err)})`);
        }

        this.#records = {
            get: async (id) => ((await client.get({ segment, id })) as { item: unknown } | null)?.item,
            set: (id, value, ttl) => client.set({ segment, id }, value, ttl),
            drop: (id) => client.drop({ segment, id })
        };
    }

    /**
     * The work has one time limit, however many records it touches. So that requests do not pile up behind a cache that has
     * missed it, one attempt at a time then goes through, and the rest are refused at once. Any answer, however late, ends that.
     */
    async use<T>(work: (records: Records) => Promise<T>): Promise<T> {
        const outage = this.#outage;
        if (outage) {
            if (Date.now() < outage.nextAt) {
                throw new Error('it has stopped answering');
            }

            outage.nextAt = Infinity;
        }

        const answer = work(this.#records).finally(() => {
            this.#outage = undefined;
        });

        return withReplyLimit(answer, this.timeout, () => {
            if (outage) {
                const excess = ++outage.attempts - EAGER_ATTEMPTS;
                outage.nextAt = excess < 0 ? 0 : Date.now() + Math.min(1000 * 2 ** excess, MAX_PAUSE_MS);
            }

            this.#outage ??= { attempts: 0, nextAt: 0 };
            throw new Error(`no answer in ${this.timeout} ms`);
        });
    }
}

/** The 503 for a store that failed or hung. What the store said stays out of the response. */
export function storeUnavailable(what: string, err: unknown): Boom {
    const error = serverUnavailable(`The ${what} store is unavailable`, { reason: messageOf(err) });
    return Object.assign(error, { code: 'IRONBOUND_STORE_UNAVAILABLE' });
}

import type { Server } from '@hapi/hapi';

import { CodedError, messageOf } from '../errors';
import { Breaker } from './breaker';
import type { Records } from './records';

interface Client {
    get(key: { segment: string; id: string }): Promise<{ item: unknown } | null>;
    set(key: { segment: string; id: string }, value: object, ttl: number): Promise<void>;
    drop(key: { segment: string; id: string }): Promise<void>;
}

/** One segment of a hapi cache. */
export class HapiCache {
    readonly #records: Records;
    readonly #breaker: Breaker;

    /** `option` names where `cache` came from. Without a name it is the server's default cache. */
    constructor(server: Server, option: string, cache: string | undefined, segment: string, timeout: number) {
        let client: Client;

        // We use catbox's client and not its policy, which joins a read to one under way that may be hung or older than a logout.
        try {
            ({ client } = server.cache({ cache, segment, shared: true }) as unknown as { client: Client });
        } catch (err) {
            const problem = `"${option}" must name a cache that the server already has`;
            throw new CodedError('IRONBOUND_INVALID_OPTION', `${problem} (${messageOf(err)})`);
        }

        this.#breaker = new Breaker(timeout);
        this.#records = {
            get: async (id) => (await client.get({ segment, id }))?.item,
            set: (id, value, ttl) => client.set({ segment, id }, value, ttl),
            drop: (id) => client.drop({ segment, id })
        };
    }

    /** The work has one time limit, however many records it touches. */
    use<T>(work: (records: Records) => Promise<T>): Promise<T> {
        return this.#breaker.run(() => work(this.#records));
    }
}

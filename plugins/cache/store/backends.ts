// Where the store's records are: in this process, or in a hapi cache that servers share.

import type { Server } from '@hapi/hapi';
import { LRUCache } from 'lru-cache';

import { openSegment, type Records } from '../../../lib/hapi/cache';

const SEGMENT = 'ironbound-responses';
const TIMEOUT_MS = 500;

/** What a value costs beyond its text: its objects and its place in the list. The benchmark's memory run checks it. */
const OVERHEAD_BYTES = 600;

/** All that the store holds in this process, within `maxBytes`. The least recently used go first. */
export class Memory {
    readonly #values: LRUCache<string, object>;

    constructor(readonly maxBytes: number) {
        this.#values = new LRUCache({ maxSize: maxBytes });
    }

    get<T>(key: string): T | undefined {
        return this.#values.get(key) as T | undefined;
    }

    /** False if the value can never fit. Text may take two bytes a character. */
    set(key: string, value: object, valueBytes: number): boolean {
        const size = valueBytes + 2 * key.length + OVERHEAD_BYTES;
        this.#values.set(key, value, { size });
        return size <= this.maxBytes;
    }

    drop(key: string): void {
        this.#values.delete(key);
    }
}

/** For marks, which need not expire here. The one under `pinnedId` is never pushed out. */
export function inMemory(memory: Memory, pinnedId: string): Records {
    let pinned: object | undefined;

    return {
        get: (id) => Promise.resolve(id === pinnedId ? pinned : memory.get(id)),
        set: (id, value) => Promise.resolve(void (id === pinnedId ? (pinned = value) : memory.set(id, value, 0))),
        drop: (id) => Promise.resolve(memory.drop(id))
    };
}

/** Each call has the time limit to itself. */
export function inHapiCache(server: Server, name: string): Records {
    const use = openSegment(server, 'store.cache', name, SEGMENT, TIMEOUT_MS);

    return {
        // A record that cannot be read is a miss, and is then replaced. A cache that is down shows in the write.
        get: batched((id) => use((records) => records.get(id).catch(() => undefined))),
        set: (id, value, ttl) => use((records) => records.set(id, value, ttl)),
        drop: (id) => use((records) => records.drop(id))
    };
}

/**
 * Lets callers share a read of one record, so that a crowd does not flood the cache.
 * Nobody joins a read that has begun, because it may be older than a purge that the caller knows of. They share the next one.
 */
function batched(read: Records['get']): Records['get'] {
    const running = new Map<string, { current: Promise<unknown>; next?: Promise<unknown> }>();

    const begin = (id: string): Promise<unknown> => {
        const batch: { current: Promise<unknown>; next?: Promise<unknown> } = { current: read(id) };
        running.set(id, batch);
        batch.current.then(
            () => (batch.next ? undefined : running.delete(id)),
            () => running.delete(id)
        );
        return batch.current;
    };

    return (id) => {
        const batch = running.get(id);
        return batch ? (batch.next ??= batch.current.then(() => begin(id))) : begin(id);
    };
}

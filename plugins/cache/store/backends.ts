import type { Server } from '@hapi/hapi';
import { LRUCache } from 'lru-cache';

import { HapiCache } from '../../../lib/stores/hapi-cache';
import type { Records } from '../../../lib/stores/records';
import { fromRecord, toRecord, type Entry } from './entry';

const SEGMENT = 'ironbound-responses';
const TIMEOUT_MS = 500;

/** What a record costs beyond its text: its key, its objects and its place in the LRU. Measured by the benchmark's memory run. */
const OVERHEAD_BYTES = { entry: 1500, other: 500 };

/** Where the store's records are. */
export interface Backend {
    use<T>(work: (records: Records) => Promise<T>): Promise<T>;
    encode(entry: Entry): object;
    decode(value: unknown): Entry | undefined;
}

/** Entries know their own age, so nothing here expires. The least recently used go first. */
export function inMemory(maxBytes: number): Backend {
    const lru = new LRUCache<string, object>({ maxSize: maxBytes });

    const records: Records = {
        get: (id) => Promise.resolve(lru.get(id)),
        drop: (id) => Promise.resolve(void lru.delete(id)),
        set: (id, value) => {
            const size = sizeOf(value);
            lru.set(id, value, { size });
            return size > maxBytes ? Promise.reject(new Error(`a record of ${size} bytes does not fit into "store.maxBytes"`)) : Promise.resolve();
        }
    };

    return { use: (work) => work(records), encode: (entry) => entry, decode: (value) => value as Entry | undefined };
}

/** Text may take two bytes a character. */
function sizeOf(value: object): number {
    const { body, gzip = '', ...rest } = value as Partial<Entry>;
    return (body ? body.length + gzip.length + OVERHEAD_BYTES.entry : OVERHEAD_BYTES.other) + 2 * JSON.stringify(rest).length;
}

export function inHapiCache(server: Server, name: string): Backend {
    const cache = new HapiCache(server, 'store.cache', name, SEGMENT, TIMEOUT_MS);

    // A record that cannot be read is a miss, and is then replaced. A cache that is down shows in the write.
    const leniently = (records: Records) => ({ ...records, get: (id: string) => records.get(id).catch(() => undefined) });
    return { use: (work) => cache.use((records) => work(leniently(records))), encode: toRecord, decode: fromRecord };
}

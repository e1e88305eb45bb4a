// The kept responses. Each process holds those that it has made or served, and with a shared cache they are there too.

import { digest } from '../../../lib/digest';
import type { Records } from '../../../lib/hapi/cache';
import { wholeLife } from '../../../lib/http/cache-control';
import type { Memory } from './backends';
import { FORMAT, fromRecord, isUsable, toEntry, toRecord, type Entry, type Kept } from './entry';
import { keyFor, type Lookup, type Variation } from './key';
import { markTtl, MAX_TTL, type Marks } from './marks';

export interface Found {
    /** Tells this request's response from the address's others, as far as the store knows what they vary on. */
    readonly key: string;

    /** It may be stale, but has not been purged. */
    readonly entry?: Entry;

    /** Why the request goes to the handler, in the words of Cache-Status. It is unused if the entry is served. */
    readonly miss: 'uri-miss' | 'vary-miss' | 'stale';

    /** The common mark, which every purge changes (see marks.ts), as it was before anything else was read. */
    readonly common: string | undefined;
}

export class Entries {
    constructor(
        private readonly marks: Marks,
        private readonly memory: Memory,
        private readonly shared: Records | undefined
    ) {}

    async find(lookup: Lookup): Promise<Found> {
        const { address } = lookup;
        const common = await this.marks.readCommon();
        const variation =
            this.memory.get<Variation>(address) ?? this.#hold(address, await this.#load<Variation>('vary', address));
        if (!variation) {
            return { key: address, miss: 'uri-miss', common };
        }

        const key = keyFor(lookup, variation);
        const held = this.memory.get<Entry>(key);
        if (held && isUsable(held) && (await this.#isUnpurged(held, common))) {
            return { key, entry: held, miss: 'stale', common };
        }

        // Another server may have a newer one.
        const loaded = await this.#load<Kept>('response', key);
        const candidates = [held, loaded && toEntry(loaded)]
            .filter((entry) => entry !== undefined)
            .sort((a, b) => b.bornAt - a.bornAt);

        for (const entry of candidates) {
            if (await this.#isUnpurged(entry, common)) {
                // Meanwhile this process may have kept a newer one, or dropped this one.
                if (entry !== held && this.memory.get(key) === held) {
                    this.memory.set(key, entry, entry.size);
                }

                return { key, entry, miss: 'stale', common };
            }
        }

        return { key, miss: candidates.length > 0 ? 'uri-miss' : 'vary-miss', common };
    }

    /** `common` is the common mark as it was before the entry's marks were taken. */
    async keep(lookup: Lookup, variation: Variation, kept: Kept, common: string | undefined): Promise<Entry> {
        const { address } = lookup;
        const key = keyFor(lookup, variation);
        const life = wholeLife(kept.lifetime);

        await this.shared?.set(recordId('response', key), toRecord(kept), Math.min(life * 1000, MAX_TTL));
        await this.shared?.set(recordId('vary', address), toRecord(variation), markTtl(life));

        const entry = Object.assign(toEntry(structuredClone(kept)), { checkedUnder: common });
        this.#hold(address, structuredClone(variation));
        if (!this.memory.set(key, entry, entry.size) && !this.shared) {
            throw new Error(`a record of ${entry.size} bytes does not fit into "store.maxBytes"`);
        }

        return entry;
    }

    async drop(key: string): Promise<void> {
        this.memory.drop(key);
        await this.shared?.drop(recordId('response', key));
    }

    async #isUnpurged(entry: Entry, common: string | undefined): Promise<boolean> {
        const isChecked = common !== undefined && entry.checkedUnder === common;
        const isUnpurged = isChecked || (await this.marks.areUnchanged(entry.marks));
        entry.checkedUnder = isUnpurged ? common : undefined;
        return isUnpurged;
    }

    #hold(address: string, variation: Variation | undefined): Variation | undefined {
        if (variation) {
            this.memory.set(address, variation, 4 * JSON.stringify(variation).length);
        }

        return variation;
    }

    async #load<T>(kind: string, key: string): Promise<T | undefined> {
        return fromRecord(await this.shared?.get(recordId(kind, key))) as T | undefined;
    }
}

/** The format is in the id, so that two releases do not overwrite each other's records during a deploy. */
function recordId(kind: string, key: string): string {
    return `${kind}:${digest(FORMAT + key)}`;
}

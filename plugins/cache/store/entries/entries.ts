// The kept responses. Each process holds those that it has made or served, and with a shared cache they are there too.

import { digest } from '../../../../lib/digest';
import { wholeLife } from '../../../../lib/sharing/lifetime';
import type { Records } from '../../../../lib/stores/records';
import { keyFor, type Lookup, type Variation } from '../keys/key';
import type { Memory } from './backends';
import { isUsable, sizeOf, type Entry } from './entry';
import { fitsRecord, fromRecord, fromVariationRecord, toRecord, toVariationRecord } from './format';
import { markTtl, MAX_TTL, type Marks } from './marks';

/** What an entry costs beyond its text. The benchmark's memory run checks it. */
const ENTRY_OVERHEAD_BYTES = 1500;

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

/** An entry in this process. */
interface Held {
    readonly entry: Entry;

    /** The common mark that was read before the entry's own marks were last seen to stand. */
    checkedUnder: string | undefined;
}

export class Entries {
    readonly #marks: Marks;
    readonly #memory: Memory;
    readonly #shared: Records | undefined;

    /** A crowd that shares one read of a record also shares its decoding. */
    readonly #decoded = new WeakMap<object, Entry | undefined>();

    constructor(marks: Marks, memory: Memory, shared: Records | undefined) {
        this.#marks = marks;
        this.#memory = memory;
        this.#shared = shared;
    }

    async find(lookup: Lookup): Promise<Found> {
        const { address } = lookup;
        const common = await this.#marks.readCommon();
        const variation = this.#memory.get<Variation>(address) ?? (await this.#loadVariation(address));
        if (!variation) {
            return { key: address, miss: 'uri-miss', common };
        }

        const key = keyFor(lookup, variation);
        const held = this.#memory.get<Held>(key);
        if (held && isUsable(held.entry) && (isChecked(held, common) || (await this.#check(held, common)))) {
            return { key, entry: held.entry, miss: 'stale', common };
        }

        // Another server may have a newer one.
        const loaded = await this.#load(key);
        const candidates = [held, loaded]
            .filter((candidate) => candidate !== undefined)
            .sort((a, b) => b.entry.bornAt - a.entry.bornAt);

        for (const candidate of candidates) {
            if (await this.#check(candidate, common)) {
                // Meanwhile this process may have kept a newer one, or dropped this one.
                if (candidate !== held && this.#memory.get(key) === held) {
                    this.#hold(key, candidate);
                }

                return { key, entry: candidate.entry, miss: 'stale', common };
            }
        }

        return { key, miss: candidates.length > 0 ? 'uri-miss' : 'vary-miss', common };
    }

    /** `common` is the common mark as it was before the entry's marks were taken. */
    async keep(lookup: Lookup, variation: Variation, entry: Entry, common: string | undefined): Promise<void> {
        const { address } = lookup;
        const key = keyFor(lookup, variation);
        const shared = fitsRecord(entry) ? this.#shared : undefined;
        const life = wholeLife(entry.lifetime);

        await shared?.set(responseId(key), toRecord(entry), Math.min(life * 1000, MAX_TTL));
        await shared?.set(variationId(address), toVariationRecord(variation), markTtl(life));

        this.#memory.set(address, variation, 0);
        const problem = this.#hold(key, { entry, checkedUnder: common });
        if (problem && !shared) {
            throw new Error(problem);
        }
    }

    async drop(key: string): Promise<void> {
        this.#memory.drop(key);
        await this.#shared?.drop(responseId(key));
    }

    async #check(held: Held, common: string | undefined): Promise<boolean> {
        const stands = isChecked(held, common) || (await this.#marks.stand(held.entry.marks));
        held.checkedUnder = stands ? common : undefined;
        return stands;
    }

    #hold(key: string, held: Held): string | undefined {
        return this.#memory.set(key, held, sizeOf(held.entry) + ENTRY_OVERHEAD_BYTES);
    }

    async #loadVariation(address: string): Promise<Variation | undefined> {
        const variation = this.#shared && fromVariationRecord(await this.#shared.get(variationId(address)));
        if (variation) {
            this.#memory.set(address, variation, 0);
        }

        return variation;
    }

    async #load(key: string): Promise<Held | undefined> {
        if (!this.#shared) {
            return undefined;
        }

        const record = Object(await this.#shared.get(responseId(key))) as object;
        if (!this.#decoded.has(record)) {
            this.#decoded.set(record, fromRecord(record));
        }

        const entry = this.#decoded.get(record);
        return entry && { entry, checkedUnder: undefined };
    }
}

function isChecked(held: Held, common: string | undefined): boolean {
    return common !== undefined && held.checkedUnder === common;
}

function variationId(address: string): string {
    return `vary:${digest(address)}`;
}

function responseId(key: string): string {
    return `response:${digest(key)}`;
}

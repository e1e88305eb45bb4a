// What is kept, and how a purge ends it. An entry depends on marks: one for its URL and one for each tag. They are
// taken before its handler runs, and purging drops them. So a purge also ends a response that was still being made.
//
// A tags function is called only after the handler. Such an entry therefore watches the mark that every purge
// drops, and is kept only if that still stands once it has its tags' marks.

import type { Request } from '@hapi/hapi';

import { digest } from '../../../lib/digest';
import { DAY } from '../../../lib/options/duration';
import { wholeLife } from '../../../lib/sharing/lifetime';
import { readMark, takeMark, type Records } from '../../../lib/stores/records';
import type { Policy } from '../policy/policy';
import { urlOf, variantOf } from './address';
import type { Backend } from './backends';
import type { Entry } from './entry';

const ANY_PURGE = 'purges';

/** memcached takes more than 30 days for a date. */
const MAX_TTL = 29 * DAY;

export type Marks = Record<string, string>;

export interface Found {
    /** Tells this request's response from the URL's others, as far as the store knows what it varies on. */
    readonly key: string;
    readonly entry?: Entry;
    readonly miss: 'uri-miss' | 'vary-miss' | 'stale';
}

const urlId = (url: string) => `url:${digest(url)}`;
const tagId = (tag: string) => `tag:${digest(tag)}`;

export class Shelf {
    readonly #backend: Backend;

    /** Requests that found a mark missing at once would each write their own, and undo one another's entries. */
    readonly #taking = new Map<string, Promise<string>>();

    constructor(backend: Backend) {
        this.#backend = backend;
    }

    /** An entry that is found may be stale, but has not been purged. */
    find(request: Request, address: string): Promise<Found> {
        return this.#backend.use(async (records) => {
            const { names } = await records.get(`vary:${address}`) as { names?: unknown } | undefined ?? {};
            if (!Array.isArray(names)) {
                return { key: address, miss: 'uri-miss' };
            }

            const key = variantOf(request, address, names.map(String));
            const entry = this.#backend.decode(await records.get(`response:${key}`));
            if (!entry) {
                return { key, miss: 'vary-miss' };
            }

            return await stand(records, entry.marks) ? { key, entry, miss: 'stale' } : { key, miss: 'uri-miss' };
        });
    }

    isCurrent(entry: Entry): Promise<boolean> {
        return this.#backend.use((records) => stand(records, entry.marks));
    }

    /** Before the handler. */
    watch(request: Request, { tags, storeLife }: Policy): Promise<Marks> {
        const ids = [urlId(urlOf(request)), ...typeof tags === 'function' ? [ANY_PURGE] : tags.map(tagId)];
        return this.#take(ids, storeLife as number);
    }

    async keep(request: Request, address: string, draft: Entry): Promise<void> {
        const life = wholeLife(draft.lifetime);
        const ttl = Math.min(life * 1000, MAX_TTL);
        const { [ANY_PURGE]: anyPurge, ...watched } = draft.marks;
        const marks = anyPurge ? { ...watched, ...await this.#take(draft.tags.map(tagId), life) } : watched;

        await this.#backend.use(async (records) => {
            if (await stand(records, draft.marks)) {
                await records.set(`response:${variantOf(request, address, draft.vary)}`, this.#backend.encode({ ...draft, marks }), ttl);
                await records.set(`vary:${address}`, { v: 1, names: draft.vary }, markTtl(life));
            }
        });
    }

    dropResponse(key: string): Promise<void> {
        return this.#backend.use((records) => records.drop(`response:${key}`));
    }

    dropUrl(request: Request): Promise<void> {
        return this.#backend.use((records) => records.drop(urlId(urlOf(request))));
    }

    purge(tags: readonly string[]): Promise<void> {
        return this.#backend.use(async (records) => {
            await records.drop(ANY_PURGE);
            await Promise.all(tags.map((tag) => records.drop(tagId(tag))));
        });
    }

    async #take(ids: string[], life: number): Promise<Marks> {
        const take = (id: string) => {
            const taking = this.#taking.get(id) ?? this.#backend.use((records) => takeMark(records, id, markTtl(life))).finally(() => this.#taking.delete(id));
            this.#taking.set(id, taking);
            return taking;
        };

        return Object.fromEntries(await Promise.all(ids.map(async (id) => [id, await take(id)] as const)));
    }
}

/** A mark cannot be extended without the risk of undoing a purge, and its end costs a miss. So it outlasts many entries. */
function markTtl(life: number): number {
    return Math.min(Math.max(10 * life * 1000, DAY / 24), MAX_TTL);
}

async function stand(records: Records, marks: Readonly<Marks>): Promise<boolean> {
    const ids = Object.keys(marks);
    const current = await Promise.all(ids.map((id) => readMark(records, id)));
    return ids.every((id, index) => current[index] === marks[id]);
}

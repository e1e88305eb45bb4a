// What is kept, and how a purge ends it. An entry depends on marks: one for its URL and one for each tag. They are
// taken before its handler runs, and purging drops them. So a purge also ends a response that was still being made.
//
// A tags function is called only after the handler. Such an entry therefore watches the mark that every purge
// drops, and is kept only if that still stands once it has its tags' marks.
//
// An extension may have loaded the data before any of that. So a purge also leaves its time in the next mark,
// and no request that had arrived by then is kept.

import type { Request } from '@hapi/hapi';

import { digest } from '../../../lib/digest';
import { DAY } from '../../../lib/options/duration';
import { wholeLife } from '../../../lib/sharing/lifetime';
import { readMark, takeMark, writeMark, type Mark, type Records } from '../../../lib/stores/records';
import type { Policy } from '../policy/policy';
import { urlOf, variantOf } from './address';
import type { Backend } from './backends';
import type { Entry } from './entry';

const ANY_PURGE = 'purges';

/** memcached takes more than 30 days for a date. */
const MAX_TTL = 29 * DAY;
const MIN_MARK_TTL = DAY / 24;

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
    readonly #taking = new Map<string, Promise<Mark>>();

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
        return this.#take(request, ids, storeLife as number);
    }

    /** `tags` are all that the response is sent with. */
    async keep(request: Request, address: string, draft: Entry, tags: readonly string[]): Promise<void> {
        const life = wholeLife(draft.lifetime);
        const ttl = Math.min(life * 1000, MAX_TTL);
        const all = { ...draft.marks, ...await this.#take(request, tags.map(tagId).filter((id) => !(id in draft.marks)), life) };
        const marks = Object.fromEntries(Object.entries(all).filter(([id]) => id !== ANY_PURGE));

        await this.#backend.use(async (records) => {
            if (await stand(records, all)) {
                await records.set(`response:${variantOf(request, address, draft.vary)}`, this.#backend.encode({ ...draft, marks }), ttl);
                await records.set(`vary:${address}`, { v: 1, names: draft.vary }, markTtl(life));
            }
        });
    }

    dropResponse(key: string): Promise<void> {
        return this.#backend.use((records) => records.drop(`response:${key}`));
    }

    dropUrl(request: Request): Promise<void> {
        return this.#backend.use((records) => end(records, urlId(urlOf(request)), MIN_MARK_TTL));
    }

    purge(tags: readonly string[]): Promise<void> {
        return this.#backend.use(async (records) => {
            await end(records, ANY_PURGE, DAY);
            await Promise.all(tags.map((tag) => end(records, tagId(tag), DAY)));
        });
    }

    /** A mark that dates from after the request arrived comes back as one that cannot stand. */
    async #take({ info }: Request, ids: string[], life: number): Promise<Marks> {
        const take = (id: string) => {
            const taking = this.#taking.get(id) ?? this.#backend.use((records) => takeMark(records, id, markTtl(life))).finally(() => this.#taking.delete(id));
            this.#taking.set(id, taking);
            return taking;
        };

        return Object.fromEntries(await Promise.all(ids.map(async (id) => {
            const { mark, at = 0 } = await take(id);
            return [id, at > info.received ? 'too late' : mark] as const;
        })));
    }
}

/** A mark cannot be extended without the risk of undoing a purge, and its end costs a miss. So it outlasts many entries. */
function markTtl(life: number): number {
    return Math.min(Math.max(10 * life * 1000, MIN_MARK_TTL), MAX_TTL);
}

/** The drop is what ends the entries. It works in a full store too, where the write may not. */
async function end(records: Records, id: string, ttl: number): Promise<void> {
    await records.drop(id);
    await writeMark(records, id, ttl, Date.now()).catch(() => undefined);
}

async function stand(records: Records, marks: Readonly<Marks>): Promise<boolean> {
    const ids = Object.keys(marks);
    const current = await Promise.all(ids.map((id) => readMark(records, id)));
    return ids.every((id, index) => current[index] === marks[id]);
}

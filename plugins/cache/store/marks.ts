// How a purge ends responses, without a lock and without clocks.
//
// A mark is a record with a random value that is never written twice. There is one for each tag, path and path prefix, and
// a kept response is served only while all of its marks are unchanged. A purge replaces marks. A lost mark looks like a purge.
//
// Every purge also replaces one common mark, before and after it replaces the others. While that is unchanged, nothing has been purged,
// so a hit need read no other.

import { randomUUID } from 'node:crypto';

import type { Request, Server } from '@hapi/hapi';
import { LRUCache } from 'lru-cache';

import { digest } from '../../../lib/digest';
import type { Records } from '../../../lib/hapi/cache';
import { DAY } from '../../../lib/options';
import { State, stateOf } from '../../../lib/request/state';

export const COMMON = 'purges';

/** memcached takes more than 30 days for a date. */
export const MAX_TTL = 29 * DAY;
const MIN_TTL = DAY / 24;

/** A purge of many tags goes in steps of this size, so that none comes near the cache's time limit. */
const STEP = 250;

/** A purge by a release with response format 1 replaces the common mark only before the others. It is over well within this time. */
const OLD_PURGE_MS = 2000;

/** Record ids, each with the mark that it held. */
export type MarkList = readonly (readonly [id: string, mark: string])[];

interface MarkRecord {
    readonly v: 1;
    readonly mark: string;

    /** When a purge wrote it. Only releases with response format 1 read this. */
    readonly at?: number;

    /** On the common mark: if a purge is under way, it will replace this mark before it resolves. */
    readonly closes?: true;
}

/** When this process first saw each mark: by its count of requests, and by its own timer. To forget one is safe. */
const sightings = new LRUCache<string, { arrivals: number; time: number }>({
    maxSize: 10_000,
    sizeCalculation: () => 1
});

function sight(mark: string): { arrivals: number; time: number } {
    let sighting = sightings.get(mark);
    if (!sighting) {
        sighting = { arrivals: State.arrivals, time: performance.now() };
        sightings.set(mark, sighting);
    }

    return sighting;
}

/** A mark cannot be extended without the risk of undoing a purge, and its end costs a miss. So it outlasts many entries. */
export function markTtl(entrySeconds: number): number {
    return Math.min(Math.max(10 * entrySeconds * 1000, MIN_TTL), MAX_TTL);
}

async function inSteps(ids: readonly string[], work: (id: string) => Promise<void>): Promise<void> {
    for (let start = 0; start < ids.length; start += STEP) {
        await Promise.all(ids.slice(start, start + STEP).map(work));
    }
}

export class Marks {
    readonly #records: Records;

    /** Requests that found a mark missing at once would each write their own, and undo one another's entries. */
    readonly #creating = new Map<string, Promise<MarkRecord | undefined>>();

    constructor(records: Records) {
        this.#records = records;
    }

    /** Gets to know the common mark before any request arrives, so that the first response can be kept. */
    async start(): Promise<void> {
        await this.#take(COMMON, MAX_TTL, { closes: true }).catch(() => undefined);
    }

    /** The common mark. Undefined if it cannot show that nothing has been purged since it was last read. */
    async readCommon(): Promise<string | undefined> {
        const record = await this.#read(COMMON);
        if (!record) {
            await this.#create(COMMON, MAX_TTL).catch(() => undefined);
            return undefined;
        }

        return record.closes || performance.now() - sight(record.mark).time > OLD_PURGE_MS ? record.mark : undefined;
    }

    async areUnchanged(marks: MarkList): Promise<boolean> {
        const results = await Promise.all(marks.map(async ([id, mark]) => (await this.#read(id))?.mark === mark));
        return results.every(Boolean);
    }

    /**
     * The marks under which the response to a request may be kept. Undefined if a purge of one of them may have come since the
     * request arrived: from then on, any extension may have loaded the data. That is ruled out if this process knew all of the
     * marks by then, or if it knew the common mark and that is unchanged.
     */
    async takeFor(request: Request, wanted: readonly string[], ttl: number): Promise<MarkList | undefined> {
        const wasKnown = (record: MarkRecord | undefined) =>
            record !== undefined && sight(record.mark).arrivals < stateOf(request).arrival;
        const ids = [...new Set(wanted)];
        const records = await Promise.all(ids.map((id) => this.#take(id, ttl)));

        const isSafe = records.every(wasKnown) || wasKnown(await this.#read(COMMON));
        return isSafe ? ids.map((id, index) => [id, (records[index] as MarkRecord).mark]) : undefined;
    }

    /** Purges twice: during the first pass, a handler could build a page from an entry that is not yet purged, by injecting its route. */
    async purge(ids: readonly string[], ttl: number): Promise<void> {
        await inSteps(ids, (id) => this.#records.drop(id));
        await this.#replaceCommon();
        await inSteps(ids, (id) => this.#replace(id, ttl));
        await this.#replaceCommon();
    }

    /** The drop is what ends the entries. It works in a full cache too, where the write may not. */
    async #replace(id: string, ttl: number): Promise<void> {
        await this.#records.drop(id);
        await this.#write(id, ttl, { at: Date.now() }).catch(() => undefined);
    }

    /** Every request reads this mark, so it is left missing only if the cache is full. */
    async #replaceCommon(): Promise<void> {
        await this.#write(COMMON, MAX_TTL, { at: Date.now(), closes: true }).catch(() => this.#records.drop(COMMON));
    }

    async #take(id: string, ttl: number, fields?: Partial<MarkRecord>): Promise<MarkRecord> {
        return (await this.#read(id)) ?? (await this.#create(id, ttl, fields)) ?? this.#take(id, ttl, fields);
    }

    /** Undefined if the mark is there after all, because the read that missed it was overtaken by another request's write. */
    #create(id: string, ttl: number, fields?: Partial<MarkRecord>): Promise<MarkRecord | undefined> {
        const writeIfMissing = async () => ((await this.#read(id)) ? undefined : this.#write(id, ttl, fields));
        const creating = this.#creating.get(id) ?? writeIfMissing().finally(() => this.#creating.delete(id));
        this.#creating.set(id, creating);
        return creating;
    }

    async #read(id: string): Promise<MarkRecord | undefined> {
        const record = (await this.#records.get(id)) as MarkRecord | undefined;
        return typeof record?.mark === 'string' && sight(record.mark) ? record : undefined;
    }

    async #write(id: string, ttl: number, fields?: Partial<MarkRecord>): Promise<MarkRecord> {
        const record: MarkRecord = { v: 1, mark: randomUUID(), ...fields };
        await this.#records.set(id, record, ttl);
        sight(record.mark);
        return record;
    }
}

/** Every release has this id for a tag, so that a purge from one ends the responses of another. */
export function tagMark(tag: string): string {
    return `tag:${digest(tag)}`;
}

export function pathMark(server: Server, path: string): string {
    const segments = segmentsOf(server, path);
    return markId('path', server.settings.router?.stripTrailingSlash ? withoutLastSlash(segments) : segments);
}

export function prefixMark(server: Server, prefix: string): string {
    return markId('prefix', withoutLastSlash(segmentsOf(server, prefix)));
}

/** The request's path as it was asked for, and as an extension may have rewritten it. */
export function pathsOf(request: Request): string[] {
    const asked = (request.raw.req.url as string).replace(/^https?:\/\/[^/]*|[?#].*/gi, '');
    return [...new Set([asked, request.path])];
}

/** The marks of the request's paths and of every prefix that they lie below. Undefined if a path has more segments than `limit`. */
export function placeMarks(request: Request, limit: number): string[] | undefined {
    const paths = pathsOf(request);
    const lists = paths.map((path) => withoutLastSlash(segmentsOf(request.server, path)));
    if (lists.some(({ length }) => length > limit)) {
        return undefined;
    }

    const prefixes = lists.flatMap((segments) => [[], ...segments.map((_, index) => segments.slice(0, index + 1))]);
    return [
        ...paths.map((path) => pathMark(request.server, path)),
        ...prefixes.map((segments) => markId('prefix', segments))
    ];
}

/** Each segment as its bytes, so that `é`, `%C3%A9` and `%c3%a9` are one. An encoded slash stays within its segment. */
function segmentsOf(server: Server, path: string): string[] {
    const decode = (_: string, hex: string) => String.fromCharCode(parseInt(hex, 16));
    const segments = Buffer.from(path)
        .toString('latin1')
        .split('/')
        .slice(1)
        .map((segment) => segment.replace(/%([\da-f]{2})/gi, decode));
    return server.settings.router?.isCaseSensitive === false
        ? segments.map((segment) => segment.toLowerCase())
        : segments;
}

function withoutLastSlash(segments: string[]): string[] {
    return segments.at(-1) === '' ? segments.slice(0, -1) : segments;
}

function markId(kind: 'path' | 'prefix', segments: string[]): string {
    return `${kind}:${digest(JSON.stringify(segments))}`;
}

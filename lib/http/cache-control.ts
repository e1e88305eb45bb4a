// Cache-Control (RFC 9111 section 5.2) and Vary: reading them, writing them, merging several, and the lifetime that they give.

import { memoize } from './memo';

/** Directives in their order. A value is spelt as on the wire, quotes included; `true` is a bare directive. */
export type Directives = ReadonlyMap<string, string | true>;

/** Splits at commas outside quotes (RFC 9111 section 5.2) and judges nothing. */
export function splitDirectives(header: string): [name: string, value: string | true][] {
    const items = header.match(/(?:[^,"]|"(?:[^"\\]|\\[^]?)*"?)+/g) ?? [];

    return items
        .map((item) => item.trim())
        .filter(Boolean)
        .map((item) => {
            const at = item.indexOf('=');
            return at === -1 ? [item, true] : [item.slice(0, at).trim(), item.slice(at + 1).trim()];
        });
}

// The two memos in this file are for the benchmark's kept page with a fragment, which reads and merges on every hit.

/** Reads a header that someone else wrote. */
export const readDirectives = memoize(
    (header): Directives => new Map(splitDirectives(header).map(([name, value]) => [name.toLowerCase(), value]))
);

export function writeDirectives(directives: Directives): string {
    return Array.from(directives, ([name, value]) => (value === true ? name : `${name}=${value}`)).join(', ');
}

/** The same directives for the user's own cache only. */
export function toPrivate(directives: Directives): Directives {
    const kept = [...directives].filter(([name]) => !['public', 'private', 's-maxage'].includes(name));

    // RFC 9111 section 5.2.2.3: beside must-understand, a cache may ignore no-store.
    const isCovered = directives.has('no-store') && !directives.has('must-understand') && !directives.has('private');
    return new Map(isCovered ? kept : [['private', true], ...kept]);
}

/** The merged header has each of these if any of the headers does, unless it is no-store. */
const RESTRICTIONS = ['no-cache', 'no-transform', 'must-revalidate', 'proxy-revalidate'];

/** The merged header has each of these only if all of the headers do. */
const STALENESS = ['stale-while-revalidate', 'stale-if-error'];

/**
 * The header for the most that all the headers allow a cache to do. A missing one counts as `no-cache`.
 * Extension directives are dropped, because their meaning is unknown. So is must-understand, which could only weaken no-store.
 */
export function strictest(headers: (string | undefined)[]): string {
    return mergeLines(headers.map((header) => header ?? 'no-cache').join('\n'));
}

const mergeLines = memoize((lines) => writeDirectives(merge(lines.split('\n').map(readDirectives))));

function merge(parts: Directives[]): Directives {
    const some = (name: string) => parts.some((part) => part.has(name));
    const every = (name: string) => parts.every((part) => part.has(name));
    const least = (read: (part: Directives) => unknown) =>
        String(Math.min(...parts.map((part) => Number(read(part)) || 0)));

    if (some('no-store')) {
        return new Map([['no-store', true]]);
    }

    const isPrivate = some('private');
    const candidates: (readonly [name: string, value: string | boolean])[] = [
        ['private', isPrivate],
        ['public', every('public') && !isPrivate],
        ['max-age', some('max-age') && least((part) => part.get('max-age'))],
        ['s-maxage', some('s-maxage') && !isPrivate && least((part) => part.get('s-maxage') ?? part.get('max-age'))],
        ...STALENESS.map((name) => [name, every(name) && least((part) => part.get(name))] as const),
        ...RESTRICTIONS.map((name) => [name, some(name)] as const),
        ['immutable', every('immutable')]
    ];

    const merged = new Map(candidates.filter(([, value]) => value !== false)) as Directives;
    return merged.size > 0 ? merged : new Map([['no-cache', true]]);
}

/** In seconds. */
export interface Lifetime {
    readonly fresh: number;
    readonly whileRevalidating: number;
    readonly ifError: number;
}

/** How long a shared cache may use a response with this Cache-Control, or the word for why it may not keep it. */
export function sharedLifetime(cacheControl: string, hasAuthorization: boolean): Lifetime | string {
    const directives = readDirectives(cacheControl);
    const seconds = (name: string) => Number(/^"?(\d+)"?$/.exec(String(directives.get(name)))?.[1] ?? 0);

    const ban = ['no-store', 'private', 'no-cache'].find((name) => directives.has(name));
    if (ban) {
        return ban;
    }

    // RFC 9111 section 3.5: the answer to a request with Authorization is shared only if it says so.
    if (hasAuthorization && !['public', 's-maxage', 'must-revalidate'].some((name) => directives.has(name))) {
        return 'authorization';
    }

    // RFC 9111 section 4.2.4: these two forbid serving a stale response.
    const mayBeStale = !['must-revalidate', 'proxy-revalidate'].some((name) => directives.has(name));
    const lifetime = {
        fresh: seconds(directives.has('s-maxage') ? 's-maxage' : 'max-age'),
        whileRevalidating: mayBeStale ? seconds('stale-while-revalidate') : 0,
        ifError: mayBeStale ? seconds('stale-if-error') : 0
    };

    return wholeLife(lifetime) > 0 ? lifetime : 'no-lifetime';
}

export function wholeLife({ fresh, whileRevalidating, ifError }: Lifetime): number {
    return fresh + Math.max(whileRevalidating, ifError);
}

/** The request headers that hapi's auth schemes read. */
export const CREDENTIAL_HEADERS = ['Cookie', 'Authorization'] as const;

/** The names in a header such as Vary or Connection. */
export function splitVary(header: unknown = ''): string[] {
    return String(header).match(/[^\s,]+/g) ?? [];
}

/** Each name once, as it was first spelt. RFC 9110 section 12.5.5: `*` already covers them all. */
export function distinctNames(names: readonly string[]): readonly string[] {
    const lowered = names.map((name) => name.toLowerCase());
    return names.includes('*') ? ['*'] : names.filter((name, index) => lowered.indexOf(name.toLowerCase()) === index);
}

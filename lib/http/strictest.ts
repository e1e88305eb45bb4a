import { memoize } from '../memo';
import { readDirectives, writeDirectives, type Directives } from './cache-control';

/** The merged header has each of these if any of the headers does. */
const RESTRICTIONS = ['no-cache', 'no-transform', 'must-revalidate', 'proxy-revalidate'];

/** The merged header has each of these only if all of the headers do. */
const STALENESS = ['stale-while-revalidate', 'stale-if-error'];

const strictestOfLines = memoize((lines) => writeDirectives(merge(lines.split('\n').map(readDirectives))));

/**
 * The header for the most that all the headers allow a cache to do. A missing one counts as `no-cache`.
 * Extension directives are dropped, because their meaning is unknown.
 */
export function strictest(headers: (string | undefined)[]): string {
    return strictestOfLines(headers.map((header) => header ?? 'no-cache').join('\n'));
}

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

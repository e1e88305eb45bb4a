import { memoize } from '../memo';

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

/** Reads a header that someone else wrote. */
export const readDirectives = memoize((header): Directives => {
    return new Map(splitDirectives(header).map(([name, value]) => [name.toLowerCase(), value]));
});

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

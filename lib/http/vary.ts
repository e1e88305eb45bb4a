import { memoize } from '../memo';

/** The request headers that hapi's auth schemes read. */
export const CREDENTIAL_HEADERS = ['Cookie', 'Authorization'] as const;

export function splitVary(header: unknown): string[] {
    return header === undefined
        ? []
        : `${header as string}`
              .split(',')
              .map((name) => name.trim())
              .filter(Boolean);
}

/** Each name once, as it was first spelt. RFC 9110 section 12.5.5: `*` already covers them all. */
export function distinctNames(names: readonly string[]): readonly string[] {
    return distinctInList(names.join());
}

const distinctInList = memoize((list) => {
    const byName = new Map<string, string>();
    for (const name of splitVary(list)) {
        const key = name.toLowerCase();
        byName.set(key, byName.get(key) ?? name);
    }

    return byName.has('*') ? ['*'] : [...byName.values()];
});

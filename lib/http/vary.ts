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

import type { ServerResponse } from 'node:http';

/** The request headers that hapi's auth schemes read. */
export const CREDENTIAL_HEADERS = ['Cookie', 'Authorization'] as const;

export function splitVary(header: string | string[] = ''): string[] {
    const text = header.toString();

    // Most often it is hapi's accept-encoding alone, and split() is slow.
    return (text.includes(',') ? text.split(',') : [text]).map((name) => name.trim()).filter(Boolean);
}

/** Adds names to Vary, each once. RFC 9110 section 12.5.5: `*` already covers them all. */
export function writeVary(res: ServerResponse, names: readonly string[]): void {
    if (names.length === 0) {
        return;
    }

    // Names in Vary are few and mostly constants, so they are simply compared.
    const existing = res.getHeader('vary') as string | string[] | undefined;
    const all = existing === undefined ? names : [...splitVary(existing), ...names];
    let header = '';

    for (let index = 0; index < all.length; ++index) {
        const name = all[index] as string;
        if (all.findIndex((other) => isSameName(other, name)) === index) {
            header += index === 0 ? name : `, ${name}`;
        }
    }

    res.setHeader('vary', all.includes('*') ? '*' : header);
}

function isSameName(a: string, b: string): boolean {
    return a === b || (a.length === b.length && a.toLowerCase() === b.toLowerCase());
}

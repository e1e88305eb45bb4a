import type { ServerResponse } from 'node:http';

import { LRUCache } from 'lru-cache';

/** The request headers that hapi's auth schemes read. */
export const CREDENTIAL_HEADERS = ['Cookie', 'Authorization'] as const;

export function splitVary(header: string | string[] = ''): string[] {
    return header.toString().split(',').map((name) => name.trim()).filter(Boolean);
}

/** Adds names to Vary, each once. RFC 9110 section 12.5.5: `*` already covers them all. */
export function writeVary(res: ServerResponse, names: readonly string[]): void {
    if (names.length === 0) {
        return;
    }

    res.setHeader('vary', merged.memo([res.getHeader('vary'), ...names].join()));
}

/** A server has only a few distinct lists. */
const merged = new LRUCache<string, string>({
    max: 256,
    memoMethod: (list) => {
        const names = splitVary(list);
        const keys = names.map((name) => name.toLowerCase());
        return keys.includes('*') ? '*' : names.filter((name, index) => keys.indexOf(name.toLowerCase()) === index).join(', ');
    }
});

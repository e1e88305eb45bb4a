import type { ServerResponse } from 'node:http';

/** The request headers that hapi's auth schemes read. */
export const CREDENTIAL_HEADERS = ['Cookie', 'Authorization'] as const;

export function splitVary(header: unknown): string[] {
    return header === undefined ? [] : (header as string).toString().split(',').map((name) => name.trim()).filter(Boolean);
}

/** Adds names to Vary, each once. RFC 9110 section 12.5.5: `*` already covers them all. */
export function writeVary(res: ServerResponse, names: readonly string[]): void {
    if (names.length === 0) {
        return;
    }

    const seen: string[] = [];
    let header = '';
    for (const name of splitVary(res.getHeader('vary')).concat(names)) {
        const key = name.toLowerCase();
        if (!seen.includes(key)) {
            seen.push(key);
            header += header ? `, ${name}` : name;
        }
    }

    res.setHeader('vary', seen.includes('*') ? '*' : header);
}

import type { ServerResponse } from 'node:http';

/** Visits each `name=value` of a Cookie header, trimmed and unquoted, and skips what has no `=`. */
export function eachCookie(header: string, visit: (name: string, value: string, pair: string) => void): void {
    for (let start = 0, end; start < header.length; start = end + 1) {
        end = header.indexOf(';', start);
        end = end === -1 ? header.length : end;

        const pair = header.slice(start, end);
        const at = pair.indexOf('=');
        if (at !== -1) {
            const value = pair.slice(at + 1).trim();
            const isQuoted = value.length > 1 && value.startsWith('"') && value.endsWith('"');
            visit(pair.slice(0, at).trim(), isQuoted ? value.slice(1, -1) : value, pair);
        }
    }
}

/** Each `name=value` of a Cookie header as it was sent, except those whose name `isLeftOut`. */
export function pairsWithout(header: string, isLeftOut: (name: string) => boolean): string[] {
    const pairs: string[] = [];
    eachCookie(header, (name, _, pair) => {
        if (!isLeftOut(name)) {
            pairs.push(pair.trim());
        }
    });

    return pairs;
}

/** The response's Set-Cookie lines. For use while its headers are being written, or afterwards. */
export function sentCookies(res: ServerResponse): string[] {
    const header = res.getHeader('set-cookie') as string | string[] | undefined;
    return typeof header === 'string' ? [header] : (header ?? []);
}

export function cookieName(setCookie: string): string {
    return setCookie.slice(0, setCookie.indexOf('='));
}

export function cookiePair(setCookie: string): string {
    return setCookie.replace(/;.*/, '');
}

export function isClearing(setCookie: string): boolean {
    return /;\s*max-age=0\s*(?:;|$)/i.test(setCookie);
}

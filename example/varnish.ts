import type { CacheOptions } from '../index';

/** An `onPurge` for varnish.vcl, which takes one tag or one pattern for URLs a request. */
export function varnishPurger(url: string): CacheOptions['onPurge'] {
    const send = async (headers: Record<string, string>) => {
        const response = await fetch(url, { method: 'PURGE', headers, signal: AbortSignal.timeout(2000) });
        await response.arrayBuffer();
        if (!response.ok) {
            throw new Error(`Varnish answered ${response.status} to a purge`);
        }
    };

    return async (tags, where) => {
        if (where?.path !== undefined) {
            await send({ 'x-url-pattern': `^${anySpelling(where.path)}([?]|$)` });
        }

        if (where?.prefix !== undefined) {
            await send({ 'x-url-pattern': `^${anySpelling(where.prefix.replace(/\/$/, ''))}([/?]|$)` });
        }

        for (const tag of tags) {
            await send({ 'surrogate-key': tag });
        }
    };
}

/** A regular expression for the path, in which each byte may be percent-encoded or not. */
function anySpelling(path: string): string {
    return Buffer.from(path)
        .toString('latin1')
        .replace(/%([\da-f]{2})|[^/]/gi, (character, encoded?: string) => {
            const hex = (encoded ?? Buffer.from(character, 'latin1').toString('hex')).toLowerCase();
            return hex === '2f' ? '%2[fF]' : `(?:\\x${hex}|%(?i:${hex}))`;
        });
}

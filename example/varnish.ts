import type { CacheOptions, PurgePlace } from '../index';

/** A byte of a path takes up to 13 in a pattern, and Varnish refuses a header past 8 KB. */
const MAX_PATH_BYTES = 400;

/** An `onPurge` for varnish.vcl, which takes one tag or one pattern for URLs a request. */
export function varnishPurger(url: string): CacheOptions['onPurge'] {
    return async (tags, where) => {
        const purges = where ? [{ 'x-url-pattern': patternFor(where) }] : tags.map((tag) => ({ 'surrogate-key': tag }));
        let refusal: number | undefined;

        // A tag that Varnish refuses must not hold back the others.
        for (const headers of purges) {
            const response = await fetch(url, { method: 'PURGE', headers, signal: AbortSignal.timeout(2000) });
            await response.arrayBuffer();
            if (!response.ok) {
                refusal = response.status;
            }
        }

        if (refusal) {
            throw new Error(`Varnish answered ${refusal} to a purge`);
        }
    };
}

/**
 * A regular expression for the URLs to purge. To match too many costs only a miss. So it ignores case and a final slash,
 * as hapi's router can, and of a long path it matches only the start.
 */
function patternFor({ path, prefix }: PurgePlace): string {
    const bytes = Buffer.from((path ?? prefix).replace(/\/$/, '')).toString('latin1');
    const parts = bytes.match(/%[\da-f]{2}|[^]/gi) ?? [];
    const start = `(?i)^${parts.slice(0, MAX_PATH_BYTES).map(anySpelling).join('')}`;
    if (parts.length > MAX_PATH_BYTES) {
        return start;
    }

    return path === undefined ? `${start}([/?]|$)` : `${start}/?([?]|$)`;
}

/** Matches one byte of a path, percent-encoded or not. A slash and an encoded slash stay apart, as they do for hapi. */
function anySpelling(part: string): string {
    if (/^(\/|%2f)$/i.test(part)) {
        return part;
    }

    const byte = part.length === 1 ? part : String.fromCharCode(parseInt(part.slice(1), 16));
    if (/[a-z]/i.test(byte)) {
        return `(?:${byte}|%${hexOf(byte.toLowerCase())}|%${hexOf(byte.toUpperCase())})`;
    }

    return `(?:\\x${hexOf(byte)}|%${hexOf(byte)})`;
}

function hexOf(byte: string): string {
    return Buffer.from(byte, 'latin1').toString('hex');
}

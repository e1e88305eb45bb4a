// What a request's method and headers say about it, and about the use that a browser, htmx or Turbo will make of the response.

import type { IncomingHttpHeaders } from 'node:http';

export function isRead({ method }: { method: string }): boolean {
    return method === 'get' || method === 'head';
}

/** Whether the method is one that must change nothing (RFC 9110 section 9.2.1). QUERY is a read with a body. */
export function isSafe(request: { method: string }): boolean {
    return isRead(request) || ['options', 'trace', 'query'].includes(request.method);
}

const BASE = 'http://site.invalid';

/** The path and query that a browser would make of the text, or undefined if it could lead off this site. */
export function localPath(text: unknown): string | undefined {
    // Browsers read a backslash as a slash, and skip tabs and line breaks.
    if (typeof text !== 'string' || !/^\/(?![/\\])\P{Cc}*$/u.test(text)) {
        return undefined;
    }

    const { pathname, search } = new URL(text, BASE);
    return pathname.startsWith('//') ? undefined : pathname + search;
}

/** The headers that `isHtmx` reads. */
export const HTMX_HEADERS = ['HX-Request', 'HX-History-Restore-Request'] as const;

/** The headers that `isSwap` reads. They include `HTMX_HEADERS`. */
export const SWAP_HEADERS = [
    'HX-Request',
    'HX-Request-Type',
    'HX-Boosted',
    'HX-History-Restore-Request',
    'Turbo-Frame'
] as const;

/** When htmx 4 fetches a page for the Back button, it sends HX-History-Restore-Request without HX-Request. */
export function isHtmx(headers: IncomingHttpHeaders): boolean {
    return headers['hx-request'] === 'true' || headers['hx-history-restore-request'] === 'true';
}

/** Whether htmx or Turbo will put the response into a part of the page that is already showing. */
export function isSwap(headers: IncomingHttpHeaders): boolean {
    if (!isHtmx(headers)) {
        return headers['turbo-frame'] !== undefined;
    }

    const isNavigation = headers['hx-boosted'] === 'true' || headers['hx-history-restore-request'] === 'true';

    // htmx 4 says `full` when its target is the body, or when it picks the part out of the response by itself.
    return !isNavigation && headers['hx-request-type'] !== 'full';
}

/**
 * Whether a script's own `fetch()` or XMLHttpRequest is asking, as opposed to a navigation, htmx or Turbo.
 * Browsers send the Sec-Fetch headers only to HTTPS and localhost. Elsewhere a script passes for a navigation,
 * unless it sends X-Requested-With, as jQuery does.
 */
export function isScriptFetch(headers: IncomingHttpHeaders): boolean {
    // The mode alone would not do: Node's fetch(), which applications test with, sends `cors` and no destination.
    const isFetch = headers['sec-fetch-dest'] === 'empty' && headers['sec-fetch-mode'] !== 'navigate';

    // The value matters: Android's WebView sends the name of its app in this header, on navigations too.
    const isXhr = /^XMLHttpRequest$/i.test(String(headers['x-requested-with']));

    // Turbo's Accept names XHTML, as does that of a navigation which a service worker passes on.
    const asksForPage =
        headers.accept?.includes('application/xhtml+xml') === true || headers['x-turbo-request-id'] !== undefined;
    return (isFetch || isXhr) && !asksForPage && !isHtmx(headers);
}

/** `X-Sec-Purpose` is Turbo's, and `Purpose` and `X-Moz` are older browsers'. */
const PURPOSE_HEADERS = ['sec-purpose', 'x-sec-purpose', 'purpose', 'x-moz'];

/** Whether the browser, Turbo or htmx's preload extension is fetching the page ahead of a click. */
export function isPrefetch(headers: IncomingHttpHeaders): boolean {
    return (
        headers['hx-preloaded'] === 'true' || PURPOSE_HEADERS.some((name) => /^prefetch\b/i.test(String(headers[name])))
    );
}

const PAGE_DESTINATIONS = ['document', 'iframe', 'frame', 'empty'];
const ASSET_TYPE = /^(?:image\/|audio\/|video\/|text\/css)/;

/** Whether the browser wants an image, a script or the like. It sends Sec-Fetch-Dest only to secure origins, so Accept counts too. */
export function isAsset(headers: IncomingHttpHeaders): boolean {
    const destination = String(headers['sec-fetch-dest'] ?? 'document');
    return !PAGE_DESTINATIONS.includes(destination) || ASSET_TYPE.test(headers.accept ?? '');
}

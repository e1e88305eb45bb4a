// Fetches a fragment by injecting a request, within the limits on how deep, how many and how slow fragments may be.

import type { Request, ServerInjectResponse } from '@hapi/hapi';

import { hostOf, pageRequestOf, subrequest } from '../../../lib/hapi/requests';
import { pairsWithout } from '../../../lib/http/cookies';
import { withTimeLimit } from '../../../lib/time-limit';
import { recordOf, type Allowance } from '../record';

/** A fragment's response, or the reason why there is none. */
type Fetched = ServerInjectResponse | string;

/** By name, the `name=value` that fragments get in place of what the browser sent. An empty string takes the cookie away. */
export type CookieChanges = ReadonlyMap<string, string>;

const MAX_DEPTH = 3;
const MAX_COUNT = 32;
const TIME_LIMIT_MS = 2000;

/** A nested fragment gives up this much sooner, so that its parent can still show the fallback. */
const NESTING_MARGIN_MS = 100;

/** What the request's own fragments may use. If it is a fragment itself, that is what its page has left. */
export function startAllowance(request: Request): Allowance {
    const page = pageRequestOf(request);
    const outer = page && recordOf(page).allowance;
    const allowance = outer
        ? { depth: outer.depth + 1, deadline: outer.deadline - NESTING_MARGIN_MS, spent: outer.spent }
        : { depth: 0, deadline: Date.now() + TIME_LIMIT_MS, spent: { count: 0 } };

    recordOf(request).allowance = allowance;
    return allowance;
}

/** Counts one more fragment, and gives the reason if it may not be included. */
export function spend({ depth, spent }: Allowance): string | undefined {
    if (depth >= MAX_DEPTH) {
        return `fragments nest more than ${MAX_DEPTH} deep`;
    }

    return ++spent.count > MAX_COUNT ? `the page has more than ${MAX_COUNT} fragments` : undefined;
}

/** These headers describe the body, the cached copy or the connection of the page's request. Accept and Cookie are made anew. */
const NOT_FORWARDED =
    /^(?::|content-|if-|surrogate-)|^(?:accept|accept-encoding|connection|cookie|expect|range|te|transfer-encoding|upgrade)$/;

/** Gets a path's HTML as the page's visitor would. */
export function fetchFragment(page: Request, path: string, cookies: CookieChanges, deadline: number): Promise<Fetched> {
    const { auth } = page;
    const forwarded = Object.entries(page.raw.req.headers).filter(([name]) => !NOT_FORWARDED.test(name));
    const cookie = cookieHeader(page, cookies);
    const headers = { accept: 'text/html', ...Object.fromEntries(forwarded), ...(cookie && { cookie }) };

    const fetching = subrequest(
        page.server,
        {
            url: path,
            authority: hostOf(page) || undefined,
            headers,
            remoteAddress: page.info.remoteAddress,
            auth: auth.isInjected
                ? { strategy: auth.strategy, credentials: auth.credentials, artifacts: auth.artifacts }
                : undefined
        },
        { kind: 'fragment', page }
    );

    const result = fetching.then(usable, () => 'the response broke off');
    return withTimeLimit(
        result,
        Math.max(deadline - Date.now(), 0),
        () => `no answer within the page's ${TIME_LIMIT_MS} ms`
    );
}

function cookieHeader(page: Request, changes: CookieChanges): string {
    const { cookie = '' } = page.raw.req.headers;
    if (changes.size === 0) {
        return cookie;
    }

    const pairs = pairsWithout(cookie, (name) => changes.has(name));
    return [...pairs, ...changes.values()].filter(Boolean).join('; ');
}

function usable(response: ServerInjectResponse): Fetched {
    const { statusCode, headers, request } = response;
    if (statusCode !== 200 && statusCode !== 204) {
        return `status ${statusCode}`;
    }

    // A handler that bypasses hapi leaves no request to ask who it was for.
    const isHtml = statusCode === 204 || /^text\/html/i.test(String(headers['content-type']));
    return isHtml && request ? response : 'not HTML from a hapi handler';
}

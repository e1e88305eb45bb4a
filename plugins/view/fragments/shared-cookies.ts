// A page and its fragments are several requests to the server, but one to the browser. So they must agree on its cookies.

import type { Request, ServerInjectResponse } from '@hapi/hapi';

import { pendingCookies } from '../../../lib/hapi/internals';
import { cookieName, cookiePair, eachCookie, isClearing, sentCookies } from '../../../lib/http/cookies';
import { stateOf } from '../../../lib/request/state';

/** A fragment's response, or the reason why there is none. */
export type Fetched = ServerInjectResponse | string;

/** By name, the `name=value` that fragments get in place of what the browser sent. An empty string takes the cookie away. */
export type CookieChanges = ReadonlyMap<string, string>;

/**
 * What the page is about to set, as far as its fragments must know. That is a cookie that it hands out on a first visit,
 * such as a CSRF token, of which a fragment would make another. And it is the session after a login or logout.
 */
export async function cookieChanges(request: Request, status: number): Promise<CookieChanges> {
    const changes = new Map(unknownTo(request, await pendingCookies(request)).map((pair) => [cookieName(pair), pair]));

    // A response that fails starts no session, but one that it ended stays ended.
    const sessionCookies = stateOf(request).auth.pendingCookies?.() ?? [];
    for (const line of sessionCookies.filter((cookie) => status < 500 || isClearing(cookie))) {
        changes.set(cookieName(line), isClearing(line) ? '' : cookiePair(line));
    }

    return changes;
}

/** The Cookie header for a fragment's request. */
export function changedCookieHeader(request: Request, changes: CookieChanges): string | undefined {
    const { cookie } = request.raw.req.headers;
    if (changes.size === 0) {
        return cookie;
    }

    const pairs: string[] = [];
    eachCookie(cookie ?? '', (name, _, pair) => pairs.push(changes.has(name) ? '' : pair.trim()));
    return [...pairs, ...changes.values()].filter(Boolean).join('; ');
}

/** Of some `name=value` pairs, those whose names the browser does not have yet. */
function unknownTo(request: Request, pairs: string[]): string[] {
    const known = new Set<string>();
    eachCookie(request.raw.req.headers.cookie ?? '', (name) => known.add(name));
    return pairs.filter((pair) => !known.has(cookieName(pair)));
}

/** Fetches side by side. Where two fragments hand out the same new cookie, the later is fetched again with the earlier's. */
export async function fetchInAgreement(
    request: Request,
    paths: string[],
    changes: CookieChanges,
    fetch: (path: string, changes: CookieChanges) => Promise<Fetched>
): Promise<Fetched[]> {
    const results = await Promise.all(paths.map((path) => fetch(path, changes)));
    const handedOut = new Map(changes);

    return Promise.all(
        results.map(async (result, index) => {
            const issued =
                typeof result === 'string' ? [] : sentCookies(result.raw.res).filter((cookie) => !isClearing(cookie));
            const pairs = unknownTo(request, issued.map(cookiePair));
            if (pairs.some((pair) => (handedOut.get(cookieName(pair)) ?? pair) !== pair)) {
                return fetch(paths[index] as string, handedOut);
            }

            pairs.forEach((pair) => handedOut.set(cookieName(pair), pair));
            return result;
        })
    );
}

/** A session that a fragment renewed must reach the browser. The page's own cookie of that name wins, and a failure issues none. */
export function forwardCookies(request: Request): void {
    const { res } = request.raw;
    const fragments = fragmentRequestsOf(request);
    if (fragments.length === 0 || res.statusCode >= 500) {
        return;
    }

    // A login or logout may have come while the page waited for another fragment.
    const cookies = fragments.flatMap((fragment) =>
        sentCookies(fragment.raw.res).filter((cookie) => !isOvertaken(fragment, cookie))
    );

    const own = sentCookies(res);
    const latest = new Map(cookies.map((cookie) => [cookieName(cookie), cookie]));
    own.forEach((cookie) => latest.delete(cookieName(cookie)));
    if (latest.size > 0) {
        res.setHeader('set-cookie', [...latest.values(), ...own]);
    }
}

/** Whether a later login or logout has made the cookie wrong. A fragment may have passed it on from a fragment of its own. */
function isOvertaken(fragment: Request, cookie: string): boolean {
    return (
        stateOf(fragment).auth.isOvertaken?.(cookie) === true ||
        fragmentRequestsOf(fragment).some((nested) => isOvertaken(nested, cookie))
    );
}

function fragmentRequestsOf(request: Request): readonly Request[] {
    return stateOf(request).view.assembly?.requests ?? [];
}

// A page and its fragments are several requests to the server, but one to the browser. So they must agree on its cookies.

import type { Request } from '@hapi/hapi';

import { pendingCookies } from '../../../lib/hapi/internals';
import { cookieName, cookiePair, eachCookie, isClearing, sentCookies } from '../../../lib/http/cookies';
import { stateOf } from '../../../lib/request/state';
import { fetchFragment, type CookieChanges } from './subrequest';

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

/** Of some `name=value` pairs, those whose names the browser does not have yet. */
function unknownTo(request: Request, pairs: string[]): string[] {
    if (pairs.length === 0) {
        return [];
    }

    const known = new Set<string>();
    eachCookie(request.raw.req.headers.cookie ?? '', (name) => known.add(name));
    return pairs.filter((pair) => !known.has(cookieName(pair)));
}

/** Fetches side by side. Where two fragments hand out the same new cookie, the later is fetched again with the earlier's. */
export async function fetchInAgreement(request: Request, paths: string[], changes: CookieChanges, deadline: number) {
    const handedOut = new Map(changes);
    const fetch = (path: string) => fetchFragment(request, path, handedOut, deadline);
    const results = await Promise.all(paths.map(fetch));

    return Promise.all(
        results.map(async (result, index) => {
            const issued =
                typeof result === 'string' ? [] : sentCookies(result.raw.res).filter((cookie) => !isClearing(cookie));
            const pairs = unknownTo(request, issued.map(cookiePair));
            if (pairs.some((pair) => (handedOut.get(cookieName(pair)) ?? pair) !== pair)) {
                return fetch(paths[index] as string);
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

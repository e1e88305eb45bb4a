import type { Request } from '@hapi/hapi';

import { upstreamHeaders } from '../hapi/responses';
import { cookieName, eachCookie, sentCookies } from '../http/cookies';
import { isRead } from '../http/methods';
import { splitVary } from '../http/vary';
import { isSignedIn, stateOf } from '../state';
import type { Decision, Evidence } from './decide';

/** Headers that a CDN or proxy obeys in preference to Cache-Control, and the default one for purge tags. */
export function isEdgeHeader(name: string): boolean {
    return name === 'surrogate-control' || name === 'surrogate-key' || name === 'edge-control' || name === 'x-accel-expires' || name.endsWith('cdn-cache-control');
}

/** Reads the request as its headers are being written. Only then are the final status and every Set-Cookie known. */
export function gatherEvidence(request: Request): Evidence {
    const { auth, raw: { res } } = request;
    const state = stateOf(request);
    const upstream = upstreamHeaders(request.response);
    const cookies = sentCookies(res);

    const sent = (name: string) => res.getHeader(name)?.toString();
    const own = (name: string) => (upstream && sent(name) === String(upstream[name]) ? undefined : sent(name));
    const cacheControl = sent('cache-control');

    return {
        isRead: isRead(request),
        status: res.statusCode,
        policy: state.policy,
        hasAuth: Boolean(auth.mode ?? state.testedAs),
        isSignedIn: isSignedIn(request),
        hasSession: state.identity !== undefined,
        sawSession: state.sawSession,
        needsLogin: state.needsLogin,
        showsFlash: state.showsFlash,
        cookie: cookieKind(cookies, state.suite.cookieNames),
        context: contextKind(request),
        isBlind: state.isBlind && res.statusCode === 304,
        fragments: state.assembly && { ...state.assembly, parts: state.assembly.parts.map((part) => stateOf(part).sharing as Decision) },
        tags: state.tags ?? [],
        cacheControl,
        author: cacheControl !== undefined && own('cache-control') === undefined ? 'upstream' : authorOf(request, cacheControl),
        cdn: state.policy === undefined ? sent('cdn-cache-control') : own('cdn-cache-control'),
        vary: [...splitVary(sent('vary')), ...state.vary],
        hasUpstream: upstream !== undefined && Object.keys(upstream).some((name) => ['cache-control', 'expires'].includes(name) || isEdgeHeader(name)),
        invitesGuess: res.hasHeader('last-modified') && own('expires') === undefined
    };
}

/** What was there before hapi's turn, or is not what hapi would write, is the application's. */
function authorOf(request: Request, header: string | undefined): Evidence['author'] {
    if (header === undefined) {
        return 'nobody';
    }

    if (header === stateOf(request).cacheControl) {
        return 'application';
    }

    const { otherwise, expiresIn, expiresAt } = request.route.settings.cache as { otherwise?: string; expiresIn?: number; expiresAt?: string };
    if (header === otherwise) {
        return 'fallback';
    }

    const ttl = (request.response as { settings?: { ttl: unknown } } | null)?.settings?.ttl;
    return (expiresIn ?? expiresAt ?? ttl) && /^max-age=\d+, must-revalidate/.test(header) ? 'expiry' : 'application';
}

function cookieKind(cookies: string[], suiteNames: ReadonlySet<string>): Evidence['cookie'] {
    if (cookies.length === 0) {
        return 'none';
    }

    return cookies.some((cookie) => suiteNames.has(cookieName(cookie))) ? 'session' : 'application';
}

function contextKind(request: Request): Evidence['context'] {
    const cookies = contextCookies(request);
    if (!cookies) {
        return 'none';
    }

    return cookies.length > 0 ? 'personal' : 'could';
}

/**
 * The request's cookies that the application defined with `server.state()`, as `name=value`.
 * Undefined unless the page has per-request context and there is such a cookie for it to read.
 */
export function contextCookies(request: Request): string[] | undefined {
    const { hasContext, hasRenderedContext, suite } = stateOf(request);
    const names = hasContext || hasRenderedContext ? Object.keys(request.server.states.cookies).filter((name) => !suite.cookieNames.has(name)) : [];
    if (names.length === 0) {
        return undefined;
    }

    const carried: string[] = [];
    eachCookie(request.raw.req.headers.cookie ?? '', (name, value) => {
        if (names.includes(name)) {
            carried.push(`${name}=${value}`);
        }
    });

    return carried;
}

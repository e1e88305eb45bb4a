// Gathers what decide.ts needs to know of a response, and writes the headers that it chooses.
// That runs as the headers leave, because only then are the status and every cookie known.

import type { ServerResponse } from 'node:http';

import type { Request } from '@hapi/hapi';

import { upstreamHeaders } from '../hapi/responses';
import { splitVary } from '../http/cache-control';
import { isRead } from '../http/clients';
import { cookieName, sentCookies } from '../http/cookies';
import { contextCookies, inputsOf, isSignedIn } from '../request/inputs';
import { stateOf, type Assembly, type Inputs } from '../request/state';
import { decide, forbidden, type Decision, type Evidence } from './decide';

/** For a request whose headers have been written. */
export function decisionOf(request: Request): Decision {
    return stateOf(request).decision as Decision;
}

export function sendSharing(request: Request): void {
    const { res } = request.raw;
    const outgoing = {
        status: res.statusCode,
        setCookies: sentCookies(res),
        header: (name: string) => res.getHeader(name)?.toString()
    };

    send(request, decide(gatherEvidence(request, outgoing, stateOf(request).view.assembly)));
}

/** For when the evidence could not be gathered. */
export function forbidStorage(request: Request): void {
    send(request, forbidden(splitVary(request.raw.res.getHeader('vary'))));
}

function send(request: Request, decision: Decision): void {
    const { res } = request.raw;
    const state = stateOf(request);
    const { tagHeader } = state.suite;

    state.decision = decision;
    write(res, 'cache-control', decision.cacheControl);
    write(res, 'vary', decision.vary.join(', ') || undefined);
    write(res, 'cdn-cache-control', decision.cdn);

    if (decision.strips !== 'none' || decision.stripsLifetimes) {
        strip(request, decision, tagHeader.toLowerCase());
    }

    if (decision.surrogateControl) {
        write(res, 'surrogate-control', decision.surrogateControl);
    }

    // Cache-Tag and its relatives take a comma-separated list; Surrogate-Key and xkey take spaces.
    if (decision.tags.length > 0) {
        write(res, tagHeader, [...new Set(decision.tags)].join(/tags?$/i.test(tagHeader) ? ',' : ' '));
    }
}

function write(res: ServerResponse, name: string, value: string | undefined): void {
    if (value === res.getHeader(name)) {
        return;
    }

    if (value === undefined) {
        res.removeHeader(name);
    } else {
        res.setHeader(name, value);
    }
}

function strip(request: Request, { strips, stripsLifetimes }: Decision, tagHeader: string): void {
    const { res } = request.raw;
    const upstream = upstreamHeaders(request.response);

    for (const name of res.getHeaderNames()) {
        const isEdge = isEdgeHeader(name) || name === tagHeader;
        if (!isEdge && name !== 'expires') {
            continue;
        }

        const isUpstreams = upstream !== undefined && String(upstream[name]) === String(res.getHeader(name));

        // The decision has already limited CDN-Cache-Control by the fragments.
        const isLifetime = name === 'expires' || (isEdgeLifetime(name) && name !== 'cdn-cache-control');
        if (isUpstreams || (isEdge && strips === 'all') || (isLifetime && stripsLifetimes)) {
            res.removeHeader(name);
        }
    }
}

/** The response as it stands. */
interface Outgoing {
    readonly status: number;
    readonly setCookies: readonly string[];
    header(name: string): string | undefined;
}

/** Whether a CDN or proxy obeys the header in preference to Cache-Control. */
function isEdgeLifetime(name: string): boolean {
    return (
        ['surrogate-control', 'edge-control', 'x-accel-expires'].includes(name) || name.endsWith('cdn-cache-control')
    );
}

/** Whether the header is meant for a CDN or proxy alone. */
function isEdgeHeader(name: string): boolean {
    return name === 'surrogate-key' || isEdgeLifetime(name);
}

export function gatherEvidence(request: Request, outgoing: Outgoing, assembly?: Assembly): Evidence {
    const { auth, cache, view, suite } = stateOf(request);
    const { policy, resource, tags = [], isConfirmedByDate, isPurged } = cache;
    const { identity, needsLogin, showsFlash } = auth;
    const inputs = inputsOf(request);
    const upstream = upstreamHeaders(request.response);

    // hapi copies a returned stream's headers to the response. Those are not the application's choice.
    const ownHeader = (name: string) => {
        const value = outgoing.header(name);
        return upstream && value === String(upstream[name]) ? undefined : value;
    };

    const cacheControl = outgoing.header('cache-control');
    const isUpstreams = cacheControl !== undefined && ownHeader('cache-control') === undefined;
    const writesTags = policy !== undefined || assembly !== undefined;
    const ownTags = writesTags ? ownHeader(suite.tagHeader.toLowerCase())?.match(/[^ ,]+/g) : undefined;

    // An early 304 cannot know whether the 200 would be compressed, so with a version or date both say that it may be.
    const mayBeCompressed = resource !== undefined && Boolean(request.server.settings.compression);

    return {
        isRead: isRead(request),
        status: outgoing.status,
        policy,
        hasAuth: Boolean(request.auth.mode ?? inputs.testedAuth),
        requiresLogin: request.auth.mode === 'required',
        isSignedIn: isSignedIn(request),
        hasSession: identity !== undefined,
        sawSession: inputs.sawSession,
        needsLogin,
        showsFlash,
        isPurged,
        cookie: cookieKind(request, outgoing.setCookies),
        context: contextKind(request, inputs),
        isConfirmedByDate: isConfirmedByDate && outgoing.status === 304,
        assembly,
        parts: assembly?.requests.map(decisionOf) ?? [],
        tags: ownTags ? [...tags, ...ownTags] : tags,
        cacheControl,
        author: isUpstreams ? 'upstream' : authorOf(request, cacheControl),
        cdn: policy === undefined ? outgoing.header('cdn-cache-control') : ownHeader('cdn-cache-control'),
        vary: [
            ...splitVary(outgoing.header('vary')),
            ...(view.vary ?? []),
            ...(mayBeCompressed ? ['accept-encoding'] : [])
        ],
        hasUpstream: upstream !== undefined && Object.keys(upstream).some(isCachingHeader),
        invitesGuess: outgoing.header('last-modified') !== undefined && ownHeader('expires') === undefined
    };
}

function isCachingHeader(name: string): boolean {
    return ['cache-control', 'expires'].includes(name) || isEdgeHeader(name);
}

/** A Cache-Control is the application's if it was there before hapi's turn, or is not what hapi would write. */
function authorOf(request: Request, header: string | undefined): Evidence['author'] {
    if (header === undefined) {
        return 'nobody';
    }

    if (header === stateOf(request).ownCacheControl) {
        return 'application';
    }

    const { otherwise, expiresIn, expiresAt } = request.route.settings.cache as Record<string, unknown>;
    if (header === otherwise) {
        return 'fallback';
    }

    const ttl = (request.response as { settings?: { ttl: unknown } } | null)?.settings?.ttl;
    return (expiresIn ?? expiresAt ?? ttl) && /^max-age=\d+, must-revalidate/.test(header) ? 'expiry' : 'application';
}

function cookieKind(request: Request, setCookies: readonly string[]): Evidence['cookie'] {
    if (setCookies.length === 0) {
        return 'none';
    }

    const { cookieNames } = stateOf(request).suite;
    return setCookies.some((cookie) => cookieNames.has(cookieName(cookie))) ? 'session' : 'application';
}

function contextKind(request: Request, inputs: Inputs): Evidence['context'] {
    const cookies = contextCookies(request, inputs);

    // hapi also parses cookies that nobody has defined, so a page that caches may keep varies on Cookie in any case.
    if (!cookies) {
        return inputs.usedContext && stateOf(request).cache.policy ? 'could' : 'none';
    }

    return cookies.length > 0 ? 'personal' : 'could';
}

// Gathers what `decide` needs to know of a request and its response.

import type { Request } from '@hapi/hapi';

import { upstreamHeaders } from '../hapi/responses';
import { cookieName } from '../http/cookies';
import { isRead } from '../http/requests';
import { splitVary } from '../http/vary';
import { contextCookies, inputsOf, isSignedIn } from '../request/inputs';
import { stateOf, type Inputs } from '../request/state';
import type { Evidence } from './decide';

/** The response as it stands. */
export interface Outgoing {
    readonly status: number;
    readonly setCookies: readonly string[];
    header(name: string): string | undefined;
}

/** Whether a CDN or proxy obeys the header in preference to Cache-Control. */
export function isEdgeLifetime(name: string): boolean {
    return (
        name === 'surrogate-control' ||
        name === 'edge-control' ||
        name === 'x-accel-expires' ||
        name.endsWith('cdn-cache-control')
    );
}

/** Whether the header is meant for a CDN or proxy alone. */
export function isEdgeHeader(name: string): boolean {
    return name === 'surrogate-key' || isEdgeLifetime(name);
}

export function gatherEvidence(request: Request, outgoing: Outgoing, fragments: Evidence['fragments']): Evidence {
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
    const writesTags = policy !== undefined || fragments !== undefined;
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
        fragments,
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

// Writes the headers that `decide` chooses. It runs as they leave, because only then are the status and every cookie known.

import type { ServerResponse } from 'node:http';

import type { Request } from '@hapi/hapi';

import { upstreamHeaders } from '../hapi/responses';
import { sentCookies } from '../http/cookies';
import { splitVary } from '../http/vary';
import { stateOf } from '../request/state';
import { decide, forbidden, type Decision } from './decide';
import { gatherEvidence, isEdgeHeader, isEdgeLifetime } from './evidence';

/** For a request whose headers have been written. */
export function decisionOf(request: Request): Decision {
    return stateOf(request).decision as Decision;
}

export function sendSharing(request: Request): void {
    const { res } = request.raw;
    const { assembly } = stateOf(request).view;
    const outgoing = {
        status: res.statusCode,
        setCookies: sentCookies(res),
        header: (name: string) => res.getHeader(name)?.toString()
    };
    const fragments = assembly && {
        parts: assembly.requests.map(decisionOf),
        hasFailed: assembly.hasFailed,
        isEsi: assembly.isEsi
    };

    send(request, decide(gatherEvidence(request, outgoing, fragments)));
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

import type { Request } from '@hapi/hapi';

import { upstreamHeaders } from '../hapi/responses';
import { splitVary } from '../http/vary';
import { stateOf } from '../state';
import { decide, type Decision } from './decide';
import { gatherEvidence, isEdgeHeader } from './evidence';

/** Writes what `decide` says. */
export function sendSharing(request: Request): void {
    send(request, decide(gatherEvidence(request)));
}

/** For when the evidence could not be gathered. */
export function forbidStorage(request: Request): void {
    const vary = splitVary(request.raw.res.getHeader('vary'));
    send(request, { cacheControl: 'no-store', cdn: undefined, vary, tags: [], surrogateControl: undefined, strips: 'all', isPersonal: true, dependsOnUser: true });
}

function send(request: Request, decision: Decision): void {
    const { res } = request.raw;
    const state = stateOf(request);
    const { tagHeader } = state.suite;

    const write = (name: string, value: string | undefined) => {
        if (value !== res.getHeader(name)) {
            return value === undefined ? res.removeHeader(name) : res.setHeader(name, value);
        }
    };

    state.sharing = decision;
    write('cache-control', decision.cacheControl);
    write('vary', decision.vary.join(', ') || undefined);
    write('cdn-cache-control', decision.cdn);

    if (decision.strips !== 'none') {
        strip(request, decision.strips, tagHeader.toLowerCase());
    }

    if (decision.surrogateControl) {
        write('surrogate-control', decision.surrogateControl);
    }

    // Cache-Tag and its relatives take a comma-separated list; Surrogate-Key and xkey take spaces.
    if (decision.tags.length > 0) {
        write(tagHeader, [...new Set(decision.tags)].join(/tags?$/i.test(tagHeader) ? ',' : ' '));
    }
}

function strip(request: Request, which: 'upstream' | 'all', tagHeader: string): void {
    const { res } = request.raw;
    const upstream = upstreamHeaders(request.response);

    for (const name of res.getHeaderNames()) {
        const isEdge = isEdgeHeader(name) || name === tagHeader;
        const isUpstream = upstream !== undefined && String(upstream[name]) === String(res.getHeader(name));
        if (isUpstream ? isEdge || name === 'expires' : isEdge && which === 'all') {
            res.removeHeader(name);
        }
    }
}

import type { Request, ServerInjectResponse } from '@hapi/hapi';

import { errandOf, subrequest } from '../../../lib/hapi/subrequests';
import { withTimeLimit } from '../../../lib/time-limit';

const MAX_DEPTH = 3;
const MAX_COUNT = 32;
const TIME_LIMIT_MS = 2000;

/** A nested fragment gives up this much sooner, so that its parent can still show the fallback. */
const NESTING_MARGIN_MS = 100;

/** They describe the caller's own body, copy or connection. */
const NOT_FORWARDED = /^(?::|content-|if-|surrogate-)|^(?:accept-encoding|connection|expect|range|te|transfer-encoding|upgrade)$/;

export interface Allowance {
    readonly depth: number;
    readonly deadline: number;

    /** Shared by a page and all that is nested in it. */
    readonly spent: { count: number };
}

declare module '../../../lib/hapi/subrequests' {
    interface Errand {
        /** The request is for a fragment. */
        allowance?: Allowance;
    }
}

export function allowanceOf(request: Request): Allowance {
    return errandOf(request)?.allowance ?? { depth: 0, deadline: Date.now() + TIME_LIMIT_MS, spent: { count: 0 } };
}

/** Counts one more fragment, and gives the reason if it may not be included. */
export function spend({ depth, spent }: Allowance): string | undefined {
    if (depth >= MAX_DEPTH) {
        return `fragments nest more than ${MAX_DEPTH} deep`;
    }

    return ++spent.count > MAX_COUNT ? `the page has more than ${MAX_COUNT} fragments` : undefined;
}

/** Gets a path's HTML as the caller, with `cookies` beside the caller's own. A string is the reason for failing. */
export function fetchFragment(request: Request, path: string, cookies: string[], { depth, deadline, spent }: Allowance): Promise<ServerInjectResponse | string> {
    const { auth, info } = request;
    const headers = Object.fromEntries(Object.entries(request.raw.req.headers).filter(([name]) => !NOT_FORWARDED.test(name)));

    headers.accept = 'text/html';
    if (cookies.length > 0) {
        headers.cookie = [headers.cookie ?? [], cookies].flat().join('; ');
    }

    const fetching = subrequest(request.server, {
        url: path,
        authority: info.host || undefined,
        headers,
        remoteAddress: info.remoteAddress,
        auth: auth.isInjected ? { strategy: auth.strategy, credentials: auth.credentials, artifacts: auth.artifacts } : undefined
    }, { caller: request, allowance: { depth: depth + 1, deadline: deadline - NESTING_MARGIN_MS, spent } });

    const result = fetching.then(usable, () => 'the response broke off');
    return withTimeLimit(result, Math.max(deadline - Date.now(), 0), () => `no answer within the page's ${TIME_LIMIT_MS} ms`);
}

function usable(response: ServerInjectResponse): ServerInjectResponse | string {
    const { statusCode, headers, request } = response;
    if (statusCode !== 200 && statusCode !== 204) {
        return `status ${statusCode}`;
    }

    // A handler that bypasses hapi leaves no request to ask who it was for.
    const isHtml = statusCode === 204 || /^text\/html/i.test(String(headers['content-type']));
    return isHtml && request ? response : 'not HTML from a hapi handler';
}

import type { Request, ServerInjectResponse } from '@hapi/hapi';

import { withTimeLimit } from '../../lib/time-limit';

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

const ALLOWANCE = Symbol('ironbound');

function inherited(request: Request): Allowance | undefined {
    return (request.plugins as { [ALLOWANCE]?: Allowance })[ALLOWANCE];
}

export function isSubrequest(request: Request): boolean {
    return inherited(request) !== undefined;
}

export function allowanceOf(request: Request): Allowance {
    return inherited(request) ?? { depth: 0, deadline: Date.now() + TIME_LIMIT_MS, spent: { count: 0 } };
}

/** Counts one more fragment, and gives the reason if it may not be included. */
export function spend({ depth, spent }: Allowance): string | undefined {
    if (depth >= MAX_DEPTH) {
        return `fragments nest more than ${MAX_DEPTH} deep`;
    }

    return ++spent.count > MAX_COUNT ? `the page has more than ${MAX_COUNT} fragments` : undefined;
}

/** Gets a path's HTML as the caller. A string is the reason for failing. */
export async function fetchFragment(request: Request, path: string, { depth, deadline, spent }: Allowance): Promise<ServerInjectResponse | string> {
    const { auth, info } = request;
    const forwarded = Object.entries(request.raw.req.headers).filter(([name]) => !NOT_FORWARDED.test(name));

    const fetching = request.server.inject({
        url: path,
        authority: info.host || undefined,
        headers: { ...Object.fromEntries(forwarded), accept: 'text/html' },
        remoteAddress: info.remoteAddress,
        auth: auth.isInjected ? { strategy: auth.strategy, credentials: auth.credentials, artifacts: auth.artifacts } : undefined,
        plugins: { [ALLOWANCE]: { depth: depth + 1, deadline: deadline - NESTING_MARGIN_MS, spent } }
    });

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

import type { IncomingHttpHeaders } from 'node:http';

import type { Request, ServerInjectResponse } from '@hapi/hapi';

import { hostOf } from '../../../lib/hapi/routes';
import { subrequest } from '../../../lib/hapi/subrequests';
import { memoize } from '../../../lib/memo';
import { withTimeLimit } from '../../../lib/time-limit';
import { changedCookieHeader, type CookieChanges, type Fetched } from './cookies';
import { TIME_LIMIT_MS, type Allowance } from './limits';

/** These headers describe the body, the cached copy or the connection of the page's request. */
const OF_THE_PAGE =
    /^(?::|content-|if-|surrogate-)|^(?:accept-encoding|connection|expect|range|te|transfer-encoding|upgrade)$/;
const isForwarded = memoize((name) => !OF_THE_PAGE.test(name) && name !== 'accept' && name !== 'cookie');

/** Gets a path's HTML as the page's visitor would. */
export function fetchFragment(
    page: Request,
    path: string,
    cookies: CookieChanges,
    { deadline }: Allowance
): Promise<Fetched> {
    const { auth, info } = page;
    const cookie = changedCookieHeader(page, cookies);
    const headers: IncomingHttpHeaders = { accept: 'text/html' };

    for (const name of Object.keys(page.raw.req.headers).filter(isForwarded)) {
        headers[name] = page.raw.req.headers[name];
    }

    if (cookie) {
        headers.cookie = cookie;
    }

    const fetching = subrequest(
        page.server,
        {
            url: path,
            authority: hostOf(page) || undefined,
            headers,
            remoteAddress: info.remoteAddress,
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

function usable(response: ServerInjectResponse): Fetched {
    const { statusCode, headers, request } = response;
    if (statusCode !== 200 && statusCode !== 204) {
        return `status ${statusCode}`;
    }

    // A handler that bypasses hapi leaves no request to ask who it was for.
    const isHtml = statusCode === 204 || /^text\/html/i.test(String(headers['content-type']));
    return isHtml && request ? response : 'not HTML from a hapi handler';
}

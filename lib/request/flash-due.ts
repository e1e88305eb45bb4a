// Which responses show flash messages. A message is shown once, so it must not go into a response that nobody will read.

import type { Request } from '@hapi/hapi';

import { purposeOf } from '../hapi/requests';
import { acceptanceOf } from '../http/accept';
import { isAsset, isHtmx, isPrefetch, isScriptFetch, isSwap } from '../http/clients';
import { stateOf } from './state';

/** Whether a page in answer to this request would get flash messages. By default only a whole page does. */
export function isFlashDue(request: Request): boolean {
    const { suite, view } = stateOf(request);
    if (!suite.auth?.isFlashWaiting(request) || request.method === 'head' || purposeOf(request)) {
        return false;
    }

    const { headers } = request.raw.req;
    const wantsJson = view.format === 'json' || acceptanceOf(request).preferred === 'json';
    if (wantsJson || isPrefetch(headers) || isAsset(headers)) {
        return false;
    }

    const isPart = isSwap(headers) || isScriptFetch(headers);
    return view.flash ?? !isPart;
}

/** Whether a page with this status is one that its reader stays on. */
export function isShown(status: number): boolean {
    return status < 300 || (status >= 400 && status < 500);
}

/** Whether htmx will drop the body of a response with these headers, and load another page. */
export function isHtmxRedirect(request: Request, headers: Readonly<Record<string, unknown>>): boolean {
    // The auth plugin's HX-Redirect to the login page is not among the headers until they are written.
    const goesToLogin = request.auth.mode === 'required' && !request.auth.isAuthenticated;
    const hasTarget = Boolean(headers['hx-redirect'] ?? headers['hx-location']);
    const reloads = String(headers['hx-refresh']) === 'true';
    return isHtmx(request.raw.req.headers) && (goesToLogin || hasTarget || reloads);
}

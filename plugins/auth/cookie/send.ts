import type { Request } from '@hapi/hapi';

import { cookieName, sentCookies } from '../../../lib/http/cookies';
import { stateOf } from '../../../lib/state';
import type { Registry } from '../registry';
import { visitsOf, type Visit } from '../session/visit';
import { clearingCookie } from './set-cookie';

/** A request that fails starts and changes no session, but one that it ended stays ended. */
function cookieOf(request: Request, visit: Visit): string | undefined {
    const { res } = request.raw;
    const { cookie } = visit.strategy.settings;
    if (visit.issued && res.statusCode < 500) {
        return visit.isRenewal && sentCookies(res).map(cookieName).includes(cookie.name) ? undefined : visit.issued;
    }

    return visit.isCleared ? clearingCookie(cookie) : undefined;
}

/** Sends the session cookies, and reports what only the finished request shows. */
export function sendCookies(request: Request, registry: Registry): void {
    const { auth, raw: { res } } = request;
    const state = stateOf(request);

    // Injected credentials count as a session too.
    if (auth.isAuthenticated && registry.has(auth.strategy)) {
        state.identity ??= '';
    }

    for (const visit of visitsOf(request)) {
        const cookie = cookieOf(request, visit);
        if (cookie) {
            res.setHeader('set-cookie', [...sentCookies(res), cookie]);
        }

        state.needsLogin ||= visit.loginUrl !== undefined && !auth.isAuthenticated;
    }
}

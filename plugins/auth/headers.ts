import type { Request } from '@hapi/hapi';

import { factsOf } from '../../lib/facts';
import { forbidStorage, makePrivate, ownCacheControl, sentHeader } from '../../lib/sharing';
import type { Registry } from './registry';
import { clearingCookie } from './set-cookie';
import { visitsOf, type Visit } from './visit';

/** A request that fails starts and changes no session, but one that it ended stays ended. */
function cookieOf(visit: Visit, status: number): string | undefined {
    if (visit.issued && status < 500) {
        return visit.issued;
    }

    return visit.isCleared ? clearingCookie(visit.strategy.settings.cookie) : undefined;
}

export function sendCookies(request: Request): void {
    const { res } = request.raw;
    for (const visit of visitsOf(request)) {
        const cookie = cookieOf(visit, res.statusCode);
        if (cookie) {
            res.setHeader('set-cookie', [res.getHeader('set-cookie') ?? [], cookie].flat() as string[]);
        }
    }
}

/** Keeps sessions out of caches, with or without the cache plugin. */
export function protectSession(request: Request, registry: Registry): void {
    const { auth, raw: { res } } = request;
    const facts = factsOf(request);

    if (!auth.isAuthenticated && visitsOf(request).some((visit) => visit.loginUrl)) {
        forbidStorage(request);
        return;
    }

    if (facts.hasPolicy) {
        return;
    }

    const setsCookie = res.hasHeader('set-cookie') && setsSessionCookie(request, registry);
    const isSignedIn = facts.identity !== undefined || (auth.isAuthenticated && registry.has(auth.strategy));
    if (!setsCookie && !isSignedIn) {
        return;
    }

    const isOwn = ownCacheControl(request) !== undefined;
    if (!isOwn && (sentHeader(request, 'cache-control') ?? 'no-cache') === 'no-cache') {
        forbidStorage(request);
    }
    else if (setsCookie || !isOwn) {
        makePrivate(request);
    }
}

function setsSessionCookie(request: Request, registry: Registry): boolean {
    const cookies = [request.raw.res.getHeader('set-cookie')].flat() as string[];
    return cookies.some((cookie) => registry.cookieNames.has(cookie.slice(0, cookie.indexOf('='))));
}

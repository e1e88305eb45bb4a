import type { Request } from '@hapi/hapi';

import { factsOf } from '../../lib/facts';
import { cookieName, sentCookies } from '../../lib/sent-cookies';
import { forbidStorage, makePrivate, sentHeader } from '../../lib/sharing';
import type { Registry } from './registry';
import { clearingCookie } from './set-cookie';
import { visitsOf, type Visit } from './visit';

/** A request that fails starts and changes no session, but one that it ended stays ended. */
function cookieOf(request: Request, visit: Visit): string | undefined {
    const { cookie } = visit.strategy.settings;
    if (visit.issued && request.raw.res.statusCode < 500) {
        return visit.isRenewal && sentCookies(request).map(cookieName).includes(cookie.name) ? undefined : visit.issued;
    }

    return visit.isCleared ? clearingCookie(cookie) : undefined;
}

export function sendCookies(request: Request): void {
    for (const visit of visitsOf(request)) {
        const cookie = cookieOf(request, visit);
        if (cookie) {
            request.raw.res.setHeader('set-cookie', [...sentCookies(request), cookie]);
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

    const setsCookie = res.hasHeader('set-cookie') && sentCookies(request).some((cookie) => registry.cookieNames.has(cookieName(cookie)));
    const isSignedIn = facts.identity !== undefined || (auth.isAuthenticated && registry.has(auth.strategy));
    if (!setsCookie && !isSignedIn) {
        return;
    }

    // What differs from hapi's fallback, or was there before it, is the application's own.
    const header = sentHeader(request, 'cache-control');
    const { otherwise } = request.route.settings.cache as { otherwise?: string };
    const isOwn = header !== undefined && (header !== otherwise || header === facts.cacheControl);

    if (!isOwn && (header ?? 'no-cache') === 'no-cache') {
        forbidStorage(request);
    }
    else if (setsCookie || !isOwn) {
        makePrivate(request);
    }
}

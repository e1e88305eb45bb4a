import type { Request, ResponseObject } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import { isError, type Response } from '../../../lib/hapi/responses';
import { acceptanceOf } from '../../../lib/http/accept';
import { localPath } from '../../../lib/http/local-path';
import { isRead } from '../../../lib/http/methods';
import { syncResult } from '../../../lib/options/results';
import { visitsOf } from '../session/visit';
import type { Strategy } from '../strategy';

/** Where to send a request that has no session, or undefined if it should get a 401. */
export function loginUrl(request: Request, strategy: Strategy): string | undefined {
    const redirectTo = strategy.routeSettings(request).redirectTo ?? strategy.settings.redirectTo;
    if (!redirectTo || !isNavigation(request)) {
        return undefined;
    }

    const url: unknown = typeof redirectTo === 'function' ? syncResult(redirectTo(request), 'redirectTo must not be async') : redirectTo;
    if (url && typeof url !== 'string') {
        throw new CodedError('IRONBOUND_INVALID_RESULT', 'redirectTo must return a URL or false');
    }

    return url ? withNext(url as string, request) : undefined;
}

function isNavigation(request: Request): boolean {
    const { html, preferred } = acceptanceOf(request);
    if (preferred || !html) {
        return preferred === 'html';
    }

    return (request.raw.req.headers['sec-fetch-mode'] ?? 'navigate') === 'navigate';
}

function withNext(url: string, request: Request): string | undefined {
    if (!isRead(request)) {
        return url;
    }

    // A login page that itself requires a session would redirect for ever.
    if (url.replace(/[?#].*/, '') === request.path) {
        return undefined;
    }

    // The URL as it was asked for, before any rewriting. A proxy may send it with a scheme and host.
    const next = encodeURIComponent((request.raw.req.url as string).replace(/^https?:\/\/[^/]*/i, ''));
    return url.replace(/^[^#]*/, (base) => `${base}${base.includes('?') ? '&' : '?'}next=${next}`);
}

/** The redirect of the first strategy that asked for one. */
export function loginRedirect(request: Request): ResponseObject | undefined {
    const url = visitsOf(request).find((visit) => visit.loginUrl)?.loginUrl;
    return url ? request.generateResponse('').redirect(url).code(303) : undefined;
}

/** Redirects once the route's later strategies have found nothing either. A strategy's own refusal stands. */
export function redirectUnauthenticated(request: Request, response: Response): ResponseObject | undefined {
    const isUnanswered = isError(response) && response.output.statusCode === 401 && request.auth.strategy === null;
    return isUnanswered ? loginRedirect(request) : undefined;
}

/** Only printable ASCII can go into a Location header as it is. */
export function returnTo(next: unknown, fallback = '/'): string {
    return localPath(next) !== undefined && /^[ -~]+$/.test(next as string) ? next as string : fallback;
}

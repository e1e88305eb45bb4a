// Sends a visitor without a session to the login page, and back afterwards.

import type { Request, ResponseObject } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import { hostOf } from '../../../lib/hapi/requests';
import { isError, type Response } from '../../../lib/hapi/responses';
import { acceptanceOf } from '../../../lib/http/accept';
import { isHtmx, isRead, isSwap, localPath } from '../../../lib/http/clients';
import { syncResult } from '../../../lib/options';
import { findRecord, recordOf } from '../record';
import type { Strategy } from '../strategies';
import { matchesHost } from './origin';

/** Call it when a strategy finds no session on a route that requires one. A request that gets no URL is answered with 401. */
export function chooseLoginUrl(request: Request, strategy: Strategy): void {
    const { settings } = strategy;
    const redirectTo = strategy.routeSettings(request).redirectTo ?? settings.redirectTo;
    if (!redirectTo || !(isHtmx(request.raw.req.headers) || isNavigation(request))) {
        return;
    }

    const url: unknown =
        typeof redirectTo === 'function' ? syncResult(redirectTo(request), 'redirectTo must not be async') : redirectTo;
    if (!url) {
        return;
    }

    if (typeof url !== 'string') {
        throw new CodedError('IRONBOUND_INVALID_RESULT', 'redirectTo must return a URL or false');
    }

    // A login page that itself requires a session would redirect for ever.
    if (!isRead(request) || url.replace(/[?#].*/, '') !== request.path) {
        recordOf(request).loginUrl ??= withNext(url, settings.nextParam, pageOf(request));
    }
}

function isNavigation(request: Request): boolean {
    const { html, preferred } = acceptanceOf(request);
    if (preferred || !html) {
        return preferred === 'html';
    }

    return (request.raw.req.headers['sec-fetch-mode'] ?? 'navigate') === 'navigate';
}

function withNext(url: string, param: string | false, next: string | undefined): string {
    return url.replace(/^[^#]*/, (base) => {
        const query = base.split('?')[1];
        if (next === undefined || !param || new URLSearchParams(query).has(param)) {
            return base;
        }

        return `${base}${query === undefined ? '?' : '&'}${param}=${encodeURIComponent(next)}`;
    });
}

/** The page to come back to. For an htmx swap that is the one in the address bar, and not the part's URL. */
function pageOf(request: Request): string | undefined {
    const { headers, url } = request.raw.req;

    // The URL as it was asked for, before any rewriting. A proxy may send it with a scheme and host.
    const page =
        (isSwap(headers) ? (headers['hx-current-url'] as string | undefined) : undefined) ??
        (isRead(request) ? url : referringPageOf(request));
    return page?.replace(/^https?:\/\/[^/]*/i, '');
}

/** The page of this site that a form was sent from. The form's own URL may have no page to show. */
function referringPageOf(request: Request): string | undefined {
    const { referer = '' } = request.raw.req.headers;
    if (!/^https?:/.test(referer) || !matchesHost(referer, hostOf(request))) {
        return undefined;
    }

    const { pathname, search } = new URL(referer);
    return returnTo(pathname + search, '') || undefined;
}

/** The redirect to the login page, if one was chosen. htmx gets none: it would put the login page into its target. */
export function loginRedirect(request: Request): ResponseObject | undefined {
    const url = findRecord(request)?.loginUrl;
    return url && !isHtmx(request.raw.req.headers) ? request.generateResponse('').redirect(url).code(303) : undefined;
}

/** Call it as the headers are written, so that htmx is sent to the login page whatever an extension has made of the 401. */
export function finishRedirect(request: Request): void {
    const { req, res } = request.raw;
    const { auth } = request;
    const record = findRecord(request);
    if (!record?.loginUrl || auth.isAuthenticated) {
        return;
    }

    record.needsLogin = true;
    if (isHtmx(req.headers) && res.statusCode === 401 && auth.strategy === null && !res.hasHeader('hx-redirect')) {
        res.setHeader('hx-redirect', record.loginUrl);
    }
}

/** Redirects once the route's later strategies have found nothing either. A strategy's own refusal stands. */
export function redirectUnauthenticated(request: Request, response: Response): ResponseObject | undefined {
    const isUnanswered = isError(response) && response.output.statusCode === 401 && request.auth.strategy === null;
    return isUnanswered ? loginRedirect(request) : undefined;
}

/** Only printable ASCII can go into a Location header as it is. */
export function returnTo(next: unknown, fallback = '/'): string {
    return localPath(next) !== undefined && /^[ -~]+$/.test(next as string) ? (next as string) : fallback;
}

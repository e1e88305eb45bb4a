// What the Origin and Sec-Fetch-Site headers say about where a request comes from.

import { forbidden } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { logWarning, refusal } from '../../../lib/errors';
import { hostOf } from '../../../lib/hapi/requests';
import { isSafe } from '../../../lib/http/clients';
import type { Strategy } from '../strategies';

const OPT_OUT = "give the route plugins['iron-cookie'].crossOrigin";

/** Most browsers accept a Secure cookie from these hosts without HTTPS. */
const OWN_MACHINE = /(?:^|\.)localhost$|^127\.[\d.]+$|^\[::1\]$/;

/** Browsers say where a request comes from and pages cannot forge it, so no token is needed. */
export function assertSameOrigin(request: Request, strategy: Strategy): void {
    if (isSafe(request) || strategy.routeSettings(request).crossOrigin) {
        return;
    }

    const { origin, 'sec-fetch-site': site } = request.raw.req.headers;
    const reason = whyCrossOrigin(site, origin, hostOf(request));
    if (reason && !strategy.settings.trustedOrigins.includes(origin as string)) {
        throw refusal(
            request,
            forbidden('Cross-origin request refused'),
            'IRONBOUND_CROSS_ORIGIN',
            `${reason}. ${adviceFor(origin)}`
        );
    }
}

/** Call it at a login. Over plain HTTP a browser drops a Secure cookie without a word, and the user just sees the form again. */
export function warnOfPlainHttp(request: Request, strategy: Strategy): void {
    const { name, isSecure } = strategy.settings.cookie;
    const { origin = '' } = request.raw.req.headers;
    const isPlainHttp = origin.startsWith('http://') && matchesHost(origin, hostOf(request));

    if (isSecure && isPlainHttp && !OWN_MACHINE.test(new URL(origin).hostname) && !strategy.hasWarnedOfPlainHttp) {
        strategy.hasWarnedOfPlainHttp = true;
        const problem = `A login came over plain HTTP, where browsers drop the Secure cookie ${name}`;
        logWarning(request.server, `${problem}. Use HTTPS, or set cookie.isSecure to false`);
    }
}

/** A request that does not name its origin cannot be let in by `trustedOrigins`. */
function adviceFor(origin: string | undefined): string {
    if (origin === 'null') {
        return `If the form is your own, send its page with Referrer-Policy: same-origin. If it is another site's, ${OPT_OUT}`;
    }

    const remedy = origin === undefined ? OPT_OUT : `list the origin in trustedOrigins or ${OPT_OUT}`;
    return `If that is expected, as for an OIDC form_post callback, ${remedy}`;
}

function whyCrossOrigin(site: unknown, origin: string | undefined, host: string): string | undefined {
    if (site !== undefined) {
        return site === 'same-origin' || site === 'none' ? undefined : 'Sec-Fetch-Site is neither same-origin nor none';
    }

    if (origin === 'null') {
        return 'Origin is null, as browsers send it over plain HTTP under Referrer-Policy: no-referrer';
    }

    return origin === undefined || matchesHost(origin, host) ? undefined : 'Origin does not match Host';
}

/** Behind a proxy the scheme is unknown, so the origin's own decides which port is the default. */
export function matchesHost(origin: string, host: string): boolean {
    try {
        const url = new URL(origin);
        return url.host === new URL(`${url.protocol}//${host}`).host;
    } catch {
        return false;
    }
}

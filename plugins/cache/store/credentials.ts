// What a request's headers, cookies and credentials mean to the store.

import { format } from 'node:util';

import type { Request } from '@hapi/hapi';

import { eachCookie } from '../../../lib/http/cookies';
import { isApplicationCookie, isSignedIn } from '../../../lib/request/inputs';
import { stateOf } from '../../../lib/request/state';
import { toMatcher, type StoreSettings } from '../policy/store-settings';

/** Set by the scripts of Google, Meta, Microsoft, TikTok, Hotjar and Matomo, and read only by them. */
const isAnalyticsName = toMatcher([
    '_ga',
    '_ga_*',
    '_gid',
    '_gat',
    '_gat_*',
    '_gac_*',
    '_gcl_*',
    '__utm*',
    '__gads',
    '__gpi',
    '_fbp',
    '_fbc',
    '_clck',
    '_clsk',
    '_uetsid',
    '_uetvid',
    '_ttp',
    '_hj*',
    '_pk_*'
]);

/** `suite` is a session or flash cookie, and `application` one that was defined with `server.state()`. */
export type CookieKind = 'suite' | 'ignored' | 'application' | 'analytics' | 'unknown';

export interface Cookie {
    readonly name: string;
    readonly value: string;
    readonly kind: CookieKind;
}

export function cookieKind(request: Request, name: string, settings: StoreSettings): CookieKind {
    if (stateOf(request).suite.cookieNames.has(name)) {
        return 'suite';
    }

    if (settings.ignoresCookie(name)) {
        return 'ignored';
    }

    if (isApplicationCookie(request, name)) {
        return 'application';
    }

    return isAnalyticsName(name) ? 'analytics' : 'unknown';
}

/**
 * The request's headers, each with its earlier value too if an extension has changed or deleted it, as to keep a secret out of a log.
 * The response may depend on either value.
 */
export function seenHeaders(request: Request): Record<string, string | undefined> {
    const { arrivedHeaders } = stateOf(request);
    const headers = { ...request.headers } as Record<string, string | undefined>;

    for (const name in arrivedHeaders) {
        // It may have become any kind of value, as through `validate.headers`.
        if (headers[name] !== arrivedHeaders[name]) {
            headers[name] = format('%s; %s', arrivedHeaders[name], headers[name] ?? '');
        }
    }

    return headers;
}

/** hapi's own `info.host` is that of the latest URL that an extension has passed to `setUrl`. */
export function arrivedHost(request: Request): string | undefined {
    const headers = stateOf(request).arrivedHeaders!;
    return headers.host ?? (headers[':authority'] as string | undefined);
}

export function cookiesOf(request: Request, settings: StoreSettings): Cookie[] {
    const cookies: Cookie[] = [];
    eachCookie(seenHeaders(request).cookie ?? '', (name, value) => {
        cookies.push({ name, value, kind: cookieKind(request, name, settings) });
    });

    return cookies;
}

/** Whether anything in the request could say who sent it, also if no auth scheme has looked. */
export function carriesCredentials(request: Request, cookies: readonly Cookie[]): boolean {
    const hasCookie = cookies.some(({ kind }) => kind === 'suite' || kind === 'application');
    return hasCookie || isSignedIn(request) || seenHeaders(request).authorization !== undefined;
}

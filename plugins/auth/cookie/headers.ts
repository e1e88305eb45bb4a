// Reads the Cookie header, and writes Set-Cookie lines.

import type { Request, Server } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import { eachCookie } from '../../../lib/http/cookies';
import type { CookieSettings } from '../settings';

/** How many values of one name are tried. Each may cost a MAC for each password. */
const MAX_VALUES = 8;

/** What browsers keep of a cookie's name and value together. */
const MAX_BYTES = 4096;

const DEFAULT_SCOPE = '; Path=/';

// What hapi's strict parser accepts.
const STRICT_NAME = /^[^\0- ()<>@,;:\\"/[\]?={}\x7f]+$/;
const STRICT_VALUE = /^[^\0- ",;\\\x7f]*$/;

/** A browser sends a name more than once when it holds cookies for several paths or domains. */
export function cookieValues(request: Request, wanted: string): string[] {
    const values: string[] = [];
    eachCookie(request.raw.req.headers.cookie ?? '', (name, value) => {
        if (name === wanted && values.length < MAX_VALUES) {
            values.push(value);
        }
    });

    return values;
}

/**
 * The Cookie header as hapi should see it: without session cookies, and without other programs' cookies that
 * would make it answer 400. Cookies that the application defined stay, whatever they hold.
 */
export function forHapi(header: string, states: Server['states'], sessionNames: ReadonlySet<string>): string {
    const kept: string[] = [];
    eachCookie(header, (name, value, pair) => {
        // hapi keeps cookies in a plain object, and fails on a name such as "constructor".
        if (sessionNames.has(name) || name in Object.prototype) {
            return;
        }

        const parses = !states.settings.strictHeader || (STRICT_NAME.test(name) && STRICT_VALUE.test(value));
        if (name in states.cookies || parses) {
            kept.push(pair);
        }
    });

    return kept.join(';');
}

export function assertFits(name: string, value: string, advice: string): void {
    const size = name.length + value.length;
    if (size > MAX_BYTES) {
        const message = `Cookie ${name} would be ${size} bytes and the limit is ${MAX_BYTES}; ${advice}`;
        throw new CodedError('IRONBOUND_COOKIE_TOO_LARGE', message);
    }
}

/** Without `expires`, the browser drops the cookie when it closes. */
export function issuingLine(cookie: CookieSettings, value: string, expires: number | false): string {
    const lifetime = expires ? lifetimeOf(Math.ceil((expires - Date.now()) / 1000), expires) : '';
    return `${cookie.name}=${value}${lifetime}${flagsOf(cookie)}${scopeOf(cookie) ?? DEFAULT_SCOPE}`;
}

/** Clears the cookie where the settings put it, or in the scope that a session records from earlier settings. */
export function clearingLine(
    cookie: CookieSettings,
    { scope }: { scope?: string } = { scope: scopeOf(cookie) }
): string {
    return `${cookie.name}=${lifetimeOf(0, 0)}${flagsOf(cookie)}${scope ?? DEFAULT_SCOPE}`;
}

/** The attributes by which a browser keeps cookies of one name side by side. Undefined for the defaults. */
export function scopeOf({ isPartitioned, domain, path }: CookieSettings): string | undefined {
    const scope = `${isPartitioned ? '; Partitioned' : ''}${domain ? `; Domain=${domain}` : ''}; Path=${path}`;
    return scope === DEFAULT_SCOPE ? undefined : scope;
}

function lifetimeOf(seconds: number, expires: number): string {
    return `; Max-Age=${seconds}; Expires=${new Date(expires).toUTCString()}`;
}

function flagsOf({ isSecure, isHttpOnly, isSameSite }: CookieSettings): string {
    return `${isSecure ? '; Secure' : ''}${isHttpOnly ? '; HttpOnly' : ''}${isSameSite ? `; SameSite=${isSameSite}` : ''}`;
}

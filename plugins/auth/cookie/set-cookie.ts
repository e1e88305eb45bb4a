import { CodedError } from '../../../lib/errors';
import type { CookieSettings } from '../settings';

/** What browsers keep of a cookie's name and value together. */
const MAX_COOKIE_BYTES = 4096;

const DEFAULT_SCOPE = '; Path=/';

export function assertFits(name: string, value: string, advice: string): void {
    const size = name.length + value.length;
    if (size > MAX_COOKIE_BYTES) {
        const problem = `Cookie ${name} would be ${size} bytes and the limit is ${MAX_COOKIE_BYTES}`;
        throw new CodedError('IRONBOUND_COOKIE_TOO_LARGE', `${problem}; ${advice}`);
    }
}

export function issuingCookie(
    cookie: CookieSettings,
    value: string,
    { exp, persistent }: { exp: number; persistent: boolean }
): string {
    const lifetime = `; Max-Age=${Math.ceil((exp - Date.now()) / 1000)}; Expires=${new Date(exp).toUTCString()}`;
    return `${cookie.name}=${value}${persistent ? lifetime : ''}${flags(cookie)}${scopeOf(cookie) ?? DEFAULT_SCOPE}`;
}

/** Clears the cookie where the settings put it, or in the scope that a session records from earlier settings. */
export function clearingCookie(
    cookie: CookieSettings,
    { scope }: { scope?: string } = { scope: scopeOf(cookie) }
): string {
    return `${cookie.name}=; Max-Age=0; Expires=${new Date(0).toUTCString()}${flags(cookie)}${scope ?? DEFAULT_SCOPE}`;
}

/** The attributes by which a browser keeps cookies of one name side by side. Undefined for the defaults. */
export function scopeOf({ isPartitioned, domain, path }: CookieSettings): string | undefined {
    const scope = `${isPartitioned ? '; Partitioned' : ''}${domain ? `; Domain=${domain}` : ''}; Path=${path}`;
    return scope === DEFAULT_SCOPE ? undefined : scope;
}

function flags({ isSecure, isHttpOnly, isSameSite }: CookieSettings): string {
    return `${isSecure ? '; Secure' : ''}${isHttpOnly ? '; HttpOnly' : ''}${isSameSite ? `; SameSite=${isSameSite}` : ''}`;
}

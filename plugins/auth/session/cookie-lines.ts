import { cookieName, sentCookies } from '../../../lib/http/cookies';
import { cookieValues } from '../cookie/header';
import { clearingCookie, scopeOf } from '../cookie/set-cookie';
import type { CookieSettings } from '../settings';
import { sessionsIn } from './request-cookies';
import type { CookieChange, RequestSession } from './request-session';

/** The change's own Set-Cookie line, with those that remove the cookies which it would not replace. */
export function cookieLines(requestSession: RequestSession, { kind, line }: CookieChange): string[] {
    const changesUser = kind === 'login' || kind === 'new user' || kind === 'logout';
    return [...clearOtherScopes(requestSession), line, ...(changesUser ? clearLegacyCookie(requestSession) : [])];
}

/** The browser keeps a cookie that was set with another domain or path beside the new one, and would go on sending it. */
function clearOtherScopes({
    cookies,
    strategy: {
        settings: { cookie }
    }
}: RequestSession): Set<string> {
    const elsewhere = sessionsIn(cookies).filter(({ scope }) => scope !== scopeOf(cookie));

    // A cookie that records no scope is taken to have the default one, unless another application's cookie may be there.
    const located = elsewhere.filter(({ scope }) => scope !== undefined || cookies.refusals.length === 0);
    return new Set(located.map((session) => clearingCookie(cookie, session)));
}

/** Left in the browser, another library's cookie would go on naming the previous user. */
function clearLegacyCookie({ request, strategy: { legacyName: name, settings } }: RequestSession): string[] {
    const { req, res } = request.raw;
    if (
        !name ||
        cookieValues(req.headers.cookie, name).length === 0 ||
        sentCookies(res).map(cookieName).includes(name)
    ) {
        return [];
    }

    const defined = request.server.states.cookies[name] as Partial<CookieSettings> | undefined;
    return [clearingCookie({ ...settings.cookie, ...defined, name, path: defined?.path ?? settings.cookie.path })];
}

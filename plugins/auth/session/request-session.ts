import type { Request } from '@hapi/hapi';

import { cookieName, sentCookies } from '../../../lib/http/cookies';
import { clearingLine, cookieValues, issuingLine, scopeOf } from '../cookie/headers';
import type { CookieSettings } from '../settings';
import type { SessionWrite } from '../store/session-write';
import type { Strategy } from '../strategies';
import type { SessionInfo, SessionWithData } from './session';

/** A Set-Cookie line, and why it is sent. A `new user` is an update that changed the subject. A `clearing` removes a bad cookie. */
export interface CookieChange {
    kind: 'login' | 'new user' | 'update' | 'renewal' | 'logout' | 'clearing';
    line: string;

    /** Of a `new user`: the session that it takes over from, until send.ts has ended that. */
    predecessor?: SessionInfo;

    /** Of a `clearing`: the value that the shared cache drops at every login, as it was when the cookie was found bad. */
    loginMark?: string;

    /** The shared cache has shown that a login or logout came first. */
    isOvertakenElsewhere?: boolean;
}

/** One strategy's session during one request, and the cookie that the response is to have. */
export class RequestSession {
    /** What the request's cookies held, as `SessionCookie.openAll` gives it. Empty until they have been opened. */
    brought: { sessions: SessionInfo[]; refusals: string[] } = { sessions: [], refusals: [] };

    /** The session as it now stands: null if there is none, and undefined if nobody has looked for it yet. */
    current: SessionWithData | null | undefined;

    /** The new cookie, of a login, an update or a renewal. */
    issued: CookieChange | undefined;

    /** The removal of the cookie, which is sent if no new one is. */
    cleared: CookieChange | undefined;

    /** What the response's headers got. A fragment's page passes the lines on later, unless they have become wrong by then. */
    sent: { change: CookieChange; lines: string[] } | undefined;

    // These three are resume.ts's.

    hasSearched = false;

    /** Where hapi has not authenticated the request: the search for its session that the first `read` or `update` began. */
    lateSearch: Promise<unknown> | undefined;

    /** While the application's `validate` runs, its updates wait here to be written. */
    heldWrite: SessionWrite | undefined;

    constructor(
        readonly request: Request,
        readonly strategy: Strategy
    ) {}

    /** Whether this request has started the current session, so that no browser has its cookie yet. */
    get isNew(): boolean {
        return this.issued?.kind === 'login' || this.issued?.kind === 'new user';
    }

    /** Makes the cookie for `change`, and changes nothing itself. It throws if the session does not fit into one. */
    async seal(session: SessionWithData, kind: CookieChange['kind']): Promise<CookieChange> {
        const { sessionCookie, settings } = this.strategy;
        const value = await sessionCookie.seal(session);
        return { kind, line: issuingLine(settings.cookie, value, session.persistent && session.exp) };
    }

    change(session: SessionWithData, cookie?: CookieChange): void {
        this.current = session;

        // The cookie of a session that this request started keeps its kind through the updates that follow.
        if (cookie) {
            const keepsKind = this.isNew && cookie.kind !== 'login';
            this.issued = keepsKind ? { ...(this.issued as CookieChange), line: cookie.line } : cookie;
        }
    }

    clear(kind: 'logout' | 'clearing'): CookieChange {
        if (kind === 'logout') {
            this.current = null;
            this.issued = undefined;
        }

        return (this.cleared = { kind, line: clearingLine(this.strategy.settings.cookie) });
    }

    /** The change's own Set-Cookie line, with those that remove the cookies which it would not replace. */
    linesOf(change: CookieChange | undefined): string[] {
        if (!change) {
            return [];
        }

        const changesUser = ['login', 'new user', 'logout'].includes(change.kind);
        return [...this.#clearOtherScopes(), change.line, ...(changesUser ? this.#clearLegacyCookie() : [])];
    }

    /** The browser keeps a cookie that was set with another domain or path beside the new one, and would go on sending it. */
    #clearOtherScopes(): Set<string> {
        const { cookie } = this.strategy.settings;
        const { sessions, refusals } = this.brought;

        // A cookie that records no scope is taken to have the default one, unless another application's cookie may be there.
        const elsewhere = sessions.filter(({ scope }) => scope !== scopeOf(cookie) && (scope || refusals.length === 0));
        return new Set(elsewhere.map((session) => clearingLine(cookie, session)));
    }

    /** Left in the browser, another library's cookie would go on naming the previous user. */
    #clearLegacyCookie(): string[] {
        const { request, strategy } = this;
        const { cookie } = strategy.settings;
        const name = strategy.sessionCookie.legacyName;
        if (
            !name ||
            cookieValues(request, name).length === 0 ||
            sentCookies(request.raw.res).map(cookieName).includes(name)
        ) {
            return [];
        }

        const defined = request.server.states.cookies[name] as Partial<CookieSettings> | undefined;
        return [clearingLine({ ...cookie, ...defined, name, path: defined?.path ?? cookie.path })];
    }
}

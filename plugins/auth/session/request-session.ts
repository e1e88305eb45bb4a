import type { Request } from '@hapi/hapi';

import type { SessionInfo, SessionWithData } from '../cookie/envelope';
import { clearingCookie, issuingCookie } from '../cookie/set-cookie';
import type { Strategy } from '../strategy';
import { NO_COOKIES, type RequestCookies } from './request-cookies';
import type { SessionWrite } from './session-write';

/** A Set-Cookie line, and why it is sent. A `new user` is an update that changed the subject. A `clearing` removes a bad cookie. */
export interface CookieChange {
    readonly kind: 'login' | 'new user' | 'update' | 'renewal' | 'logout' | 'clearing';
    readonly line: string;

    /** Of a `new user`: the session that it takes over from, until that has been ended. See `handOver` in send.ts. */
    predecessor?: SessionInfo;
}

/** One strategy's session during one request, and the cookie that the response is to have. */
export class RequestSession {
    /** Where hapi has not authenticated the request: the search that the first `read` or `update` began. Only resume.ts sets it. */
    lateLook: Promise<unknown> | undefined;

    /** While the application's `validate` runs, its updates wait here to be written. Only validate.ts sets it. */
    heldWrite: SessionWrite | undefined;

    #cookies = NO_COOKIES;
    #current: SessionWithData | null | undefined;
    #hasLooked = false;
    #issued: CookieChange | undefined;
    #cleared: CookieChange | undefined;

    constructor(
        readonly request: Request,
        readonly strategy: Strategy
    ) {}

    /** What the request's cookies held. Empty until they have been opened. */
    get cookies(): RequestCookies {
        return this.#cookies;
    }

    /** The session as it now stands: null if there is none, and undefined if nobody has looked yet. */
    get current(): SessionWithData | null | undefined {
        return this.#current;
    }

    get hasLooked(): boolean {
        return this.#hasLooked;
    }

    /** The new cookie, of a login, an update or a renewal. */
    get issued(): CookieChange | undefined {
        return this.#issued;
    }

    /** The removal of the cookie, which is sent if no new one is. */
    get cleared(): CookieChange | undefined {
        return this.#cleared;
    }

    noteCookies(cookies: RequestCookies): void {
        this.#cookies = cookies;
    }

    /** From here on there is no session, until one is found or started. */
    beginLook(): void {
        this.#hasLooked = true;
        this.#current ??= null;
    }

    /** A cookie's session gives way to one that this request has started or changed. */
    noteFound(session: SessionWithData): SessionWithData {
        return (this.#current ??= session);
    }

    /** Makes the cookie for `change`, and changes nothing itself. It throws if the session does not fit into one. */
    async seal(session: SessionWithData, kind: CookieChange['kind']): Promise<CookieChange> {
        const { seals, settings } = this.strategy;
        return { kind, line: issuingCookie(settings.cookie, await seals.seal(session), session) };
    }

    /** The cookie of a session that this request started keeps its kind through the updates that follow. */
    change(session: SessionWithData, cookie?: CookieChange): void {
        this.#current = session;
        if (cookie) {
            const earlier = this.#issued?.kind;
            const keepsKind = earlier === 'login' || (earlier === 'new user' && cookie.kind === 'update');
            this.#issued = keepsKind ? { ...this.#issued, kind: earlier, line: cookie.line } : cookie;
        }
    }

    logout(): void {
        this.#current = null;
        this.#issued = undefined;
        this.#cleared = { kind: 'logout', line: clearingCookie(this.strategy.settings.cookie) };
    }

    clearBadCookie(): CookieChange {
        return (this.#cleared = { kind: 'clearing', line: clearingCookie(this.strategy.settings.cookie) });
    }

    /** Gives a function that puts the session and the new cookie back as they are now. A logout's removal of the cookie stays. */
    checkpoint(): () => void {
        const current = this.#current;
        const issued = this.#issued;

        return () => {
            this.#current = current;
            this.#issued = issued;
        };
    }
}

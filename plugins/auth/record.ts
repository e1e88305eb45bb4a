import type { Request } from '@hapi/hapi';

import { stateOf, type AuthFacts } from '../../lib/request/state';
import { Flash } from './flash/flash';
import { cookieToSend, isOvertaken } from './session/hold-back';
import { RequestSession } from './session/request-session';
import type { Strategy } from './strategies';

/** All that the auth plugin knows of one request. The other plugins read it as `AuthFacts`, which explains those fields. */
export class AuthRecord implements AuthFacts {
    sawSession = false;
    sawSessionLate = false;
    identity: string | undefined;
    needsLogin = false;

    /** The login page of the first of the route's strategies that has one for the request. */
    loginUrl: string | undefined;

    /** One for each strategy that has had to do with the request. */
    readonly sessions = new Map<Strategy, RequestSession>();
    readonly flashes = new Map<Strategy, Flash>();

    constructor(private readonly request: Request) {}

    get showsFlash(): boolean {
        return [...this.flashes.values()].some((flash) => flash.hasGivenMessages);
    }

    sessionOf(strategy: Strategy): RequestSession {
        const requestSession = this.sessions.get(strategy) ?? new RequestSession(this.request, strategy);
        this.sessions.set(strategy, requestSession);
        return requestSession;
    }

    flashOf(strategy: Strategy): Flash {
        const flash = this.flashes.get(strategy) ?? new Flash(this.sessionOf(strategy));
        this.flashes.set(strategy, flash);
        return flash;
    }

    /** The response depends on a cookie of the plugin, also if the request has none. */
    noteCookieRead(isAfterAuth: boolean): void {
        this.sawSession = true;
        this.sawSessionLate ||= isAfterAuth;
    }

    /** Adds a resumed session's data. The same session may be resumed twice, as by `server.auth.test()`. */
    noteIdentity(json: string): void {
        this.identity = this.identity === json ? json : (this.identity ?? '') + json;
    }

    pendingCookies(): string[] {
        return [...this.sessions].flatMap(([strategy, requestSession]) => [
            ...requestSession.linesOf(cookieToSend(requestSession, 200)),
            ...(this.flashes.get(strategy)?.pendingCookies() ?? [])
        ]);
    }

    isOvertaken(setCookie: string): boolean {
        return [...this.sessions.values()].some((requestSession) => {
            if (!requestSession.sent?.lines.includes(setCookie)) {
                return false;
            }

            // This process has noted a new user's cookie as a login, by which it would seem to have overtaken itself.
            const { change } = requestSession.sent;
            return change.kind === 'new user' ? change.isOvertakenElsewhere : isOvertaken(requestSession, change);
        });
    }
}

export function recordOf(request: Request): AuthRecord {
    return findRecord(request) ?? (stateOf(request).auth = new AuthRecord(request));
}

/** Undefined for a request that the plugin has had nothing to do with. */
export function findRecord(request: Request): AuthRecord | undefined {
    const { auth } = stateOf(request);
    return auth instanceof AuthRecord ? auth : undefined;
}

/** Call it when the request's session has become another, or none. The flash messages that the request has left follow it. */
export async function readdressFlash({ request, strategy }: RequestSession): Promise<void> {
    await recordOf(request).flashes.get(strategy)?.readdress();
}

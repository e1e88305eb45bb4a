import type { Request } from '@hapi/hapi';

import { publishAuthFacts, type AuthFacts } from '../../lib/request/auth-facts';
import { createSlot } from '../../lib/request/slots';
import { Flash } from './flash/flash';
import { cookieLines } from './session/cookie-lines';
import { cookieToSend } from './session/hold-back';
import { RequestSession } from './session/request-session';
import type { Strategy } from './strategy';

/** The auth plugin's record of one request. Only its methods change it, and the other plugins read it as `AuthFacts`. */
export class AuthRecord implements AuthFacts {
    readonly #request: Request;
    readonly #sessions: RequestSession[] = [];
    #flashes: Map<RequestSession, Flash> | undefined;
    #sawSession = false;
    #sawSessionLate = false;
    #identity: string | undefined;
    #needsLogin = false;

    /** The session's Set-Cookie lines that were sent, each with a way to ask whether it has since become wrong. */
    #sentCookies: Map<string, () => boolean> | undefined;

    constructor(request: Request) {
        this.#request = request;
    }

    get sawSession(): boolean {
        return this.#sawSession;
    }

    get sawSessionLate(): boolean {
        return this.#sawSessionLate;
    }

    get identity(): string | undefined {
        return this.#identity;
    }

    get needsLogin(): boolean {
        return this.#needsLogin;
    }

    get showsFlash(): boolean {
        return this.#flashes !== undefined && [...this.#flashes.values()].some((flash) => flash.hasGivenMessages);
    }

    get usesFlash(): boolean {
        return this.#flashes !== undefined;
    }

    /** One for each strategy that has had to do with the request. */
    get sessions(): readonly RequestSession[] {
        return this.#sessions;
    }

    sessionOf(strategy: Strategy): RequestSession {
        let requestSession = this.#sessions.find((candidate) => candidate.strategy === strategy);
        if (!requestSession) {
            requestSession = new RequestSession(this.#request, strategy);
            this.#sessions.push(requestSession);
        }

        return requestSession;
    }

    flashOf(requestSession: RequestSession): Flash {
        const flash = this.findFlash(requestSession) ?? new Flash(requestSession);
        (this.#flashes ??= new Map()).set(requestSession, flash);
        return flash;
    }

    findFlash(requestSession: RequestSession): Flash | undefined {
        return this.#flashes?.get(requestSession);
    }

    /** The response depends on a cookie of the plugin, also if the request has none. It is late in the handler or after it. */
    noteLook(isLate: boolean): void {
        this.#sawSession = true;
        this.#sawSessionLate ||= isLate;
    }

    /** Adds a resumed session's data. The same session may be resumed twice, as by `server.auth.test()`. */
    noteIdentity(json: string): void {
        this.#identity = this.#identity === json ? json : (this.#identity ?? '') + json;
    }

    noteNeedsLogin(): void {
        this.#needsLogin = true;
    }

    noteSentCookies(lines: readonly string[], isOvertaken: () => boolean): void {
        lines.forEach((line) => (this.#sentCookies ??= new Map()).set(line, isOvertaken));
    }

    pendingCookies(): string[] {
        return this.#sessions.flatMap((requestSession) => {
            const change = cookieToSend(requestSession, 200);
            return [
                ...(change ? cookieLines(requestSession, change) : []),
                ...(this.findFlash(requestSession)?.pendingCookies() ?? [])
            ];
        });
    }

    isOvertaken(setCookie: string): boolean {
        return this.#sentCookies?.get(setCookie)?.() === true;
    }
}

const records = createSlot<AuthRecord>();

export function recordOf(request: Request): AuthRecord {
    return records.get(request) ?? records.set(request, publishAuthFacts(request, new AuthRecord(request)));
}

/** Undefined for a request that the plugin has had nothing to do with. */
export function findRecord(request: Request): AuthRecord | undefined {
    return records.get(request);
}

/** Call it when the request's session has become another, or none. The flash messages that the request has left follow it. */
export async function readdressFlash(requestSession: RequestSession): Promise<void> {
    await recordOf(requestSession.request).findFlash(requestSession)?.readdress();
}

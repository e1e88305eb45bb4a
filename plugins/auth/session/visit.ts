import type { Request } from '@hapi/hapi';

import { stateOf } from '../../../lib/state';
import type { Ticket } from '../cookie/envelope';
import { issuingCookie } from '../cookie/set-cookie';
import type { Strategy } from '../strategy';

/** One strategy's dealings with one request. */
export class Visit {
    /** The session as it now stands: null if there is none, undefined if nobody has looked yet. */
    ticket: Ticket | null | undefined;

    /** The Set-Cookie to send, unless the request fails. */
    issued: string | undefined;

    /** Nobody asked for the issued cookie, so it gives way to one that the application sets under its name. */
    isRenewal = false;

    /** Whether to clear the cookie when no new one is sent. */
    isCleared = false;
    loginUrl: string | undefined;

    constructor(readonly strategy: Strategy) {}

    /** Changes nothing if the ticket cannot be sealed. */
    async issue(ticket: Ticket, isRenewal = false): Promise<void> {
        const { seals, settings } = this.strategy;
        this.issued = issuingCookie(settings.cookie, await seals.seal(ticket), ticket);
        this.ticket = ticket;
        this.isRenewal = isRenewal;
    }

    end(): void {
        this.ticket = null;
        this.issued = undefined;
        this.isCleared = true;
    }
}

declare module '../../../lib/state' {
    interface RequestState {
        visits?: Visit[];
    }
}

export function visitsOf(request: Request): readonly Visit[] {
    return stateOf(request).visits ?? [];
}

export function visitOf(request: Request, strategy: Strategy): Visit {
    const all = stateOf(request).visits ??= [];
    let visit = all.find((candidate) => candidate.strategy === strategy);
    if (!visit) {
        visit = new Visit(strategy);
        all.push(visit);
    }

    return visit;
}

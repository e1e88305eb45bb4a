import type { Stub, Ticket } from '../cookie/envelope';
import type { Settings } from '../settings';
import type { Strategy } from '../strategy';

/** A live session, with a digest of its subject if the strategy has that option. */
export interface Live {
    readonly ticket: Ticket;
    readonly user: string | undefined;
}

/** The sooner of the deadline and the end of the idle timeout. */
export function endOf({ exp, seen, idle }: Stub, settings: Settings): number {
    return Math.min(exp, seen + idleTimeoutOf({ idle }, settings));
}

export function idleTimeoutOf({ idle }: Pick<Stub, 'idle'>, { idleTimeout }: Settings): number {
    return (idle ?? idleTimeout) || Infinity;
}

export function whyExpired(stub: Stub, settings: Settings): string | undefined {
    const now = Date.now();

    // Written so that a deadline that is not a number has passed.
    if (!(now < stub.exp)) {
        return 'expired';
    }

    return now >= endOf(stub, settings) ? 'idle for too long' : undefined;
}

/** Asks the strategy's stores about a session that has not expired. A string is why it has ended. */
export async function askStores({ storage, revocation }: Strategy, stub: Stub): Promise<Live & { isStored: boolean } | string> {
    // Stored data wins over a cookie from before `storage`, which may be a replay.
    const stored = await storage?.load(stub);
    if (typeof stored === 'string') {
        return stored;
    }

    const ticket = stored ?? stub as Ticket;
    if (!ticket.json) {
        return 'its record is gone';
    }

    // Data of an older shape. revokeAll could not end it, and an error would keep its user from logging in again.
    const user = revocation?.findUser(ticket);
    if (user === null) {
        return 'revocation.subject finds no user in it';
    }

    return await revocation?.isRevoked(ticket, user) ? 'revoked' : { ticket, user, isStored: Boolean(stored) };
}

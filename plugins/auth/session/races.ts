// A browser keeps the Set-Cookie that arrives last. So a slow response must hold back a cookie that would undo
// a login or a logout which finished first. The ledger knows those of this process, and a store those of the others.

import type { Request } from '@hapi/hapi';
import { LRUCache } from 'lru-cache';

import { logError } from '../../../lib/errors';
import { DAY } from '../../../lib/options/duration';
import { readMark, takeMark } from '../../../lib/stores/records';
import type { Suite } from '../../../lib/suite';
import type { Stub, Ticket } from '../cookie/envelope';
import type { SessionRecords } from '../stores/session-records';
import { visitsOf, type ChangeKind, type Visit } from './visit';

const MAX_SESSIONS = 50_000;

/** Longer than any response takes. */
const RECORD_TTL = DAY;

interface Entry {
    /** When the session was last updated, logged out or replaced by a login. */
    readonly changed: number;
    readonly by?: ChangeKind;
    readonly seen: number;
}

/** What has lately happened to sessions in this process. Its clock is the count of requests that have arrived. */
export class Ledger {
    readonly #suite: Suite;
    readonly #sessions = new LRUCache<string, Entry>({ maxSize: MAX_SESSIONS, sizeCalculation: () => 1 });
    #lastLogin = -1;

    constructor(suite: Suite) {
        this.#suite = suite;
    }

    /** Called as the response's headers are written. */
    record(kind: ChangeKind, { stubs }: Visit): void {
        const changed = this.#suite.requestCount;
        stubs.forEach(({ id }) => this.#sessions.set(id, { changed, by: kind, seen: Date.now() }));
        if (kind === 'login') {
            this.#lastLogin = changed;
        }
    }

    recordActivity({ id, seen }: Ticket): void {
        this.#sessions.set(id, { changed: -1, ...this.#sessions.get(id), seen });
    }

    /** A socket's copy of the session knows nothing of the renewals since it was opened. */
    lastSeen({ id, seen }: Stub): number {
        return Math.max(seen, this.#sessions.get(id)?.seen ?? 0);
    }

    isOvertaken(kind: ChangeKind, { ticket, stubs, since }: Visit): boolean {
        if (kind === 'clearing') {
            // The login need not have carried the bad cookie, so any since the request arrived counts. A later response will clear it.
            return this.#lastLogin >= since || stubs.some(({ id }) => this.#sessions.get(id)?.by === 'login');
        }

        if (kind === 'login' || !ticket) {
            return false;
        }

        const { changed = -1, by } = this.#sessions.get(ticket.id) ?? {};
        const isGone = by === 'login' || by === 'logout';
        return kind === 'update' ? isGone && changed >= since : isGone || changed >= since || Date.now() >= ticket.exp;
    }
}

/** Before the handler of a request whose cookie is bad. Without the mark, it will not be cleared. */
export async function watchLogins(visit: Visit): Promise<void> {
    const shared = visit.strategy.sharedRecords;
    visit.loginsMark = await shared?.use((records) => takeMark(records, shared.id('logins', 'mark'), RECORD_TTL)).catch(() => undefined);
}

/** Just before the response leaves: tells the other servers of a login, or asks them whether an unasked cookie is still right. */
export function settleRaces(request: Request): Promise<void> | undefined {
    const pending = visitsOf(request).filter((visit) => visit.strategy.sharedRecords && (visit.issued ?? visit.cleared) && visit.isOvertaken === undefined);
    return pending.length > 0 ? Promise.all(pending.map((visit) => settle(request, visit))).then(() => undefined) : undefined;
}

async function settle(request: Request, visit: Visit): Promise<void> {
    const shared = visit.strategy.sharedRecords as SessionRecords;
    const kind = (visit.issued ?? visit.cleared)?.kind;
    const logins = shared.id('logins', 'mark');

    try {
        visit.isOvertaken = await shared.use(async (records) => {
            if (kind === 'login') {
                await Promise.all([records.drop(logins), ...visit.stubs.map(({ id }) => records.set(shared.id('replaced', id), { v: 1 }, RECORD_TTL))]);
                return false;
            }

            if (kind === 'clearing') {
                return visit.loginsMark === undefined || await readMark(records, logins) !== visit.loginsMark;
            }

            const id = visit.ticket?.id;
            return id !== undefined && (await Promise.all([records.get(shared.id('session', id)), records.get(shared.id('replaced', id))])).some(Boolean);
        });
    }
    catch (err) {
        logError(request, err);
        visit.isOvertaken = kind === 'renewal' || kind === 'clearing';
    }
}

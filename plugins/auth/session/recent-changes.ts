import { LRUCache } from 'lru-cache';

import { State } from '../../../lib/request/state';
import type { SessionInfo } from './session';

const MAX_SESSIONS = 50_000;

/** `arrivals` counts the requests that had arrived by then. It orders an event and a request, whatever the clock does. */
interface History {
    /** The latest. A `login` here is one that took the session's place in its browser. */
    change?: { kind: 'login' | 'logout' | 'update'; arrivals: number; at: number };

    /** When the session was last active. */
    seen?: number;

    /** When the session's cookie was last cleared as idle. */
    arrivalsAtClearing?: number;
}

/** What has lately happened to one strategy's sessions in this process. */
export class RecentChanges {
    readonly #histories = new LRUCache<string, History>({ maxSize: MAX_SESSIONS, sizeCalculation: () => 1 });
    arrivalsAtLastLogin = -1;

    of({ id }: { id: string }): History {
        return this.#histories.get(id) ?? {};
    }

    add(session: SessionInfo, events: History): void {
        this.#histories.set(session.id, { ...this.of(session), ...events });
    }

    /** Call it as the response's headers are written, with the sessions whose cookies the request brought. */
    addChange(kind: 'login' | 'logout' | 'update', sessions: SessionInfo[]): void {
        const change = { kind, arrivals: State.arrivals, at: Date.now() };
        sessions.forEach((session) => this.add(session, { change, seen: kind === 'update' ? change.at : undefined }));
        if (kind === 'login') {
            this.arrivalsAtLastLogin = change.arrivals;
        }
    }
}

// Keeps updates of one session from undoing each other: each reads, changes and writes the data in a turn of its own.

import type { Request } from '@hapi/hapi';
import onHeaders from 'on-headers';

import { CodedError } from '../../../lib/errors';
import { storeUnavailable } from '../../../lib/hapi/cache';
import { withTimeLimit } from '../../../lib/time-limit';
import type { SessionWithData } from '../session/session';
import type { SessionStore } from './session-store';

/** After this long the next in line goes ahead, so that an update which hangs does not hold the others for ever. */
const TURN_SECONDS = 10;

/** Without it, requests would pile up behind a line in which every turn is slow. */
const MAX_WAIT_SECONDS = 30;

/** The time for which one update runs alone. */
class Turn {
    /** It was ended or ran out of time, so another update may have gone ahead. */
    isOver = false;
    #timer: NodeJS.Timeout | undefined;
    #letNextGo!: () => void;
    readonly over = new Promise<void>((resolve) => (this.#letNextGo = resolve));

    startTimer(): void {
        this.#timer = setTimeout(this.end, TURN_SECONDS * 1000);
    }

    stopTimer(): void {
        clearTimeout(this.#timer);
    }

    readonly end = (): void => {
        this.isOver = true;
        this.stopTimer();
        this.#letNextGo();
    };
}

/** Lets the updates that share a key run one at a time, in the order in which they ask. */
export class Turns {
    /** For each key in use, a promise that resolves when the last turn in its line is over. */
    readonly #lines = new Map<unknown, Promise<void>>();

    async take(key: unknown): Promise<Turn> {
        const turn = new Turn();
        const earlier = this.#lines.get(key);
        const line = Promise.all([earlier, turn.over]).then(() => {
            if (this.#lines.get(key) === line) {
                this.#lines.delete(key);
            }
        });

        this.#lines.set(key, line);
        if (earlier) {
            await withTimeLimit(earlier, MAX_WAIT_SECONDS * 1000, () => {
                turn.end();
                const reason = `update() waited ${MAX_WAIT_SECONDS} seconds for the session's earlier updates`;
                throw storeUnavailable('session', reason);
            });
        }

        turn.startTimer();
        return turn;
    }
}

/**
 * What one `update`, or all those within one call of `validate`, must write to `storage`.
 * The session's other updates in this process wait from `read` until `end`. Without `storage` it does nothing.
 */
export class SessionWrite {
    /** What `commit` is to write. `after` has another id than `before` if it is another user's. */
    staged: { before: SessionWithData; after: SessionWithData } | undefined;
    #turn: Turn | undefined;

    constructor(
        private readonly request: Request,
        private readonly strategy: { storage?: SessionStore; updateTurns: Turns }
    ) {}

    /** The session with its latest data. Undefined if it has ended. */
    async read(session: SessionWithData): Promise<SessionWithData | undefined> {
        return this.staged?.after.id === session.id ? session : this.#loadInTurn(session);
    }

    stage(before: SessionWithData, after: SessionWithData): void {
        // After an earlier update of the same session, the stored data is still what that one started from.
        this.staged = { before: this.staged?.after.id === before.id ? this.staged.before : before, after };
    }

    /** False if the session has ended meanwhile. */
    async commit(): Promise<boolean> {
        const { storage } = this.strategy;
        if (!storage || !this.staged) {
            return true;
        }

        // A late result is still written if it undoes nothing: it may hold a refresh token that the provider gives only once.
        const { before, after } = this.staged;
        const latest = this.#turn?.isOver && (await this.#loadInTurn(before));
        if (latest && latest.json !== before.json) {
            throw overtakenUpdate();
        }

        // The next update must not read while this one writes. The cache has a time limit of its own.
        const turn = this.#turn!;
        turn.stopTimer();

        // Missing data is the only trace of a logout in a cache that was too full for its record.
        if (after.id === before.id) {
            return (await storage.hasData(after.id)) && storage.save(after);
        }

        await storage.save(after);

        // The previous user's session lives until the response leaves. An update of it before then would succeed, and be lost.
        if (this.request.active()) {
            this.#turn = undefined;
            turn.startTimer();
            onHeaders(this.request.raw.res, turn.end);
            this.request.raw.res.once('close', turn.end);
        }

        return true;
    }

    end(): void {
        this.#turn?.end();
    }

    async #loadInTurn(session: SessionWithData) {
        const { storage, updateTurns } = this.strategy;
        if (!storage) {
            return session;
        }

        this.end();
        this.#turn = await updateTurns.take(session.id);

        const stored = await storage.load(session);
        return stored === 'logged out' ? undefined : stored;
    }
}

export function overtakenUpdate(): Error {
    return new CodedError(
        'IRONBOUND_INVALID_RESULT',
        `update() took over ${TURN_SECONDS} seconds and another changed the session meanwhile, so nothing was written; give its function a time limit, and do not call update() in it`
    );
}

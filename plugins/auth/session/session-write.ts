import type { Request } from '@hapi/hapi';
import onHeaders from 'on-headers';

import { CodedError } from '../../../lib/errors';
import type { SessionWithData } from '../cookie/envelope';
import type { Storage } from '../stores/storage';
import type { Strategy } from '../strategy';
import { TURN_MS, type Turn } from './turns';

interface Staged {
    readonly before: SessionWithData;
    readonly after: SessionWithData;
}

/**
 * What one `update`, or all those within one call of `validate`, must write to the strategy's stores.
 * With `storage`, the session's other updates in this process wait from `read` until `end`.
 */
export class SessionWrite {
    readonly #request: Request;
    readonly #strategy: Strategy;
    #turn: Turn | undefined;
    #staged: Staged | undefined;

    constructor(request: Request, strategy: Strategy) {
        this.#request = request;
        this.#strategy = strategy;
    }

    get isStaged(): boolean {
        return this.#staged !== undefined;
    }

    /** The session with its latest data. Undefined if it has ended. */
    async read(session: SessionWithData): Promise<SessionWithData | undefined> {
        const storage = this.#strategy.stores?.storage;
        return !storage || this.#continues(session) ? session : this.#loadInTurn(storage, session);
    }

    /** `after` has another id than `before` if it is another user's. */
    stage(before: SessionWithData, after: SessionWithData): void {
        this.#staged = { before: this.#continues(before)?.before ?? before, after };
    }

    /** Writes what is staged. False if the session has ended meanwhile. */
    async commit(): Promise<boolean> {
        const { stores } = this.#strategy;
        if (!stores) {
            return true;
        }

        const { before, after } = this.#staged as Staged;

        // A late result is still written if it undoes nothing: it may hold a refresh token that the provider gives only once.
        if (this.#turn?.isOver) {
            const latest = await this.#loadInTurn(stores.storage as Storage, before);
            if (latest && latest.json !== before.json) {
                throw overtakenUpdate();
            }
        }

        // The next update must not read while this one writes. The cache has a time limit of its own.
        this.#turn?.stopTimer();
        if (after.id === before.id) {
            return stores.storage?.replace(after) ?? true;
        }

        await stores.storage?.save(after);
        this.#endWithResponse();
        return true;
    }

    /** The previous user's session lives until the response leaves. An update of it before then would succeed, and be lost. */
    #endWithResponse(): void {
        const turn = this.#turn;
        if (turn && this.#request.active()) {
            this.#turn = undefined;
            turn.startTimer();
            onHeaders(this.#request.raw.res, () => turn.end());
            this.#request.raw.res.once('close', () => turn.end());
        }
    }

    end(): void {
        this.#turn?.end();
    }

    /** What is staged, if that is an earlier update of this session. */
    #continues({ id }: SessionWithData): Staged | undefined {
        return this.#staged?.after.id === id ? this.#staged : undefined;
    }

    async #loadInTurn(storage: Storage, session: SessionWithData): Promise<SessionWithData | undefined> {
        this.end();
        this.#turn = await this.#strategy.updateTurns.take(session.id);

        const stored = await storage.load(session);
        return stored === 'logged out' ? undefined : stored;
    }
}

export function overtakenUpdate(): Error {
    const problem = `update() took over ${TURN_MS / 1000} seconds and another changed the session meanwhile, so nothing was written`;
    return new CodedError(
        'IRONBOUND_INVALID_RESULT',
        `${problem}; give its function a time limit, and do not call update() in it`
    );
}

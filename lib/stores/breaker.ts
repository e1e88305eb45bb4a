import { serverUnavailable, type Boom } from '@hapi/boom';

import { messageOf } from '../errors';
import { withReplyLimit } from '../time-limit';

/** After this many attempts to reach a hung store, the pause between them doubles: each leaves a command in the client's queue. */
const EAGER_ATTEMPTS = 3;
const MAX_PAUSE_MS = 30_000;

/**
 * Keeps requests from piling up behind a store that hangs. Once it has missed the time limit, one attempt at
 * a time goes through and the rest are refused at once. Any answer, however late, ends that.
 */
export class Breaker {
    readonly #timeout: number;
    #outage: { attempts: number; nextAt: number } | undefined;

    constructor(timeout: number) {
        this.#timeout = timeout;
    }

    async run<T>(work: () => Promise<T>): Promise<T> {
        const outage = this.#outage;
        if (outage) {
            if (Date.now() < outage.nextAt) {
                throw new Error('it has stopped answering');
            }

            outage.nextAt = Infinity;
        }

        const answer = work().finally(() => {
            this.#outage = undefined;
        });

        return withReplyLimit(answer, this.#timeout, () => {
            if (outage) {
                const excess = ++outage.attempts - EAGER_ATTEMPTS;
                outage.nextAt = excess < 0 ? 0 : Date.now() + Math.min(1000 * 2 ** excess, MAX_PAUSE_MS);
            }

            this.#outage ??= { attempts: 0, nextAt: 0 };
            throw new Error(`no answer in ${this.#timeout} ms`);
        });
    }
}

/** The 503 for a store that failed or hung. What the store said stays out of the response. */
export function storeUnavailable(what: string, err: unknown): Boom {
    const error = serverUnavailable(`The ${what} store is unavailable`, { reason: messageOf(err) });
    return Object.assign(error, { code: 'IRONBOUND_STORE_UNAVAILABLE' });
}

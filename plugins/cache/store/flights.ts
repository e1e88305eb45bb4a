import { LRUCache } from 'lru-cache';

import { withTimeLimit } from '../../../lib/time-limit';

/** After this long, those who wait for another request's answer run the handler themselves. */
const MAX_WAIT_MS = 10_000;

/** Lets concurrent misses in this process wait for one of them. */
export class Flights {
    readonly #flying = new Map<string, Promise<void>>();

    /** Routes and addresses whose latest response could not be kept. Waiting for the next would only cost time. */
    readonly #unshared = new LRUCache<string, true>({ max: 1000 });

    /** Undefined if there is nothing worth waiting for. Otherwise it says whether the wait ended in time. */
    join(key: string, scopes: readonly string[]): Promise<boolean> | undefined {
        const flight = scopes.some((scope) => this.#unshared.has(scope)) ? undefined : this.#flying.get(key);
        return flight && withTimeLimit(flight.then(() => true), MAX_WAIT_MS, () => {
            this.#end(key, flight);
            return false;
        });
    }

    /** Returns the function that lets the others go on. It may be called more than once. */
    lead(key: string): () => void {
        if (this.#flying.has(key)) {
            return () => undefined;
        }

        let release: () => void;
        const flight = new Promise<void>((resolve) => {
            release = resolve;
        });

        this.#flying.set(key, flight);
        return () => {
            this.#end(key, flight);
            release();
        };
    }

    #end(key: string, flight: Promise<void>): void {
        if (this.#flying.get(key) === flight) {
            this.#flying.delete(key);
        }
    }

    report(scopes: readonly string[], isShared: boolean): void {
        scopes.forEach((scope) => (isShared ? this.#unshared.delete(scope) : this.#unshared.set(scope, true)));
    }
}

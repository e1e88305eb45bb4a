import { LRUCache } from 'lru-cache';

import { withTimeLimit } from '../../../lib/time-limit';
import { scopesOf, type Lookup } from './key';

/** After this long, those who wait for another request's response run the handler themselves. */
const MAX_WAIT_MS = 10_000;

/** Lets concurrent misses in this process wait for the first of them. */
export class Waiting {
    /** By key, a promise that resolves when the request that is running the handler is done. */
    readonly #running = new Map<string, Promise<boolean>>();

    /** Routes and addresses whose latest response could not be kept. Waiting for the next would only cost time. */
    readonly #unshared = new LRUCache<string, true>({ max: 1000 });

    /** Undefined if there is nothing worth waiting for. Otherwise it says whether the wait ended in time. */
    join(lookup: Lookup, key: string): Promise<boolean> | undefined {
        const running = this.#running.get(key);
        if (!running || scopesOf(lookup).some((scope) => this.#unshared.has(scope))) {
            return undefined;
        }

        return withTimeLimit(running, MAX_WAIT_MS, () => {
            this.#end(key, running);
            return false;
        });
    }

    /** Makes later requests for the key wait. Returns the function that lets them go on, which may be called more than once. */
    lead(key: string): () => void {
        if (this.#running.has(key)) {
            return () => undefined;
        }

        let release: () => void;
        const running = new Promise<boolean>((resolve) => {
            release = () => resolve(true);
        });

        this.#running.set(key, running);
        return () => {
            this.#end(key, running);
            release();
        };
    }

    /** Says whether the address's latest response was of use to those who waited, and whether that goes for its route too. */
    report(lookup: Lookup, isShared: boolean, isOfRoute: boolean): void {
        for (const scope of scopesOf(lookup).slice(0, isOfRoute ? 2 : 1)) {
            this.#unshared.set(scope, isShared ? undefined : true);
        }
    }

    #end(key: string, running: Promise<boolean>): void {
        if (this.#running.get(key) === running) {
            this.#running.delete(key);
        }
    }
}

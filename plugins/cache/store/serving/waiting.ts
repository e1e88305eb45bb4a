import { LRUCache } from 'lru-cache';

import { withTimeLimit } from '../../../../lib/time-limit';

/** After this long, those who wait for another request's response run the handler themselves. */
const MAX_WAIT_MS = 10_000;

/** Lets concurrent misses in this process wait for the first of them. */
export class Waiting {
    /** By key, a promise that resolves when the request that is running the handler is done. */
    readonly #running = new Map<string, Promise<void>>();

    /** Routes and addresses whose latest response could not be kept. Waiting for the next would only cost time. */
    readonly #unshared = new LRUCache<string, true>({ max: 1000 });

    /** Undefined if there is nothing worth waiting for. Otherwise it says whether the wait ended in time. */
    join(key: string, scopes: readonly string[]): Promise<boolean> | undefined {
        const running = scopes.some((scope) => this.#unshared.has(scope)) ? undefined : this.#running.get(key);
        return (
            running &&
            withTimeLimit(
                running.then(() => true),
                MAX_WAIT_MS,
                () => {
                    this.#end(key, running);
                    return false;
                }
            )
        );
    }

    /** Makes later requests for the key wait. Returns the function that lets them go on, which may be called more than once. */
    lead(key: string): () => void {
        if (this.#running.has(key)) {
            return () => undefined;
        }

        let release: () => void;
        const running = new Promise<void>((resolve) => {
            release = resolve;
        });

        this.#running.set(key, running);
        return () => {
            this.#end(key, running);
            release();
        };
    }

    /** Says whether the latest response of these routes and addresses was of use to those who waited. */
    report(scopes: readonly string[], isShared: boolean): void {
        scopes.forEach((scope) => (isShared ? this.#unshared.delete(scope) : this.#unshared.set(scope, true)));
    }

    #end(key: string, running: Promise<void>): void {
        if (this.#running.get(key) === running) {
            this.#running.delete(key);
        }
    }
}

/** What the work gives, or after `ms` what `onLate` returns or throws. The work itself goes on. */
export function withTimeLimit<T>(work: Promise<T>, ms: number, onLate: () => T): Promise<T> {
    return new Promise((resolve, reject) => {
        const timer = setTimeout(() => resolve(Promise.resolve().then(onLate)), ms);
        const stop = () => clearTimeout(timer);
        work.then(stop, stop);
        work.then(resolve, reject);
    });
}

/** `withReplyLimit` counts its time in this many parts. */
const PARTS = 10;

/**
 * A time limit for replies from another server, which is not to blame while this process is too busy to read them.
 * However long the event loop is blocked, that uses up one part of the limit, so work of several round trips still ends.
 */
export function withReplyLimit<T>(work: Promise<T>, ms: number, onLate: () => T): Promise<T> {
    return new Promise((resolve, reject) => {
        let partsLeft = PARTS;
        let lastChance: NodeJS.Immediate | undefined;

        const timer = setInterval(() => {
            if (--partsLeft === 0) {
                clearInterval(timer);

                // Node runs timers before it reads sockets, and immediates after, so a reply that is waiting is read first.
                lastChance = setImmediate(() => resolve(Promise.resolve().then(onLate)));
            }
        }, ms / PARTS);

        const stop = () => {
            clearInterval(timer);
            clearImmediate(lastChance);
        };

        work.then(stop, stop);
        work.then(resolve, reject);
    });
}

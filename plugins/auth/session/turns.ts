import { storeUnavailable } from '../../../lib/stores/breaker';
import { withTimeLimit } from '../../../lib/time-limit';

/** After this long the next in line goes ahead, so that work which hangs does not hold the others for ever. */
export const TURN_MS = 10_000;

/** Without it, requests would pile up behind a line in which every turn is slow. */
const MAX_WAIT_MS = 30_000;

export interface Turn {
    /** It was ended or ran out of time, so another may have gone ahead. */
    readonly isOver: boolean;

    /** Lets the turn last until `end`, however long that takes. */
    stopTimer(): void;
    startTimer(): void;
    end(): void;
}

/** Lets the updates that share a key run one at a time, in the order in which they ask. */
export class Turns {
    /** For each key in use, a promise that resolves when the last turn in its line has ended. */
    readonly #lines = new Map<unknown, Promise<void>>();

    async take(key: unknown): Promise<Turn> {
        const earlier = this.#lines.get(key);
        let leave!: () => void;
        const left = new Promise<void>((resolve) => (leave = resolve));
        const line = Promise.all([earlier, left]).then(() => {
            if (this.#lines.get(key) === line) {
                this.#lines.delete(key);
            }
        });

        this.#lines.set(key, line);
        if (earlier) {
            await withTimeLimit(earlier, MAX_WAIT_MS, () => {
                leave();
                throw storeUnavailable(
                    'session',
                    `update() waited ${MAX_WAIT_MS / 1000} seconds for the session's earlier updates`
                );
            });
        }

        let timer: NodeJS.Timeout;
        const turn = {
            isOver: false,
            startTimer: () => void (timer = setTimeout(turn.end, TURN_MS)),
            stopTimer: () => clearTimeout(timer),
            end: () => {
                turn.isOver = true;
                clearTimeout(timer);
                leave();
            }
        };

        turn.startTimer();
        return turn;
    }
}

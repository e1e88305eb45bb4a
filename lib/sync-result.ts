import { CodedError } from './errors';

/** For the result of a function that must not be async. The promise is dropped, so its rejection must not end the process. */
export function assertNotPromise(result: unknown, message: string): void {
    if (result instanceof Promise) {
        result.catch(() => undefined);
        throw new CodedError('IRONBOUND_INVALID_RESULT', message);
    }
}

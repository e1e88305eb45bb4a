import { CodedError } from '../errors';

/** Not `instanceof Promise`, which is false for a native promise once `global.Promise` is a library's. */
export function isThenable(value: unknown): value is Promise<unknown> {
    return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** For the result of a function that must not be async. The promise is dropped, so its rejection must not end the process. */
export function syncResult<T>(result: T, message: string): T {
    if (isThenable(result)) {
        result.then(undefined, () => undefined);
        throw new CodedError('IRONBOUND_INVALID_RESULT', message);
    }

    return result;
}

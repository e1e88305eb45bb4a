import type { Request } from '@hapi/hapi';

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

/* eslint-disable @typescript-eslint/no-explicit-any -- only `Request<any>` fits every typed request */

/**
 * An option that is a function of the request. Its parameter may be annotated as a typed route's `Request<Refs>`,
 * and without an annotation it is a plain `Request`.
 */
export type RequestFunction<Result, Rest extends unknown[] = []> =
    | ((request: Request, ...rest: Rest) => Result)
    | {
          (request: Request<any>, ...rest: Rest): Result;

          // TypeScript infers no parameter from overloads that differ in type parameters, so it infers from the line above the braces.
          // eslint-disable-next-line @typescript-eslint/no-unused-vars
          <Unused>(request: Request<any>, ...rest: Rest): Result;
      };

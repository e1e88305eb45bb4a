// Checks of what the application gives: options, durations, and the results of its functions.

import { types } from 'node:util';

import type { Request, Server } from '@hapi/hapi';
import Joi from 'joi';

import { CodedError, logWarning } from './errors';

/** Seconds, or a number with a unit: `'500ms'`, `'90s'`, `'15m'`, `'8h'`, `'30d'`, `'1y'`. */
export type Duration = number | `${number}${keyof typeof UNITS}`;

const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, y: 31_536_000_000 };

export const DAY = UNITS.d;

/** Undefined if the value is not a duration. */
export function toMilliseconds(value: unknown): number | undefined {
    const match = typeof value === 'string' && /^(\d+(?:\.\d+)?)(ms|[smhdy])$/.exec(value);
    const written = match ? Number(match[1]) * UNITS[match[2] as keyof typeof UNITS] : NaN;
    const ms = Math.round(typeof value === 'number' ? value * 1000 : written);
    return Number.isSafeInteger(ms) && ms >= 0 ? ms : undefined;
}

/** RFC 9110 section 5.6.2: what a header, cookie or directive may be called. */
export const TOKEN = /^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/;

/** A string that matches the pattern. It has its own message, because Joi's quotes the value, which could be a secret. */
export function text(pattern: RegExp, expectation: string): Joi.StringSchema {
    return Joi.string()
        .pattern(pattern)
        .messages({ 'string.pattern.base': `{{#label}} must be ${expectation}` });
}

export const token = text(TOKEN, 'a name of letters, digits and hyphens, without spaces or separators');

/** Validates to milliseconds. */
export const duration = Joi.any().custom((value, helpers) => {
    const custom =
        "{{#label}} must be a number of seconds, or a string with a unit such as '90s', '15m', '8h' or '30d'";
    return toMilliseconds(value) ?? helpers.message({ custom });
});

/** Not `instanceof Date`, which is false for a Date from another realm, as under jest. */
export function isValidDate(value: unknown): value is Date {
    return types.isDate(value) && !Number.isNaN(value.getTime());
}

/** A Joi rule for the values that pass the test. */
export function mustBe<T>(expectation: string, test: (value: T) => boolean): Joi.CustomValidator<T> {
    return (value, helpers) => (test(value) ? value : helpers.message({ custom: `{{#label}} must be ${expectation}` }));
}

/** An object that answers an unknown key with the list of known ones. */
export function fields(keys: Record<string, Joi.Schema>): Joi.ObjectSchema {
    const known = Object.entries(keys)
        .filter(([, schema]) => (schema.describe().flags as { presence?: string })?.presence !== 'forbidden')
        .map(([key]) => key);
    return Joi.object(keys).messages({
        'object.unknown': `{{#label}} is not an option; the options are: ${known.join(', ') || 'none'}`
    });
}

/** Returns a copy with the defaults filled in. Joi's error is not passed on, because it holds the input. */
export function validate<T>(schema: Joi.Schema, input: unknown): T {
    const result = schema.validate(input, { convert: false, abortEarly: false });
    if (result.error) {
        throw new CodedError('IRONBOUND_INVALID_OPTION', result.error.message);
    }

    return result.value as T;
}

const YEAR_SECONDS = UNITS.y / 1000;

/**
 * Warns of a duration that is a round count of minutes when read as milliseconds. Our numbers are seconds and hapi's
 * are milliseconds, so that is probably a mistake. The number stays valid, because it may not be.
 */
export function warnOfMilliseconds(server: Server, where: string, options: unknown, fields: readonly string[]): void {
    for (const field of fields) {
        const value = (options as Record<string, unknown> | undefined)?.[field];
        if (typeof value === 'number' && value % UNITS.m === 0 && value % YEAR_SECONDS !== 0) {
            const minutes = value / UNITS.m;
            const meant = minutes % 60 === 0 ? `${minutes / 60}h` : `${minutes}m`;
            const days = Number(((value * 1000) / DAY).toFixed(1));
            const advice = `If you meant milliseconds, write '${meant}'; if not, write '${value}s'.`;
            logWarning(server, `${where}: "${field}" is ${value} seconds, which is ${days} days. ${advice}`);
        }
    }
}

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

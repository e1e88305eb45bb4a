import { types } from 'node:util';

import Joi from 'joi';

import { CodedError } from '../errors';
import { toMilliseconds } from './duration';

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

export const date = Joi.any().custom((value: unknown, helpers) => {
    return isValidDate(value) ? value : helpers.message({ custom: '{{#label}} must be a valid date' });
});

/** An object that answers an unknown key with the list of known ones. */
export function fields(keys: Joi.SchemaMap): Joi.ObjectSchema {
    const known = Object.entries(keys)
        .filter(([, schema]) => !isForbidden(schema))
        .map(([key]) => key);
    return Joi.object(keys).messages({
        'object.unknown': `{{#label}} is not an option; the options are: ${known.join(', ') || 'none'}`
    });
}

function isForbidden(schema: unknown): boolean {
    return (
        (Joi.compile(schema as Joi.SchemaLike).describe().flags as { presence?: string } | undefined)?.presence ===
        'forbidden'
    );
}

/** Returns a copy with the defaults filled in. Joi's error is not passed on, because it holds the input. */
export function validate<T>(schema: Joi.Schema, input: unknown): T {
    const { value, error } = schema.validate(input, { convert: false, abortEarly: false }) as {
        value: T;
        error?: Error;
    };
    if (error) {
        throw new CodedError('IRONBOUND_INVALID_OPTION', error.message);
    }

    return value;
}

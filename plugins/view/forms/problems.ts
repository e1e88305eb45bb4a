// What a form shows of a validator's error. A user may have written any field's name, and any part of a message.

import { boomify, type Boom } from '@hapi/boom';
import type { Request } from '@hapi/hapi';
import Joi from 'joi';

import { logError } from '../../../lib/errors';
import { toFields } from './fields';

/** One entry of a Joi error's `details`. The branches of `Joi.alternatives` are in its `context`, or in groups there. */
interface Problem {
    readonly path: readonly (string | number)[];
    readonly message: string;
    readonly type?: string;
    readonly details?: Problem[];
    readonly context?: { error?: unknown; value?: unknown; details?: Problem[] };
}

/** A validator's error, which may be Joi's. Joi's `_original` is the value that was checked. */
type Thrown = Boom & { isJoi?: true; _original?: unknown; details?: Problem[] };

/** What hapi adds to the payload of a validation error. `source` can also be headers or cookies, which hapi's types leave out. */
export interface Validation {
    source: keyof Request['orig'];
    keys: string[];
}

/** The key of a message about the form as a whole. */
const WHOLE_FORM = '_form';
const NOT_CHECKED = 'This could not be checked. Please try again.';

/** Logged in place of the Joi error, which holds all that it checked, such as a user's row with its password hash. */
const OTHER_DATA = 'A rule threw a Joi error about other data than was submitted';

// Joi reports every bad item of a list, and its names and messages repeat what the client sent.
const MAX_PROBLEMS = 1000;
const MAX_LENGTH = 500;

/** What a validator reported. If it failed instead, `failure` is the error to log, and a fixed message takes the place of its text. */
export function reportOf(request: Request, error: Thrown, { source, keys }: Validation) {
    const { details } = error;

    // Joi passes on what an `external()` rule throws as if it were the schema's own error. A function may check whatever it likes.
    const submitted = request.orig[source];
    const isSchema = Joi.isSchema(request.route.settings.validate![source], { legacy: true });
    const isForeign =
        isSchema && !isAbout(error, submitted) && !Object.values({ ...submitted }).includes(error._original);

    // Another service's error may have `details` of the same shape, as GraphQL's has. Only a function may make them by hand.
    const isReport = isSchema ? error.isJoi : !error.isServer;
    if (isForeign || !isReport || !Array.isArray(details) || details.length === 0) {
        const message = refusalIn(error);
        if (message !== undefined) {
            return { errors: errorsOf([{ path: [], message }]), keys: [] };
        }

        // hapi has made a 400 of the thrown object itself. If a handler throws it too, as from a memoised query, its text would show.
        boomify(error, { statusCode: 500, override: !error.isServer });

        const failure = isForeign ? new Error(OTHER_DATA) : error;
        return { errors: errorsOf([{ path: [], message: NOT_CHECKED }]), keys: [], failure };
    }

    const problems = details.slice(0, MAX_PROBLEMS);
    const failures = problems.map(failureIn);
    const failure = failures.find((found) => found !== undefined);
    const shown = problems.map((problem, index) =>
        failures[index] === undefined ? problem : { ...problem, message: NOT_CHECKED }
    );
    return { errors: errorsOf(shown), keys: keys.slice(0, MAX_PROBLEMS).map(shorten), failure };
}

/** Logs a bare copy, because errors such as yup's and Sequelize's hold all that was checked, a typed password too. */
export function logFailure(request: Request, thrown: unknown): void {
    const { name = 'Error', message, code, stack } = Object(thrown) as Partial<NodeJS.ErrnoException>;
    logError(request, typeof thrown === 'string' ? thrown : Object.assign(new Error(message), { name, code, stack }));
}

/** False for a Joi error that comes of checking something else. One about undefined or null looks like one made by hand. */
function isAbout({ _original }: Thrown, value: unknown): boolean {
    return (_original ?? value) === value;
}

/** The message of a 4xx that was made with Boom. hapi makes a 400 of any error that a validator throws, but gives it no `typeof`. */
function refusalIn(error: Boom): string | undefined {
    return 'typeof' in error && !error.isServer ? error.output.payload.message : undefined;
}

/**
 * The error to log, if a `custom()` rule has failed here or in a branch below. Joi catches whatever such a rule throws, and any
 * message may quote it. Only a Boom 4xx, or a Joi error about the rule's own value, is a refusal and not a failure.
 */
function failureIn({ type, context, details = context?.details }: Problem): unknown {
    if (type === 'any.custom') {
        const thrown = Object(context!.error) as Thrown;
        if (!thrown.isJoi) {
            // Joi quotes the error's own message, and not one that was put into its payload for the visitor.
            return thrown.message && refusalIn(thrown) === thrown.message ? undefined : context!.error;
        }

        if (!isAbout(thrown, context!.value)) {
            return new Error(OTHER_DATA);
        }

        details = thrown.details;
    }

    return Array.isArray(details) ? details.map(failureIn).find((failure) => failure !== undefined) : undefined;
}

/** The first message for each field. A nested field is named by its path, with dots. */
export function errorsOf(problems: readonly Problem[]) {
    const messages = new Map<string, string>();
    const add = (name: string, message: string) => {
        const field = shorten(name) || WHOLE_FORM;
        messages.set(field, messages.get(field) ?? shorten(message));
    };

    problems.forEach(({ path, message }) => add(path.join('.'), message));

    // A group of checkboxes has one place for its message, so a list without a message of its own takes that of an item.
    for (const { path, message } of problems) {
        // Under a recursive schema the client chooses the path's length. Past `MAX_LENGTH` every name is cut to the same one.
        for (let index = 0, name = ''; index < path.length && name.length <= MAX_LENGTH; ++index) {
            if (typeof path[index] === 'number' && messages.size < 2 * MAX_PROBLEMS) {
                add(name, message);
            }

            name += `${index > 0 ? '.' : ''}${path[index]}`;
        }
    }

    return toFields([...messages]);
}

function shorten(text: string): string {
    return text.length > MAX_LENGTH ? `${text.slice(0, MAX_LENGTH - 1)}…` : text;
}

// What a form's template gets of a submission that failed validation: `values`, `chosen` and `errors`.
// A user may have written any name or value here, and any part of a message.

import type { Boom } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { logError } from '../../../lib/errors';

type Fields<T> = Record<string, T>;

type Value = string | Value[] | { [field: string]: Value };

/** JSON can be nested deeply enough to overflow the stack. */
const MAX_DEPTH = 32;

/** Fields and list items together, at any depth. A template may loop over them, so their number bounds the page's size. */
const MAX_VALUES = 10_000;

/** What was submitted, with each value as text. A browser cannot be given a file back, so uploads are left out. */
export function valuesOf(submitted: unknown): Fields<Value> {
    let room = MAX_VALUES;

    const textEntries = (fields: object, depth: number): [string, Value][] => {
        const entries: [string, Value][] = [];
        for (const name of Array.isArray(fields) ? fields.keys() : Object.keys(fields)) {
            if (--room < 0) {
                break;
            }

            const text = asText((fields as Fields<unknown>)[name], depth);
            if (text !== undefined) {
                entries.push([String(name), text]);
            }
        }

        return entries;
    };

    const asText = (value: unknown, depth: number): Value | undefined => {
        if (typeof value !== 'object') {
            return (value as string | undefined)?.toString();
        }

        if (!hasFields(value) || depth > MAX_DEPTH) {
            return undefined;
        }

        const entries = textEntries(value, depth + 1);
        if (Array.isArray(value)) {
            return entries.map(([, item]) => item);
        }

        // A client can send an object where the template prints text, and Nunjucks then calls its `toString`.
        return Object.defineProperty(Object.fromEntries(entries), 'toString', { value: () => '', enumerable: false });
    };

    return toFields(hasFields(submitted) ? textEntries(submitted, 1) : []);
}

function hasFields(value: unknown): value is object {
    return typeof value === 'object' && value !== null && !isUpload(value);
}

/** The shape of `values`, but each field holds its values as keys: `tags=a&tags=b` gives `{ tags: { a: true, b: true } }`. */
export function chosenOf(values: object): Fields<unknown> {
    return toFields(Object.entries(values).map(([field, value]) => [field, choicesIn(value as Value)]));
}

function choicesIn(value: Value): Fields<unknown> {
    if (typeof value === 'object' && !Array.isArray(value)) {
        return chosenOf(value);
    }

    const items = Array.isArray(value) ? value : [value];
    return toFields(
        items.map((item, index): [string, unknown] => {
            return typeof item === 'string' ? [item, true] : [String(index), choicesIn(item)];
        })
    );
}

/** hapi gives a file as a Buffer, a stream or a description, by the route's `output`. Text fields of the same names are no file. */
function isUpload(value: object): boolean {
    const { pipe, path, bytes, filename, headers } = value as Fields<unknown>;
    const isSavedFile = path !== undefined && typeof bytes === 'number';
    const isAnnotatedPart = filename !== undefined && typeof headers === 'object';
    return Buffer.isBuffer(value) || typeof pipe === 'function' || isSavedFile || isAnnotatedPart;
}

/**
 * Without a prototype, so that a template which asks for the field `constructor` finds only what the user sent.
 * It prints as nothing, where an object without a `toString` method would throw.
 */
function toFields<T>(entries: [string, T][]): Fields<T> {
    const fields = Object.setPrototypeOf(Object.fromEntries(entries), null) as Fields<T>;
    return Object.defineProperty(fields, Symbol.toPrimitive, { value: () => '' });
}

/** One entry of a Joi error's `details`. */
interface Problem {
    readonly path: readonly (string | number)[];
    readonly message: string;
    readonly type?: string;
    readonly context?: { readonly error?: unknown };
}

/** The key of a message about the form as a whole. */
const WHOLE_FORM = '_form';
const NOT_CHECKED = 'This could not be checked. Please try again.';

// Joi reports every bad item of a list, and its names and messages repeat what the client sent.
const MAX_PROBLEMS = 1000;
const MAX_LENGTH = 500;

/** What a validator reported. If it failed instead, the error is logged, and a fixed message takes the place of its text. */
export function problemsOf(request: Request, error: Boom): Problem[] {
    const { details } = error as { details?: unknown };
    if (!Array.isArray(details) || details.length === 0) {
        const message = refusalIn(error);
        if (message === undefined) {
            logError(request, error);
        }

        return [{ path: [], message: message ?? NOT_CHECKED }];
    }

    const problems = (details as Problem[]).slice(0, MAX_PROBLEMS);
    const failures = new Set(problems.filter(quotesFailure));
    const [first] = failures;
    if (first) {
        logError(request, first.context?.error);
    }

    return problems.map((problem) => (failures.has(problem) ? { path: problem.path, message: NOT_CHECKED } : problem));
}

/** The message of a 4xx that was made with Boom. hapi makes a 400 of any error that a validator throws, but gives it no `typeof`. */
function refusalIn(error: object): string | undefined {
    const boom = error as Boom;
    return 'typeof' in boom && !boom.isServer ? boom.output.payload.message : undefined;
}

/** Joi catches whatever a `custom()` rule throws, and by default quotes it in the rule's message. */
function quotesFailure({ type, message, context }: Problem): boolean {
    const thrown = Object(context?.error) as { isJoi?: true; message?: unknown };
    if (type !== 'any.custom' || context?.error === undefined || thrown.isJoi || refusalIn(thrown)) {
        return false;
    }

    // Joi may have escaped the quotation for HTML.
    const letters = (text: string) => text.replace(/&#?\w+;|\W/g, '');
    return letters(message).includes(letters(typeof thrown.message === 'string' ? thrown.message : ''));
}

/** The first message for each field. A nested field is named by its path, with dots. */
export function errorsOf(problems: readonly Problem[]): Fields<string> {
    const messages = new Map<string, string>();

    // A group of checkboxes has one place for its message, so a list without a message of its own takes that of an item.
    for (const { path, message } of [...problems, ...problems.flatMap(repeatForLists)]) {
        const field = shorten(path.join('.')) || WHOLE_FORM;
        messages.set(field, messages.get(field) ?? shorten(message));
    }

    return toFields([...messages]);
}

/** hapi's own list of the failed fields, within the same limits. */
export function keysOf({ keys }: { keys: string[] }): string[] {
    return keys.slice(0, MAX_PROBLEMS).map(shorten);
}

/** The same problem for each list that its path leads through. */
function repeatForLists({ path, message }: Problem): Problem[] {
    return path.flatMap((step, index) => (typeof step === 'number' ? [{ path: path.slice(0, index), message }] : []));
}

function shorten(text: string): string {
    return text.length > MAX_LENGTH ? `${text.slice(0, MAX_LENGTH - 1)}…` : text;
}

// The messages of a form that failed validation. Only text that was written for the visitor becomes one.

import type { Boom } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { logError } from '../../../lib/errors';
import { toFields, type Fields } from './fields';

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

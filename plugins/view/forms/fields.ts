// What a form's template gets of a submission that failed validation. Every name and value here is a user's text.

export type Fields<T> = Record<string, T>;

type Value = string | Value[] | { [field: string]: Value };

/** One entry of a Joi error's `details`. */
export interface Problem {
    readonly path: readonly (string | number)[];
    readonly message: string;
}

/** The key of a message about the form as a whole. */
const WHOLE_FORM = '_form';

/** JSON can be nested deeply enough to overflow the stack. */
const MAX_DEPTH = 32;

/** What was submitted, with each value as text. A browser cannot be given a file back, so uploads are left out. */
export function valuesOf(submitted: unknown): Fields<Value> {
    const hasFields = typeof submitted === 'object' && submitted !== null && !isUpload(submitted);
    return toFields(hasFields ? textEntries(submitted, 0) : []);
}

/** The shape of `values`, but each field holds its values as keys: `tags=a&tags=b` gives `{ tags: { a: true, b: true } }`. */
export function chosenOf(values: object): Fields<unknown> {
    return toFields(Object.entries(values).map(([field, value]) => [field, choicesIn(value as Value)]));
}

/** The first message for each field. A nested field is named by its path, with dots. */
export function errorsOf(problems: readonly Problem[]): Fields<string> {
    const messages = new Map<string, string>();

    // A group of checkboxes has one place for its message, so a list without a message of its own takes that of an item.
    for (const { path, message } of [...problems, ...problems.flatMap(repeatForLists)]) {
        const field = path.join('.') || WHOLE_FORM;
        messages.set(field, messages.get(field) ?? message);
    }

    return toFields([...messages]);
}

/** The same problem for each list that its path leads through. */
function repeatForLists({ path, message }: Problem): Problem[] {
    return path.flatMap((step, index) => (typeof step === 'number' ? [{ path: path.slice(0, index), message }] : []));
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

function textEntries(fields: object, depth: number): [string, Value][] {
    return Object.entries(fields).flatMap(([field, value]): [string, Value][] => {
        const text = asText(value, depth + 1);
        return text === undefined ? [] : [[field, text]];
    });
}

function asText(value: unknown, depth: number): Value | undefined {
    if (typeof value !== 'object') {
        return (value as string | undefined)?.toString();
    }

    if (value === null || isUpload(value) || depth > MAX_DEPTH) {
        return undefined;
    }

    if (Array.isArray(value)) {
        return value.map((item) => asText(item, depth + 1)).filter((item) => item !== undefined);
    }

    // A client can send an object where the template prints text.
    return printable(Object.fromEntries(textEntries(value, depth)));
}

/** hapi gives a file as a Buffer, a stream or a description, by the route's `output`. Text fields of the same names are no file. */
function isUpload(value: object): boolean {
    const { pipe, path, bytes, filename, headers } = value as Fields<unknown>;
    const isSavedFile = path !== undefined && typeof bytes === 'number';
    const isAnnotatedPart = filename !== undefined && typeof headers === 'object';
    return Buffer.isBuffer(value) || typeof pipe === 'function' || isSavedFile || isAnnotatedPart;
}

/** Without a prototype, so that a template which asks for the field `constructor` finds only what the user sent. */
function toFields<T>(entries: [string, T][]): Fields<T> {
    return printable(Object.setPrototypeOf(Object.fromEntries(entries), null) as Fields<T>);
}

/** Makes the object print as nothing. Turning it into text would otherwise throw if it has a field named `toString`. */
function printable<T extends object>(fields: T): T {
    return Object.defineProperty(fields, Symbol.toPrimitive, { value: () => '' });
}

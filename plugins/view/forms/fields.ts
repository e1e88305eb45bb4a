// What a form's template gets of a submission that failed validation: `values` and `chosen`.
// A user may have written any name or value here.

type Fields<T = unknown> = Record<string, T>;

type Value = string | Value[] | { [field: string]: Value };

/** JSON can be nested deeply enough to overflow the stack. */
const MAX_DEPTH = 32;

/** Fields and list items together, at any depth. A template may loop over them, so their number bounds the page's size. */
const MAX_VALUES = 10_000;

/** What was submitted, with each value as text. A browser cannot be given a file back, so uploads are left out. */
export function valuesOf(submitted: unknown): Fields<Value> {
    let room = MAX_VALUES;

    // A template that expects a list loops up to an object's `length` too, so such fields share a limit of their own.
    let lengths = 0;
    const fits = ([name, text]: [string, Value]) =>
        name !== 'length' || !(Number(text) > 0) || (lengths += Number(text)) <= MAX_VALUES;

    const textEntries = (fields: object, depth: number): [string, Value][] => {
        const entries: [string, Value][] = [];
        for (const name of Array.isArray(fields) ? fields.keys() : Object.keys(fields)) {
            if (--room < 0) {
                break;
            }

            const text = asText((fields as Fields)[name], depth);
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
        const fields = Object.fromEntries(entries.filter(fits));
        return Object.defineProperty(fields, 'toString', { value: () => '', enumerable: false });
    };

    return toFields(hasFields(submitted) ? textEntries(submitted, 1) : []);
}

function hasFields(value: unknown): value is object {
    return typeof value === 'object' && value !== null && !isUpload(value);
}

/** The shape of `values`, but each field holds its values as keys: `tags=a&tags=b` gives `{ tags: { a: true, b: true } }`. */
export function chosenOf(values: object): Fields {
    return toFields(Object.entries(values).map(([field, value]) => [field, choicesIn(value as Value)]));
}

function choicesIn(value: Value): Fields {
    if (typeof value === 'object' && !Array.isArray(value)) {
        return chosenOf(value);
    }

    const items = Array.isArray(value) ? value : [value];
    return toFields<unknown>(
        items.map((item, index) => (typeof item === 'string' ? [item, true] : [String(index), choicesIn(item)]))
    );
}

/** hapi gives a file as a Buffer, a stream or a description, by the route's `output`. Text fields of the same names are no file. */
function isUpload(value: object): boolean {
    const { pipe, path, bytes, filename, headers } = value as Fields;
    const isSavedFile = path !== undefined && typeof bytes === 'number';
    const isAnnotatedPart = filename !== undefined && typeof headers === 'object';
    return Buffer.isBuffer(value) || typeof pipe === 'function' || isSavedFile || isAnnotatedPart;
}

/**
 * Without a prototype, so that a template which asks for the field `constructor` finds only what the user sent.
 * It prints as nothing, where an object without a `toString` method would throw.
 */
export function toFields<T>(entries: [string, T][]): Fields<T> {
    const fields = Object.setPrototypeOf(Object.fromEntries(entries), null) as Fields<T>;
    return Object.defineProperty(fields, Symbol.toPrimitive, { value: () => '' });
}

// Copies of plain data, which the response store keeps and opens afresh for each request.
// Plain data is what a structured clone gives back unchanged. Anything else is refused, because a clone drops a class silently.

import { isDeepStrictEqual, types } from 'node:util';
import { deserialize, serialize } from 'node:v8';

/** V8's serialization of some values, as Latin-1 text. It shares no memory with them, or with what is opened from it. */
export type Copy = string;

/** A value that was found to be plain data. */
export interface Plain {
    readonly value: unknown;

    /** Every key and primitive in it, in their order. They show whether it has changed since. */
    readonly trace: readonly unknown[];

    /** What it took of the budget. */
    readonly bytes: number;

    /** Its objects that have no prototype, as `request.query` has none. They alone come back from a clone with more than they had. */
    readonly bare: readonly object[];
    readonly reason?: undefined;
}

/** Why the store does not keep a response. `reason` is the `detail` of Cache-Status, and `place` a path such as `rows.0._id`. */
export interface Refusal {
    readonly reason: 'opaque-entity' | 'too-large' | 'left-on-request' | 'set-cookie' | 'stream';
    readonly place?: string;
}

/** For an entity, which may well be larger than the page that shows a part of it. */
const ENTITY_BUDGET = 4 * 1024 * 1024;

/** Against a budget, a value counts as this many bytes and its text. So the budget bounds the time that a copy takes. */
const VALUE_BYTES = 40;

/** V8 opens a copy by recursion, which must not run out of stack. */
const MAX_DEPTH = 200;

/** Stands in a trace where an object begins. */
const OBJECT = Symbol('object');

/** Walks the value. It stops at the first part that is not plain, or once the budget is spent. */
export function asPlain(value: unknown, budget = ENTITY_BUDGET): Plain | Refusal {
    const seen = new Set<object>();
    const bare: object[] = [];
    const trace: unknown[] = [];
    const path: PropertyKey[] = [];
    let bytes = 0;

    function note(step: unknown, cost: number): boolean {
        trace.push(step);
        bytes += cost;
        return bytes <= budget;
    }

    function isPlain(item: unknown): boolean {
        if (typeof item !== 'object' || item === null || seen.has(item)) {
            const isData = typeof item !== 'function' && typeof item !== 'symbol';
            return isData && note(item, VALUE_BYTES + (typeof item === 'string' ? item.length : 0));
        }

        seen.add(item);
        return (
            note(OBJECT, path.length < MAX_DEPTH ? VALUE_BYTES : Infinity) &&
            !types.isProxy(item) &&
            isPlainObject(item)
        );
    }

    function isPlainObject(item: object): boolean {
        const prototype = Object.getPrototypeOf(item) as object | null;
        trace.push(prototype);
        if (prototype === null) {
            bare.push(item);
        }

        if (prototype === null || isObjectPrototype(prototype)) {
            return hasPlainFields(item);
        }

        // The comparison finds properties that were added to a Buffer.
        if (Buffer.isBuffer(item)) {
            const fits = bytes + item.length <= budget;
            return note(fits && item.toString('latin1'), item.length) && isDeepStrictEqual(item, item.subarray());
        }

        // From here on it must be one of JavaScript's own classes, and no subclass.
        if (!isObjectPrototype(Object.getPrototypeOf(prototype) as object | null)) {
            return false;
        }

        if (Array.isArray(item)) {
            return note(item.length, bytes + item.length * VALUE_BYTES > budget ? Infinity : 0) && hasPlainFields(item);
        }

        if (types.isDate(item)) {
            return Reflect.ownKeys(item).length === 0 && note(item.getTime(), 0);
        }

        // A Map's members are pairs, so its keys, which are data, stay out of the path.
        const isCollection = (types.isMap(item) || types.isSet(item)) && Reflect.ownKeys(item).length === 0;
        return isCollection && note(item.size, item.size * VALUE_BYTES) && [...item].every(isPlain);
    }

    function hasPlainFields(item: object): boolean {
        const keys = ownKeys(item);
        trace.push(keys.length);

        for (const key of keys) {
            const field = Object.getOwnPropertyDescriptor(item, key) as PropertyDescriptor;
            const isCloned = field.enumerable
                ? typeof key === 'string' && 'value' in field
                : Array.isArray(item) && key === 'length';

            path.push(key);
            if (!isCloned || !note(key, (key as string).length) || !isPlain(field.value)) {
                return false;
            }

            path.pop();
        }

        return true;
    }

    if (isPlain(value)) {
        return { value, trace, bytes, bare };
    }

    return bytes > budget ? { reason: 'too-large' } : { reason: 'opaque-entity', place: path.map(String).join('.') };
}

/** Whether a value is equal to one as that was when it was walked. */
export function isSameData({ trace }: Plain, value: unknown): boolean {
    const now = asPlain(value);
    return (
        !now.reason &&
        now.trace.length === trace.length &&
        now.trace.every((step, index) => Object.is(step, trace[index]))
    );
}

/** An object that is in several of the parts is one object again once they are opened. Undefined if V8 refuses a native object that passed for a plain one. */
export function copyOf(...parts: Plain[]): Copy | undefined {
    try {
        return serialize([parts.map(({ value }) => value), parts.flatMap(({ bare }) => bare)]).toString('latin1');
    } catch {
        return undefined;
    }
}

export function openCopy(copy: Copy): unknown[] {
    const [values, bare] = deserialize(Buffer.from(copy, 'latin1')) as [unknown[], object[]];
    bare.forEach((object) => Reflect.setPrototypeOf(object, null));
    return values;
}

/** An object's own values, without calling a getter. */
export function ownValues(object: object | null | undefined): Map<PropertyKey, unknown> {
    const values = new Map<PropertyKey, unknown>();
    for (const name of ownKeys(Object(object) as object)) {
        values.set(name, Object.getOwnPropertyDescriptor(object, name)?.value);
    }

    return values;
}

/** What `Reflect.ownKeys` gives, in a quarter of its time. The benchmark's kept miss depends on it. */
function ownKeys(object: object): (string | symbol)[] {
    const names = Object.getOwnPropertyNames(object);
    const symbols = Object.getOwnPropertySymbols(object);
    return symbols.length > 0 ? [...names, ...symbols] : names;
}

/** Of any realm: under jest, Node's own modules give objects of another. */
function isObjectPrototype(candidate: object | null): boolean {
    return candidate === Object.prototype || (candidate !== null && Object.hasOwn(candidate, 'isPrototypeOf'));
}

// Copies of plain data, which the response store keeps and opens afresh for each request.
// Plain data is what a structured clone gives back unchanged. Anything else is refused, because a clone drops a class silently.

import { isDeepStrictEqual, types } from 'node:util';
import { deserialize, serialize } from 'node:v8';

/** V8's serialization of the value, as Latin-1 text. It shares no memory with the value, or with what is opened from it. */
export type Copy = string;

/** Why the store does not keep a response. `reason` is the `detail` of Cache-Status, and `place` a path such as `rows.0._id`. */
export interface Refusal {
    readonly reason: string;
    readonly place?: string;
}

/** For an entity, which may well be larger than the page that shows a part of it. */
export const ENTITY_BUDGET = 4 * 1024 * 1024;

/** Against a budget, a value counts as this many bytes and its text. So the budget bounds the time that a copy takes. */
const VALUE_BYTES = 40;

/** V8 opens a copy by recursion, which must not run out of stack. */
const MAX_DEPTH = 200;

/** The walk stops at the first value that is not plain, or once `budget` bytes are spent, before anything is serialised. */
export function copyOf(value: unknown, budget: number): Copy | Refusal {
    const seen = new Set<object>();
    const withoutPrototype: object[] = [];
    const path: PropertyKey[] = [];

    const spend = (bytes: number) => (budget -= bytes) >= 0;

    const isPlain = (item: unknown): boolean => {
        if (typeof item !== 'object' || item === null) {
            const isData = typeof item !== 'function' && typeof item !== 'symbol';
            return isData && spend(VALUE_BYTES + (typeof item === 'string' ? item.length : 0));
        }

        if (seen.has(item)) {
            return spend(VALUE_BYTES);
        }

        seen.add(item);
        return spend(path.length < MAX_DEPTH ? VALUE_BYTES : Infinity) && !types.isProxy(item) && isPlainObject(item);
    };

    const isPlainObject = (item: object): boolean => {
        const prototype = Object.getPrototypeOf(item) as object | null;
        if (prototype === null) {
            withoutPrototype.push(item);
        }

        if (prototype === null || isObjectPrototype(prototype)) {
            return hasPlainFields(item);
        }

        // The comparison finds properties that were added to a Buffer.
        if (Buffer.isBuffer(item)) {
            return spend(item.length) && isDeepStrictEqual(item, item.subarray());
        }

        // From here on it must be one of JavaScript's own classes, and no subclass.
        if (!isObjectPrototype(Object.getPrototypeOf(prototype) as object | null)) {
            return false;
        }

        if (Array.isArray(item)) {
            return item.length * VALUE_BYTES > budget ? spend(Infinity) : hasPlainFields(item);
        }

        const members = types.isDate(item) ? [] : (types.isMap(item) || types.isSet(item)) && item;
        return members && Reflect.ownKeys(item).length === 0 && hasPlainMembers(members);
    };

    const hasPlainFields = (item: object): boolean => {
        for (const key of Reflect.ownKeys(item)) {
            const field = Object.getOwnPropertyDescriptor(item, key) as PropertyDescriptor;
            const isCloned = field.enumerable
                ? typeof key === 'string' && 'value' in field
                : Array.isArray(item) && key === 'length';

            path.push(key);
            if (!isCloned || !spend((key as string).length) || !isPlain(field.value)) {
                return false;
            }

            path.pop();
        }

        return true;
    };

    // A Map's members are pairs, so its keys, which are data, stay out of the path.
    const hasPlainMembers = (members: Iterable<unknown>): boolean => {
        for (const member of members) {
            if (!isPlain(member)) {
                return false;
            }
        }

        return true;
    };

    try {
        if (isPlain(value)) {
            return serialize([value, ...withoutPrototype]).toString('latin1');
        }
    } catch {
        // V8 refuses a native object that passes for a plain one.
    }

    return budget < 0 ? { reason: 'too-large' } : { reason: 'opaque-entity', place: path.map(String).join('.') };
}

export function openCopy(copy: Copy): unknown {
    const [value, ...withoutPrototype] = deserialize(Buffer.from(copy, 'latin1')) as unknown[];

    // Such objects, as `request.query` is, are the one thing that comes back from a clone with more than it had.
    withoutPrototype.forEach((object) => Reflect.setPrototypeOf(object as object, null));
    return value;
}

/** An object's own values, without calling a getter. */
export function ownValues(object: object | null | undefined): Map<PropertyKey, unknown> {
    const values = new Map<PropertyKey, unknown>();
    for (const name of Reflect.ownKeys(Object(object) as object)) {
        values.set(name, Object.getOwnPropertyDescriptor(object, name)?.value);
    }

    return values;
}

/** Of any realm: under jest, Node's own modules give objects of another. */
function isObjectPrototype(candidate: object | null): boolean {
    return candidate === Object.prototype || (candidate !== null && Object.hasOwn(candidate, 'isPrototypeOf'));
}

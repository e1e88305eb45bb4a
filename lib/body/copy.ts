// A copy of an entity or a view's context that can be stored, and opened afresh for each request.

import { types } from 'node:util';

type Path = readonly string[];
type Level = Record<string, unknown>;

/** How far down a value that JSON refuses is searched for the parts that it takes. */
const SALVAGE_DEPTH = 3;

export interface Copy {
    readonly json: string;

    /** Where the value had a Date. */
    readonly dates: readonly Path[];

    /** The value held only plain objects, lists, dates and JSON's primitives, so nothing tells the copy from it. */
    readonly isExact: boolean;

    /** Where it had an instance of a class. A shared cache does not keep these. */
    readonly classes?: readonly (readonly [Path, object])[];
}

/** What JSON refuses, such as a cycle, is left out. */
export function copyOf(value: unknown): Copy {
    const { json, part } = salvage(value, SALVAGE_DEPTH);
    const dates: Path[] = [];
    const classes: [Path, object][] = [];
    let isExact = part === value;

    const inspect = (item: unknown, path: Path): void => {
        if (typeof item !== 'object' || item === null) {
            isExact &&= isJsonPrimitive(item);
        } else if (types.isDate(item) && !Number.isNaN(item.getTime())) {
            dates.push(path);
        } else if (hasOwnJson(item)) {
            // A model of an ORM mostly gives its fields, dates included.
            isExact = false;
            inspectFields(item.toJSON(), path);
        } else {
            isExact &&= isPlain(item) && (!Array.isArray(item) || Object.keys(item).length === item.length);
            if (!isPlain(item) && !isBuiltIn(item)) {
                classes.push([path, Object.getPrototypeOf(item) as object]);
            }

            inspectFields(item, path);
        }
    };

    // JSON has only the items of a list, and not its other properties.
    const inspectFields = (item: unknown, path: Path) => {
        const fields = Array.isArray(item)
            ? [...item.entries()]
            : Object.entries(typeof item === 'object' ? (item ?? {}) : {});
        fields.forEach(([key, child]) => inspect(child, [...path, String(key)]));
    };

    inspect(part, []);
    return { json, dates, isExact, classes };
}

export function openCopy({ json, dates, classes = [] }: Copy): unknown {
    const root = { value: JSON.parse(json) as unknown };

    // A getter may have given JSON something else than it gave afterwards, so a path may lead nowhere.
    const change = (path: Path, next: (value: never) => unknown) => {
        const keys = ['value', ...path];
        const last = keys.pop() as string;
        const owner = keys.reduce<Level>((level, key) => Object(level[key]) as Level, root);
        owner[last] &&= next(owner[last] as never);
    };

    dates.forEach((path) => change(path, (text: string) => new Date(text)));
    classes.forEach(([path, prototype]) => change(path, (fields: object) => Object.setPrototypeOf(fields, prototype)));
    return root.value;
}

/** The value, or as much of it as JSON takes, with its JSON. */
function salvage(value: unknown, depth: number): { json: string; part: unknown } {
    try {
        return { json: JSON.stringify(value) ?? 'null', part: value };
    } catch {
        if (depth === 0 || typeof value !== 'object' || !isPlain(value as object)) {
            return { json: 'null', part: undefined };
        }

        const fields = Object.entries(ownValues(value as object)).map(
            ([key, child]) => [key, salvage(child, depth - 1).part] as const
        );
        return salvage(Array.isArray(value) ? fields.map(([, child]) => child) : Object.fromEntries(fields), 0);
    }
}

/** An object's own values, without calling a getter. */
export function ownValues(object: object | undefined): Record<string, unknown> {
    return Object.fromEntries(
        Object.keys(object ?? {}).map((name) => [name, Object.getOwnPropertyDescriptor(object, name)?.value])
    );
}

function isJsonPrimitive(value: unknown): boolean {
    return typeof value === 'number'
        ? Number.isFinite(value)
        : typeof value !== 'function' && typeof value !== 'symbol';
}

function hasOwnJson(value: object): value is { toJSON(): unknown } {
    return typeof (value as { toJSON?: unknown }).toJSON === 'function';
}

/** Such as a Map, whose prototype would be of no use without its insides. */
function isBuiltIn(value: object): boolean {
    return Object.prototype.toString.call(value) !== '[object Object]';
}

/** It compares no prototype with `Object.prototype`, which differs between realms, as under jest. */
function isPlain(value: object): boolean {
    const prototype = Object.getPrototypeOf(value) as object | null;
    return Array.isArray(value) || prototype === null || Object.getPrototypeOf(prototype) === null;
}

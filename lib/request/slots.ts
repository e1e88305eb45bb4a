// Where the package keeps what it knows of a request. It stays out of `request.plugins`, which applications log,
// and out of a WeakMap, which would keep each request from the garbage collector's quick pass.

import type { Request, ResponseObject } from '@hapi/hapi';

/** The request decoration that holds the slots' values, as an array. */
export const SLOTS = Symbol('ironbound');

/** One value for each request. The file that makes a slot keeps it to itself, and so is the value's only writer. */
export interface Slot<T, Owner = Request> {
    get(owner: Owner): T | undefined;
    set(owner: Owner, value: T): T;
}

let slotCount = 0;

export function createSlot<T>(): Slot<T> {
    const index = slotCount++;
    const valuesOf = (request: Request) => (request as unknown as { [SLOTS]: (T | undefined)[] })[SLOTS];

    return {
        get: (request) => valuesOf(request)[index],
        set: (request, value) => (valuesOf(request)[index] = value)
    };
}

/** Gives a request that has just arrived its empty slots. */
export function addSlots(request: Request): unknown[] {
    return ((request as unknown as { [SLOTS]: unknown[] })[SLOTS] = new Array<unknown>(slotCount).fill(undefined));
}

export function hasSlots(candidate: object): boolean {
    return SLOTS in candidate;
}

/** The same for a response, of which a request can have several in turn. */
export function createResponseSlot<T>(): Slot<T, ResponseObject> {
    const key = Symbol('ironbound');
    const holder = (response: ResponseObject) => response as unknown as Record<symbol, T | undefined>;

    return {
        get: (response) => holder(response)[key],
        set: (response, value) => (holder(response)[key] = value)
    };
}

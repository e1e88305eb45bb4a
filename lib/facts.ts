import type { Request } from '@hapi/hapi';

/** What the plugins tell each other about one request. */
export class Facts {
    /** Whether the route has a policy or a template, once that has been looked up. */
    isBound: boolean | undefined;

    /** From auth: the data of the session that was resumed, as JSON. */
    identity: string | undefined;

    /** The Cache-Control that the response had before hapi added its default. */
    cacheControl: unknown;

    /** From cache: a policy, or its safety rules, will decide the Cache-Control. */
    hasPolicy = false;

    /** From cache: the policy says that every user gets the same response. */
    isSameForAll = false;

    /** No shared cache may store the response. */
    isPrivate = false;

    /** From cache: the response's purge tags. */
    tags: readonly string[] = NONE;

    /** From view: what tells this representation from the resource's others. */
    variant: (() => string) | undefined;

    /** From view: which validators can describe the response. A version says nothing about fragments. */
    validators: 'any' | 'body' | 'none' = 'any';

    /** From view: the requests that fetched this page's fragments. */
    parts: readonly Facts[] = NONE;

    /** Header names to add to Vary. */
    readonly vary: string[] = [];

    /** What each `Slot` holds. */
    slots: unknown[] | undefined;
}

const NONE: readonly never[] = [];

export const FACTS = Symbol('ironbound');

export function factsOf(request: Request): Facts {
    return (request as unknown as { [FACTS]: Facts })[FACTS];
}

export function isSignedIn(request: Request): boolean {
    return request.auth.isAuthenticated || factsOf(request).identity !== undefined;
}

export function isRead(request: Request): boolean {
    return request.method === 'get' || request.method === 'head';
}

/** RFC 9110 section 9.2.1. */
export function isSafe(request: Request): boolean {
    return isRead(request) || request.method === 'options' || request.method === 'trace';
}

let slotCount = 0;

/** One plugin's own state for a request. It stays out of `request.plugins`, which applications log. */
export class Slot<T> {
    readonly #index = slotCount++;

    get(request: Request): T | undefined {
        return factsOf(request).slots?.[this.#index] as T | undefined;
    }

    set(request: Request, value: T): T {
        (factsOf(request).slots ??= new Array<unknown>(slotCount))[this.#index] = value;
        return value;
    }
}

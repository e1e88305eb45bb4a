import type { Request } from '@hapi/hapi';

import { createSlot } from './slots';

/** A route's policy, worked out to the headers that it sends. */
export interface SharingPolicy {
    readonly header: string;
    readonly privateHeader: string;
    readonly cdnHeader: string | undefined;

    /** Declared as not for shared caches. */
    readonly isPrivate: boolean;

    /** Declared as for shared caches, by `public`, `s-maxage` or `cdn`. */
    readonly invitesProxies: boolean;

    /** It tells browsers how long to keep a response, or that they may not. */
    readonly hasBrowserLifetime: boolean;
    readonly shareAuthenticated: boolean;
    readonly statuses: ReadonlySet<number>;
    readonly vary: readonly string[];
    readonly hashesBody: boolean;
    readonly isStored: boolean;
}

/** What the policy's `etag` and `lastModified` functions say of the resource. */
export interface Resource {
    /** A digest, so that a version is neither revealed nor able to break the header. */
    readonly version?: string;
    readonly modified?: number;
}

/** What the making of a response looked at, beyond the URL and the route's own auth. */
export interface Inputs {
    /** A session cookie was looked for, whether or not there was one. */
    readonly sawSession: boolean;

    /** The look came in the handler or later, so an answer from before the handler cannot take it into account. */
    readonly sawSessionLate: boolean;

    /** `server.auth.test()` was called. */
    readonly testedAuth: boolean;

    /** A template got values from a `context` function or from an extension, either of which can read cookies. */
    readonly usedContext: boolean;
}

/** What the cache plugin tells the others of a request. */
export interface CacheFacts {
    /** Undefined on a route without one. Null if the route's policy function declined, failed or has not been called. */
    readonly policy: SharingPolicy | null | undefined;
    readonly resource: Resource | undefined;

    /** Undefined until the policy's tags have been worked out. */
    readonly tags: readonly string[] | undefined;

    /** A 304 was given on a date alone, and so without knowing the headers of the copy that it confirms. */
    readonly isConfirmedByDate: boolean;

    /** A purge came while the response was being made, so it may show what was purged. */
    readonly isPurged: boolean;

    /** For an answer from the store, the inputs of the request that made it. */
    readonly storedInputs: Inputs | undefined;
}

const NO_POLICY: CacheFacts = {
    policy: undefined,
    resource: undefined,
    tags: undefined,
    isConfirmedByDate: false,
    isPurged: false,
    storedInputs: undefined
};

const facts = createSlot<CacheFacts>();

export function cacheFactsOf(request: Request): CacheFacts {
    return facts.get(request) ?? NO_POLICY;
}

/** For the cache plugin alone, which goes on writing to the record that it gives. */
export function publishCacheFacts<T extends CacheFacts>(request: Request, record: T): T {
    facts.set(request, record);
    return record;
}

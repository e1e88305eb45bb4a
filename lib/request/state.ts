// All that the package knows of a request, as one object. Each plugin writes its own part, and only reads the others'.
// It stays out of `request.plugins`, which applications log, and out of a WeakMap, which makes a hit 40% dearer.

import type { Request, ResponseObject } from '@hapi/hapi';

import type { Copy } from '../copy';
import type { Response } from '../hapi/responses';
import type { Format } from '../http/accept';
import type { Filled, Shell } from './shell';

/** The request decoration that holds the state. */
export const STATE = Symbol('ironbound');

/** The property of a response that holds the view plugin's notes on it. */
export const NOTES = Symbol('ironbound notes');

/** What the plugins have told each other about their server. lib/pipeline/suite.ts adds their steps. */
export interface Shared {
    /** The session and flash cookies of the auth plugin's strategies. */
    readonly cookieNames: ReadonlySet<string>;

    /** The cache plugin's options of these names. */
    readonly release?: string;
    readonly tagHeader: string;

    /** Whether there may be flash messages. It opens no cookie. */
    readonly auth?: { isFlashWaiting(request: Request): boolean };
}

/** The auth plugin's part. */
export interface AuthFacts {
    /** A session cookie was looked for, whether or not there was one. */
    readonly sawSession?: boolean;

    /** The session was first read in the handler or later, so a 304 from before the handler is unsafe. */
    readonly sawSessionLate?: boolean;

    /** The data of the sessions that were resumed, as JSON. Undefined without a session. */
    readonly identity?: string;

    /** The visitor is being sent to the login page. */
    readonly needsLogin?: boolean;

    /** The response holds flash messages. */
    readonly showsFlash?: boolean;

    /** The Set-Cookie lines of sessions and flash messages that a successful response would have if it left now. */
    pendingCookies?(): string[];

    /** Whether a login or logout has since made it wrong to pass on this Set-Cookie line of a finished request. */
    isOvertaken?(setCookie: string): boolean;
}

/** The cache plugin's part. */
export interface CacheFacts {
    /** Undefined on a route without one. Null if the route's policy function declined, failed or has not been called. */
    readonly policy?: SharingPolicy | null;
    readonly resource?: Resource;

    /** Undefined until the policy's tags have been worked out. */
    readonly tags?: readonly string[];

    /** The 304 that was given before the handler. It stands for the page that the handler would have led to. */
    readonly early304?: ResponseObject;

    /** A 304 was given on a date alone, and so without knowing the headers of the copy that it confirms. */
    readonly isConfirmedByDate?: boolean;

    /** A purge came while the response was being made, so it may show what was purged. */
    readonly isPurged?: boolean;

    /** For an answer from the store, the inputs of the request that made it. */
    readonly storedInputs?: Inputs;
}

/** The view plugin's part. Before the handler, `page` is what the binding leads one to expect. */
export interface ViewFacts extends Presentation {
    /** Set on a bound route, and for a response that was bound by itself. */
    readonly format?: Format;

    /** The binding's option of this name. */
    readonly flash?: boolean;

    /** The request headers by which the plugin chose. */
    readonly vary?: readonly string[];
    readonly assembly?: Assembly;

    /** In a kept page with fragments, it stands before each nonce until the store renews that. No fragment can know it. */
    readonly noncePrefix?: string;

    /** The page's HTML, and what it was joined from. */
    readonly html?: Filled & { readonly text: string };
}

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

    /** Undefined unless the server keeps the route's responses. */
    readonly store?: object;
}

/** What the policy's `etag` and `lastModified` functions say of the resource. */
export interface Resource {
    /** A digest, so that a version is neither revealed nor able to break the header. */
    readonly version?: string;
    readonly modified?: number;
}

/** What the making of a response read, beyond the URL and the route's own auth. */
export interface Inputs extends Pick<AuthFacts, 'sawSession' | 'sawSessionLate'> {
    /** `server.auth.test()` was called. */
    readonly testedAuth?: boolean;

    /** A template got values from a `context` function or from an extension, either of which can read cookies. */
    readonly usedContext?: boolean;
}

/** A page, as one value. The store keeps it and hands it back to the view plugin. */
export interface Page {
    readonly template: string;

    /**
     * Names the template and the layout, and changes with any file, helper or static context of their views manager.
     * A function, because without `isCached` that reads every file.
     */
    readonly id: () => string;

    /** The template has values from a `context` function, or from an extension. */
    readonly usesContext: boolean;

    /** What the template gave, with a hole for each fragment. Undefined until it is rendered. */
    readonly shell: Shell | undefined;
}

/** What the view plugin made of a handler's answer, which a hit in the store need not make again. */
export interface Presentation {
    /** What the handler passed to `response.template()`. */
    readonly responseTemplate?: { readonly name: string; readonly layout?: boolean | string };

    /** An extension has called `response.template()`, perhaps for this visitor alone. */
    readonly isRebound?: boolean;
    readonly page?: Page;

    /** What a binding's `json` function gave. */
    readonly projection?: Copy;
}

/** How a page came by its fragments. */
export interface Assembly {
    /** The requests that fetched them. */
    readonly requests: readonly Request[];
    readonly hasFailed: boolean;

    /** They were left to a surrogate. */
    readonly isEsi: boolean;
}

/** The part of a plugin that has had nothing to do with the request. */
const NOTHING = {};

/** Each field below the plugins' parts has one writer, which its comment names. */
export class State {
    /** The requests that this process has had. It orders events whatever the clock does. */
    static arrivals = 0;

    /** An event at which `State.arrivals` was lower came before the request. */
    readonly arrival = ++State.arrivals;

    auth: AuthFacts = NOTHING;
    cache: CacheFacts = NOTHING;
    view: ViewFacts = NOTHING;

    /** route-answer.ts: what the handler or a `failAction` gave. Null if it threw, and undefined if neither has run. */
    answer?: ResponseObject | null;

    /** suite.ts: the credentials that `server.auth.test()` has found. Undefined if it has not been called. */
    tested?: object[];

    /** suite.ts: one of those calls was for another scheme than iron-cookie. */
    hasTestedOtherScheme?: boolean;

    /** suite.ts: `request.render()` has rendered a template with a `context` function. */
    hasRendered?: true;

    /** suite.ts: someone has asked for a response's `events`, and so may be listening to them. */
    isListenedTo?: true;

    /** extensions.ts: auth and validation have let the request through. */
    isPastAuth?: true;

    /** extensions.ts: the response that has been through all of the plugins' steps. */
    finished?: Response;

    /** extensions.ts: Cache-Control before hapi adds one of its own, so that the two can be told apart. */
    ownCacheControl?: unknown;

    /** conditions.ts: `request.headers` as they were before the conditions were hidden. */
    trueHeaders?: Request['headers'];

    /** body-steps.ts: the response for which the body steps will run. */
    watched?: ResponseObject;

    /** body-steps.ts: the response is a view that vision renders by itself, of whose template and context nothing is known. */
    isUnknownView?: true;

    /** body-steps.ts: a plain response that passes for a Buffer while hapi takes its bytes. */
    disguised?: ResponseObject;

    /** compress.ts: the body was compressed there, and not by hapi. */
    isCompressed?: true;

    /** sharing.ts, whose `decisionOf` reads it. */
    decision?: object;

    constructor(
        readonly suite: Shared,

        /** A copy of the request's headers from before any extension ran. Undefined without the cache plugin. */
        readonly arrivedHeaders: Request['raw']['req']['headers'] | undefined,

        /** It was injected with `app` or `plugins`. */
        readonly hasInjectedValues: boolean
    ) {}
}

export function stateOf(request: Request): State {
    return (request as unknown as { [STATE]: State })[STATE];
}

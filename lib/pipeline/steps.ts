// What each plugin gives the pipeline to run. The files beside this one say in which order.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import type { Content } from '../body/content';
import type { Response } from '../hapi/responses';
import type { Nonces } from '../http/csp';
import type { FlashSource } from '../request/server-facts';
import { createSlot } from '../request/slots';
import type { Presentation } from '../request/view-facts';

/** A step that mostly has nothing to wait for gives a promise only when it has. */
type MayWait<T = void> = Promise<T | undefined> | undefined;

interface BeforeHandler {
    /** In the plugin's own `onPreHandler`. It may throw a refusal, or give the answer in place of the handler. */
    beforeHandler(request: Request): MayWait<ResponseObject> | void;
}

export interface AuthSteps extends BeforeHandler {
    readonly flash: FlashSource;

    /** The redirect to the login page, if that is to replace the response. */
    redirect(request: Request, response: Response): ResponseObject | undefined;

    /** Asks the session store whether a login or logout on another server has made the response's cookies wrong. */
    settleRaces(request: Request, response: Response): Promise<void>;
    sendCookies(request: Request): void;
}

export interface CacheSteps extends BeforeHandler {
    readonly release: string | undefined;
    readonly tagHeader: string;

    /** Calls the policy and tags functions. */
    applyPolicy(request: Request, response: Response): void;

    /** After a successful write, drops what the store has for its path. */
    dropWritten(request: Request, response: Response): MayWait;

    /** After a page has failed: whether a stale one from the store now stands in for it, on the same response. */
    coverWithStalePage(request: Request, response: ResponseObject, error: Boom): Promise<boolean>;

    /** Whether a bound response's entity is the one that the store has, or is about to keep. Only then does a kept page show it. */
    hasSameEntity(request: Request, response: ResponseObject): boolean;

    /** The body of a response to a request that the store answered. */
    storedContent(request: Request, response: ResponseObject, source: unknown): Content | undefined;

    /** Keeps the response if it may be kept. Gives the same content, with the work that the store has done on it. */
    keep(request: Request, response: ResponseObject, content: Content | undefined, nonces: Nonces): MayWait<Content>;

    /** As the headers are written, before the decision on sharing: the store's Age and Cache-Status. */
    beforeSharing(request: Request): void;

    /** After that decision: warns of more tags than a CDN may keep. */
    afterSharing(request: Request): void;
}

export interface ViewSteps extends BeforeHandler {
    /** Turns an entity into the format that the client asked for. */
    present(request: Request, response: Response, h: ResponseToolkit): MayWait;

    /** `earlierHeaders` are those of a response that failed, which its error page should still have. */
    errorPage(
        request: Request,
        error: Boom,
        h: ResponseToolkit,
        earlierHeaders: object
    ): Promise<ResponseObject | undefined>;

    /** Sets what can be set on a page only after every extension. */
    finishPage(request: Request, response: ResponseObject): void;
    forwardCookies(request: Request): void;

    /** Takes back what the store kept, to show on this response in place of rendering. */
    showAgain(request: Request, response: ResponseObject, kept: Presentation): void;

    /** Changes with any template that the request's route could render. */
    fingerprint(request: Request): string;

    /** Whether `request.render()` would call a `context` function. */
    hasContextFunction(request: Request): boolean;
}

/** The plugins that are registered on a server. */
export interface Plugins {
    readonly auth: AuthSteps | undefined;
    readonly cache: CacheSteps | undefined;
    readonly view: ViewSteps | undefined;
}

const registered = createSlot<Plugins>();

export function pluginsOf(request: Request): Plugins {
    return registered.get(request) as Plugins;
}

/** For the suite, as a request arrives. */
export function publishPlugins(request: Request, plugins: Plugins): void {
    registered.set(request, plugins);
}

// What each plugin gives the pipeline to run. The files beside this one say in which order.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { hasResponseSchema, lateExtensionOwners } from '../hapi/internals';
import type { Response } from '../hapi/responses';
import type { Nonces } from '../http/csp';
import { stateOf, type Presentation, type Shared } from '../request/state';
import type { Content } from '../response/content';

interface BeforeHandler {
    /** In the plugin's own `onPreHandler`. It may throw a refusal, or give the answer in place of the handler. */
    beforeHandler(request: Request): Promise<ResponseObject | undefined> | void;
}

interface AuthSteps extends BeforeHandler {
    /** Whether the strategy of this name is an iron-cookie one. */
    isOwn(strategy: string): boolean;
    isFlashWaiting(request: Request): boolean;
    takeFlash(request: Request): Promise<unknown[]>;

    /** The redirect to the login page, if that is to replace the response. */
    redirect(request: Request, response: Response): ResponseObject | undefined;

    /** Asks the session store whether a login or logout on another server has made the response's cookies wrong. */
    settleRaces(request: Request, response: Response): Promise<void>;
    sendCookies(request: Request): void;
}

interface CacheSteps extends BeforeHandler {
    /** Calls the policy and tags functions. After a successful write, it drops what the store has for the path. */
    beforeResponse(request: Request, response: Response): Promise<void>;

    /** After the last extension, which may have made another response of a hit, or committed a write. */
    afterExtensions(request: Request, response: Response): Promise<void>;

    /** Undefined unless the request has come as far as the store. */
    exchangeOf(request: Request): StoreSteps | undefined;

    /** As the headers are written, before the decision on sharing: the store's Age and Cache-Status. */
    beforeSharing(request: Request): void;

    /** After that decision. */
    afterSharing(request: Request): void;
}

/** One request's way through the store. */
interface StoreSteps {
    /** After a page has failed: whether a stale one from the store now stands in for it, on the same response. */
    coverPage(response: ResponseObject, error: Response): Promise<boolean>;

    /** Whether a bound response's entity is the one that the store has, or is about to keep. Only then does a kept page show it. */
    hasSameEntity(response: ResponseObject, entity: () => unknown): boolean;

    /** The body of a response to a request that the store answered. */
    content(response: ResponseObject, source: unknown): Content | undefined;

    readonly miss?: {
        /** Calls a template's `context` function, so that the store sees what that does. */
        watch(context: () => unknown): Promise<unknown>;

        /** Lets the store see which entity the policy's `tags` function is about to get. */
        beforeTagsFunction(response: ResponseObject): void;

        /** Keeps the response if it may be kept. Gives the same content, with the work that the store has done on it. */
        keep(response: ResponseObject, content: Content | undefined, nonces: Nonces): Promise<Content | undefined>;
    };
}

interface ViewSteps extends BeforeHandler {
    /** Turns an entity into the format that the client asked for. */
    present(request: Request, response: Response, h: ResponseToolkit): Promise<void> | void;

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
export class Plugins implements Shared {
    auth?: AuthSteps;
    cache?: CacheSteps;
    view?: ViewSteps;
    release?: string;
    tagHeader = 'Surrogate-Key';
    readonly cookieNames = new Set<string>();
}

export type PluginName = 'auth' | 'cache' | 'view';

export function pluginsOf(request: Request): Plugins {
    return stateOf(request).suite as Plugins;
}

/** Whether the strategy of this name has another scheme than iron-cookie. */
export function isOfOtherScheme(request: Request, strategy: string): boolean {
    return !pluginsOf(request).auth?.isOwn(strategy);
}

const OWN_PLUGINS: unknown[] = ['iron-cookie', 'cacheable', 'template', 'template-first'];

/** Whether code of the application's gets the handler's answer before it is sent: an extension, or `response.schema`. */
export function isAnswerChecked(request: Request): boolean {
    return (
        hasResponseSchema(request.route) || lateExtensionOwners(request).some((owner) => !OWN_PLUGINS.includes(owner))
    );
}

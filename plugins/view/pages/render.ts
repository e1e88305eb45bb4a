// Renders a template with its context: for bound pages, error pages, fragments and `h.view` alike.
// The application's own objects are never changed, as they may serve every request.

import type { Request, ResponseObject } from '@hapi/hapi';

import { headersSoFar } from '../../../lib/hapi/responses';
import { pluginsOf } from '../../../lib/pipeline/steps';
import { isFlashDue, isHtmxRedirect, isShown } from '../../../lib/request/flash-due';
import { assemble, startMarkers } from '../fragments/assemble';
import { pageOf, setupOf } from '../record';
import type { PageTemplate } from '../templates/catalog';
import { INCLUDE, rethrowWithCode, type Include } from '../templates/helpers';
import type { Prepared } from '../templates/vision-internals';
import { isHtml } from './headers';

export type Context = Record<string | symbol, unknown>;

interface Rendering {
    readonly template: PageTemplate;
    readonly prepared: Prepared;
    readonly context: object | undefined;

    /** What the manager's `context` option gave for this request. */
    readonly shared: unknown;

    /** An extension has added to `context`. */
    readonly isExtended?: boolean;
}

export async function renderPage(
    request: Request,
    response: ResponseObject,
    { template, prepared, context, shared, isExtended }: Rendering
): Promise<string> {
    const { include, shellOf } = startMarkers();

    const whole = mergeContext(template, context, shared, include);

    // Flash messages wait for a page that a person will see. A redirect only sends them on to another.
    const willBeRead = () =>
        isShown(response.statusCode) &&
        isHtml(response, prepared.settings) &&
        !isHtmxRedirect(request, headersSoFar(response));
    if (whole && isFlashDue(request) && !('flash' in whole) && willBeRead()) {
        const flash = await pluginsOf(request).auth!.takeFlash(request);
        if (flash.length > 0) {
            whole.flash = flash;
        }
    }

    const given = [whole, context, shared].find(Boolean) as object;
    const html = await template.catalog.render(prepared, given, request).catch(rethrowWithCode);
    return assemble(request, response, pageOf(template, shellOf(html), isExtended));
}

/** What a bound template sees of the request. `shared` is what the application gives every template. */
export function contextFor(
    request: Request,
    entity: unknown,
    shared: unknown,
    spread = setupOf(request).spread
): Context {
    const context: Context = {
        credentials: request.auth.isAuthenticated ? request.auth.credentials : null,
        params: request.params,
        query: request.query,
        path: request.path,
        entity
    };

    if (!spread) {
        return context;
    }

    // `spread` is for templates that were written for `h.view`, where a name such as `credentials` is the application's.
    for (const name of Object.keys(context).filter((key) => Object.hasOwn(shared ?? {}, key))) {
        context[name] = (shared as Context)[name];
    }

    return { ...context, ...fieldsOf(entity), entity };
}

/** What `spread` puts into a context. */
export function fieldsOf(entity: unknown): object {
    return typeof entity === 'object' && !Array.isArray(entity) ? { ...entity } : {};
}

/**
 * Merges a page's context over the manager's, as vision does. A name in either hides a helper, and under `h.view` also `fragment`.
 * Gives undefined if `h.view` has only one context and that is a list or a string, which must go to the engine as it is.
 */
function mergeContext(
    template: PageTemplate,
    context: object | undefined,
    shared: unknown,
    include: Include
): Context | undefined {
    const only: unknown = template.isBound || (context && shared) ? undefined : (context ?? shared);
    if (only && (typeof only !== 'object' || Symbol.iterator in only)) {
        return undefined;
    }

    // An object that starts with a spread gets a new hidden class in V8 each time that it is added to.
    const whole: Context = only ? extendableCopy(only) : { [INCLUDE]: include, ...(shared as object), ...context };
    if (template.isBound) {
        whole.fragment = include;
    }

    if (template.helpers) {
        // `fragment` is offered only if some template calls it. Otherwise a template may be testing a variable of that name.
        const { helpers, catalog } = template;
        const offered = catalog.summary.callsFragment ? { ...helpers, fragment: include } : helpers;
        for (const [name, helper] of Object.entries(offered)) {
            if (!(name in whole)) {
                whole[name] = helper;
            }
        }
    }

    whole[INCLUDE] = include;
    return whole;
}

/**
 * A copy that can be added to, and that otherwise acts as the original: vision would hand the engine the original itself.
 * Copying calls no getter, and the getters and methods of the original's class keep it as their `this`.
 */
function extendableCopy(original: object): Context {
    const prototype = Object.getPrototypeOf(original) as object | null;
    const inherited: PropertyDescriptorMap = {};

    for (let level = prototype; level && Object.getPrototypeOf(level); level = Object.getPrototypeOf(level) as object) {
        for (const name of Object.getOwnPropertyNames(level).filter((key) => key !== 'constructor')) {
            inherited[name] = {
                get: () => {
                    const value = (original as Context)[name];
                    return typeof value === 'function' ? (value.bind(original) as unknown) : value;
                }
            };
        }
    }

    const hasClassMembers = Object.keys(inherited).length > 0;
    const parent = hasClassMembers ? (Object.create(prototype, inherited) as object) : (prototype ?? {});
    return Object.create(parent, Object.getOwnPropertyDescriptors(original)) as Context;
}

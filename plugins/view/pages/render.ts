// The one way to render: for bound templates, error pages, fragments and h.view.

import type { Request, ResponseObject } from '@hapi/hapi';

import { isFlashDue, type FlashSource } from '../../../lib/flash';
import { stateOf } from '../../../lib/state';
import { assemble } from '../fragments/assemble';
import { INCLUDE, Markers, type Include } from '../fragments/markers';
import type { Site } from '../settings';
import type { Page } from '../templates/catalog';
import type { Prepared } from '../templates/vision-internals';

export type Context = Record<string | symbol, unknown>;

/** `shared` is what the manager's `context` gave for this request. */
export async function renderPage(request: Request, response: ResponseObject, page: Page, context: object | undefined, shared: unknown, site: Site): Promise<string> {
    const state = stateOf(request);
    const prepared = await page.prepare();
    const markers = new Markers();

    const whole = merge(page, context, shared, markers.include);
    if (isFlashDue(request) && !('flash' in whole) && showsFlash(response, prepared)) {
        const flash = await (state.suite.flash as FlashSource).take(request);
        if (flash.length > 0) {
            whole.flash = flash;
        }
    }

    const html = await page.catalog.render(prepared, whole, request);

    state.page = page.id;
    state.hasContext ||= page.catalog.hasContextFunction;
    state.shell = markers.shellOf(html);
    return state.shell ? assemble(request, response, state.shell, site.esi) : html;
}

/** What a bound template sees of the request. */
export function contextFor(request: Request, entity: unknown, spread: boolean | undefined): Context {
    return {
        credentials: request.auth.isAuthenticated ? request.auth.credentials : null,
        params: request.params,
        query: request.query,
        path: request.path,
        ...spread && typeof entity === 'object' && !Array.isArray(entity) ? entity : undefined,
        entity
    };
}

/** As vision merges them, with the helpers below. Under `h.view`, the application's own `fragment` wins too. */
function merge(page: Page, context: object | undefined, shared: unknown, include: Include): Context {
    // vision hands such an object to the engine as it is, and a copy would lose its getters.
    const only = context && shared ? undefined : context ?? shared;
    if (only && Object.getPrototypeOf(Object.getPrototypeOf(only) ?? {}) !== null && Object.getPrototypeOf(only) !== null) {
        return only as Context;
    }

    const whole: Context = page.helpers ? { ...page.helpers, fragment: include, ...shared as object, ...context } : { ...shared as object, ...context };
    if (page.isBound) {
        whole.fragment = include;
    }

    whole[INCLUDE] = include;
    return whole;
}

function showsFlash({ statusCode, headers }: ResponseObject, prepared: Prepared): boolean {
    const isShown = statusCode < 300 || (statusCode >= 400 && statusCode < 500);
    return isShown && /html/i.test(String(headers['content-type'] ?? prepared.settings.contentType));
}

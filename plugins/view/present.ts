// Turns the entity of a bound response into the format that the client asked for. The status, headers and cookies stay.

import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { asPlain, copyOf, openCopy } from '../../lib/copy';
import { CodedError } from '../../lib/errors';
import { holdSource, sourceKind } from '../../lib/hapi/deferred-source';
import { dropJsonOptions, replaceSource } from '../../lib/hapi/internals';
import { isError, serialize, type Response } from '../../lib/hapi/responses';
import { syncResult } from '../../lib/options';
import { isRoutesOwn } from '../../lib/request/route-answer';
import { stateOf } from '../../lib/request/state';
import { chooseFormat, negotiatedHeaders, templateFor, withDefaults } from './binding';
import { showPage } from './pages/show';
import { hasSameEntity } from './pages/view-response';
import { notesOn, pageOf, recordOf, setupOf, type BoundRoute } from './record';
import type { TemplateBinding } from './types';

const REDIRECTS = [301, 302, 303, 307, 308];

/** It runs for every response, so it makes no record and no promise for one that has nothing to do with templates. */
export function present(request: Request, response: Response, h: ResponseToolkit): Promise<void> | void {
    const state = stateOf(request);
    if (response === state.cache.early304) {
        return;
    }

    // `negotiate` recorded the page that it expected, but the handler may have given a view, a file or an error in its place.
    const { view, kept, fromExtension, fromHandler = kept?.responseTemplate } = notesOn(response);
    if (view ?? state.view.page) {
        recordOf(request).page = view && pageOf(view);
    }

    // The store needs the handler's choice even if an extension has left this visitor no entity to show.
    if (fromHandler) {
        recordOf(request).responseTemplate = fromHandler;
    }

    const named = fromExtension ?? fromHandler;
    const binding = !isError(response) && holdsEntity(response) && bindingOf(request, response, named);
    if (!binding) {
        return;
    }

    const record = recordOf(request);
    record.isRebound = fromExtension !== undefined;

    if (REDIRECTS.includes(response.statusCode)) {
        // hapi would send the whole entity as the redirect's body, although the binding's `json` limits what clients see.
        if (binding.json !== true) {
            replaceSource(response, '');
            dropJsonOptions(response);
            response.type('text/html');
        }

        return;
    }

    // `response.template()` brings a binding of its own, and a `failAction` answers before the route's has been read.
    if (named || !record.format) {
        record.vary = [...record.vary, ...negotiatedHeaders(binding)];
        record.flash = binding.flash;
    }

    // It is too late for a 406, which would hide what the handler has done.
    record.format = chooseFormat(request, binding) ?? 'html';
    return record.format === 'json'
        ? presentJson(request, response, binding)
        : presentPage(request, response, h, binding);
}

/** Whether the response holds data for a template. Streams, files, empty responses and text with its own type go out as they are. */
function holdsEntity(response: ResponseObject): boolean {
    const { variety, statusCode, headers } = response;
    const kind = sourceKind(response);
    const isTypedText = kind === 'text' && (headers['content-type'] !== undefined || REDIRECTS.includes(statusCode));
    return variety === 'plain' && kind !== 'none' && !isTypedText && statusCode !== 204 && statusCode !== 304;
}

/** The binding that `response.template()` has `named`, or else the route's. The route's does not apply to an extension's own answer. */
function bindingOf(request: Request, response: ResponseObject, named?: TemplateBinding): BoundRoute | undefined {
    const setup = setupOf(request);
    const route = setup.routes.of(request.route);
    if (!named) {
        return route && isRoutesOwn(request, response) ? route : undefined;
    }

    // A swap gets the template that was named here, and never the one that the route's `partial` names.
    // A failure, such as a form with its errors, goes into the swap's target even if the route has no parts otherwise.
    const partial = Boolean(route?.partial ?? response.statusCode >= 400);
    const binding = { ...route, name: named.name, layout: named.layout ?? route?.layout, partial };
    return withDefaults(binding, setup, setup.catalogs.forBound(request.route.realm));
}

function presentPage(request: Request, response: ResponseObject, h: ResponseToolkit, binding: BoundRoute) {
    const { catalog, spread } = binding;
    const { name, layout } = templateFor(request, binding);
    const { page, isRebound } = (hasSameEntity(request, response) && notesOn(response).kept) || {};

    // A name function need not be called again for a page from the store, if it was what chose that page.
    const keptName = isRebound ? undefined : page?.template;
    const chosen: unknown =
        typeof name === 'string'
            ? name
            : (keptName ?? syncResult(name(request), "The template's name function must not be async"));
    if (typeof chosen !== 'string') {
        throw new CodedError('IRONBOUND_INVALID_RESULT', "The template's name function must return a string");
    }

    // The store's page is no use if an extension has chosen another template or layout for one of the two visitors.
    const template = catalog.page(chosen, layout, spread);
    const kept = page && page.id() === template.id() ? page : undefined;
    return showPage(request, response, h, { template, entity: holdSource(response), spread, kept });
}

function presentJson(request: Request, response: ResponseObject, { json }: BoundRoute): void {
    if (typeof json !== 'function' && sourceKind(response) !== 'text') {
        return;
    }

    const value = typeof json === 'function' ? project(request, response, json) : response.source;

    // hapi would send a string as HTML and null as no content.
    replaceSource(response, typeof value === 'string' || value === null ? serialize(request, response, value) : value);
    response.header('content-type', 'application/json', { override: false });
}

/** What the binding's `json` function makes of the entity. The store keeps the result, so a hit does not call the function. */
function project(request: Request, response: ResponseObject, json: (entity: unknown) => unknown): unknown {
    const isSame = hasSameEntity(request, response);
    const { kept } = notesOn(response);
    if (isSame && kept?.projection) {
        return openCopy(kept.projection)[0];
    }

    const value = syncResult(json(response.source), "The template's json function must not be async") ?? null;
    const plain = isSame && !kept ? asPlain(value) : undefined;
    recordOf(request).projection = plain && !plain.reason ? copyOf(plain) : undefined;
    return value;
}

// Turns the entity of a bound response into the format that the client asked for. The status, headers and cookies stay.

import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { copyOf, ENTITY_BUDGET, openCopy } from '../../../lib/body/copy';
import { CodedError } from '../../../lib/errors';
import { holdSource, sourceKind } from '../../../lib/hapi/deferred-source';
import { dropJsonOptions, replaceSource } from '../../../lib/hapi/internals';
import { serialize } from '../../../lib/hapi/json';
import { isError, type Response } from '../../../lib/hapi/responses';
import { syncResult } from '../../../lib/options/results';
import { setFlashOption } from '../../../lib/request/flash';
import { isEarly304 } from '../../../lib/request/route-answer';
import { contextFor } from '../pages/context';
import { hasSameEntity, keptPresentationOf } from '../pages/from-store';
import { showPage } from '../pages/show';
import { viewTemplateOf } from '../pages/views';
import { findRecord, recordOf } from '../record';
import type { BoundRoute, Setup } from '../setup';
import { bindingOf, handlersTemplateOf, isRebound, templateFor } from './binding';
import { chooseFormat, negotiatedHeaders } from './negotiate';

type NameFunction = (request: Request) => unknown;

const REDIRECTS = [301, 302, 303, 307, 308];

export function present(
    request: Request,
    response: Response,
    h: ResponseToolkit,
    setup: Setup
): Promise<void> | undefined {
    if (!isError(response) && isEarly304(response)) {
        return undefined;
    }

    // `negotiate` recorded the page that it expected, but the handler may have given a view, a file or an error in its place.
    const template = isError(response) ? undefined : viewTemplateOf(response);
    (template ? recordOf(request) : findRecord(request))?.expect(template);

    const binding = isError(response) || !holdsEntity(response) ? undefined : bindingOf(request, response, setup);
    return binding && presentEntity(request, response as ResponseObject, h, binding, setup);
}

/** Whether the response holds data for a template. Streams, files, empty responses and text with its own type go out as they are. */
function holdsEntity(response: ResponseObject): boolean {
    const { variety, statusCode, headers } = response;
    const kind = sourceKind(response);
    const isTypedText = kind === 'text' && (headers['content-type'] !== undefined || REDIRECTS.includes(statusCode));
    return variety === 'plain' && kind !== 'none' && !isTypedText && statusCode !== 204 && statusCode !== 304;
}

function presentEntity(
    request: Request,
    response: ResponseObject,
    h: ResponseToolkit,
    binding: BoundRoute,
    setup: Setup
) {
    const record = recordOf(request);
    record.responseTemplate = handlersTemplateOf(response);
    record.isRebound = isRebound(response);

    if (REDIRECTS.includes(response.statusCode)) {
        return hideEntity(response, binding);
    }

    // `response.template()` brings a binding of its own, and a `failAction` answers before the route's has been read.
    if (record.responseTemplate || record.isRebound || !record.format) {
        record.vary = [...record.vary, ...negotiatedHeaders(binding)];
        setFlashOption(request, binding.flash);
    }

    // It is too late for a 406, which would hide what the handler has done.
    record.format = chooseFormat(request, binding) ?? 'html';
    return record.format === 'json'
        ? presentJson(request, response, binding)
        : presentPage(request, response, h, binding, setup);
}

/** Empties a redirect's body, where hapi would send the whole entity although the binding's `json` limits what clients see. */
function hideEntity(response: ResponseObject, { json }: BoundRoute): undefined {
    if (json !== true) {
        replaceSource(response, '');
        dropJsonOptions(response);
        response.type('text/html');
    }
}

function presentPage(
    request: Request,
    response: ResponseObject,
    h: ResponseToolkit,
    binding: BoundRoute,
    setup: Setup
): Promise<void> {
    const { name, layout } = templateFor(request, binding);
    const kept = hasSameEntity(request, response) ? keptPresentationOf(response) : undefined;
    const knownName = typeof name === 'string' ? name : undefined;

    // A name function need not be called again for a page from the store, if it was what chose that page.
    const keptName = kept?.isRebound ? undefined : kept?.page?.template;
    const template = binding.catalog.page(
        knownName ?? keptName ?? callName(request, name as NameFunction),
        layout,
        binding.spread
    );
    const entity = holdSource(response);

    return showPage(
        request,
        response,
        h,
        {
            template,
            context: (shared) => contextFor(request, entity(), binding.spread, shared),

            // The stored page is no use if an extension has chosen another template or layout for one of the two visitors.
            kept: kept?.page && kept.page.id() === template.id() ? kept.page : undefined
        },
        setup
    );
}

function callName(request: Request, name: NameFunction): string {
    const result = syncResult(name(request), "The template's name function must not be async");
    if (typeof result !== 'string') {
        throw new CodedError('IRONBOUND_INVALID_RESULT', "The template's name function must return a string");
    }

    return result;
}

function presentJson(request: Request, response: ResponseObject, { json }: BoundRoute): undefined {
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
    const kept = keptPresentationOf(response);
    if (isSame && kept?.projection) {
        return openCopy(kept.projection);
    }

    const value = syncResult(json(response.source), "The template's json function must not be async") ?? null;
    const copy = isSame && !kept ? copyOf(value, ENTITY_BUDGET) : undefined;
    recordOf(request).projection = typeof copy === 'string' ? copy : undefined;
    return value;
}

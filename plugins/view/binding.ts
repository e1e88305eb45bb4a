// Which template and which format a request gets, by its route's binding or by `response.template()`.

import { notAcceptable } from '@hapi/boom';
import type { Request, ResponseObject } from '@hapi/hapi';

import { CodedError, refusal } from '../../lib/errors';
import { requestOf } from '../../lib/hapi/internals';
import { dropEntityType } from '../../lib/hapi/responses';
import { acceptanceOf, type Format } from '../../lib/http/accept';
import { HTMX_HEADERS, isHtmx, isSwap, SWAP_HEADERS } from '../../lib/http/clients';
import { validate } from '../../lib/options';
import { stateOf } from '../../lib/request/state';
import { addNotes, pageOf, recordOf, setupOf, type BoundRoute } from './record';
import { responseSchema, type Settings } from './settings';
import { PageTemplate, type Catalog } from './templates/catalog';
import type { TemplateBinding } from './types';

export function withDefaults(binding: TemplateBinding, plugin: Settings, catalog: Catalog): BoundRoute {
    const { json = plugin.json, spread = plugin.spread } = binding;
    if (json === false && binding.prefer === 'json') {
        throw new CodedError(
            'IRONBOUND_INVALID_OPTION',
            'plugins.template: "prefer" is json but "json" is false; remove one'
        );
    }

    return { ...binding, json, spread, catalog };
}

/** The pages of a binding that are known without a request. */
export function namedPages({ catalog, name, layout, partial, spread }: BoundRoute): PageTemplate[] {
    return [
        ...(typeof name === 'string' ? [catalog.page(name, layout, spread)] : []),
        ...(typeof partial === 'string' ? [catalog.page(partial, false, spread)] : [])
    ];
}

/** The `response.template()` decoration. */
export function bindResponse(this: ResponseObject, name: unknown, options?: unknown): ResponseObject {
    if (typeof name !== 'string' || !name) {
        throw new CodedError('IRONBOUND_INVALID_OPTION', "response.template() takes a template's name");
    }

    const request = requestOf(this);

    // All who get the page must give the same answer, because the store keeps one for them all.
    if ((stateOf(request).view.format ?? preferredFormat(request)) !== 'json') {
        dropEntityType(this);
    }

    const layout = options === undefined ? undefined : validate<TemplateBinding>(responseSchema, options).layout;
    addNotes(this, { [stateOf(request).answer ? 'fromExtension' : 'fromHandler']: { name, layout } });
    return this;
}

/** The template and layout for this request. With `partial`, an htmx swap or a Turbo frame gets no layout. */
export function templateFor(request: Request, { name, layout, partial }: BoundRoute) {
    return partial && isSwap(request.raw.req.headers)
        ? { name: partial === true ? name : partial, layout: false }
        : { name, layout };
}

/**
 * The format that the client prefers, if any. htmx 2 accepts every type alike, but can only show HTML.
 * A response that depends on this must vary on Accept and `HTMX_HEADERS`.
 */
export function preferredFormat(request: Request): Format | undefined {
    const { html, preferred } = acceptanceOf(request);
    return preferred ?? (html && isHtmx(request.raw.req.headers) ? 'html' : undefined);
}

/** Undefined if the client accepts no format that the binding offers. */
export function chooseFormat(request: Request, { json, prefer = 'html' }: BoundRoute): Format | undefined {
    const { html, preferred } = acceptanceOf(request);
    if (json === false) {
        return html ? 'html' : undefined;
    }

    return html ? (preferredFormat(request) ?? prefer) : preferred;
}

/** The request headers that decide the format and the template, and so belong in Vary. */
export function negotiatedHeaders({ partial, prefer }: BoundRoute): string[] {
    if (partial) {
        return ['Accept', ...SWAP_HEADERS];
    }

    return prefer === 'json' ? ['Accept', ...HTMX_HEADERS] : ['Accept'];
}

/**
 * Chooses the format before the handler, so that a 406 comes before the handler has any effect.
 * It also records which page to expect, which the cache plugin needs to answer 304 without the handler.
 */
export function negotiate(request: Request): void {
    const route = setupOf(request).routes.of(request.route);
    if (!route) {
        return;
    }

    const record = recordOf(request);
    record.vary = negotiatedHeaders(route);
    record.format = chooseFormat(request, route);
    record.flash = route.flash;

    if (!record.format) {
        const offer = route.json === false ? 'text/html' : 'text/html or application/json';
        throw refusal(
            request,
            notAcceptable(`This resource is ${offer}`),
            'IRONBOUND_NOT_ACCEPTABLE',
            `Accept does not allow ${offer}`
        );
    }

    if (record.format === 'html') {
        // A name function cannot be called before the handler. The empty name stands in for it, and matches no page's ETag.
        const { name, layout } = templateFor(request, route);
        record.page = pageOf(new PageTemplate(route.catalog, typeof name === 'string' ? name : '', { layout }));
    }
}

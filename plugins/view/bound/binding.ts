import type { Request, ResponseObject } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import { requestOf } from '../../../lib/hapi/internals';
import { dropEntityType } from '../../../lib/hapi/responses';
import { isSwap } from '../../../lib/http/clients';
import { answerOf, isRoutesOwn } from '../../../lib/request/route-answer';
import { createResponseSlot } from '../../../lib/request/slots';
import type { Presentation } from '../../../lib/request/view-facts';
import { keptPresentationOf } from '../pages/from-store';
import { preferredFormat } from '../preference';
import { toResponseOptions } from '../settings';
import type { BoundRoute, Setup } from '../setup';
import type { Catalog, PageTemplate } from '../templates/catalog';
import type { TemplateBinding } from '../types';

/** What `response.template()` was given: by the route's own methods, and by an extension afterwards. */
const fromHandler = createResponseSlot<Presentation['responseTemplate']>();
const fromExtension = createResponseSlot<Presentation['responseTemplate']>();

export function withDefaults(
    binding: TemplateBinding,
    plugin: Pick<Setup, 'json' | 'spread'>,
    catalog: Catalog
): BoundRoute {
    const { json = plugin.json, spread = plugin.spread } = binding;
    if (json === false && binding.prefer === 'json') {
        throw new CodedError(
            'IRONBOUND_INVALID_OPTION',
            'plugins.template: "prefer" is json but "json" is false; remove one'
        );
    }

    return { ...binding, json, spread, catalog };
}

/** The `response.template()` decoration. */
export function bindResponse(this: ResponseObject, name: unknown, options?: unknown): ResponseObject {
    if (typeof name !== 'string' || !name) {
        throw new CodedError('IRONBOUND_INVALID_OPTION', "response.template() takes a template's name");
    }

    if (preferredFormat(requestOf(this)) === 'html') {
        dropEntityType(this);
    }

    (answerOf(requestOf(this)) ? fromExtension : fromHandler).set(this, {
        name,
        layout: toResponseOptions(options)?.layout
    });
    return this;
}

/** What the handler gave `response.template()`, for this response or for the one that the store kept. */
export function handlersTemplateOf(response: ResponseObject): Presentation['responseTemplate'] {
    return fromHandler.get(response) ?? keptPresentationOf(response)?.responseTemplate;
}

export function isRebound(response: ResponseObject): boolean {
    return fromExtension.get(response) !== undefined;
}

/** The binding that `response.template()` gave, or else the route's. The route's does not apply to an extension's own answer. */
export function bindingOf(request: Request, response: ResponseObject, setup: Setup): BoundRoute | undefined {
    const route = setup.routes.of(request.route);
    const own = fromExtension.get(response) ?? handlersTemplateOf(response);
    if (!own) {
        return route && isRoutesOwn(request, response) ? route : undefined;
    }

    // A swap gets the template that was named here, and never the one that the route's `partial` names.
    // A failure, such as a form with its errors, goes into the swap's target even if the route has no parts otherwise.
    const partial = Boolean(route?.partial ?? response.statusCode >= 400);
    const binding = { ...route, name: own.name, layout: own.layout ?? route?.layout, partial };
    return withDefaults(binding, setup, setup.catalogs.forBound(request.route.realm));
}

/** The template and layout for this request. With `partial`, an htmx swap or a Turbo frame gets no layout. */
export function templateFor(
    request: Request,
    { name, layout, partial }: BoundRoute
): Pick<TemplateBinding, 'name' | 'layout'> {
    return partial && isSwap(request.raw.req.headers)
        ? { name: partial === true ? name : partial, layout: false }
        : { name, layout };
}

/** The pages of a binding that are known without a request. */
export function namedPages({ catalog, name, layout, partial, spread }: BoundRoute): PageTemplate[] {
    return [
        ...(typeof name === 'string' ? [catalog.page(name, layout, spread)] : []),
        ...(typeof partial === 'string' ? [catalog.page(partial, false, spread)] : [])
    ];
}

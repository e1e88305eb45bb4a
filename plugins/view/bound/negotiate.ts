import { notAcceptable } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { refusal } from '../../../lib/errors';
import { acceptanceOf, type Format } from '../../../lib/http/accept';
import { HTMX_HEADERS, SWAP_HEADERS } from '../../../lib/http/clients';
import { setFlashOption } from '../../../lib/request/flash';
import { preferredFormat } from '../preference';
import { recordOf } from '../record';
import type { BoundRoute } from '../setup';
import type { TemplateBinding } from '../types';
import { templateFor } from './binding';

/** Undefined if the client accepts no format that the binding offers. */
export function chooseFormat(request: Request, binding: TemplateBinding): Format | undefined {
    const { html, preferred } = acceptanceOf(request);
    if (binding.json === false) {
        return html ? 'html' : undefined;
    }

    if (preferred || !html) {
        return preferred;
    }

    return binding.prefer === 'json' ? (preferredFormat(request) ?? 'json') : 'html';
}

/** The request headers that decide the format and the template, and so belong in Vary. */
export function negotiatedHeaders({ partial, prefer }: TemplateBinding): readonly string[] {
    if (partial) {
        return ['Accept', ...SWAP_HEADERS];
    }

    return prefer === 'json' ? ['Accept', ...HTMX_HEADERS] : ['Accept'];
}

/**
 * Chooses the format before the handler, so that a 406 comes before the handler has any effect.
 * It also records which page to expect, which the cache plugin needs to answer 304 without the handler.
 */
export function negotiate(request: Request, route: BoundRoute | undefined): void {
    if (!route) {
        return;
    }

    if (route.flash !== undefined) {
        setFlashOption(request, route.flash);
    }

    const record = recordOf(request);
    record.vary = negotiatedHeaders(route);
    record.format = chooseFormat(request, route);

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
        const { catalog } = route;
        const known = typeof name === 'string' ? name : '';
        record.expect({ name: known, id: catalog.idOf(known, layout), catalog });
    }
}

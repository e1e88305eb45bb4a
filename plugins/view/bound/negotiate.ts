import { notAcceptable } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { refusal } from '../../../lib/errors';
import { acceptanceOf, type Acceptance, type Format } from '../../../lib/http/accept';
import { SWAP_HEADERS } from '../../../lib/http/clients';
import { stateOf } from '../../../lib/state';
import type { TemplateBinding } from '../types';
import { templateFor, type BoundRoute } from './binding';

/** Undefined if the client accepts no format that the binding offers. */
export function chooseFormat({ html, json, preferred }: Acceptance, binding: TemplateBinding): Format | undefined {
    if (binding.json === false) {
        return html ? 'html' : undefined;
    }

    return preferred ?? (html && json ? binding.prefer ?? 'html' : undefined);
}

export function negotiatedHeaders({ partial }: TemplateBinding): readonly string[] {
    return partial ? ['Accept', ...SWAP_HEADERS] : ['Accept'];
}

/** Refuses before the handler has any effect, and says which representation is to be expected. */
export function negotiate(request: Request, route: BoundRoute | undefined): void {
    if (!route) {
        return;
    }

    const state = stateOf(request);
    state.vary.push(...negotiatedHeaders(route));
    state.format = chooseFormat(acceptanceOf(request), route);

    if (!state.format) {
        const offer = route.json === false ? 'text/html' : 'text/html or application/json';
        throw refusal(request, notAcceptable(`This resource is ${offer}`), 'IRONBOUND_NOT_ACCEPTABLE', `Accept does not allow ${offer}`);
    }

    if (state.format === 'html') {
        // A name function is called after the handler. No page has the empty name, so until then no tag matches.
        const { name, layout } = templateFor(request, route);
        state.page = route.catalog.idOf(typeof name === 'string' ? name : '', layout);
        state.hasContext = route.catalog.hasContextFunction;
    }
}

import { notAcceptable } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { acceptanceOf, type Acceptance, type Format } from '../../lib/accept';
import { refusal } from '../../lib/errors';
import { factsOf } from '../../lib/facts';
import type { Catalog } from './catalog';
import { hideConditions } from './own-validators';
import type { TemplateBinding } from './types';

export interface BoundRoute extends TemplateBinding {
    readonly catalog: Catalog;
    readonly mayIncludeFragment?: boolean;
}

export const JSON_VARIANT = () => 'json';

/** Undefined if the client accepts no format that the binding offers. */
export function chooseFormat({ html, json, preferred }: Acceptance, binding: TemplateBinding): Format | undefined {
    if (binding.json === false) {
        return html ? 'html' : undefined;
    }

    return preferred ?? (html && json ? binding.prefer ?? 'html' : undefined);
}

/** A name function is not asked before the handler, so its choice is no part of the variant. */
export function htmlVariant({ catalog, name, layout }: BoundRoute): () => string {
    return () => `${catalog.fingerprint} ${typeof name === 'string' ? name : ''} ${layout}`;
}

/** Refuses before the handler has any effect, and tells the cache plugin which representation is coming. */
export function negotiate(request: Request, route: BoundRoute): void {
    const facts = factsOf(request);
    const format = chooseFormat(acceptanceOf(request), route);

    facts.vary.push('Accept');
    if (!format) {
        const offer = route.json === false ? 'text/html' : 'text/html or application/json';
        throw refusal(request, notAcceptable(`This resource is ${offer}`), 'IRONBOUND_NOT_ACCEPTABLE', `Accept does not allow ${offer}`);
    }

    if (format === 'json') {
        facts.variant = JSON_VARIANT;
        return;
    }

    facts.variant = htmlVariant(route);
    if (route.mayIncludeFragment) {
        facts.validators = 'body';
    }

    hideConditions(request);
}

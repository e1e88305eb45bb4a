// A handler's own ETag describes its entity. It suits the JSON, but the HTML needs another.

import type { Request, ResponseObject } from '@hapi/hapi';

import { digest } from '../../lib/digest';
import { factsOf, isRead, Slot } from '../../lib/facts';
import { adoptEntity, replaceHeaders } from '../../lib/hapi-internals';

const hidden = new Slot<object>();

/** Keeps the handler, or `h.entity()`, from answering 304 for a page on the strength of the entity alone. */
export function hideConditions(request: Request): void {
    const { headers } = request;
    const isAtRisk = headers['if-none-match'] ?? (factsOf(request).validators === 'body' && headers['if-modified-since']);

    if (isAtRisk && isRead(request)) {
        hidden.set(request, headers);
        replaceHeaders(request, Object.fromEntries(Object.entries(headers).filter(([name]) => name !== 'if-none-match' && name !== 'if-modified-since')));
    }
}

export function restoreConditions(request: Request): void {
    const headers = hidden.get(request);
    if (headers) {
        replaceHeaders(request, headers);
    }
}

/** Marks the handler's ETag as this page's. A page with fragments keeps no validator of the handler's. */
export function adaptValidators(request: Request, response: ResponseObject): void {
    const { validators, variant } = factsOf(request);
    const { headers } = response;

    adoptEntity(request, response);
    if (validators !== 'any') {
        delete headers.etag;
        delete headers['last-modified'];
    }
    else if (headers.etag) {
        headers.etag = String(headers.etag).replace(/"$/, `.${digest(String(variant?.()))}"`);
    }
}

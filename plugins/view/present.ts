import type { Request, ResponseObject } from '@hapi/hapi';

import { acceptanceOf } from '../../lib/accept';
import { CodedError } from '../../lib/errors';
import { factsOf } from '../../lib/facts';
import { replaceSource } from '../../lib/hapi-internals';
import { serialize } from '../../lib/json';
import { assertNotPromise } from '../../lib/sync-result';
import { chooseFormat, htmlVariant, JSON_VARIANT, type BoundRoute } from './negotiate';
import { renderInto } from './render';

const REDIRECTS = [301, 302, 303, 307, 308];

/** Anything else is already what the client should get. */
export function holdsEntity({ variety, source, statusCode, headers }: ResponseObject): boolean {
    const isTypedText = typeof source === 'string' && headers['content-type'] !== undefined;
    return variety === 'plain' && source !== null && !isTypedText && statusCode !== 204 && statusCode !== 304 && !REDIRECTS.includes(statusCode);
}

/** Turns the response's entity into the format that the client asked for. */
export function present(request: Request, response: ResponseObject, binding: BoundRoute, esi: boolean): Promise<void> | undefined {
    const facts = factsOf(request);

    // Only response.template() on an unbound route gets here unchecked, and by now a 406 would hide what the handler did.
    const format = chooseFormat(acceptanceOf(request), binding) ?? 'html';
    if (!facts.variant) {
        facts.vary.push('Accept');
    }

    if (format === 'json') {
        facts.variant = JSON_VARIANT;
        presentJson(request, response, binding);
        return undefined;
    }

    const name: unknown = typeof binding.name === 'string' ? binding.name : binding.name(request);
    if (typeof name !== 'string') {
        throw new CodedError('IRONBOUND_INVALID_RESULT', 'The template\'s name function must return a string');
    }

    facts.variant = htmlVariant(binding);
    return renderInto(request, response, binding.catalog.page(name, binding.layout), response.source, esi);
}

function presentJson(request: Request, response: ResponseObject, { json }: BoundRoute): void {
    if (typeof json !== 'function' && typeof response.source !== 'string') {
        return;
    }

    const value: unknown = typeof json === 'function' ? json(response.source) ?? null : response.source;
    assertNotPromise(value, 'The template\'s json function must not be async');

    // hapi would send a string as HTML and null as no content.
    replaceSource(response, typeof value === 'string' || value === null ? serialize(request, response, value) : value);
    response.header('content-type', 'application/json', { override: false });
}

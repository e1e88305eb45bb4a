import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import { dropJsonOptions, replaceSource } from '../../../lib/hapi/internals';
import { isError, type Response } from '../../../lib/hapi/responses';
import { acceptanceOf } from '../../../lib/http/accept';
import { syncResult } from '../../../lib/options/results';
import { serialize } from '../../../lib/representation/json';
import { notesOf, stateOf } from '../../../lib/state';
import { contextFor } from '../pages/context';
import { showPage } from '../pages/show';
import type { Site } from '../settings';
import { bindingOf, templateFor, type BoundRoute } from './binding';
import { chooseFormat, negotiatedHeaders } from './negotiate';

const REDIRECTS = [301, 302, 303, 307, 308];

/** Turns the response's entity into the format that the client asked for. */
export function present(request: Request, response: Response, h: ResponseToolkit, site: Site): Promise<void> | undefined {
    const state = stateOf(request);

    // An answer in place of the handler's stands for the page that was expected.
    if (response === state.earlyAnswer) {
        return undefined;
    }

    const view = isError(response) ? undefined : notesOf(response).view;
    state.page = view?.id;
    state.hasContext = view?.catalog.hasContextFunction ?? false;

    const binding = isError(response) || !holdsEntity(response) ? undefined : bindingOf(request, response, site);
    return binding && presentEntity(request, response as ResponseObject, h, binding, site);
}

/** Anything else is already what the client should get. */
function holdsEntity({ variety, source, statusCode, headers }: ResponseObject): boolean {
    const isTypedText = typeof source === 'string' && (headers['content-type'] !== undefined || REDIRECTS.includes(statusCode));
    return variety === 'plain' && source !== null && !isTypedText && statusCode !== 204 && statusCode !== 304;
}

function presentEntity(request: Request, response: ResponseObject, h: ResponseToolkit, binding: BoundRoute, site: Site): Promise<void> | undefined {
    const state = stateOf(request);

    if (REDIRECTS.includes(response.statusCode)) {
        // hapi would send the whole entity as the redirect's body.
        if (binding.json !== true) {
            replaceSource(response, '');
            dropJsonOptions(response);
            response.type('text/html');
        }

        return undefined;
    }

    if (!state.format) {
        state.vary.push(...negotiatedHeaders(binding));
    }

    // Only response.template() gets here unchecked, and by now a 406 would hide what the handler did.
    state.format = chooseFormat(acceptanceOf(request), binding) ?? 'html';
    if (state.format === 'json') {
        presentJson(request, response, binding);
        return undefined;
    }

    const { name, layout } = templateFor(request, binding);
    const page = binding.catalog.page(typeof name === 'string' ? name : callName(request, name), layout, binding.spread);
    return showPage(request, response, h, { page, context: contextFor(request, response.source, binding.spread) }, site);
}

function callName(request: Request, name: (request: Request) => unknown): string {
    const result = syncResult(name(request), 'The template\'s name function must not be async');
    if (typeof result !== 'string') {
        throw new CodedError('IRONBOUND_INVALID_RESULT', 'The template\'s name function must return a string');
    }

    return result;
}

function presentJson(request: Request, response: ResponseObject, { json }: BoundRoute): void {
    if (typeof json !== 'function' && typeof response.source !== 'string') {
        return;
    }

    const value: unknown = typeof json === 'function' ? syncResult(json(response.source), 'The template\'s json function must not be async') ?? null : response.source;

    // hapi would send a string as HTML and null as no content.
    replaceSource(response, typeof value === 'string' || value === null ? serialize(request, response, value) : value);
    response.header('content-type', 'application/json', { override: false });
}

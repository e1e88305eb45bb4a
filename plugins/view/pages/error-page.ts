import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import type { Setup } from '../setup';
import { contextFor } from './context';
import { withErrorTemplate } from './error-template';
import { showPage } from './show';

/**
 * The error as a page, or undefined to leave it as Boom's JSON. Two errors never get here, because they arise as hapi sends the
 * body: the 500 for an entity that cannot be serialised, and the 412 for a read whose If-Match differs from the body's hash.
 */
export function errorPage(request: Request, error: Boom, h: ResponseToolkit, earlierHeaders: object, setup: Setup) {
    return withErrorTemplate(
        request,
        error,
        earlierHeaders,
        setup,
        async (response, template): Promise<ResponseObject> => {
            const context = (shared: unknown) => contextFor(request, error.output.payload, setup.spread, shared);
            await showPage(request, response, h, { template, context, error }, setup);
            return response;
        }
    );
}

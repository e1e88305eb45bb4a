import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject } from '@hapi/hapi';

import { headersSoFar, headersToCarry } from '../../../lib/hapi/responses';
import { noncesOf, swapNonces } from '../../../lib/http/csp';
import { fragmentNonceSwaps } from '../../../lib/representation/nonces';
import type { Setup } from '../setup';
import { contextFor, type Context } from './context';
import { withErrorTemplate } from './error-template';
import { renderPage } from './render';

/**
 * The error page for a view whose rendering fails after the last extension. hapi then accepts an error but no new response,
 * so this gives a copy of the error whose payload is the page.
 * `added` is what extensions put into the view's context, such as the nonce that goes with their headers.
 */
export async function lateErrorPage(
    request: Request,
    failed: ResponseObject,
    error: Boom,
    added: Context,
    setup: Setup
): Promise<Boom> {
    const withPage = await withErrorTemplate(
        request,
        error,
        headersToCarry(failed),
        setup,
        async (response, template) => {
            const prepared = await template.prepare();
            const shared: unknown = await template.catalog.sharedContext(request);
            const context = {
                ...added,
                ...contextFor(request, error.output.payload, setup.spread, { ...(shared as object), ...added })
            };
            const isExtended = Object.keys(added).length > 0;
            const html = await renderPage(
                request,
                response,
                { template, prepared, context, shared, isExtended },
                setup
            );

            const headers = { ...response.headers, 'content-type': prepared.settings.contentType };
            const payload = swapNonces(html, fragmentNonceSwaps(request, noncesOf(headersSoFar(response))));
            return Object.create(error, {
                output: { value: { statusCode: response.statusCode, headers, payload } }
            }) as Boom;
        }
    );

    return withPage ?? error;
}

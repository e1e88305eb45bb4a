import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { logError } from '../../../lib/errors';
import { errorResponse } from '../../../lib/hapi/internals';
import { headersToCarry } from '../../../lib/hapi/responses';
import { errandOf } from '../../../lib/hapi/subrequests';
import { acceptanceOf } from '../../../lib/http/accept';
import { stateOf } from '../../../lib/state';
import { adoptNonces } from '../fragments/assemble';
import type { Site } from '../settings';
import type { Page } from '../templates/catalog';
import { contextFor, type Context } from './context';
import { renderPage } from './render';
import { showPage } from './show';
import { hasFieldErrors } from './show-form';

/** The error as a page, or undefined to leave it as Boom's JSON. The error itself may be shared, and is not changed. */
export function errorPage(request: Request, error: Boom, h: ResponseToolkit, site: Site): Promise<ResponseObject | undefined> {
    return attempt(request, error, site, async (response, page) => {
        await showPage(request, response, h, { page, context: contextFor(request, error.output.payload, site.spread), error }, site);
        return response;
    });
}

/**
 * For a view that fails as it is sent, when hapi takes only an error. So the page becomes the payload of a copy of the error.
 * `added` is what extensions put into the view's context, such as the nonce that goes with their headers.
 */
export async function lateErrorPage(request: Request, failed: ResponseObject, error: Boom, added: Context, site: Site): Promise<Boom> {
    stateOf(request).carried = headersToCarry(failed);

    const withPage = await attempt(request, error, site, async (response, page) => {
        const context = { ...added, ...contextFor(request, error.output.payload, site.spread) };
        const prepared = await page.prepare();
        const html = await renderPage(request, response, { page, prepared, context, shared: await page.catalog.sharedContext(request) }, site);
        const headers = { ...response.headers, 'content-type': prepared.settings.contentType };
        const output = { statusCode: response.statusCode, headers, payload: adoptNonces(request, response, html) };
        return Object.create(error, { output: { value: output } }) as Boom;
    });

    return withPage ?? error;
}

async function attempt<T>(request: Request, error: Boom, site: Site, show: (response: ResponseObject, page: Page) => Promise<T>): Promise<T | undefined> {
    const state = stateOf(request);
    const name = site.errors[error.output.statusCode] ?? site.errors.default;
    if (!name) {
        return undefined;
    }

    state.vary.push('Accept');

    try {
        if (!wantsPage(request, site) || hasFieldErrors(error)) {
            return undefined;
        }

        state.format = 'html';

        const response = errorResponse(request, error);
        for (const [header, value] of Object.entries({ ...state.carried, ...error.output.headers })) {
            response.header(header, value as string);
        }

        return await show(response, site.catalogs.forErrors().page(name, undefined));
    }
    catch (err) {
        logError(request, err);
        return undefined;
    }
}

function wantsPage(request: Request, site: Site): boolean {
    const { html, preferred } = acceptanceOf(request);
    if (errandOf(request) || !html) {
        return false;
    }

    return preferred === 'html' || (!site.json && !site.routes.of(request.route)?.json);
}

// Which errors become pages, and with which template and headers.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject } from '@hapi/hapi';

import { logError } from '../../../lib/errors';
import { errorResponse } from '../../../lib/hapi/internals';
import { purposeOf } from '../../../lib/hapi/requests';
import { headersSoFar, headersToCarry } from '../../../lib/hapi/responses';
import { acceptanceOf } from '../../../lib/http/accept';
import { isSwap, SWAP_HEADERS } from '../../../lib/http/clients';
import { noncesOf, swapNonces } from '../../../lib/http/csp';
import { fragmentNonceSwaps } from '../../../lib/pipeline/body-steps';
import { preferredFormat } from '../binding';
import { hasFieldErrors } from '../forms/show-form';
import { addNotes, notesOn, recordOf, setupOf } from '../record';
import type { PageTemplate } from '../templates/catalog';
import { isHtml } from './headers';
import { contextFor, renderPage, type Context } from './render';

/**
 * Calls `show` with a new response for the error, and its template. Gives undefined if the error is to stay Boom's JSON.
 * `earlierHeaders` are those of a response that failed. The error is not changed, as an application may throw one object many times.
 */
export async function withErrorTemplate<T>(
    request: Request,
    error: Boom,
    earlierHeaders: object,
    show: (response: ResponseObject, template: PageTemplate) => Promise<T>
): Promise<T | undefined> {
    const { errors, routes, catalogs, json } = setupOf(request);
    const name = errors[error.output.statusCode] ?? errors.default;
    if (!name) {
        return undefined;
    }

    const record = recordOf(request);
    record.vary = [...record.vary, 'Accept', ...SWAP_HEADERS];

    try {
        const binding = routes.of(request.route);
        if (!wantsPage(request, json || Boolean(binding?.json)) || hasFieldErrors(error)) {
            return undefined;
        }

        record.format = 'html';

        const response = errorResponse(request, error);
        addNotes(response, { error });
        for (const [header, value] of Object.entries({ ...earlierHeaders, ...error.output.headers })) {
            response.header(header, value as string);
        }

        delete response.headers['content-type'];
        await parseCookies(request);

        const isPart = binding?.partial !== false && isSwap(request.raw.req.headers);

        // `flash: true` says that the route's own part prints the messages. The error template may leave that to the layout.
        record.flash = binding?.flash === false ? false : undefined;
        return await show(response, catalogs.forErrors().page(name, isPart ? false : undefined));
    } catch (err) {
        logError(request, err);
        return undefined;
    }
}

function wantsPage(request: Request, offersJson: boolean): boolean {
    // Nobody reads the error of a request that the package injected, for a fragment or to refresh a stored page.
    if (purposeOf(request) || !acceptanceOf(request).html) {
        return false;
    }

    // A feed that has failed gets no error page, because extensions gave it no security policy for the page to keep.
    const failed = request.response as ResponseObject;
    const { settings } = notesOn(failed);
    if (settings && !isHtml(failed, settings)) {
        return false;
    }

    return preferredFormat(request) === 'html' || !offersJson;
}

/** hapi parses no cookies for an unknown URL or an error in `onRequest`, and a `context` function may read `request.state`. */
async function parseCookies(request: Request): Promise<void> {
    if (request.state === null) {
        const header = request.route.settings.state!.parse ? request.raw.req.headers.cookie : undefined;

        // The parser's error has the cookies that were valid, unless the whole header is malformed.
        const parsed: unknown = await request.server.states.parse(header ?? '').catch((err: unknown) => err);
        Object.assign(request, { state: (parsed as { states?: object }).states ?? {} });
    }
}

/**
 * The error page for a view whose rendering fails after the last extension. hapi then accepts an error but no new response,
 * so this gives a copy of the error whose payload is the page.
 * `added` is what extensions put into the view's context, such as the nonce that goes with their headers.
 */
export async function lateErrorPage(request: Request, failed: ResponseObject, error: Boom, added: Context) {
    const render = async (response: ResponseObject, template: PageTemplate) => {
        const prepared = await template.prepare();
        const shared = (await template.catalog.sharedContext(request)) as object;
        const context = {
            ...added,
            ...contextFor(request, error.output.payload, { ...shared, ...added })
        };
        const isExtended = Object.keys(added).length > 0;
        const html = await renderPage(request, response, { template, prepared, context, shared, isExtended });

        const headers = { ...response.headers, 'content-type': prepared.settings.contentType };
        const payload = swapNonces(html, fragmentNonceSwaps(request, noncesOf(headersSoFar(response))));
        return withOutput(error, { statusCode: response.statusCode, headers, payload });
    };

    return (await withErrorTemplate(request, error, headersToCarry(failed), render)) ?? error;
}

/** hapi logs the copy. It must not inherit from the error, because getters such as a DOMException's throw on any other object. */
function withOutput(error: Boom & { code?: unknown }, output: object): Boom {
    const { name, message, code, stack } = error;
    const copy = Object.assign(new Error(message), error, { name, code, stack });
    return Object.defineProperties(copy, {
        cause: { value: error, enumerable: false },
        output: { value: output, enumerable: false }
    });
}

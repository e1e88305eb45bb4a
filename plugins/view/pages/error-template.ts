// Which errors become pages, and with which template and headers.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject } from '@hapi/hapi';

import { logError } from '../../../lib/errors';
import { errorResponse } from '../../../lib/hapi/internals';
import { purposeOf } from '../../../lib/hapi/subrequests';
import { acceptanceOf } from '../../../lib/http/accept';
import { isSwap, SWAP_HEADERS } from '../../../lib/http/clients';
import { setFlashOption } from '../../../lib/request/flash';
import { hasFieldErrors } from '../forms/show-form';
import { preferredFormat } from '../preference';
import { recordOf } from '../record';
import type { Setup } from '../setup';
import type { PageTemplate } from '../templates/catalog';
import { isOtherThanHtml } from './content-type';

/**
 * Calls `show` with a new response for the error, and its template. Gives undefined if the error is to stay Boom's JSON.
 * `earlierHeaders` are those of a response that failed. The error is not changed, as an application may throw one object many times.
 */
export async function withErrorTemplate<T>(
    request: Request,
    error: Boom,
    earlierHeaders: object,
    setup: Setup,
    show: (response: ResponseObject, template: PageTemplate) => Promise<T>
): Promise<T | undefined> {
    const name = setup.errors[error.output.statusCode] ?? setup.errors.default;
    if (!name) {
        return undefined;
    }

    const record = recordOf(request);
    record.vary = [...record.vary, 'Accept', ...SWAP_HEADERS];

    try {
        // A feed that has failed gets no error page, because extensions gave it no security policy for the page to keep.
        if (
            !wantsPage(request, setup) ||
            hasFieldErrors(error) ||
            isOtherThanHtml(request.response as ResponseObject)
        ) {
            return undefined;
        }

        record.format = 'html';

        const response = errorResponse(request, error);
        for (const [header, value] of Object.entries({ ...earlierHeaders, ...error.output.headers })) {
            response.header(header, value as string);
        }

        delete response.headers['content-type'];
        await parseCookies(request);

        const binding = setup.routes.of(request.route);
        const isPart = binding?.partial !== false && isSwap(request.raw.req.headers);

        // `flash: true` says that the route's own part prints the messages. The error template may leave that to the layout.
        setFlashOption(request, binding?.flash === false ? false : undefined);
        return await show(response, setup.catalogs.forErrors().page(name, isPart ? false : undefined));
    } catch (err) {
        logError(request, err);
        return undefined;
    }
}

/** hapi parses no cookies for an unknown URL or an error in `onRequest`, and a `context` function may read `request.state`. */
async function parseCookies(request: Request): Promise<void> {
    if (request.state === null) {
        const header = request.route.settings.state?.parse ? request.raw.req.headers.cookie : undefined;

        // An error has the cookies that were valid, unless the whole header is malformed.
        const parsed = (await request.server.states.parse(header ?? '').catch((err: unknown) => err)) as {
            states?: object;
        };
        Object.assign(request, { state: parsed.states ?? {} });
    }
}

function wantsPage(request: Request, setup: Setup): boolean {
    // Nobody reads the error of a request that the package injected, for a fragment or to refresh a stored page.
    if (purposeOf(request) || !acceptanceOf(request).html) {
        return false;
    }

    const offersJson = setup.json || setup.routes.of(request.route)?.json;
    return preferredFormat(request) === 'html' || !offersJson;
}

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
        if (!wantsPage(request, setup) || hasFieldErrors(error)) {
            return undefined;
        }

        record.format = 'html';

        const response = errorResponse(request, error);
        for (const [header, value] of Object.entries({ ...earlierHeaders, ...error.output.headers })) {
            response.header(header, value as string);
        }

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

function wantsPage(request: Request, setup: Setup): boolean {
    // Nobody reads the error of a request that the package injected, for a fragment or to refresh a stored page.
    if (purposeOf(request) || !acceptanceOf(request).html) {
        return false;
    }

    const offersJson = setup.json || setup.routes.of(request.route)?.json;
    return preferredFormat(request) === 'html' || !offersJson;
}

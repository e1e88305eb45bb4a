import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject } from '@hapi/hapi';

import { acceptanceOf } from '../../lib/accept';
import { logError } from '../../lib/errors';
import { factsOf } from '../../lib/facts';
import { errorResponse } from '../../lib/hapi-internals';
import type { Page } from './catalog';
import { renderInto } from './render';
import { isSubrequest } from './subrequest';

/** The error as a page, or undefined to leave it as Boom's JSON. The error itself may be shared, and is not changed. */
export async function errorPage(request: Request, error: Boom, findPage: () => Page, esi: boolean): Promise<ResponseObject | undefined> {
    factsOf(request).vary.push('Accept');
    if (acceptanceOf(request).preferred !== 'html' || isSubrequest(request)) {
        return undefined;
    }

    try {
        const response = errorResponse(request, error);
        for (const [name, value] of Object.entries(error.output.headers)) {
            response.header(name, value as string);
        }

        await renderInto(request, response, findPage(), error.output.payload, esi);
        return response;
    }
    catch (err) {
        logError(request, err);
        return undefined;
    }
}

import type { Request, ResponseObject } from '@hapi/hapi';

import { dropJsonOptions, replaceSource } from '../../lib/hapi-internals';
import { assemble } from './assemble';
import type { Page } from './catalog';
import { Fragments } from './fragments';
import { adaptValidators } from './own-validators';

/** Makes the page the response's body. If it throws, the response is as it was. */
export async function renderInto(request: Request, response: ResponseObject, page: Page, entity: unknown, esi: boolean): Promise<void> {
    const fragments = new Fragments();

    let html = await page.render({
        entity,
        credentials: request.auth.isAuthenticated ? request.auth.credentials : null,
        params: request.params,
        query: request.query,
        path: request.path,
        fragment: fragments.include
    }, request);

    if (fragments.wanted.length > 0) {
        html = await assemble(request, html, fragments, esi);
    }

    adaptValidators(request, response);
    replaceSource(response, html);
    dropJsonOptions(response);

    // An explicit status keeps hapi from turning an empty page into a 204.
    response.type('text/html; charset=utf-8').code(response.statusCode);
}

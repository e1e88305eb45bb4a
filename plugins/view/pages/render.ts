// The one way to render: for bound templates, error pages, fragments and h.view.

import type { Request, ResponseObject } from '@hapi/hapi';

import { headersSoFar } from '../../../lib/hapi/responses';
import { isFlashDue, isHtmxRedirect, isShown } from '../../../lib/request/flash';
import { serverFactsOf, type FlashSource } from '../../../lib/request/server-facts';
import { assemble } from '../fragments/assemble';
import { Markers } from '../fragments/markers';
import { pageOf } from '../record';
import type { Setup } from '../setup';
import type { PageTemplate } from '../templates/catalog';
import type { Prepared } from '../templates/vision-internals';
import { isHtml } from './content-type';
import { mergeContext } from './context';

export interface Rendering {
    readonly template: PageTemplate;
    readonly prepared: Prepared;
    readonly context: object | undefined;

    /** What the manager's `context` option gave for this request. */
    readonly shared: unknown;

    /** An extension has added to `context`. */
    readonly isExtended: boolean;
}

export async function renderPage(
    request: Request,
    response: ResponseObject,
    rendering: Rendering,
    setup: Setup
): Promise<string> {
    const { template, prepared, context, shared, isExtended } = rendering;
    const markers = new Markers();

    const whole = mergeContext(template, context, shared, markers.include);
    if (whole && isFlashDue(request) && !('flash' in whole) && willBeRead(request, response, prepared)) {
        const flash = await (serverFactsOf(request).flash as FlashSource).take(request);
        if (flash.length > 0) {
            whole.flash = flash;
        }
    }

    const html = await template.catalog.render(prepared, [whole, context, shared].find(Boolean) as object, request);
    return assemble(request, response, pageOf(template, markers.shellOf(html), isExtended), setup.esi);
}

/** Whether a person will see the page, rather than be sent on to another. */
function willBeRead(request: Request, response: ResponseObject, prepared: Prepared): boolean {
    return (
        isShown(response.statusCode) && isHtml(response, prepared) && !isHtmxRedirect(request, headersSoFar(response))
    );
}

// The one way to render: for bound templates, error pages, fragments and h.view.

import type { Request, ResponseObject } from '@hapi/hapi';

import { isFlashDue, isShown, type FlashSource } from '../../../lib/flash';
import { stateOf } from '../../../lib/state';
import { assemble } from '../fragments/assemble';
import { Markers } from '../fragments/markers';
import type { Site } from '../settings';
import type { Page } from '../templates/catalog';
import type { Prepared } from '../templates/vision-internals';
import { mergeContext } from './context';

export interface Rendering {
    readonly page: Page;
    readonly prepared: Prepared;
    readonly context: object | undefined;

    /** What the manager's `context` gave for this request. */
    readonly shared: unknown;
}

export async function renderPage(request: Request, response: ResponseObject, { page, prepared, context, shared }: Rendering, site: Site): Promise<string> {
    const state = stateOf(request);
    const markers = new Markers();

    const whole = mergeContext(page, context, shared, markers.include);
    if (whole && isFlashDue(request) && !('flash' in whole) && isShown(response.statusCode) && isHtml(response, prepared)) {
        const flash = await (state.suite.flash as FlashSource).take(request);
        if (flash.length > 0) {
            whole.flash = flash;
        }
    }

    const html = await page.catalog.render(prepared, [whole, context, shared].find(Boolean) as object, request);

    state.page = page.id;
    state.hasContext ||= page.catalog.hasContextFunction;
    state.shell = markers.shellOf(html);
    return state.shell ? assemble(request, response, state.shell, site.esi) : html;
}

export function isHtml({ headers }: ResponseObject, prepared: Prepared): boolean {
    return /^(?:text\/html|application\/xhtml\+xml)/i.test(String(headers['content-type'] ?? prepared.settings.contentType));
}

// Makes a response into a bound page or an error page.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { deferView } from '../../../lib/hapi/deferred-source';
import { dropJsonOptions, replaceSource } from '../../../lib/hapi/internals';
import { headersSoFar } from '../../../lib/hapi/responses';
import { isClearing } from '../../../lib/http/cookies';
import { nonceHeaders } from '../../../lib/http/csp';
import { watchBody } from '../../../lib/pipeline/body';
import { answerOf } from '../../../lib/request/route-answer';
import type { Page } from '../../../lib/request/view-facts';
import { assemble } from '../fragments/assemble';
import { recordOf } from '../record';
import type { Setup } from '../setup';
import type { PageTemplate } from '../templates/catalog';
import type { Prepared } from '../templates/vision-internals';
import type { Context } from './context';
import { finishType, startType } from './content-type';
import { hasSameEntity } from './from-store';
import { renderPage } from './render';
import { renderWhenSent } from './views';

export interface Showing {
    readonly template: PageTemplate;

    /**
     * A function, because a page from the store needs no context unless an extension asks for it.
     * `shared` is what the manager's `context` option gave.
     */
    readonly context: (shared: unknown) => Context;

    /** The page as the store has kept it, which spares the rendering. */
    readonly kept?: Page;

    /** What an error page is about. */
    readonly error?: Boom;
}

/** Renders the page into the response. With `asView` it makes the response a view, which is rendered as hapi sends it. */
export async function showPage(
    request: Request,
    response: ResponseObject,
    h: ResponseToolkit,
    showing: Showing,
    setup: Setup
) {
    const { template, kept } = showing;
    const prepared = await template.prepare();
    const shared: unknown = kept ? undefined : await template.catalog.sharedContext(request);

    startType(response, prepared.settings);

    // An explicit status keeps hapi from turning an empty page into a 204, for which htmx would swap nothing.
    response.code(response.statusCode);
    dropJsonOptions(response);

    if (setup.asView) {
        return becomeView(request, response, showing, prepared, shared, setup);
    }

    replaceSource(
        response,
        await (kept
            ? assemble(request, response, kept, setup.esi)
            : renderPage(
                  request,
                  response,
                  { template, prepared, context: showing.context(shared), shared, isExtended: false },
                  setup
              ))
    );

    withdrawEsiUnderNonce(request, response);

    // The `context` function may have changed yar's session, by reading a yar flash, after yar's extension had saved it.
    if (!kept && template.catalog.hasContextFunction) {
        await (request as { yar?: { commit?(h: ResponseToolkit): Promise<void> } }).yar?.commit?.(h);
    }
}

/** Gives the response the source that vision's views have. */
function becomeView(
    request: Request,
    response: ResponseObject,
    showing: Showing,
    prepared: Prepared,
    shared: unknown,
    setup: Setup
) {
    const { template, context, kept, error } = showing;
    const {
        catalog: { manager },
        name,
        options
    } = template;
    const source = () => ({ manager, template: name, context: context(shared), options, compiled: { ...prepared } });

    recordOf(request).expect(template);
    if (!kept) {
        replaceSource(response, source(), 'view');
        return renderWhenSent(request, response, { template, error, sharedContext: () => shared }, setup);
    }

    deferView(response, source);
    watchBody(response, async () => {
        if (hasSameEntity(request, response)) {
            return assemble(request, response, kept, setup.esi);
        }

        const { context: changed } = response.source as { context: Context };
        const own: unknown = await template.catalog.sharedContext(request);
        return renderPage(
            request,
            response,
            { template, prepared, context: changed, shared: own, isExtended: true },
            setup
        );
    });
}

/** If a later extension adds a CSP nonce, fetches the fragments in place of ESI includes: a proxy could not give them the nonce. */
function withdrawEsiUnderNonce(request: Request, response: ResponseObject): void {
    const { page, assembly } = recordOf(request);
    if (assembly?.isEsi) {
        watchBody(response, async () => {
            const hasNonce = nonceHeaders(headersSoFar(response)).length > 0;
            return hasNonce ? assemble(request, response, page as Page, true) : (response.source as string);
        });
    }
}

/** After the last extension: sets the manager's content type, and takes new cookies off a 500's error page. */
export function finishPage(request: Request, response: ResponseObject): void {
    const isPage = finishType(response);

    // From 21.4.10 on, hapi's own 500 can clear cookies but sets none. An error page does the same on every version.
    if (isPage && response.statusCode === 500 && response !== answerOf(request)) {
        Object.assign(response.headers, { 'set-cookie': clearingOnly(response.headers['set-cookie']) });
    }
}

function clearingOnly(cookies: string | string[] = []): string[] | undefined {
    const kept = [cookies].flat().filter(isClearing);
    return kept.length > 0 ? kept : undefined;
}

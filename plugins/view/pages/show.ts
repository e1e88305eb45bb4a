// Makes a response into a bound page or an error page.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { deferView } from '../../../lib/hapi/deferred-source';
import { dropJsonOptions, replaceSource } from '../../../lib/hapi/internals';
import { headersSoFar } from '../../../lib/hapi/responses';
import { isClearing } from '../../../lib/http/cookies';
import { nonceHeaders } from '../../../lib/http/csp';
import { watchBody } from '../../../lib/pipeline/body-steps';
import { stateOf, type Page, type Presentation } from '../../../lib/request/state';
import { assemble } from '../fragments/assemble';
import { notesOn, pageOf, recordOf } from '../record';
import type { Setup } from '../settings';
import type { PageTemplate } from '../templates/catalog';
import { finishType, startType } from './content-type';
import { withErrorTemplate } from './error-page';
import { contextFor, renderPage, type Context } from './render';
import { hasSameEntity, renderWhenSent } from './views';

interface Showing {
    readonly template: PageTemplate;
    readonly spread: boolean | undefined;

    /** A function, because a page from the store needs no entity unless an extension asks for it. */
    readonly entity: () => unknown;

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
    { template, spread, entity, kept, error }: Showing,
    setup: Setup
): Promise<void> {
    const { catalog, name, options } = template;
    const prepared = await template.prepare();
    const shared: unknown = kept ? undefined : await catalog.sharedContext(request);
    const context = () => contextFor(request, entity(), spread, shared);

    // An explicit status keeps hapi from turning an empty page into a 204, for which htmx would swap nothing.
    response.code(response.statusCode);
    startType(response, prepared.settings);
    dropJsonOptions(response);

    if (!setup.asView) {
        const html = kept
            ? assemble(request, response, kept, setup.esi)
            : renderPage(request, response, { template, prepared, context: context(), shared }, setup);
        replaceSource(response, await html);
        withdrawEsiUnderNonce(request, response);

        // The `context` function may have changed yar's session, by reading a yar flash, after yar's extension had saved it.
        if (!kept && catalog.hasContextFunction) {
            await (request as { yar?: { commit?(h: ResponseToolkit): Promise<void> } }).yar?.commit?.(h);
        }

        return;
    }

    // The source that vision's own views have.
    const source = () => ({
        manager: catalog.manager,
        template: name,
        context: context(),
        options,
        compiled: { ...prepared }
    });
    recordOf(request).page = pageOf(template);

    if (!kept) {
        replaceSource(response, source(), 'view');
        return renderWhenSent(request, response, { template, shared, error }, setup);
    }

    deferView(response, source);
    watchBody(response, async () => {
        if (hasSameEntity(request, response)) {
            return assemble(request, response, kept, setup.esi);
        }

        // An extension has changed the entity for this visitor, so the store's page does not show it.
        const { context } = response.source as { context: Context };
        const shared: unknown = await catalog.sharedContext(request);
        return renderPage(request, response, { template, prepared, context, shared, isExtended: true }, setup);
    });
}

/**
 * The error as a page, or undefined to leave it as Boom's JSON. Two errors never get here, because they arise as hapi sends the
 * body: the 500 for an entity that cannot be serialised, and the 412 for a read whose If-Match differs from the body's hash.
 */
export function showErrorPage(request: Request, error: Boom, h: ResponseToolkit, earlierHeaders: object, setup: Setup) {
    return withErrorTemplate(request, error, earlierHeaders, setup, async (response, template) => {
        const entity = () => error.output.payload;
        await showPage(request, response, h, { template, entity, spread: setup.spread, error }, setup);
        return response;
    });
}

/** Takes what the store hands back on a hit. */
export function showAgain(request: Request, response: ResponseObject, kept: Presentation, setup: Setup): void {
    const { page } = kept;
    notesOn(response).kept = kept;

    // An `h.view` response gets its HTML as hapi sends it. A bound route's entity gets its page from `present`, as on a miss.
    if (page && (response.variety as string) === 'view') {
        watchBody(response, () => assemble(request, response, page, setup.esi));
    }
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

/** After the last extension: gives a page its final type, and takes new cookies off a 500's error page. */
export function finishPage(request: Request, response: ResponseObject): void {
    const { settings } = notesOn(response);
    if (!settings) {
        return;
    }

    finishType(response, settings);

    // From 21.4.10 on, hapi's own 500 can clear cookies but sets none. An error page does the same on every version.
    if (response.statusCode === 500 && response !== stateOf(request).answer) {
        const clearing = [response.headers['set-cookie'] ?? []].flat().filter(isClearing);
        Object.assign(response.headers, { 'set-cookie': clearing.length > 0 ? clearing : undefined });
    }
}

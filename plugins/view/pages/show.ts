// Makes a response into a page: a bound page or an error page. With `asView` it becomes a view response.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { ownValues } from '../../../lib/copy';
import { deferView } from '../../../lib/hapi/deferred-source';
import { dropJsonOptions, replaceSource } from '../../../lib/hapi/internals';
import { headersSoFar } from '../../../lib/hapi/responses';
import { nonceHeaders } from '../../../lib/http/csp';
import { watchBody } from '../../../lib/pipeline/body-steps';
import type { Page, Presentation } from '../../../lib/request/state';
import { assemble } from '../fragments/assemble';
import { addNotes, pageOf, recordOf, setupOf } from '../record';
import type { PageTemplate } from '../templates/catalog';
import { withErrorTemplate } from './error-page';
import { startType } from './headers';
import { contextFor, renderPage } from './render';
import { hasSameEntity, renderView, renderWhenSent, type ViewSource } from './view-response';

interface Showing {
    readonly template: PageTemplate;

    /** The binding's option. An error page has the plugin's. */
    readonly spread?: boolean;

    /** A function, because a page from the store needs no entity unless an extension asks for it. */
    readonly entity: () => unknown;

    /** The page as the store has kept it, which spares the rendering. */
    readonly kept?: Page;
}

/** Renders the page into the response. With `asView` it makes the response a view, which is rendered as hapi sends it. */
export async function showPage(
    request: Request,
    response: ResponseObject,
    h: ResponseToolkit,
    { template, spread, entity, kept }: Showing
): Promise<void> {
    const record = recordOf(request);
    const { catalog, name, options } = template;
    const prepared = await template.prepare();
    const shared = kept ? undefined : await catalog.sharedContext(request);
    const context = () => contextFor(request, entity(), shared, spread);

    // An explicit status keeps hapi from turning an empty page into a 204, for which htmx would swap nothing.
    response.code(response.statusCode);
    startType(response, prepared.settings);
    dropJsonOptions(response);

    if (!setupOf(request).asView) {
        const html = kept
            ? assemble(request, response, kept)
            : renderPage(request, response, { template, prepared, context: context(), shared });
        replaceSource(response, await html);

        // If a later extension adds a CSP nonce, fetch the fragments in place of ESI includes: a proxy could not give them the nonce.
        if (record.assembly?.isEsi) {
            watchBody(response, async () => {
                const hasNonce = nonceHeaders(headersSoFar(response)).length > 0;
                return hasNonce ? assemble(request, response, record.page!) : (response.source as string);
            });
        }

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
    record.page = pageOf(template);
    addNotes(response, { spread: spread ?? setupOf(request).spread });

    if (!kept) {
        replaceSource(response, source(), 'view');
        return renderWhenSent(request, response, template, shared);
    }

    let before = new Map<PropertyKey, unknown>();
    deferView(response, () => {
        const made = source();
        before = ownValues(made.context);
        return made;
    });

    // The context was made without asking the manager's, whose names win under `spread`.
    const askShared = async () => {
        const { context: shown } = response.source as Required<ViewSource>;
        const late = await catalog.sharedContext(request);
        const due = contextFor(request, entity(), late, spread);
        const standIns = Object.entries(context()).filter(([key, value]) => value !== due[key] && value === shown[key]);
        standIns.forEach(([key]) => (shown[key] = due[key]));
        return late;
    };

    // If an extension has changed the entity for this visitor, the store's page does not show it.
    watchBody(response, () =>
        hasSameEntity(request, response)
            ? assemble(request, response, kept)
            : renderView(request, response, template, before, askShared)
    );
}

/**
 * The error as a page, or undefined to leave it as Boom's JSON. Two errors never get here, because they arise as hapi sends the
 * body: the 500 for an entity that cannot be serialised, and the 412 for a read whose If-Match differs from the body's hash.
 */
export function showErrorPage(request: Request, error: Boom, h: ResponseToolkit, earlierHeaders: object) {
    return withErrorTemplate(request, error, earlierHeaders, async (response, template) => {
        await showPage(request, response, h, { template, entity: () => error.output.payload });
        return response;
    });
}

/** Takes what the store hands back on a hit. */
export function showAgain(request: Request, response: ResponseObject, kept: Presentation): void {
    const { page } = kept;
    addNotes(response, { kept });

    // An `h.view` response gets its HTML as hapi sends it. A bound route's entity gets its page from `present`, as on a miss.
    if (page && (response.variety as string) === 'view') {
        watchBody(response, () => assemble(request, response, page));
    }
}

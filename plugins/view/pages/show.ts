// Makes a response into a page: a bound page, an error page or an `h.view`. The last, and with `asView` all three, are view
// responses, which are rendered as hapi sends them. Extensions see vision's source, and may add to its context.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { ownValues } from '../../../lib/copy';
import { logError } from '../../../lib/errors';
import { deferView } from '../../../lib/hapi/deferred-source';
import { dropJsonOptions, replaceSource } from '../../../lib/hapi/internals';
import { headersSoFar, toBoom } from '../../../lib/hapi/responses';
import { nonceHeaders } from '../../../lib/http/csp';
import { watchBody } from '../../../lib/pipeline/body-steps';
import { pluginsOf } from '../../../lib/pipeline/steps';
import type { Page, Presentation } from '../../../lib/request/state';
import { assemble } from '../fragments/assemble';
import { addNotes, notesOn, pageOf, recordOf, setupOf } from '../record';
import type { PageTemplate } from '../templates/catalog';
import type { Manager, Prepared } from '../templates/vision-internals';
import { lateErrorPage, withErrorTemplate } from './error-page';
import { isHtml, startType } from './headers';
import { contextFor, fieldsOf, renderPage, type Context } from './render';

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

    deferView(response, source);
    watchBody(response, async () => {
        if (hasSameEntity(request, response)) {
            return assemble(request, response, kept);
        }

        // An extension has changed the entity for this visitor, so the store's page does not show it.
        const { context } = response.source as ViewSource;
        const shared = await catalog.sharedContext(request);
        return renderPage(request, response, { template, prepared, context, shared, isExtended: true });
    });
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

type ToolkitView = (this: ResponseToolkit, ...args: unknown[]) => ResponseObject;

interface ViewSource {
    manager: Manager;
    template: string;
    context?: Context;
    options?: object;
    compiled: Prepared;
}

/** Contexts that an extension has added to. A handler may pass the same object again, with what an earlier request left in it. */
const extended = new WeakSet<object>();

/** Wraps `h.view`. vision still checks the arguments and builds `response.source`, but this plugin renders the template. */
export function extendToolkitView(original: ToolkitView): ToolkitView {
    return function (...args) {
        const { request } = this;
        const source = original.apply(this, args).source as ViewSource;

        const prepare = async (response: ResponseObject) => {
            const template = setupOf(request).catalogs.of(source.manager).view(source.template, source.options);
            source.compiled = { ...(await template.prepare()) };
            renderWhenSent(request, response, template);
            return response;
        };

        return request.generateResponse(source, { variety: 'view', prepare });
    };
}

/**
 * Renders the view after the last extension, with whatever the extensions have added to its context.
 * `boundShared` is what the manager's `context` option gave a bound page. For `h.view` it is asked only at the end, as in vision.
 */
function renderWhenSent(
    request: Request,
    response: ResponseObject,
    template: PageTemplate,
    boundShared?: unknown
): void {
    const given = (response.source as ViewSource).context;
    const before = ownValues(given);

    addNotes(response, { view: template });
    watchBody(response, async () => {
        const { context, compiled: prepared } = response.source as Required<ViewSource>;
        const { settings } = prepared;
        const added = addedTo(before, context);
        const hasAdditions = Object.keys(added).length > 0;
        if (given && hasAdditions) {
            extended.add(given);
        }

        // The store must learn of an entity that an extension has changed since the page became a view.
        if (template.isBound) {
            hasSameEntity(request, response);
        }

        try {
            const shared = template.isBound ? boundShared : await template.catalog.sharedContext(request);
            const isExtended = hasAdditions || extended.has(context);
            const html = await renderPage(request, response, { template, prepared, context, shared, isExtended });
            if (!template.isBound) {
                response.header('content-type', settings.contentType, { override: false }).encoding(settings.encoding);
            }

            return html;
        } catch (err) {
            // The error page itself has failed, so the error that it was about goes out as JSON.
            const { error } = notesOn(response);
            if (error) {
                logError(request, err);
                throw error;
            }

            if (await pluginsOf(request).cache?.exchangeOf(request)?.coverPage(response, toBoom(err))) {
                return assemble(request, response, notesOn(response).kept!.page!);
            }

            // No error page for a response that was not to be HTML, because extensions gave it no security policy.
            throw isHtml(response, settings) ? await lateErrorPage(request, response, toBoom(err), added) : err;
        }
    });
}

/** Whether what the store keeps of a bound response fits its entity. An extension may have changed that for this visitor. */
export function hasSameEntity(request: Request, response: ResponseObject): boolean {
    return (
        pluginsOf(request)
            .cache?.exchangeOf(request)
            ?.hasSameEntity(response, () => entityOf(response)) === true
    );
}

/** With `asView` it is in the view's context. If an extension has changed a field that `spread` put there, the whole context counts. */
function entityOf(response: ResponseObject): unknown {
    if ((response.variety as string) !== 'view') {
        return response.source;
    }

    const { context } = response.source as ViewSource;
    const fields = notesOn(response).spread ? fieldsOf(context?.entity) : {};
    const isChanged = ([name, value]: [string, unknown]) => name !== 'entity' && !Object.is(context![name], value);
    return Object.entries(fields).some(isChanged) ? context : context?.entity;
}

function addedTo(before: Map<PropertyKey, unknown>, context: Context | undefined): Context {
    const isNew = ([name, value]: [PropertyKey, unknown]) => !before.has(name) || !Object.is(before.get(name), value);
    return Object.fromEntries([...ownValues(context)].filter(isNew));
}

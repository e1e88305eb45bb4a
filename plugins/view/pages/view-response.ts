// A view response, which is rendered as hapi sends it. Extensions see vision's source, and may add to its context.

import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { ownValues } from '../../../lib/copy';
import { logError } from '../../../lib/errors';
import { toBoom } from '../../../lib/hapi/responses';
import { watchBody } from '../../../lib/pipeline/body-steps';
import { pluginsOf } from '../../../lib/pipeline/steps';
import { assemble } from '../fragments/assemble';
import { addNotes, notesOn, setupOf } from '../record';
import type { PageTemplate } from '../templates/catalog';
import type { Manager, Prepared } from '../templates/vision-internals';
import { lateErrorPage } from './error-page';
import { isHtml } from './headers';
import { fieldsOf, renderPage, type Context } from './render';

type ToolkitView = (this: ResponseToolkit, ...args: unknown[]) => ResponseObject;

export interface ViewSource {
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

/** `boundShared` is what the manager's `context` option gave a bound page. For `h.view` it is asked only at the end, as in vision. */
export function renderWhenSent(
    request: Request,
    response: ResponseObject,
    template: PageTemplate,
    boundShared?: unknown
): void {
    const given = (response.source as ViewSource).context;
    const before = ownValues(given);
    const askShared = () => (template.isBound ? boundShared : template.catalog.sharedContext(request));

    addNotes(response, { view: template });
    watchBody(response, () => {
        // The store must learn of an entity that an extension has changed since the page became a view.
        if (template.isBound) {
            hasSameEntity(request, response);
        }

        return renderView(request, response, template, before, askShared, given);
    });
}

/** Renders a view after the last extension. Its context was `given` at first, and had the values `before`. */
export async function renderView(
    request: Request,
    response: ResponseObject,
    template: PageTemplate,
    before: Map<PropertyKey, unknown>,
    askShared: () => unknown,
    given?: Context
): Promise<string> {
    const { context, compiled: prepared } = response.source as Required<ViewSource>;
    const { settings } = prepared;
    const added = addedTo(before, context);
    const hasAdditions = Object.keys(added).length > 0;
    if (given && hasAdditions) {
        extended.add(given);
    }

    try {
        const shared = await askShared();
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

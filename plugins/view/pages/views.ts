// View responses: those of `h.view`, and pages with `asView`. Extensions see vision's source, and may add to its context.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { ownValues } from '../../../lib/copy';
import { logError } from '../../../lib/errors';
import { toBoom } from '../../../lib/hapi/responses';
import { watchBody } from '../../../lib/pipeline/body-steps';
import { pluginsOf } from '../../../lib/pipeline/steps';
import { assemble } from '../fragments/assemble';
import { notesOn } from '../record';
import type { Setup } from '../settings';
import type { PageTemplate } from '../templates/catalog';
import type { Manager, Prepared } from '../templates/vision-internals';
import { isHtml } from './content-type';
import { lateErrorPage } from './error-page';
import { renderPage, type Context } from './render';

export type ToolkitView = (this: ResponseToolkit, ...args: unknown[]) => ResponseObject;

interface ViewSource {
    manager: Manager;
    template: string;
    context?: Context;
    options?: object;
    compiled: Prepared;
}

interface View {
    readonly template: PageTemplate;

    /** What the manager's `context` option gave a bound page. For `h.view` it is asked only at the end, as in vision. */
    readonly shared?: unknown;

    /** What an error page is about. */
    readonly error?: Boom;
}

/** Contexts that an extension has added to. A handler may pass the same object again, with what an earlier request left in it. */
const extended = new WeakSet<object>();

/** Wraps `h.view`. vision still checks the arguments and builds `response.source`, but this plugin renders the template. */
export function extendToolkitView(original: ToolkitView, setup: Setup): ToolkitView {
    return function (...args) {
        const { request } = this;
        const source = original.apply(this, args).source as ViewSource;

        const prepare = async (response: ResponseObject) => {
            const template = setup.catalogs.of(source.manager).view(source.template, source.options);
            source.compiled = { ...(await template.prepare()) };
            renderWhenSent(request, response, { template }, setup);
            return response;
        };

        return request.generateResponse(source, { variety: 'view', prepare });
    };
}

/** Renders the view after the last extension, with whatever the extensions have added to its context. */
export function renderWhenSent(request: Request, response: ResponseObject, view: View, setup: Setup): void {
    const { template } = view;
    const notes = notesOn(response);
    const given = (response.source as ViewSource).context;
    const before = ownValues(given);

    notes.view = template;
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
            const shared = template.isBound ? view.shared : await template.catalog.sharedContext(request);
            const isExtended = hasAdditions || extended.has(context);
            const html = await renderPage(
                request,
                response,
                { template, prepared, context, shared, isExtended },
                setup
            );
            if (!template.isBound) {
                response.header('content-type', settings.contentType, { override: false }).encoding(settings.encoding);
            }

            return html;
        } catch (err) {
            // The error page itself has failed, so the error that it was about goes out as JSON.
            if (view.error) {
                logError(request, err);
                throw view.error;
            }

            if (await pluginsOf(request).cache?.coverWithStalePage(request, response, toBoom(err))) {
                return assemble(request, response, notes.kept!.page!, setup.esi);
            }

            // No error page for a response that was not to be HTML, because extensions gave it no security policy.
            throw isHtml(response, settings) ? await lateErrorPage(request, response, toBoom(err), added, setup) : err;
        }
    });
}

/** Whether what the store keeps of a bound response fits its entity. An extension may have changed that for this visitor. */
export function hasSameEntity(request: Request, response: ResponseObject): boolean {
    return pluginsOf(request).cache?.hasSameEntity(request, response) === true;
}

function addedTo(before: Map<PropertyKey, unknown>, context: Context | undefined): Context {
    const isNew = ([name, value]: [PropertyKey, unknown]) => !before.has(name) || !Object.is(before.get(name), value);
    return Object.fromEntries([...ownValues(context)].filter(isNew));
}

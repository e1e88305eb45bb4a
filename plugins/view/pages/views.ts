// View responses: those of h.view, and pages with `asView`. Extensions see vision's source, and may add to its context.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { ownValues } from '../../../lib/body/copy';
import { logError } from '../../../lib/errors';
import { toBoom } from '../../../lib/hapi/responses';
import { watchBody } from '../../../lib/pipeline/body';
import { pluginsOf } from '../../../lib/pipeline/steps';
import { createResponseSlot } from '../../../lib/request/slots';
import type { Page } from '../../../lib/request/view-facts';
import { assemble } from '../fragments/assemble';
import type { Setup } from '../setup';
import type { PageTemplate } from '../templates/catalog';
import type { Manager, Prepared } from '../templates/vision-internals';
import { isHtml } from './content-type';
import type { Context } from './context';
import { hasSameEntity, keptPresentationOf } from './from-store';
import { lateErrorPage } from './late-error-page';
import { renderPage } from './render';

export type ToolkitView = (this: ResponseToolkit, ...args: unknown[]) => ResponseObject;

interface ViewSource {
    manager: Manager;
    template: string;
    context?: Context;
    options?: object;
    compiled?: Prepared;
}

interface View {
    readonly template: PageTemplate;
    readonly sharedContext: () => unknown;

    /** What an error page is about. */
    readonly error?: Boom;
}

const templates = createResponseSlot<PageTemplate>();

/** Contexts that an extension has added to. A handler may pass the same object again, with what an earlier request left in it. */
const extended = new WeakSet<object>();

/** The template that a view response will render when it is sent. */
export function viewTemplateOf(response: ResponseObject): PageTemplate | undefined {
    return templates.get(response);
}

/** Wraps `h.view`. vision still checks the arguments and builds `response.source`, but this plugin renders the template. */
export function extendToolkitView(original: ToolkitView, setup: Setup): ToolkitView {
    return function (...args) {
        const { request } = this;
        const source = original.apply(this, args).source as ViewSource;

        const prepare = async (response: ResponseObject) => {
            const template = setup.catalogs.of(source.manager).view(source.template, source.options);
            source.compiled = { ...(await template.prepare()) };
            renderWhenSent(
                request,
                response,
                { template, sharedContext: () => template.catalog.sharedContext(request) },
                setup
            );
            return response;
        };

        return request.generateResponse(source, { variety: 'view', prepare });
    };
}

/** Renders the view after the last extension, with whatever the extensions have added to its context. */
export function renderWhenSent(request: Request, response: ResponseObject, view: View, setup: Setup): void {
    const { template } = view;
    const given = (response.source as ViewSource).context;
    const before = ownValues(given);

    templates.set(response, template);
    watchBody(response, async () => {
        const { context, compiled: prepared } = response.source as Required<ViewSource>;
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
            const shared = await view.sharedContext();
            const isExtended = hasAdditions || extended.has(context);
            const html = await renderPage(
                request,
                response,
                { template, prepared, context, shared, isExtended },
                setup
            );
            if (!template.isBound) {
                response
                    .header('content-type', prepared.settings.contentType, { override: false })
                    .encoding(prepared.settings.encoding);
            }

            return html;
        } catch (err) {
            // The error page itself has failed, so the error that it was about goes out as JSON.
            if (view.error) {
                logError(request, err);
                throw view.error;
            }

            if (await pluginsOf(request).cache?.coverWithStalePage(request, response, toBoom(err))) {
                return assemble(request, response, keptPresentationOf(response)?.page as Page, setup.esi);
            }

            // No error page for a response that was not to be HTML, because extensions gave it no security policy.
            throw isHtml(response, prepared) ? await lateErrorPage(request, response, toBoom(err), added, setup) : err;
        }
    });
}

function addedTo(before: Context, context: Context | undefined): Context {
    const isNew = ([name, value]: [string, unknown]) => !Object.hasOwn(before, name) || !Object.is(before[name], value);
    return Object.fromEntries(Object.entries(ownValues(context)).filter(isNew));
}

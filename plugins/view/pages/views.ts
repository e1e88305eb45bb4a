// View responses: those of h.view, and pages with `asView`. Extensions see vision's source, and may add to its context.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { logError } from '../../../lib/errors';
import { toBoom } from '../../../lib/hapi/responses';
import { watchBody } from '../../../lib/representation/body';
import { notesOf, stateOf } from '../../../lib/state';
import type { Site } from '../settings';
import type { Page } from '../templates/catalog';
import type { Manager, Prepared } from '../templates/vision-internals';
import { valuesOf, type Context } from './context';
import { lateErrorPage } from './error-page';
import { isHtml, renderPage } from './render';

export type ToolkitView = (this: ResponseToolkit, ...args: unknown[]) => ResponseObject;

interface ViewSource {
    manager: Manager;
    template: string;
    context?: Context;
    options?: object;
    compiled?: Prepared;
}

interface View {
    readonly page: Page;
    readonly sharedContext: () => unknown;

    /** What an error page is about. */
    readonly error?: Boom;
}

declare module '../../../lib/state' {
    interface ResponseNotes {
        /** The page that is rendered when the response is sent. */
        view?: Page;
    }
}

/** A handler may pass the same object every time, with what an extension put there for an earlier request. */
const extended = new WeakSet<object>();

/** vision still checks the arguments and finds the manager. The response is its twin, with the plugin's way to render. */
export function extendToolkitView(original: ToolkitView, site: Site): ToolkitView {
    return function (...args) {
        const { request } = this;
        const source = original.apply(this, args).source as ViewSource;

        const prepare = async (response: ResponseObject) => {
            const page = site.catalogs.of(source.manager).view(source.template, source.options);
            source.compiled = { ...await page.prepare() };
            renderWhenSent(request, response, { page, sharedContext: () => page.catalog.sharedContext(request) }, site);
            return response;
        };

        return request.generateResponse(source, { variety: 'view', prepare });
    };
}

export type RequestRender = (this: Request, ...args: unknown[]) => Promise<string>;

/** `request.render()` stays vision's. But it calls the `context` function, and its result may become the response. */
export function extendRequestRender(original: RequestRender, site: Site): RequestRender {
    return function (...args) {
        stateOf(this).hasRenderedContext ||= site.catalogs.forView(this.route.realm)?.hasContextFunction === true;
        return original.apply(this, args);
    };
}

export function renderWhenSent(request: Request, response: ResponseObject, view: View, site: Site): void {
    const given = (response.source as ViewSource).context;
    const before = valuesOf(given);

    Object.assign(notesOf(response), { view: view.page, isRenderedHere: true });
    watchBody(response, async () => {
        const { context, compiled } = response.source as Required<ViewSource>;
        const added = addedTo(before, context);
        const isExtended = Object.keys(added).length > 0;
        if (given && isExtended) {
            extended.add(given);
        }

        stateOf(request).hasContext ||= isExtended || extended.has(context);

        try {
            const html = await renderPage(request, response, { page: view.page, prepared: compiled, context, shared: await view.sharedContext() }, site);
            if (!view.page.isBound) {
                response.header('content-type', compiled.settings.contentType, { override: false }).encoding(compiled.settings.encoding);
            }

            await stateOf(request).suite.afterLateRender?.(request, response);
            return html;
        }
        catch (err) {
            if (view.error) {
                logError(request, err);
                throw view.error;
            }

            const stale = await stateOf(request).standby?.recover(response, toBoom(err));
            if (stale === undefined) {
                // Extensions gave no security policy to a response that was not to be HTML.
                throw isHtml(response, compiled) ? await lateErrorPage(request, response, toBoom(err), added, site) : err;
            }

            return stale;
        }
    });
}

function addedTo(before: Context, context: Context | undefined): Context {
    return Object.fromEntries(Object.entries(valuesOf(context)).filter(([name, value]) => !Object.hasOwn(before, name) || !Object.is(before[name], value)));
}

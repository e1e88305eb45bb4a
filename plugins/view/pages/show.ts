import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { dropJsonOptions, replaceSource } from '../../../lib/hapi/internals';
import { isClearing } from '../../../lib/http/cookies';
import { nonceHeaders } from '../../../lib/http/csp';
import { watchBody, type Body } from '../../../lib/representation/body';
import { notesOf, stateOf, type Shell } from '../../../lib/state';
import { adoptNonces, assemble } from '../fragments/assemble';
import type { Site } from '../settings';
import type { Page } from '../templates/catalog';
import type { Prepared } from '../templates/vision-internals';
import type { Context } from './context';
import { renderPage } from './render';
import { renderWhenSent } from './views';

declare module '../../../lib/state' {
    interface ResponseNotes {
        /** Of the manager whose bound page or error page the response holds. */
        pageSettings?: Prepared['settings'];
    }
}

/** Makes a bound page or an error page of the response: rendered now, or with `asView` as it is sent. `error` is what an error page is about. */
export async function showPage(request: Request, response: ResponseObject, h: ResponseToolkit, { page, context, error }: Shown, site: Site): Promise<void> {
    const prepared = await page.prepare();
    const shared: unknown = await page.catalog.sharedContext(request);

    // blankie sets no policy for any other spelling. hapi adds the charset, and `finishPage` the manager's own type.
    // An explicit status keeps hapi from turning an empty page into a 204.
    response.type('text/html').charset('utf-8');
    response.code(response.statusCode);
    notesOf(response).pageSettings = prepared.settings;
    dropJsonOptions(response);

    if (site.asView) {
        const state = stateOf(request);
        state.page = page.id;
        state.hasContext = page.catalog.hasContextFunction;

        replaceSource(response, { manager: page.catalog.manager, template: page.name, context, options: page.options, compiled: { ...prepared } }, 'view');
        renderWhenSent(request, response, { page, error, sharedContext: () => shared }, site);
        return;
    }

    replaceSource(response, await renderPage(request, response, { page, prepared, context, shared }, site));

    // A later extension may yet add a nonce, which a surrogate could not give the fragments.
    const { shell, assembly } = stateOf(request);
    if (assembly?.isEsi) {
        watchBody(response, async () => (nonceHeaders(response.headers).length > 0 ? assemble(request, response, shell as Shell, true) : response.source as string));
    }

    // yar may already have saved its session, and asks to be told of a later change such as a flash that was read.
    if (page.catalog.hasContextFunction) {
        await (request as { yar?: { commit?(h: ResponseToolkit): Promise<void> } }).yar?.commit?.(h);
    }
}

export interface Shown {
    readonly page: Page;
    readonly context: Context;
    readonly error?: Boom;
}

/** What can be done only after every extension. */
export function finishPage(request: Request, response: ResponseObject, body: Body): Body {
    const settings = notesOf(response).pageSettings;
    if (settings && settings.contentType !== 'text/html') {
        response.type(settings.contentType).encoding(/charset=/i.test(settings.contentType) ? settings.encoding : 'utf8');
    }

    // As for any 500, from hapi 21.4.10 on.
    if (settings && response.statusCode === 500 && response !== stateOf(request).answer) {
        Object.assign(response.headers, { 'set-cookie': clearingOnly(response.headers['set-cookie']) });
    }

    return typeof body === 'string' ? adoptNonces(request, response, body) : body;
}

function clearingOnly(cookies: string | string[] = []): string[] | undefined {
    const kept = [cookies].flat().filter(isClearing);
    return kept.length > 0 ? kept : undefined;
}

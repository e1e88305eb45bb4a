import type { Request, ResponseToolkit, Server } from '@hapi/hapi';
import { plugin as vision } from '@hapi/vision';

import { within, withinAsync } from '../../lib/errors';
import { watchAnswers } from '../../lib/hapi/answers';
import { bind } from '../../lib/hapi/binding';
import { isError } from '../../lib/hapi/responses';
import { suiteOf, type Suite } from '../../lib/suite';
import { bindResponse, namedPages, withDefaults } from './bound/binding';
import { negotiate } from './bound/negotiate';
import { present } from './bound/present';
import { assemble } from './fragments/assemble';
import { forwardCookies } from './fragments/cookies';
import { errorPage } from './pages/error-page';
import { finishPage } from './pages/show';
import { extendRequestRender, extendToolkitView, type RequestRender, type ToolkitView } from './pages/views';
import { toBinding, toSettings, type Site } from './settings';
import { checkTemplates } from './start-up';
import { Catalogs } from './templates/catalogs';
import { createManager } from './templates/manager';
import type { ViewOptions } from './types';

const PLUGIN = 'Plugin template';

export async function register(server: Server, options: ViewOptions | undefined): Promise<void> {
    const { helpers, errors, esi, asView, spread, json, ...managerOptions } = within(PLUGIN, () => toSettings(options));
    const suite = suiteOf(server);

    await server.register(vision);

    const manager = managerOptions.path ? await withinAsync(PLUGIN, () => createManager(server, managerOptions)) : undefined;
    const catalogs = within(PLUGIN, () => new Catalogs(server, manager, { helpers, isContextOpen: asView || spread }));

    const routes = bind(server, {
        name: 'template',
        parse: toBinding,
        compile: (binding, route) => {
            const bound = withDefaults(binding, { json, spread }, catalogs.forBound(route.realm));
            watchAnswers(route);
            namedPages(bound);
            return bound;
        }
    });

    const site: Site = { catalogs, routes, errors, esi, asView, spread, json };

    server.decorate('response' as 'request', 'template', bindResponse as never);
    server.decorate('toolkit', 'view', ((original: ToolkitView) => extendToolkitView(original, site)) as never, { extend: true });
    server.decorate('request', 'render', ((original: RequestRender) => extendRequestRender(original, site)) as never, { extend: true });

    suite.pages = {
        fingerprint: (request) => catalogs.fingerprint(request.route.realm),
        assemble: (request, response, shell) => assemble(request, response, shell, esi)
    };

    suite.lifecycle
        .beforeHandler(server, (request) => negotiate(request, routes.of(request.route)))
        .beforeResponse(server, [])
        .add('response', 'view:entity', (request, response, h) => present(request, response, h, site))
        .add('response', 'view:error', (request, response, h) => (isError(response) ? errorPage(request, response, h, site) : undefined))
        .add('body', 'view:page', finishPage)
        .add('headers', 'view:cookies', forwardCookies);

    if (asView) {
        await runFirst(server, suite);
    }

    suite.whenReady(() => catalogs.offerOwn());
    server.ext('onPreStart', () => checkTemplates(server, site));
}

/** Makes views of pages before other extensions look at them. They are rendered after all of those, as hapi sends them. */
async function runFirst(server: Server, suite: Suite): Promise<void> {
    const { lifecycle } = suite;

    // hapi can order an extension before other plugins' but not before the application's own, and this point precedes those too.
    // It comes before response.schema is checked, though, and errors and takeovers skip it.
    suite.whenReady(() => server.ext('onPostHandler', (request, h) => (request.route.settings.response?.status ? h.continue : lifecycle.runResponse(request, h))));

    // In a plugin of its own, or an extension that asks to be before "template" would make a cycle with it.
    const before = Object.keys(server.registrations);
    await server.register({
        name: 'template-first',
        register: (first: Server) => first.ext('onPreResponse', (request: Request, h: ResponseToolkit) => lifecycle.runResponse(request, h), { before })
    });
}

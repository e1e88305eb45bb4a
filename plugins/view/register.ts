import type { Server } from '@hapi/hapi';
import { plugin as vision } from '@hapi/vision';

import { within, withinAsync } from '../../lib/errors';
import { suiteOf } from '../../lib/pipeline/suite';
import { watchAnswers } from '../../lib/request/route-answer';
import { bind } from '../../lib/routes/binding';
import { makeViewsEarly } from './as-view';
import { bindResponse, namedPages, withDefaults } from './bound/binding';
import { negotiate } from './bound/negotiate';
import { present } from './bound/present';
import { forwardCookies } from './fragments/cookies';
import { errorPage } from './pages/error-page';
import { showAgain } from './pages/from-store';
import { finishPage } from './pages/show';
import { extendToolkitView, type ToolkitView } from './pages/views';
import { toBinding, toSettings } from './settings';
import type { Setup } from './setup';
import { checkTemplates } from './start-up';
import { Catalogs } from './templates/catalogs';
import { createManager } from './templates/manager';
import type { ViewOptions } from './types';

const PLUGIN = 'Plugin template';

export async function register(server: Server, options: ViewOptions | undefined): Promise<void> {
    const { helpers, errors, esi, asView, spread, json, ...managerOptions } = within(PLUGIN, () => toSettings(options));
    const suite = suiteOf(server);

    await server.register(vision);

    const manager = managerOptions.path
        ? await withinAsync(PLUGIN, () => createManager(server, managerOptions))
        : undefined;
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

    const setup: Setup = { catalogs, routes, errors, esi, asView, spread, json };

    server.decorate('response' as 'request', 'template', bindResponse as never);
    server.decorate('toolkit', 'view', ((original: ToolkitView) => extendToolkitView(original, setup)) as never, {
        extend: true
    });

    server.decorate('server', 'render', ((original: Server['render']) => catalogs.extendRender(original)) as never, {
        extend: true
    });

    suite.addView(server, {
        beforeHandler: (request) => negotiate(request, routes.of(request.route)),
        present: (request, response, h) => present(request, response, h, setup),
        errorPage: (request, error, h, earlierHeaders) => errorPage(request, error, h, earlierHeaders, setup),
        finishPage,
        forwardCookies,
        showAgain: (request, response, kept) => showAgain(request, response, kept, setup),
        fingerprint: (request) => catalogs.fingerprint(request.route.realm),
        hasContextFunction: (request) => catalogs.forView(request.route.realm)?.hasContextFunction === true
    });

    if (asView) {
        await makeViewsEarly(server);
    }

    suite.whenReady(() => catalogs.offerOwn());
    server.ext('onPreStart', () => checkTemplates(server, setup));
}

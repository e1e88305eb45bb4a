import type { Server } from '@hapi/hapi';
import { plugin as vision } from '@hapi/vision';

import { within, withinAsync } from '../../lib/errors';
import { hasResponseSchema, runAheadOfPlugins } from '../../lib/hapi/internals';
import { describeRoute } from '../../lib/hapi/requests';
import { beforeResponse } from '../../lib/pipeline/extensions';
import { bind } from '../../lib/pipeline/route-options';
import { suiteOf } from '../../lib/pipeline/suite';
import { watchAnswers } from '../../lib/request/route-answer';
import { bindResponse, namedPages, negotiate, withDefaults } from './binding';
import { formNameOf } from './forms/show-form';
import { forwardCookies } from './fragments/shared-cookies';
import { finishPage } from './pages/headers';
import { showAgain, showErrorPage } from './pages/show';
import { extendToolkitView } from './pages/view-response';
import { present } from './present';
import type { Setup } from './record';
import { toBinding, toSettings } from './settings';
import { Catalogs } from './templates/catalog';
import { createManager } from './templates/manager';

const PLUGIN = 'Plugin template';

export async function register(server: Server, options: unknown): Promise<void> {
    const settings = within(PLUGIN, () => toSettings(options));
    const suite = suiteOf(server);

    await server.register(vision);

    const catalogs = await withinAsync(PLUGIN, async () => {
        const manager = settings.manager.path ? await createManager(server, settings.manager) : undefined;
        return new Catalogs(server, settings, manager);
    });

    const routes = bind(server, {
        name: 'template',
        parse: toBinding,
        compile: (binding, route) => {
            const bound = withDefaults(binding, settings, catalogs.forBound(route.realm));
            watchAnswers(route);

            // Throws if a template is missing or invalid.
            namedPages(bound);
            return bound;
        }
    });

    const setup: Setup = { ...settings, catalogs, routes };

    server.decorate('toolkit', 'view', extendToolkitView as never, { extend: true });
    server.decorate('server', 'render', catalogs.extendRender.bind(catalogs) as never, { extend: true });
    server.decorate('response' as 'request', 'template', bindResponse as never);

    suite.add(server, 'view', {
        // The steps carry the setup, so that `setupOf` can find it from a request.
        ...setup,
        beforeHandler: negotiate,
        present,
        errorPage: showErrorPage,
        showAgain,
        finishPage,
        forwardCookies,
        fingerprint: (request) => catalogs.fingerprint(request.route.realm),
        hasContextFunction: (request) => catalogs.forView(request.route.realm)?.hasContextFunction === true
    });

    if (settings.asView) {
        await makeViewsEarly(server);
    }

    suite.whenReady(() => catalogs.offerOwn());
    server.ext('onPreStart', () => checkTemplates(server, setup));
}

/** For `asView`: pages become views before other extensions look at them. */
async function makeViewsEarly(server: Server): Promise<void> {
    // A view that is made in `onPostHandler` is seen by every `onPreResponse` extension, even the root server's earlier ones.
    // A route with `response.schema` must wait, because hapi has yet to validate its entity.
    suiteOf(server).whenReady(() =>
        server.ext('onPostHandler', (request, h) =>
            hasResponseSchema(request.route) ? h.continue : beforeResponse(request, h, 'view')
        )
    );

    // Routes with a schema become views here, as do errors and takeover responses, which skip `onPostHandler`.
    const name = 'template-first';
    await server.register({
        name,
        register: (first: Server) => first.ext('onPreResponse', (request, h) => beforeResponse(request, h, 'view'))
    });
    runAheadOfPlugins(server, name, 'template');
}

/** Finds and compiles every template that is known by name, so that a mistake stops start-up and not a request. */
async function checkTemplates(server: Server, { catalogs, routes, errors }: Setup): Promise<void> {
    for (const route of server.table()) {
        await withinAsync(describeRoute(route), async () => {
            const bound = routes.of(route);

            // Take the fingerprint of the application's own templates now, before their files can change under the running server.
            catalogs.forView(route.realm);

            for (const page of bound ? namedPages(bound) : []) {
                await page.prepare();
            }

            for (const step of [route.settings.validate, route.settings.payload]) {
                const form = formNameOf(step?.failAction);
                if (form) {
                    await catalogs.forBound(route.realm).page(form, bound?.layout, bound?.spread).prepare();
                }
            }
        });
    }

    for (const name of Object.values(errors).filter(Boolean)) {
        await withinAsync(`${PLUGIN}: "errors"`, () => catalogs.forErrors().page(name).prepare());
    }
}

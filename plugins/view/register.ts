import type { Request, ResponseObject, Server, ServerRealm } from '@hapi/hapi';
import { plugin as vision } from '@hapi/vision';

import { bind } from '../../lib/binding';
import { CodedError, locate, within } from '../../lib/errors';
import { factsOf, Slot } from '../../lib/facts';
import { requestOf } from '../../lib/hapi-internals';
import { isError, lifecycleOf } from '../../lib/lifecycle';
import { describeRoute } from '../../lib/routes';
import type { Page } from './catalog';
import { catalogFinder } from './catalogs';
import { errorPage } from './error-page';
import { createManager } from './manager';
import { negotiate, type BoundRoute } from './negotiate';
import { restoreConditions } from './own-validators';
import { sendPageHeaders } from './page-headers';
import { holdsEntity, present } from './present';
import { toBinding, toSettings } from './settings';
import type { ViewOptions } from './types';
import { offerManager } from './vision-internals';

const PLUGIN = 'Plugin template';

/** The names that `response.template()` gave to a request's responses. */
const overrides = new Slot<Map<ResponseObject, string>>();

export async function register(server: Server, options: ViewOptions | undefined): Promise<void> {
    const { helpers = {}, errors, esi = false, ...managerOptions } = within(PLUGIN, () => toSettings(options));
    const parent = server.realm.parent as ServerRealm;

    await server.register(vision);

    const manager = managerOptions.path ? within(PLUGIN, () => createManager(server, managerOptions)) : undefined;
    const catalogOf = within(PLUGIN, () => catalogFinder(server, manager, helpers));

    const routes = bind(server, {
        name: 'template',
        parse: toBinding,
        compile: (binding, route): BoundRoute => {
            const bound = { ...binding, catalog: catalogOf(route.realm) };
            return { ...bound, mayIncludeFragment: namedPage(bound)?.mayIncludeFragment };
        }
    });

    server.decorate('response' as 'request', 'template', function (this: ResponseObject, name: unknown) {
        if (typeof name !== 'string' || !name) {
            throw new CodedError('IRONBOUND_INVALID_OPTION', 'response.template() takes a template\'s name');
        }

        const request = requestOf(this);
        overrides.set(request, new Map(overrides.get(request)).set(this, name));
        return this;
    } as never);

    const bindingOf = (request: Request, response: ResponseObject): BoundRoute | undefined => {
        const route = routes.of(request.route);
        const name = overrides.get(request)?.get(response);
        return name ? { ...route, name, catalog: catalogOf(request.route.realm) } : route;
    };

    const lifecycle = lifecycleOf(server)
        .add('beforeHandler', 'view:negotiate', (request) => {
            const route = routes.of(request.route);
            return route && negotiate(request, route);
        })
        .add('afterHandler', 'view:entity', (request, response) => {
            // From here on, only fragments that are really included count.
            factsOf(request).validators = 'any';
            restoreConditions(request);

            if (isError(response)) {
                return undefined;
            }

            const binding = bindingOf(request, response);
            return binding && holdsEntity(response) ? present(request, response, binding, esi) : undefined;
        })
        .add('beforeHeaders', 'view:fragments', sendPageHeaders);

    // Unknown routes belong to no plugin, so the error page always comes from where this plugin was registered.
    const findErrorPage = () => catalogOf(parent).page(errors as string, undefined);
    if (errors) {
        lifecycle.add('afterHandler', 'view:error', (request, response) => (isError(response) ? errorPage(request, response, findErrorPage, esi) : undefined));
    }

    server.ext('onPreStart', async () => {
        for (const route of server.table()) {
            const bound = routes.of(route);
            await compile(describeRoute(route), () => bound && namedPage(bound));
        }

        if (errors) {
            await compile(`${PLUGIN}: "errors"`, findErrorPage);
        }

        if (manager) {
            offerManager(server, parent, manager);
        }
    });
}

function namedPage({ catalog, name, layout }: BoundRoute): Page | undefined {
    return typeof name === 'string' ? catalog.page(name, layout) : undefined;
}

async function compile(where: string, findPage: () => Page | undefined): Promise<void> {
    try {
        await findPage()?.prepare();
    }
    catch (err) {
        throw locate(where, err);
    }
}

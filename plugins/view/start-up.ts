import type { Server } from '@hapi/hapi';

import { withinAsync } from '../../lib/errors';
import { describeRoute } from '../../lib/hapi/routes';
import { namedPages } from './bound/binding';
import { formNamesOf } from './forms/show-form';
import type { Setup } from './setup';

/** Finds and compiles every template that is known by name, so that a mistake stops start-up and not a request. */
export async function checkTemplates(server: Server, setup: Setup): Promise<void> {
    for (const route of server.table()) {
        await withinAsync(describeRoute(route), async () => {
            const bound = setup.routes.of(route);
            const { validate, payload } = route.settings;

            // Take the fingerprint of the application's own templates now, before their files can change under the running server.
            setup.catalogs.forView(route.realm);

            for (const page of bound ? namedPages(bound) : []) {
                await page.prepare();
            }

            for (const form of formNamesOf([validate?.failAction, payload?.failAction])) {
                await setup.catalogs.forBound(route.realm).page(form, bound?.layout, bound?.spread).prepare();
            }
        });
    }

    for (const name of Object.values(setup.errors).filter(Boolean)) {
        await withinAsync('Plugin template: "errors"', () =>
            setup.catalogs.forErrors().page(name, undefined).prepare()
        );
    }
}

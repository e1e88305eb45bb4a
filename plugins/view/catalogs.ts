import type { Server, ServerRealm } from '@hapi/hapi';

import { CodedError } from '../../lib/errors';
import { Catalog } from './catalog';
import type { Helpers } from './types';
import { nearestManager, type Manager } from './vision-internals';

export type CatalogFinder = (realm: ServerRealm) => Catalog;

/** The plugin's own templates if it has a manager, else those of a realm's nearest one. */
export function catalogFinder(server: Server, own: Manager | undefined, helpers: Helpers): CatalogFinder {
    if (own) {
        const catalog = new Catalog(own, helpers, true);
        return () => catalog;
    }

    const catalogs = new WeakMap<Manager, Catalog>();

    return (realm) => {
        const manager = nearestManager(server, realm);
        if (!manager) {
            throw new CodedError('IRONBOUND_TEMPLATE_MISSING', 'there are no templates; give the view plugin a "path", or call server.views()');
        }

        const catalog = catalogs.get(manager) ?? new Catalog(manager, helpers, false);
        catalogs.set(manager, catalog);
        return catalog;
    };
}

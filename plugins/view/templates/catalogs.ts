import type { Server, ServerRealm } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import { rootRealm } from '../../../lib/hapi/routes';
import { Catalog, type CatalogOptions } from './catalog';
import { nearestManager, offerManager, type Manager } from './vision-internals';

/** Which templates a route uses: the plugin's own if it has a manager, else those of the route's nearest one. */
export class Catalogs {
    readonly #server: Server;
    readonly #options: CatalogOptions;
    readonly #own: Catalog | undefined;
    readonly #byManager = new WeakMap<Manager, Catalog>();

    constructor(server: Server, own: Manager | undefined, options: CatalogOptions) {
        this.#server = server;
        this.#options = options;

        if (own) {
            this.#own = new Catalog(server, own, options, true).checkPartials();
            this.#byManager.set(own, this.#own);
        }
    }

    of(manager: Manager): Catalog {
        let catalog = this.#byManager.get(manager);
        if (!catalog) {
            catalog = new Catalog(this.#server, manager, this.#options, false);
            this.#byManager.set(manager, catalog);
        }

        return catalog;
    }

    /** The templates that `h.view` uses in a realm. */
    forView(realm: ServerRealm): Catalog | undefined {
        const manager = nearestManager(this.#server, realm);
        return manager ? this.of(manager) : undefined;
    }

    /** The templates that a binding uses in a realm. */
    forBound(realm: ServerRealm): Catalog {
        const catalog = this.#own ?? this.forView(realm);
        if (!catalog) {
            const advice = 'give the view plugin a "path", or call server.views()';
            throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `there are no templates; ${advice}`);
        }

        return catalog.checkPartials();
    }

    /** Unknown routes belong to no plugin, so error pages always come from where this plugin was registered. */
    forErrors(): Catalog {
        return this.forBound(this.#server.realm.parent as ServerRealm);
    }

    fingerprint(realm: ServerRealm): string {
        return `${this.#own?.fingerprint} ${this.forView(realm)?.fingerprint}`;
    }

    /** Lets `server.render()` use the plugin's templates before `offerOwn`, which must wait for the application's `server.views()`. */
    extendRender(original: Server['render']): Server['render'] {
        const own = this.#own?.manager;

        return function (this: Server, ...args) {
            return own && !this.getViewsManager() ? own.render(...args) : original.apply(this, args);
        };
    }

    /** Lets `h.view` use the plugin's templates wherever the application has set up none. */
    offerOwn(): void {
        if (this.#own) {
            offerManager(this.#server, rootRealm(this.#server.realm), this.#own.manager);
        }
    }
}

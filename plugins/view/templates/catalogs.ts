import type { Server, ServerRealm } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import { rootRealm } from '../../../lib/hapi/requests';
import { Catalog, type CatalogOptions } from './catalog';
import { nearestManager, offerManager, type Manager } from './vision-internals';

/** One catalog for each vision manager. A binding uses the plugin's own manager if there is one, and else its route's nearest. */
export class Catalogs {
    readonly #own: Catalog | undefined;
    readonly #byManager = new WeakMap<Manager, Catalog>();

    constructor(
        private readonly server: Server,
        own: Manager | undefined,
        private readonly options: CatalogOptions
    ) {
        if (own) {
            this.#own = new Catalog(server, own, options, true).checkPartials();
            this.#byManager.set(own, this.#own);
        }
    }

    of(manager: Manager): Catalog {
        const catalog = this.#byManager.get(manager) ?? new Catalog(this.server, manager, this.options, false);
        this.#byManager.set(manager, catalog);
        return catalog;
    }

    /** The templates that `h.view` uses in a realm. */
    forView(realm: ServerRealm): Catalog | undefined {
        const manager = nearestManager(this.server, realm);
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
        return this.forBound(this.server.realm.parent as ServerRealm);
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
            offerManager(this.server, rootRealm(this.server.realm), this.#own.manager);
        }
    }
}

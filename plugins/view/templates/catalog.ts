// Which templates a route has, and each page of them, found and prepared once.

import type { Request, Server, ServerRealm } from '@hapi/hapi';
import { LRUCache } from 'lru-cache';

import { CodedError, logWarning, messageOf } from '../../../lib/errors';
import { rootRealm } from '../../../lib/hapi/requests';
import { pluginsOf } from '../../../lib/pipeline/steps';
import type { Settings } from '../settings';
import type { Helpers } from '../types';
import { checkPage, checkPartials } from './check';
import { digestValue, summarize } from './fingerprint';
import { guardHelper, isHandlebars, runtimeOptionsFor } from './helpers';
import { nearestManager, offerManager, Views, type Manager, type Prepared } from './vision-internals';

/** A limit on what is remembered, because a binding's name function can give any number of names. */
const MAX_PAGES = 1000;

/** One catalog for each vision manager. A binding uses the plugin's own manager if there is one, and else its route's nearest. */
export class Catalogs {
    readonly #own: Catalog | undefined;
    readonly #byManager = new WeakMap<Manager, Catalog>();

    constructor(
        private readonly server: Server,
        private readonly settings: Settings,
        own: Manager | undefined
    ) {
        this.#own = own && this.of(own, true).checkPartials();
    }

    of(manager: Manager, isOwn = false): Catalog {
        const catalog = this.#byManager.get(manager) ?? new Catalog(this.server, this.settings, manager, isOwn);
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

/** The templates of one vision manager, each prepared once. */
export class Catalog extends Views {
    /** For an engine that has no helpers of its own, and gets them in its context. */
    readonly contextHelpers: Helpers = {};
    readonly #isCached = this.engines.every(({ config }) => config.isCached);
    readonly #pages = new LRUCache<string, PageTemplate>({ max: MAX_PAGES });
    readonly #warnings = new LRUCache<string, true>({ max: MAX_PAGES });
    #summary;
    #contextDigest: string | undefined;
    #arePartialsChecked = false;

    constructor(
        private readonly server: Server,
        private readonly settings: Settings,
        manager: Manager,
        isOwn: boolean
    ) {
        super(manager, isOwn);

        for (const [name, helper] of Object.entries(settings.helpers)) {
            manager.registerHelper(name, guardHelper(name, helper));
            this.contextHelpers[name] = guardHelper(name, helper, true);
        }

        // Read the files now, so that the fingerprint describes what is served even if they change under a running server.
        this.#summary = this.#summarize();

        this.afterClearCache(() => {
            this.#pages.clear();
            this.#summary = this.#summarize();
        });
    }

    get summary() {
        return this.#isCached ? this.#summary : this.#summarize();
    }

    get fingerprint(): string {
        // The context is read at the first request, because an application may fill it in while it starts.
        this.#contextDigest ??= digestValue(this.context);
        return this.summary.fingerprint + this.#contextDigest;
    }

    get hasContextFunction(): boolean {
        return typeof this.context === 'function';
    }

    /** What the manager's `context` gives every template. It may be a promise. */
    sharedContext(request: Request): unknown {
        const { context } = this;
        const call = () => (context as (request: Request) => unknown)(request);
        return typeof context === 'function'
            ? (pluginsOf(request).cache?.exchangeOf(request)?.miss?.watch(call) ?? call())
            : context;
    }

    /** Throws if a Handlebars partial does not parse. Not called for `h.view`, where a broken partial that is never used does no harm. */
    checkPartials(): this {
        if (!this.#arePartialsChecked) {
            checkPartials(this);
            this.#arePartialsChecked = true;
        }

        return this;
    }

    /** A bound page, found and checked. Without `layout` it has the manager's. */
    page(name: string, layout?: boolean | string, isSpread = false): PageTemplate {
        return this.#remember(`bound ${layout}\n${name}`, () => {
            // Extensions or entities can add names to the context.
            const { asView, spread } = this.settings;
            const { files, warnings } = checkPage(this, name, layout, isSpread || spread || asView);

            for (const warning of warnings) {
                if (!this.#warnings.has(warning)) {
                    this.#warnings.set(warning, true);
                    logWarning(this.server, warning);
                }
            }

            return new PageTemplate(this, name, layout === undefined ? undefined : { layout }, files);
        });
    }

    /**
     * The page of an `h.view`. It is not checked, so that a mistake gives vision's own error.
     * It is not remembered if an option holds an object, because JSON may not tell two such objects apart.
     */
    view(name: string, options: object | undefined): PageTemplate {
        const isPlain = Object.values(options ?? {})
            .flat()
            .every((value) => typeof value !== 'object');
        const create = () => new PageTemplate(this, name, options);
        return isPlain ? this.#remember(`view ${JSON.stringify(options)}\n${name}`, create) : create();
    }

    #remember(key: string, create: () => PageTemplate): PageTemplate {
        let page = this.#pages.get(key);
        if (!page) {
            page = create();
            if (this.#isCached) {
                this.#pages.set(key, page);
            }
        }

        return page;
    }

    #summarize() {
        return summarize(this.engines, this.settings.helpers);
    }
}

/** A template with its layout. */
export class PageTemplate {
    /** False under `h.view`. */
    readonly isBound: boolean;

    /** Changes with the template, the layout and their sources. It is a part of the page's ETag. Without `isCached` it reads every file. */
    readonly id = () => `${this.catalog.fingerprint} ${String(this.options?.layout)} ${this.name}`;

    /** Set once the template is prepared, if its engine takes helpers in its context. */
    helpers: Helpers | undefined;
    #prepared: Prepared | undefined;

    /** `files` are the template and layout of a bound page, for error messages. `h.view` gives none. */
    constructor(
        readonly catalog: Catalog,
        readonly name: string,
        readonly options: { layout?: unknown } | undefined,
        private readonly files?: string[]
    ) {
        this.isBound = files !== undefined;
    }

    async prepare(): Promise<Prepared> {
        if (this.#prepared) {
            return this.#prepared;
        }

        const { catalog, name, files, isBound } = this;
        const prepared = await catalog.prepare(name, this.options).catch((err: unknown) => {
            throw files
                ? new CodedError('IRONBOUND_TEMPLATE_INVALID', `${files.join(' or ')}: ${messageOf(err)}`)
                : err;
        });

        const { module } = catalog.engineFor(name);
        const settings = { ...prepared.settings };
        if (isHandlebars(module)) {
            settings.runtimeOptions = runtimeOptionsFor(
                module,
                settings.runtimeOptions,
                isBound,
                isBound || catalog.isOwn
            );
        } else {
            this.helpers = catalog.contextHelpers;
        }

        return (this.#prepared = { ...prepared, settings });
    }
}

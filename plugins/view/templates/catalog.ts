import { extname } from 'node:path';

import type { Request, Server } from '@hapi/hapi';
import { LRUCache } from 'lru-cache';

import { CodedError, logWarning, messageOf } from '../../../lib/errors';
import type { Helpers } from '../types';
import { checkPage, checkPartials, type Checker } from './check';
import { digestValue, summarize, type Summary } from './fingerprint';
import { guardHelper, isHandlebars, runtimeOptionsFor } from './helpers';
import {
    afterClearCache,
    contextOf,
    engineFor,
    enginesOf,
    prepareTemplate,
    probeVision,
    type Manager,
    type Prepared
} from './vision-internals';

/** A template with its layout. */
export interface PageTemplate {
    readonly catalog: Catalog;
    readonly name: string;
    readonly options: object | undefined;

    /** False under `h.view`. */
    readonly isBound: boolean;

    /** For an engine that has no helpers of its own, and gets them in its context. */
    readonly helpers: Helpers | undefined;

    /** Changes with the template, the layout and their sources. It is a part of the page's ETag. */
    readonly id: () => string;
    prepare(): Promise<Prepared>;
}

export interface CatalogOptions {
    readonly helpers: Helpers;

    /** Extensions or entities can add names to a template's context, so an unknown helper may yet turn up there. */
    readonly isContextOpen: boolean;
}

/** A limit on what is remembered, because a binding's name function can give any number of names. */
const MAX_PAGES = 1000;

/** The templates of one vision manager, each prepared once. */
export class Catalog {
    readonly #helpers: Helpers;
    readonly #checker: Checker;
    readonly #contextHelpers: Helpers;
    readonly #isCached: boolean;
    readonly #pages = new LRUCache<string, PageTemplate>({ max: MAX_PAGES });
    readonly #warnings = new LRUCache<string, true>({ max: MAX_PAGES });
    #summary: Summary;
    #contextDigest: string | undefined;
    #arePartialsChecked = false;

    constructor(
        server: Server,
        readonly manager: Manager,
        options: CatalogOptions,
        isOwn: boolean
    ) {
        probeVision(manager);

        const warn = (message: string) => {
            if (!this.#warnings.has(message)) {
                this.#warnings.set(message, true);
                logWarning(server, message);
            }
        };

        const helpers = Object.entries(options.helpers);
        helpers.forEach(([name, helper]) => manager.registerHelper(name, guardHelper(name, helper)));

        this.#helpers = options.helpers;
        this.#checker = { manager, isOwnManager: isOwn, isContextOpen: options.isContextOpen, warn };
        this.#contextHelpers = Object.fromEntries(
            helpers.map(([name, helper]) => [name, guardHelper(name, helper, true)])
        );
        this.#isCached = enginesOf(manager).every(({ config }) => config.isCached);

        // Read the files now, so that the fingerprint describes what is served even if they change under a running server.
        this.#summary = this.#summarize();

        afterClearCache(manager, () => {
            this.#pages.clear();
            this.#summary = this.#summarize();
        });
    }

    get fingerprint(): string {
        // The context is read at the first request, because an application may fill it in while it starts.
        this.#contextDigest ??= digestValue(contextOf(this.manager));
        return this.#currentSummary().fingerprint + this.#contextDigest;
    }

    get callsFragment(): boolean {
        return this.#currentSummary().callsFragment;
    }

    get hasContextFunction(): boolean {
        return typeof contextOf(this.manager) === 'function';
    }

    /** What the manager's `context` gives every template. It may be a promise. */
    sharedContext(request: Request): unknown {
        const context = contextOf(this.manager);
        return typeof context === 'function' ? (context as (request: Request) => unknown)(request) : context;
    }

    /** Gives a page's id as a function, because without `isCached` working it out reads every file. */
    idOf(name: string, layout: unknown): () => string {
        return () => `${this.fingerprint} ${String(layout)} ${name}`;
    }

    /** Throws if a Handlebars partial does not parse. Not called for `h.view`, where a broken partial that is never used does no harm. */
    checkPartials(): this {
        if (!this.#arePartialsChecked) {
            checkPartials(this.#checker);
            this.#arePartialsChecked = true;
        }

        return this;
    }

    /** A bound page, found and checked. Without `layout` it has the manager's. */
    page(name: string, layout?: boolean | string, isSpread = false): PageTemplate {
        return this.#remember(`bound ${layout}\n${name}`, () => {
            const files = checkPage(isSpread ? { ...this.#checker, isContextOpen: true } : this.#checker, name, layout);
            return this.#create(name, layout === undefined ? undefined : { layout }, files);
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
        const create = () => this.#create(name, options);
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

    /** `files` are the template and layout of a bound page, for error messages. `h.view` gives none. */
    #create(name: string, options: { layout?: unknown } | undefined, files?: string[]): PageTemplate {
        const isBound = files !== undefined;
        const module = moduleFor(this.manager, name);
        let prepared: Prepared | undefined;

        const prepare = async () => {
            const { settings, ...rest } = await prepareTemplate(this.manager, name, options).catch((err: unknown) => {
                throw files
                    ? new CodedError('IRONBOUND_TEMPLATE_INVALID', `${files.join(' or ')}: ${messageOf(err)}`)
                    : err;
            });

            const given = settings.runtimeOptions;
            const guardsHelpers = isBound || this.#checker.isOwnManager;
            const runtimeOptions = isHandlebars(module)
                ? runtimeOptionsFor(module, given, isBound, guardsHelpers)
                : given;
            return { ...rest, settings: { ...settings, runtimeOptions } };
        };

        return {
            catalog: this,
            name,
            options,
            isBound,
            helpers: isHandlebars(module) ? undefined : this.#contextHelpers,
            id: this.idOf(name, options?.layout),
            prepare: async () => (prepared ??= await prepare())
        };
    }

    #currentSummary(): Summary {
        return this.#isCached ? this.#summary : this.#summarize();
    }

    #summarize(): Summary {
        return summarize(enginesOf(this.manager), this.#helpers);
    }
}

/** The engine for a template's name. If there is none it gives an empty object, and vision reports that as it prepares the template. */
function moduleFor(manager: Manager, name: string): object {
    try {
        return engineFor(manager, extname(name).slice(1)).module;
    } catch {
        return {};
    }
}

// Everything that relies on more of vision than its API reference promises.
// `Views` checks the private members at start-up, and test/plugins/view/vision-internals.js pins each use.

import { extname } from 'node:path';

import type { Request, Server, ServerRealm } from '@hapi/hapi';
import type { RuntimeOptions } from 'handlebars';

import { CodedError } from '../../../lib/errors';
import type { ViewOptions } from '../types';

export type Manager = ReturnType<Server['views']>;

/** An engine's options, with vision's defaults filled in. */
export interface EngineConfig extends ViewOptions {
    runtimeOptions: RuntimeOptions;
    contentType: string;
    encoding: NonNullable<ViewOptions['encoding']>;
}

export interface Engine {
    module: object;
    config: EngineConfig;
    suffix: string;
}

/** A compiled template and layout, with the settings that they were compiled under. */
export interface Prepared {
    settings: EngineConfig;
}

interface Internals {
    _engines: Record<string, Engine>;
    _context: object | null;
    _prepare: Views['prepare'];
    _render: Views['render'];
    getEngine(extension: string): Engine;
    clearCache(...args: unknown[]): void;
}

/** A vision manager, with the private members that the plugin needs. */
export class Views {
    readonly #inside: Internals;

    /** `isOwn` says that the plugin made the manager, and not the application. */
    constructor(
        readonly manager: Manager,
        readonly isOwn = false
    ) {
        this.#inside = manager as unknown as Internals;

        const members = ['_engines', '_context', '_prepare', '_render'] as const;
        const lacking = members.find((member) => this.#inside[member] === undefined);
        if (lacking) {
            const problem = `vision's manager lacks ${lacking}, which hapi-ironbound needs`;
            throw new CodedError('IRONBOUND_UNSUPPORTED', `${problem}; use a version that it supports`);
        }
    }

    /** The manager's `context` option: an object, a function or null. */
    get context(): object | null {
        return this.#inside._context;
    }

    get engines(): Engine[] {
        return Object.values(this.#inside._engines);
    }

    /** A template's name without an extension gives the default engine. It throws if there is none. */
    engineFor(name: string): Engine {
        return this.#inside.getEngine(extname(name).slice(1));
    }

    /** Finds and compiles a template and its layout. vision's public `render` would look for them on disk at every call. */
    prepare(name: string, options: object | undefined): Promise<Prepared> {
        return this.#inside._prepare(name, options);
    }

    /** Renders without the manager's `context` option, which the caller has already merged into `context`. */
    render(prepared: Prepared, context: object, request: Request): Promise<string> {
        return this.#inside._render.call({ _context: null }, prepared, context, request);
    }

    afterClearCache(listener: () => void): void {
        const clearCache = this.#inside.clearCache.bind(this.manager);
        this.#inside.clearCache = (...args) => {
            clearCache(...args);
            listener();
        };
    }
}

/** The manager that `h.view` would use in a realm. */
export function nearestManager(server: Server, realm: ServerRealm): Manager | null {
    return server.getViewsManager.call({ realm });
}

/** Gives `h.view` in a realm this manager, unless the application has set up one for it. */
export function offerManager(server: Server, realm: ServerRealm, manager: Manager): void {
    if (!nearestManager(server, realm)) {
        const plugins = realm.plugins as unknown as { vision: object };
        plugins.vision = { ...plugins.vision, manager };
    }
}

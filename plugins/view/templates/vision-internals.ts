// Everything that relies on more of vision than its API reference promises.
// `probeVision` checks the private members at start-up, and test/plugins/view/vision-internals.js pins each function.

import type { Request, ResponseObject, Server, ServerRealm } from '@hapi/hapi';
import type { RuntimeOptions } from 'handlebars';

import { CodedError } from '../../../lib/errors';

export type Manager = ReturnType<Server['views']>;

export interface EngineConfig {
    path?: string | string[];
    relativeTo?: string;
    layout?: boolean | string;
    layoutPath?: string | string[];
    layoutKeyword: string;
    partialsPath?: string | string[];
    helpersPath?: string | string[];
    runtimeOptions: RuntimeOptions;
    contentType: string;
    encoding: Parameters<ResponseObject['encoding']>[0];
    isCached: boolean;
    allowAbsolutePaths: boolean;
    allowInsecureAccess: boolean;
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
    _prepare(name: string, options: object | undefined): Promise<Prepared>;
    _render(prepared: Prepared, context: object, request: Request): Promise<string>;
    getEngine(extension: string): Engine;
    clearCache(...args: unknown[]): void;
}

const inside = (manager: Manager) => manager as unknown as Internals;

export function probeVision(manager: Manager): void {
    const members = ['_engines', '_context', '_prepare', '_render'] as const;
    const lacking = members.find((member) => inside(manager)[member] === undefined);
    if (lacking) {
        const problem = `vision's manager lacks ${lacking}, which hapi-ironbound needs`;
        throw new CodedError('IRONBOUND_UNSUPPORTED', `${problem}; use a version that it supports`);
    }
}

/** Finds and compiles a template and its layout. vision's public `render` would look for them on disk at every call. */
export function prepareTemplate(manager: Manager, name: string, options: object | undefined): Promise<Prepared> {
    return inside(manager)._prepare(name, options);
}

/** Renders without the manager's `context` option, which the caller has already merged into `context`. */
export function renderPrepared(
    manager: Manager,
    prepared: Prepared,
    context: object,
    request: Request
): Promise<string> {
    return inside(manager)._render.call({ _context: null }, prepared, context, request);
}

/** The manager's `context` option: an object, a function or null. */
export function contextOf(manager: Manager): object | null {
    return inside(manager)._context;
}

export function enginesOf(manager: Manager): Engine[] {
    return Object.values(inside(manager)._engines);
}

/** An empty extension gives the default engine. It throws if there is none. */
export function engineFor(manager: Manager, extension: string): Engine {
    return inside(manager).getEngine(extension);
}

export function afterClearCache(manager: Manager, listener: () => void): void {
    const clearCache = inside(manager).clearCache.bind(manager);
    inside(manager).clearCache = (...args) => {
        clearCache(...args);
        listener();
    };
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

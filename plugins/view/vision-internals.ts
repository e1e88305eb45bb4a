// Everything that relies on more of vision than its API reference promises.
// test/plugins/view/vision-internals.js pins each function.

import type { Request, Server, ServerRealm } from '@hapi/hapi';

export type Manager = ReturnType<Server['views']>;
export type Render = (context: object, request: Request) => Promise<string>;

export interface EngineConfig {
    path?: string | string[];
    relativeTo?: string;
    layout?: boolean | string;
    layoutPath?: string | string[];
    partialsPath?: string | string[];
    isCached: boolean;
    encoding: BufferEncoding;
}

export interface Engine {
    module: object;
    config: EngineConfig;
    suffix: string;
}

interface Internals {
    _engines: Record<string, Engine>;
    _prepare?: (name: string, options: object) => Promise<unknown>;
    _render?: (prepared: unknown, context: object, request: Request) => Promise<string>;
    getEngine(extension: string): Engine;
    render(name: string, context: object, options: object, request: Request): Promise<string>;
}

/** Finds and compiles once what the public `render` looks up on disk each time. */
export async function prepare(manager: Manager, name: string, options: object): Promise<Render> {
    const internals = manager as unknown as Internals;
    const { _prepare, _render } = internals;
    if (!_prepare || !_render) {
        return (context, request) => internals.render(name, context, options, request);
    }

    const prepared = await _prepare.call(manager, name, options);
    return (context, request) => _render.call(manager, prepared, context, request);
}

export function enginesOf(manager: Manager): Engine[] {
    return Object.values((manager as unknown as Internals)._engines);
}

/** An empty extension gives the default engine. */
export function engineFor(manager: Manager, extension: string): Engine {
    return (manager as unknown as Internals).getEngine(extension);
}

/** The manager that `h.view` would use in a realm. */
export function nearestManager(server: Server, realm: ServerRealm): Manager | null {
    return server.getViewsManager.call({ realm });
}

/** Gives `h.view` in a realm this manager, unless the application has set up one for it. */
export function offerManager(server: Server, realm: ServerRealm, manager: Manager): void {
    if (!nearestManager(server, realm)) {
        (realm.plugins as { vision: object }).vision = { ...(realm.plugins as { vision: object }).vision, manager };
    }
}

import { AsyncResource } from 'node:async_hooks';

import type { Request, Server, ServerInjectOptions, ServerInjectResponse } from '@hapi/hapi';

const ERRAND = Symbol('ironbound errand');

/** Why the plugins sent a request to their own server. Each plugin declares its reasons. */
export interface Errand {
    /** The request that waits for this one. */
    caller?: Request;
}

/** Made as this file loads, and so outside any request. */
const outside = new AsyncResource('hapi-ironbound');

/**
 * Injects a request outside the caller's async context, as if it had come by itself.
 * Otherwise a tracer takes its route for the caller's.
 */
export function subrequest(server: Server, options: ServerInjectOptions, errand: Errand): Promise<ServerInjectResponse> {
    // The options are ours, and checking them costs as much as the request.
    return outside.runInAsyncScope(() => server.inject({ ...options, validate: false, plugins: { [ERRAND]: errand } as never }));
}

export function errandOf(request: Request): Errand | undefined {
    return (request.plugins as { [ERRAND]?: Errand })[ERRAND];
}

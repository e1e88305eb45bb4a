// Requests that the plugins send to their own server.

import { AsyncResource } from 'node:async_hooks';

import type { Request, Server, ServerInjectOptions, ServerInjectResponse } from '@hapi/hapi';

const PURPOSE = Symbol('ironbound purpose');

/** A fragment for the page of another request, or a fresh response in place of a stale one in the store. */
export type Purpose = { readonly kind: 'fragment'; readonly page: Request } | { readonly kind: 'refresh' };

/** Made as this file loads, and so outside any request. */
const outside = new AsyncResource('hapi-ironbound');

/**
 * Injects a request outside the caller's async context, as if it had come by itself.
 * Otherwise a tracer takes its route for the caller's.
 */
export function subrequest(
    server: Server,
    options: ServerInjectOptions,
    purpose: Purpose
): Promise<ServerInjectResponse> {
    // The options are ours, and checking them costs as much as the request. They are not spread into the new object, because
    // V8 would give that a new hidden class each time, and so empty its caches for all the code of a request.
    const settings = Object.assign({ validate: false, plugins: { [PURPOSE]: purpose } as never }, options);
    return outside.runInAsyncScope(() => server.inject(settings));
}

/** Undefined for a request that the plugins did not send. */
export function purposeOf(request: Request): Purpose | undefined {
    return (request.plugins as { [PURPOSE]?: Purpose })[PURPOSE];
}

/** By `server.inject()`, whoever called it. hapi documents the property, but its types leave it out. */
export function isInjected(request: Request): boolean {
    return (request as unknown as { isInjected: boolean }).isInjected;
}

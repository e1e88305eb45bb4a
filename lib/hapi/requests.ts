// What hapi knows of a request and its route, and the requests that the plugins send to their own server.

import { AsyncResource } from 'node:async_hooks';

import type { Request, RequestRoute, Server, ServerInjectOptions, ServerInjectResponse, ServerRealm } from '@hapi/hapi';

export function describeRoute(route: RequestRoute): string {
    return `Route ${route.method.toUpperCase()} ${route.path}`;
}

export function routeOption(route: RequestRoute, key: string): unknown {
    return (route.settings.plugins as Record<string, unknown>)[key];
}

/** The virtual hosts that a route is limited to, or just undefined. hapi documents `vhost`, but its types leave it out. */
export function hostsOf({ settings }: RequestRoute): (string | undefined)[] {
    return [(settings as { vhost?: string | string[] }).vhost].flat();
}

/** The names of the strategies that the request's route tries, of any scheme. */
export function routeStrategies(request: Request): string[] {
    const config = request.route.settings.auth ?? request.server.auth.settings.default;
    return (config as { strategies?: string[] } | null)?.strategies ?? [];
}

export function rootRealm(realm: ServerRealm): ServerRealm {
    return realm.parent ? rootRealm(realm.parent) : realm;
}

/** The host that the client asked for. hapi reads HTTP/2's `:authority` only from 21.4.7 on. */
export function hostOf({ info, raw }: Request): string {
    return info.host || String(raw.req.headers[':authority'] ?? '');
}

const PURPOSE = Symbol('ironbound purpose');

/** A fragment for the page of another request, or a fresh response in place of a stale one in the store. */
interface Purpose {
    readonly kind: 'fragment' | 'refresh';
    readonly page?: Request;
}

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

/** As a request arrives: whether the application has injected it with `app` or `plugins`, which no visitor can send. */
export function hasInjectedValues(request: Request): boolean {
    const hasValues = (owner: object) => Reflect.ownKeys(owner).some((name) => name !== PURPOSE);
    return isInjected(request) && [request.app, request.plugins].some(hasValues);
}

/** For a fragment's request, the request of the page that includes it. */
export function pageRequestOf(request: Request): Request | undefined {
    return purposeOf(request)?.page;
}

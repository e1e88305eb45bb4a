import type { Request, RequestRoute, ServerRealm } from '@hapi/hapi';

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

export function rootRealm(realm: ServerRealm): ServerRealm {
    return realm.parent ? rootRealm(realm.parent) : realm;
}

/** The host that the client asked for. hapi reads HTTP/2's `:authority` only from 21.4.7 on. */
export function hostOf({ info, raw }: Request): string {
    return info.host || String(raw.req.headers[':authority'] ?? '');
}

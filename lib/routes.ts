import type { RequestRoute, Server } from '@hapi/hapi';

import { within } from './errors';

export interface RouteTable<T> {
    of(route: RequestRoute): T | undefined;

    /** Forgets what was compiled, because something that it depends on has changed. */
    reset(): void;
}

export function describeRoute(route: RequestRoute): string {
    return `Route ${route.method.toUpperCase()} ${route.path}`;
}

export function routeOption(route: RequestRoute, key: string): unknown {
    return (route.settings.plugins as Record<string, unknown>)[key];
}

/**
 * Compiles each route once: at start-up, when it is added to a running server, or at its first
 * request if the server is only injected into.
 */
export function perRoute<T>(server: Server, compile: (route: RequestRoute) => T | undefined): RouteTable<T> {
    // server.table() and request.route give different objects for one route, but the same settings.
    let compiled = new WeakMap<object, { value: T | undefined }>();
    let isInitialized = false;

    // A request's steps ask for the same route, one after another.
    let lastRoute: RequestRoute | undefined;
    let lastValue: T | undefined;

    const lookUp = (route: RequestRoute) => {
        let entry = compiled.get(route.settings);
        if (!entry) {
            entry = { value: isBuiltIn(route) ? undefined : within(describeRoute(route), () => compile(route)) };
            compiled.set(route.settings, entry);
        }

        return entry.value;
    };

    const of = (route: RequestRoute) => {
        if (route !== lastRoute) {
            lastValue = lookUp(route);
            lastRoute = route;
        }

        return lastValue;
    };

    const reset = () => {
        compiled = new WeakMap();
        lastRoute = undefined;
        if (isInitialized) {
            server.table().forEach(of);
        }
    };

    server.ext('onPreStart', () => {
        isInitialized = true;
        reset();
    });

    server.events.on('route', (route) => {
        if (isInitialized) {
            of(route);
        }
    });

    return { of, reset };
}

/** hapi answers unknown and malformed paths from routes of its own. */
function isBuiltIn(route: RequestRoute): boolean {
    return (route.method as string) === '_special';
}

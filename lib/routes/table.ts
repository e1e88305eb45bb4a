import type { RequestRoute, Server } from '@hapi/hapi';

import { within } from '../errors';
import { describeRoute } from '../hapi/routes';
import { suiteOf } from '../pipeline/suite';

export interface RouteTable<T> {
    of(route: RequestRoute): T | undefined;

    /** Forgets what was compiled, because something that it depends on has changed. */
    reset(): void;
}

/** Compiles each route once: when the server is ready, or when the route is added to one that is. */
export function perRoute<T>(server: Server, compile: (route: RequestRoute) => T | undefined): RouteTable<T> {
    // server.table() and request.route give different objects for one route, but the same settings.
    let compiled = new WeakMap<object, { value: T | undefined }>();
    let isReady = false;
    let isInitialized = false;

    const of = (route: RequestRoute) => {
        let entry = compiled.get(route.settings);
        if (!entry) {
            entry = { value: isBuiltIn(route) ? undefined : within(describeRoute(route), () => compile(route)) };
            compiled.set(route.settings, entry);
        }

        return entry.value;
    };

    /** Compiles a route ahead. On a server that is only injected into, a mistake in it is thrown at a request to that route. */
    const prepare = (route: RequestRoute) => {
        try {
            return isReady && of(route);
        } catch (err) {
            if (isInitialized) {
                throw err;
            }

            return undefined;
        }
    };

    const reset = () => {
        compiled = new WeakMap();
        server.table().forEach(prepare);
    };

    suiteOf(server).whenReady(() => {
        isReady = true;
        server.table().forEach(prepare);
    });

    server.events.on('route', prepare);
    server.ext('onPreStart', () => {
        isInitialized = true;
        server.table().forEach(prepare);
    });

    return { of, reset };
}

/** hapi answers unknown and malformed paths from routes of its own. */
function isBuiltIn(route: RequestRoute): boolean {
    return (route.method as string) === '_special';
}

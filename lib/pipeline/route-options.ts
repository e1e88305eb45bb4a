// Options that are bound to routes, and compiled once for each.

import { isDeepStrictEqual } from 'node:util';

import type { RequestRoute, Server, ServerRealm } from '@hapi/hapi';

import { CodedError, within } from '../errors';
import { takeRouteDefault } from '../hapi/internals';
import { describeRoute, routeOption } from '../hapi/requests';
import { suiteOf } from './suite';

interface Annotation<Declared, Compiled> {
    /** The key in a route's `plugins`, and the name of the server method. */
    name: 'cacheable' | 'template';
    parse: (value: unknown, where: string) => Declared;
    compile: (declared: Declared, route: RequestRoute) => Compiled;
}

/**
 * Binds an annotation to routes. The nearest one wins whole: the route's own, its plugin's, each
 * parent's, and last the server's `routes.plugins` default. `false` at any level unbinds.
 */
export function bind<Declared, Compiled>(
    server: Server,
    { name, parse, compile }: Annotation<Declared, Compiled>
): RouteTable<Compiled> {
    /** A warning about the value begins with `where`, and an error with `errorPlace`. */
    const read = (value: unknown, where: string, errorPlace = where) =>
        value === false ? false : within(errorPlace, () => parse(value, where));

    const realms = new WeakMap<ServerRealm, Declared | false>();

    const serverDefault = takeRouteDefault(server, name);
    const outermost = serverDefault === undefined ? false : read(serverDefault, `Server option routes.plugins.${name}`);
    server.table().forEach((route) => assertNotMerged(route, name, serverDefault));

    const inherited = (realm: ServerRealm | null): Declared | false => {
        return realm ? (realms.get(realm) ?? inherited(realm.parent)) : outermost;
    };

    const table = perRoute(server, (route) => {
        const own = routeOption(route, name);
        const declared =
            own === undefined ? inherited(route.realm) : read(own, describeRoute(route), `plugins.${name}`);
        return declared === false ? undefined : compile(declared, route);
    });

    server.decorate('server', name, function (this: Server, value: unknown) {
        const where = `server.${name}() in ${this.realm.plugin ? `plugin ${this.realm.plugin}` : 'the application'}`;
        if (realms.has(this.realm)) {
            const advice = `call it once, and give other routes their own plugins.${name}`;
            throw new CodedError('IRONBOUND_CONFLICT', `${where}: called twice; ${advice}`);
        }

        realms.set(this.realm, read(value, where));
        table.reset();
    });

    return table;
}

/** Refuses a route that was added before the plugin, if hapi has merged the server's default into the route's own option. */
function assertNotMerged(route: RequestRoute, name: string, serverDefault: unknown): void {
    const own = routeOption(route, name);
    if (typeof serverDefault === 'object' && typeof own === 'object' && !isDeepStrictEqual(own, serverDefault)) {
        const problem = `hapi merged the server's routes.plugins.${name} into the route's own`;
        throw new CodedError(
            'IRONBOUND_CONFLICT',
            `${describeRoute(route)}: ${problem}; register the plugin before adding routes`
        );
    }
}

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

    const prepareAll = () => server.table().forEach(prepare);

    suiteOf(server).whenReady(() => {
        isReady = true;
        prepareAll();
    });

    server.events.on('route', prepare);
    server.ext('onPreStart', () => {
        isInitialized = true;
        prepareAll();
    });

    return {
        of,
        reset() {
            compiled = new WeakMap();
            prepareAll();
        }
    };
}

/** hapi answers unknown and malformed paths from routes of its own. */
function isBuiltIn(route: RequestRoute): boolean {
    return (route.method as string) === '_special';
}

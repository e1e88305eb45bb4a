import type { Request, Server } from '@hapi/hapi';

import { CodedError, locate } from '../../lib/errors';
import { routeOption } from '../../lib/hapi/routes';
import { perRoute, type RouteTable } from '../../lib/routes/table';
import { toRouteSettings } from './settings';
import { Strategy } from './strategy';
import type { IronCookieRouteOptions } from './types';

/** A strategy, or what was wrong with its options. */
type Entry = { strategy: Strategy } | { strategy?: undefined; mistake: unknown };

export function routeStrategies(request: Request): readonly string[] {
    const config = request.route.settings.auth ?? request.server.auth.settings.default;
    return (config as { strategies?: string[] } | null)?.strategies ?? [];
}

/**
 * One server's iron-cookie strategies. hapi does not tell a scheme its strategy's name: that shows
 * only afterwards, as the key of its `api`. So a mistake is kept until it can be reported by name.
 */
export class Registry {
    readonly #server: Server;
    readonly #routes: RouteTable<IronCookieRouteOptions>;
    readonly #entries = new Map<unknown, Entry>();
    #isInitialized = false;

    constructor(server: Server) {
        this.#server = server;
        this.#routes = perRoute(server, (route) => toRouteSettings(routeOption(route, 'iron-cookie')));

        server.ext('onPreStart', () => {
            this.#isInitialized = true;
            this.#names().forEach((name) => this.get(name));
        });
    }

    add(api: object, options: unknown): void {
        try {
            const strategy = new Strategy(this.#server, options, this.#routes);
            this.#entries.set(api, { strategy });
        } catch (mistake) {
            if (this.#isInitialized) {
                throw locate('New iron-cookie strategy', mistake);
            }

            this.#entries.set(api, { mistake });
        }
    }

    nameOf(api: object): string {
        return this.#names().find((name) => this.#server.auth.api[name] === api) as string;
    }

    has(name: string): boolean {
        return this.#entries.has(this.#server.auth.api[name]);
    }

    get(name: string): Strategy {
        const entry = this.#entries.get(this.#server.auth.api[name]);
        if (!entry) {
            throw this.#unknown(`There is no iron-cookie strategy ${name}`);
        }

        if (!entry.strategy) {
            throw locate(`Strategy ${name}`, entry.mistake);
        }

        return entry.strategy;
    }

    all(): Strategy[] {
        return [...this.#entries.values()].flatMap(({ strategy }) => strategy ?? []);
    }

    /** The strategy that authenticated the request, else the route's only one, else the server's only one. */
    infer(request: Request): Strategy {
        const candidates = [[request.auth.strategy], routeStrategies(request), this.#names()]
            .map((names) => names.filter((name) => this.has(name)))
            .find((names) => names.length === 1);

        if (!candidates) {
            throw this.#unknown('request.session() needs a strategy name on this route');
        }

        return this.get(candidates[0] as string);
    }

    #names(): string[] {
        return Object.keys(this.#server.auth.api).filter((name) => this.has(name));
    }

    #unknown(problem: string): Error {
        return new CodedError(
            'IRONBOUND_UNKNOWN_STRATEGY',
            `${problem}; this server has: ${this.#names().join(', ') || 'none'}`
        );
    }
}

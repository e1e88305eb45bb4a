// A server's iron-cookie strategies.

import type { Request, Server } from '@hapi/hapi';

import { CodedError, locate } from '../../lib/errors';
import { pageRequestOf, routeOption, routeStrategies } from '../../lib/hapi/requests';
import { validate, warnOfMilliseconds } from '../../lib/options';
import { perRoute, type RouteTable } from '../../lib/pipeline/route-options';
import { suiteOf } from '../../lib/pipeline/suite';
import { SessionCookie } from './cookie/session-cookie';
import { FlashCookie } from './flash/flash-cookie';
import { RecentChanges } from './session/recent-changes';
import { routeSchema, toSettings } from './settings';
import { SessionStore } from './store/session-store';
import { Turns } from './store/session-write';
import type { IronCookieRouteOptions } from './types';

/** What one strategy makes of its options at start-up, and what it remembers between requests. */
export class Strategy {
    readonly settings;
    readonly sessionCookie;
    readonly flashCookie;

    /** Undefined without `revocation` and `storage`. */
    readonly store;

    /** The same store, if it also holds the sessions' data. */
    readonly storage;
    readonly recentChanges = new RecentChanges();
    readonly updateTurns = new Turns();
    hasWarnedOfPlainHttp = false;

    constructor(
        server: Server,
        options: unknown,
        private readonly routes: RouteTable<IronCookieRouteOptions>
    ) {
        const settings = toSettings(options);
        this.settings = settings;
        this.sessionCookie = new SessionCookie(settings);
        this.flashCookie = new FlashCookie(settings);
        this.store = (settings.revocation ?? settings.storage) && new SessionStore(server, settings);
        this.storage = settings.storage && this.store;

        const { name, ...attributes } = settings.cookie;
        if (name in server.states.cookies) {
            const message = `the cookie ${name} is already defined on this server; choose another "cookie.name"`;
            throw new CodedError('IRONBOUND_CONFLICT', message);
        }

        // Reserves the name, and lets h.unstate() find the cookie's path and domain.
        server.state(name, attributes);
        suiteOf(server).cookieNames.add(name).add(this.flashCookie.settings.name);
        warnOfMilliseconds(server, `The iron-cookie strategy of the cookie ${name}`, options, [
            'maxAge',
            'idleTimeout'
        ]);
    }

    routeSettings(request: Request): IronCookieRouteOptions {
        return this.routes.of(request.route) ?? {};
    }

    /** Whether the request counts as activity. A fragment does so only if its page does. */
    renews(request: Request): boolean {
        const page = pageRequestOf(request);
        return this.routeSettings(request).renew !== false && (!page || this.renews(page));
    }
}

/**
 * Finds strategies by name. hapi does not tell a scheme its strategy's name: that shows
 * only afterwards, as the key of its `api`. So a mistake is kept until it can be reported by name.
 */
export class Registry {
    /** By its `api`: a strategy, or the error for its options. */
    readonly #entries = new Map<unknown, unknown>();
    readonly #routes;
    #isInitialized = false;

    constructor(private readonly server: Server) {
        this.#routes = perRoute(server, (route) =>
            validate<IronCookieRouteOptions>(routeSchema, routeOption(route, 'iron-cookie'))
        );

        server.ext('onPreStart', () => {
            this.#isInitialized = true;
            this.#names().forEach((name) => this.get(name));
        });
    }

    add(api: object, options: unknown): void {
        try {
            this.#entries.set(api, new Strategy(this.server, options, this.#routes));
        } catch (mistake) {
            if (this.#isInitialized) {
                throw locate('New iron-cookie strategy', mistake);
            }

            this.#entries.set(api, mistake);
        }
    }

    nameOf(api: object): string {
        return this.#names().find((name) => this.server.auth.api[name] === api) as string;
    }

    has(name: string): boolean {
        return this.#entries.has(this.server.auth.api[name]);
    }

    get(name: string): Strategy {
        const entry = this.#entries.get(this.server.auth.api[name]);
        if (entry instanceof Strategy) {
            return entry;
        }

        throw entry ? locate(`Strategy ${name}`, entry) : this.#unknown(`There is no iron-cookie strategy ${name}`);
    }

    all(): Strategy[] {
        return [...this.#entries.values()].filter((entry) => entry instanceof Strategy);
    }

    /** The strategy that authenticated the request, else the route's only one, else the server's only one. */
    infer(request: Request): Strategy {
        for (const names of [[request.auth.strategy], routeStrategies(request), this.#names()]) {
            const [name, another] = names.filter((candidate) => this.has(candidate));
            if (name && !another) {
                return this.get(name);
            }
        }

        throw this.#unknown('request.session() needs a strategy name on this route');
    }

    #names(): string[] {
        return Object.keys(this.server.auth.api).filter((name) => this.has(name));
    }

    #unknown(problem: string): Error {
        const message = `${problem}; this server has: ${this.#names().join(', ') || 'none'}`;
        return new CodedError('IRONBOUND_UNKNOWN_STRATEGY', message);
    }
}

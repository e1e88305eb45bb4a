import type { Request, Server } from '@hapi/hapi';

import { CodedError } from '../../lib/errors';
import type { RouteTable } from '../../lib/hapi/routes';
import { warnOfMilliseconds } from '../../lib/options/milliseconds';
import { suiteOf } from '../../lib/suite';
import { cookieValues } from './cookie/header';
import { Seals } from './cookie/seals';
import { toSettings, type Settings } from './settings';
import { Revocation } from './stores/revocation';
import type { IronCookieRouteOptions } from './types';

/** What one strategy makes of its options at start-up. */
export class Strategy {
    readonly settings: Settings;
    readonly seals: Seals;
    readonly revocation: Revocation | undefined;
    readonly #routes: RouteTable<IronCookieRouteOptions>;

    constructor(server: Server, options: unknown, routes: RouteTable<IronCookieRouteOptions>) {
        this.settings = toSettings(options);
        this.seals = new Seals(this.settings);
        this.revocation = this.settings.revocation && new Revocation(server, this.settings, this.settings.revocation);
        this.#routes = routes;

        const { name, ...attributes } = this.settings.cookie;
        if (name in server.states.cookies) {
            throw new CodedError('IRONBOUND_CONFLICT', `the cookie ${name} is already defined on this server; choose another "cookie.name"`);
        }

        // Reserves the name, and lets h.unstate() find the cookie's path and domain.
        server.state(name, attributes);
        suiteOf(server).cookieNames.add(name);
        warnOfMilliseconds(server, `The iron-cookie strategy of the cookie ${name}`, options, ['maxAge', 'idleTimeout']);
    }

    routeSettings(request: Request): IronCookieRouteOptions {
        return this.#routes.of(request.route) ?? {};
    }

    cookiesIn(request: Request): string[] {
        return cookieValues(request.raw.req.headers.cookie, this.settings.cookie.name);
    }

    async revokeAll(subject: string): Promise<void> {
        if (!this.settings.revocation?.subject) {
            throw new CodedError('IRONBOUND_INVALID_OPTION', 'revokeAll() needs the strategy option "revocation.subject"');
        }

        await (this.revocation as Revocation).revokeAll(subject);
    }
}

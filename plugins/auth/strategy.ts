import type { Request, Server } from '@hapi/hapi';

import { CodedError } from '../../lib/errors';
import type { RouteTable } from '../../lib/routes/table';
import { warnOfMilliseconds } from '../../lib/options/milliseconds';
import { pageRequestOf } from '../../lib/request/view-facts';
import { suiteOf } from '../../lib/pipeline/suite';
import { cookieValues } from './cookie/header';
import { Seals } from './cookie/seals';
import { FlashCookie } from './flash/flash-cookie';
import { RecentChanges } from './session/recent-changes';
import { Turns } from './session/turns';
import { toSettings, type Settings } from './settings';
import { Stores } from './stores/stores';
import type { IronCookieRouteOptions } from './types';

/** What one strategy makes of its options at start-up. */
export class Strategy {
    readonly settings: Settings;
    readonly seals: Seals;
    readonly flashCookie: FlashCookie;
    readonly recentChanges = new RecentChanges();
    readonly updateTurns = new Turns();
    hasWarnedOfPlainHttp = false;

    /** Undefined without `revocation` and `storage`. */
    readonly stores: Stores | undefined;

    /** The name of the cookie that the `legacy` option opens, if that is not the strategy's own. */
    readonly legacyName: string | undefined;
    readonly #routes: RouteTable<IronCookieRouteOptions>;

    constructor(server: Server, options: unknown, routes: RouteTable<IronCookieRouteOptions>) {
        const settings = toSettings(options);
        const suite = suiteOf(server);
        const { name, ...attributes } = settings.cookie;

        this.settings = settings;
        this.seals = new Seals(settings);
        this.flashCookie = new FlashCookie(settings);
        this.stores = settings.revocation || settings.storage ? new Stores(server, settings) : undefined;
        this.legacyName = settings.legacy?.name === name ? undefined : settings.legacy?.name;
        this.#routes = routes;

        if (name in server.states.cookies) {
            const problem = `the cookie ${name} is already defined on this server`;
            throw new CodedError('IRONBOUND_CONFLICT', `${problem}; choose another "cookie.name"`);
        }

        // Reserves the name, and lets h.unstate() find the cookie's path and domain.
        server.state(name, attributes);
        suite.cookieNames.add(name).add(this.flashCookie.settings.name);
        warnOfMilliseconds(server, `The iron-cookie strategy of the cookie ${name}`, options, [
            'maxAge',
            'idleTimeout'
        ]);
    }

    routeSettings(request: Request): IronCookieRouteOptions {
        return this.#routes.of(request.route) ?? {};
    }

    /** Whether the request counts as activity. A fragment does so only if its page does. */
    renews(request: Request): boolean {
        const page = pageRequestOf(request);
        return this.routeSettings(request).renew !== false && (!page || this.renews(page));
    }

    cookiesIn(request: Request): string[] {
        return cookieValues(request.raw.req.headers.cookie, this.settings.cookie.name);
    }

    async revoke(id: string): Promise<void> {
        if (!this.stores) {
            throw new CodedError(
                'IRONBOUND_INVALID_OPTION',
                'revoke() needs the strategy option "revocation" or "storage"'
            );
        }

        await this.stores.revoke(id);
    }

    async revokeAll(subject: string): Promise<void> {
        if (!this.settings.revocation?.subject) {
            throw new CodedError(
                'IRONBOUND_INVALID_OPTION',
                'revokeAll() needs the strategy option "revocation.subject"'
            );
        }

        await (this.stores as Stores).revokeAll(subject);
    }
}

// What can be wrong with a policy only on a certain route. Each check stops start-up.

import type { RequestRoute, Server } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import { routeOption } from '../../../lib/hapi/routes';
import { suiteOf } from '../../../lib/pipeline/suite';
import type { StoreSettings } from './store-settings';

export function assertNoHapiCache(route: RequestRoute): void {
    const { expiresIn, expiresAt } = route.settings.cache as { expiresIn?: number; expiresAt?: string };
    if ((expiresIn ?? expiresAt) !== undefined) {
        const problem = "hapi's cache.expiresIn or cache.expiresAt is set beside a cacheable policy";
        throw new CodedError('IRONBOUND_CONFLICT', `${problem}; remove it, or set plugins.cacheable to false`);
    }
}

export function assertStorable(server: Server, route: RequestRoute, { sharing, ignoredCookies }: StoreSettings): void {
    const auth = (route.settings.auth ?? server.auth.settings.default) as { mode?: string } | false | null;
    const needsLogin = auth && auth.mode === 'required' && route.method === 'get';

    // A policy that a whole plugin inherits may well cover routes that need a login. Their requests pass the store by.
    if (needsLogin && !sharing.shareAuthenticated && routeOption(route, 'cacheable')) {
        const problem = '"store" can never keep a response of a route that needs a login';
        throw new CodedError(
            'IRONBOUND_INVALID_POLICY',
            `${problem}; set shareAuthenticated if all users get the same`
        );
    }

    const own = ignoredCookies.find((name) => suiteOf(server).cookieNames.has(name));
    if (own) {
        const advice = 'it already counts only where the page looks at the session';
        throw new CodedError(
            'IRONBOUND_INVALID_OPTION',
            `"store.ignore.cookies" cannot name the auth plugin's cookie ${own}; ${advice}`
        );
    }
}

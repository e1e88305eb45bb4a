// A policy's `store` field.

import type { RequestRoute, Server } from '@hapi/hapi';
import Joi from 'joi';

import { digest } from '../../../lib/digest';
import { CodedError } from '../../../lib/errors';
import { routeOption } from '../../../lib/hapi/requests';
import { CREDENTIAL_HEADERS, sharedLifetime, writeDirectives, type Directives } from '../../../lib/http/cache-control';
import { fields, text, TOKEN } from '../../../lib/options';
import { suiteOf } from '../../../lib/pipeline/suite';
import type { SharingPolicy } from '../../../lib/request/state';
import type { StorePolicy } from '../types';

export type Matcher = (name: string) => boolean;

export type StoreSettings = Readonly<ReturnType<typeof toStoreSettings>>;

const CREDENTIALS = CREDENTIAL_HEADERS.map((name) => name.toLowerCase());

const PATTERN = /^[^*]*\*?$/;
const pattern = text(PATTERN, 'a name, with a * at most at its end');
const tokenPattern = text(TOKEN, 'a name without spaces or separators, with a * at most at its end').pattern(PATTERN);
const headerPattern = tokenPattern
    .insensitive()
    .invalid(...CREDENTIALS)
    .messages({
        'any.invalid': '{{#label}} cannot be Cookie or Authorization; name single cookies in "ignore.cookies"'
    });

export const storeSchema = Joi.alternatives().conditional(Joi.boolean(), {
    then: Joi.boolean(),
    otherwise: fields({
        key: Joi.function().messages({ 'object.base': '{{#label}} must be of type function' }),
        ignore: fields({
            query: Joi.array().items(pattern),
            cookies: Joi.array().items(tokenPattern),
            headers: Joi.array().items(headerPattern)
        }).messages({ 'object.base': '{{#label}} must be an object with lists of query, cookies and headers' })
    }).messages({ 'object.base': '{{#label}} must be true, false, or an object with key and ignore' })
});

export function toStoreSettings(store: true | StorePolicy, directives: Directives, policy: SharingPolicy) {
    const { key, ignore = {} }: StorePolicy = store === true ? {} : store;
    const { query, cookies = [], headers = [] } = ignore;
    const matchesHeader = toMatcher(headers.map((name) => name.toLowerCase()));

    const isSameForAll = policy.shareAuthenticated && policy.isPrivate;
    const header = isSameForAll
        ? writeDirectives(new Map([...directives].filter(([name]) => name !== 'private')))
        : policy.header;

    const lifetime = policy.vary.includes('*') ? 'vary-all' : sharedLifetime(header, false);
    if (typeof lifetime === 'string') {
        const needs = 'it needs maxAge or sMaxAge, and to be fit for a shared cache';
        throw new CodedError(
            'IRONBOUND_INVALID_POLICY',
            `"store" can never keep a response with this policy (${lifetime}); ${needs}`
        );
    }

    return {
        /** Changes with the policy, so that a deploy with another finds none of the old responses. */
        id: digest(JSON.stringify([policy.header, policy.vary, policy.shareAuthenticated, query, cookies, headers])),

        /** The policy as it applies to the store. Unlike a proxy, the store checks the login, so a members' page is not private to it. */
        sharing: { ...policy, header, isPrivate: false, invitesProxies: true },
        key,

        /** Undefined without `ignore.query`. */
        ignoresParameter: query && toMatcher(query),
        ignoredCookies: cookies,
        ignoresCookie: toMatcher(cookies),

        /** Takes a name in lower case. */
        ignoresHeader: (name: string) => matchesHeader(name) && !CREDENTIALS.includes(name)
    };
}

/** A final `*` matches any ending. */
export function toMatcher(patterns: readonly string[]): Matcher {
    const beginnings = patterns.filter((name) => name.endsWith('*')).map((name) => name.slice(0, -1));
    return (name) => patterns.includes(name) || beginnings.some((beginning) => name.startsWith(beginning));
}

// What can be wrong with a policy only on a certain route. Each check stops start-up.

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

import type { Request, RequestRoute, Server } from '@hapi/hapi';
import Joi from 'joi';

import { CodedError, within } from '../../../lib/errors';
import { routeOption } from '../../../lib/hapi/routes';
import { toPrivate, writeDirectives, type Directives } from '../../../lib/http/cache-control';
import { syncResult } from '../../../lib/options/results';
import { fields, text, token, validate } from '../../../lib/options/schema';
import type { SharingPolicy } from '../../../lib/sharing/decide';
import { sharedLifetime, wholeLife } from '../../../lib/sharing/lifetime';
import type { CachePolicy } from '../types';
import { directiveFields, fromFields, fromHeader, toStructured } from './directives';

export interface Policy extends SharingPolicy {
    readonly tags: readonly string[] | ((request: Request) => unknown);
    readonly version: ((request: Request) => unknown) | undefined;
    readonly lastModified: ((request: Request) => unknown) | undefined;

    /** With `store`, the seconds for which a response is of use. */
    readonly storeLife: number | undefined;
}

export type Declared = Policy | ((request: Request) => unknown);

type Validated = Omit<CachePolicy, 'vary' | 'tags'> & Pick<Policy, 'vary' | 'tags' | 'shareAuthenticated'> & { statuses: number[] };

const schema = fields({
    ...directiveFields,
    vary: Joi.array().items(token).single().default([]),
    statuses: Joi.array().items(Joi.number().integer().min(200).max(599)).min(1).default([200, 203, 204, 206, 301, 308]),
    etag: Joi.alternatives(Joi.boolean(), Joi.function()),
    lastModified: Joi.function(),
    shareAuthenticated: Joi.boolean().default(false),
    store: Joi.boolean(),
    cdn: Joi.alternatives().conditional(Joi.string(), { then: Joi.string(), otherwise: fields(directiveFields).min(1) }),
    tags: Joi.alternatives().conditional(Joi.function(), {
        then: Joi.function(),
        otherwise: Joi.array().items(text(/^[!-+\--~]+$/, 'printable ASCII without spaces or commas')).single()
    }).default([])
}).required().label('policy').messages({ 'object.base': '{{#label}} must be true, false, a Cache-Control string, an object or a function' });

const DEFAULTS = validate<Validated>(schema, {});

export function parseDeclared(value: unknown): Declared {
    return typeof value === 'function' ? value as Declared : parsePolicy(value);
}

/** Parses what a policy function returned. Undefined means no policy. */
export function parseReturned(value: unknown): Policy | undefined {
    syncResult(value, 'a policy function must not be async; load what it needs in the handler');

    const policy = value === false ? undefined : parsePolicy(value);
    if (policy && (hasEarlyValidators(policy) || policy.storeLife)) {
        throw new CodedError('IRONBOUND_INVALID_RESULT', 'a policy function runs after the handler, too late for an etag or lastModified function and for "store"; declare the policy as an object');
    }

    return policy;
}

export function hasEarlyValidators(policy: Policy): boolean {
    return policy.version !== undefined || policy.lastModified !== undefined;
}

export function assertNoHapiCache(route: RequestRoute): void {
    const { expiresIn, expiresAt } = route.settings.cache as { expiresIn?: number; expiresAt?: string };
    if ((expiresIn ?? expiresAt) !== undefined) {
        throw new CodedError('IRONBOUND_CONFLICT', 'hapi\'s cache.expiresIn or cache.expiresAt is set beside a cacheable policy; remove it, or set plugins.cacheable to false');
    }
}

/** A policy that a whole plugin inherits may well cover routes that need a login. Their requests pass the store by. */
export function assertVisitable(server: Server, route: RequestRoute, policy: Policy): void {
    const auth = (route.settings.auth ?? server.auth.settings.default) as { mode?: string } | false | null;
    if (auth && auth.mode === 'required' && !policy.shareAuthenticated && route.method === 'get' && routeOption(route, 'cacheable')) {
        throw new CodedError('IRONBOUND_INVALID_POLICY', '"store" can never keep a response of a route that needs a login; set shareAuthenticated if all users get the same');
    }
}

function storeLifeOf(header: string, vary: readonly string[]): number {
    const lifetime = vary.includes('*') ? 'vary-all' : sharedLifetime(header, false);
    if (typeof lifetime === 'string') {
        throw new CodedError('IRONBOUND_INVALID_POLICY', `"store" can never keep a response with this policy (${lifetime}); it needs maxAge or sMaxAge, and to be fit for a shared cache`);
    }

    return wholeLife(lifetime);
}

function parsePolicy(value: unknown): Policy {
    if (value === true || typeof value === 'string') {
        return build(fromHeader(value === true ? 'public, must-revalidate' : value), DEFAULTS);
    }

    const options = validate<Validated>(schema, value);
    const directives = fromFields(options);
    return build(directives.size > 0 ? directives : fromHeader('no-cache'), options);
}

function build(directives: Directives, options: Validated): Policy {
    const { cdn, etag = !directives.has('no-store'), statuses } = options;

    const isPrivate = directives.get('private') === true;
    if (isPrivate && cdn) {
        throw new CodedError('IRONBOUND_INVALID_POLICY', 'private contradicts "cdn"; remove one');
    }

    return {
        header: writeDirectives(directives),
        privateHeader: writeDirectives(toPrivate(directives)),
        cdnHeader: cdn && within('"cdn"', () => writeDirectives(toStructured(typeof cdn === 'string' ? fromHeader(cdn) : fromFields(cdn)))),
        isPrivate,
        hasBrowserLifetime: directives.has('max-age') || directives.get('no-cache') === true || directives.has('no-store'),
        shareAuthenticated: options.shareAuthenticated,

        // RFC 9110 section 15.4.5: a 304 repeats the headers of the 200.
        statuses: new Set(statuses.includes(200) ? [...statuses, 304] : statuses),
        vary: options.vary,
        tags: options.tags,
        hashesBody: etag === true,
        version: typeof etag === 'function' ? etag : undefined,
        lastModified: options.lastModified,
        storeLife: options.store ? storeLifeOf(writeDirectives(directives), options.vary) : undefined
    };
}

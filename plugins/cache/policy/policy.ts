import type { Request } from '@hapi/hapi';
import Joi from 'joi';

import { CodedError, within } from '../../../lib/errors';
import { toPrivate, writeDirectives, type Directives } from '../../../lib/http/cache-control';
import { fields, syncResult, text, token, validate } from '../../../lib/options';
import type { SharingPolicy } from '../../../lib/request/state';
import type { CachePolicy } from '../types';
import { directiveFields, fromFields, fromHeader, toCdnHeader } from './directives';
import { storeSchema, toStoreSettings, type StoreSettings } from './store-settings';

/** A function of the application's, whose result has yet to be checked. */
type Callback = (request: Request) => unknown;

export interface Policy extends SharingPolicy {
    readonly tags: readonly string[] | Callback;
    readonly version?: Callback;
    readonly lastModified?: Callback;
    readonly store?: StoreSettings;
}

export type StoredPolicy = Policy & { readonly store: StoreSettings };

export type Declared = Policy | Callback;

type Defaulted = Pick<Policy, 'vary' | 'tags' | 'shareAuthenticated'> & { statuses: number[] };
type Validated = Omit<CachePolicy, keyof Defaulted> & Defaulted;

const schema = fields({
    ...directiveFields,
    vary: Joi.array().items(token).single().default([]),
    statuses: Joi.array()
        .items(Joi.number().integer().min(200).max(599))
        .min(1)
        .default([200, 203, 204, 206, 301, 308]),
    etag: Joi.alternatives(Joi.boolean(), Joi.function()),
    lastModified: Joi.function(),
    shareAuthenticated: Joi.boolean().default(false),
    store: storeSchema,
    cdn: Joi.alternatives().conditional(Joi.string(), {
        then: Joi.string(),
        otherwise: fields(directiveFields).min(1)
    }),
    tags: Joi.alternatives()
        .conditional(Joi.function(), {
            then: Joi.function(),
            otherwise: Joi.array()
                .items(text(/^[!-+\--~]+$/, 'printable ASCII without spaces or commas'))
                .single()
        })
        .default([])
})
    .required()
    .label('policy')
    .messages({ 'object.base': '{{#label}} must be true, false, a Cache-Control string, an object or a function' });

const DEFAULTS = validate<Validated>(schema, {});

/** Parses what a policy function returned. Null means no policy. */
export function parseReturned(value: unknown): Policy | null {
    syncResult(value, 'a policy function must not be async; load what it needs in the handler');

    const policy = value === false ? null : parsePolicy(value);
    if (policy && (hasEarlyValidators(policy) || policy.store)) {
        const problem =
            'a policy function runs after the handler, too late for an etag or lastModified function and for "store"';
        throw new CodedError('IRONBOUND_INVALID_RESULT', `${problem}; declare the policy as an object`);
    }

    return policy;
}

export function hasEarlyValidators(policy: Policy): boolean {
    return policy.version !== undefined || policy.lastModified !== undefined;
}

export function withStore(declared: Declared | undefined): StoredPolicy | undefined {
    return typeof declared === 'object' && declared.store ? (declared as StoredPolicy) : undefined;
}

export function parsePolicy(value: unknown): Policy {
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

    const policy: Policy = {
        header: writeDirectives(directives),
        privateHeader: writeDirectives(toPrivate(directives)),
        cdnHeader: cdn && within('"cdn"', () => toCdnHeader(cdn)),
        isPrivate,
        invitesProxies: directives.has('public') || directives.has('s-maxage') || Boolean(cdn),
        hasBrowserLifetime:
            directives.has('max-age') || directives.get('no-cache') === true || directives.has('no-store'),
        shareAuthenticated: options.shareAuthenticated,

        // RFC 9110 section 15.4.5: a 304 repeats the headers of the 200.
        statuses: new Set(statuses.includes(200) ? [...statuses, 304] : statuses),
        vary: options.vary,
        hashesBody: etag === true,
        tags: options.tags,
        version: typeof etag === 'function' ? etag : undefined,
        lastModified: options.lastModified,
        store: undefined
    };

    return options.store ? { ...policy, store: toStoreSettings(options.store, directives, policy) } : policy;
}

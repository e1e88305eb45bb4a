// What an ETag is made of. One that is not a hash of the body has a key: a digest of all that tells one response from
// another of the same entity, such as the template, the user and the varied headers.
// A version's ETag is "<version>.<key>", and a handler's own becomes "<own>.~<key>".
// If-Match is about the resource, and reads the first half. If-None-Match reads both.
//
// Before the handler, the key holds what can be foreseen. Afterwards it also holds whatever the handler, an
// extension or the template turned out to depend on. So an ETag matches before the handler only if the 200 that it
// came with depended on nothing more, and the 304 then has that 200's headers. Otherwise the handler runs.

import type { Request, ResponseObject } from '@hapi/hapi';

import { digest } from '../digest';
import { upstreamHeaders } from '../hapi/responses';
import { splitVary } from '../http/cache-control';
import type { EntityTag } from '../http/conditional';
import { contextCookies, inputsOf } from '../request/inputs';
import { stateOf } from '../request/state';

/**
 * Empty if nothing tells this representation from the bare entity, which is the same for everyone.
 * `setValidators` in conditions.ts adds the body's hash where that counts, and whether the handler set a date or a cookie.
 */
export function keyOf(request: Request, response?: ResponseObject): string {
    const { cache, view, suite, tested = [] } = stateOf(request);
    const { policy } = cache;
    const { format, page } = view;
    const inputs = inputsOf(request);
    const isSameForAll = policy?.shareAuthenticated === true;

    // A route with neither policy nor template keeps the handler's ETags, unless they could let one user see another's page.
    const isBound = policy !== undefined || format !== undefined;

    const key = JSON.stringify({
        page: isBound ? page?.id() : undefined,
        release: isBound ? suite.release : undefined,
        varied: isBound ? variedValues(request, response) : undefined,
        caching: policy && response ? ownCaching(request, response) : undefined,
        user: isSameForAll ? undefined : user(request, isBound),

        // Whom the request's calls of `server.auth.test()` found.
        tested:
            !isSameForAll && isBound && inputs.testedAuth
                ? tested.map((credentials) => describeUser(request, credentials))
                : undefined,
        sawSessionLate: (!isSameForAll && inputs.sawSessionLate) || undefined,
        cookies: isSameForAll ? undefined : contextCookies(request, inputs)
    });

    return key === '{}' ? '' : digest(key);
}

function sent(request: Request, response: ResponseObject | undefined, name: string): unknown {
    return response && (response.headers[name] ?? request.raw.res.getHeader(name));
}

/** The request's values of the headers in Vary. Not the coding, which ends the ETag, nor Origin, which hapi answers on a 304 too. */
function variedValues(request: Request, response: ResponseObject | undefined): unknown[] | undefined {
    const names = [...(stateOf(request).cache.policy?.vary ?? []), ...splitVary(sent(request, response, 'vary'))]
        .map((name) => name.toLowerCase())
        .filter((name) => name !== 'accept-encoding' && !(name === 'origin' && request.route.settings.cors));

    return names.length > 0 ? [...new Set(names)].map((name) => [name, request.raw.req.headers[name]]) : undefined;
}

const CACHING_HEADERS = ['cache-control', 'cdn-cache-control'];

/** The application's own caching headers, which a 304 from before the handler would lack. A returned stream's do not count. */
function ownCaching(request: Request, response: ResponseObject): unknown[] | undefined {
    const upstream = upstreamHeaders(response);
    const own = CACHING_HEADERS.map((name) => sent(request, response, name)).filter(
        (value) => value !== undefined && !CACHING_HEADERS.some((name) => value === upstream?.[name])
    );

    return own.length > 0 ? own : undefined;
}

function user(request: Request, isBound: boolean): string | undefined {
    const { identity } = stateOf(request).auth;
    if (!request.auth.credentials || !(isBound || stateOf(request).view.page || identity)) {
        return identity;
    }

    return describeUser(request, request.auth.credentials) + (identity ?? '');
}

/**
 * Credentials that JSON cannot tell apart give a key that never matches, rather than one that users share.
 * With a session that is not needed, because the session's own data is in the key.
 */
function describeUser(request: Request, credentials: object): string {
    let isOpaque = false;
    const look = (name: string, value: unknown) => {
        // JSON shows nothing of credentials that are empty, or of an instance without fields, such as a Map.
        isOpaque ||=
            typeof value === 'object' &&
            value !== null &&
            Object.keys(value).length === 0 &&
            (!name || !isLiteral(value));
        return value;
    };

    try {
        const json = JSON.stringify(credentials, stateOf(request).auth.identity ? undefined : look);
        return isOpaque ? request.info.id : json;
    } catch {
        return request.info.id;
    }
}

function isLiteral(value: object): boolean {
    return ['Object', 'Array', undefined].includes((value as { constructor?: { name: string } }).constructor?.name);
}

/** The end of a version's ETag. It names the coding that the client accepts, because a 304 cannot know which would be applied. */
export function acceptedCoding({ info, server }: Request): string {
    return info.acceptEncoding === 'identity' || !server.settings.compression ? '' : `-${info.acceptEncoding}`;
}

export function versionTag(version: string, key: string): string {
    return `${version}.${digest(key)}`;
}

export function hasVersion(tag: EntityTag, version: string | undefined): boolean {
    return tag.opaque.split('.')[0] === version;
}

/** Adds a digest of the key to a handler's own ETag, inside its quotes. */
export function withKey(own: string, key: string): string {
    return key ? own.replace(/"?$/, (quote) => `.~${digest(key)}${quote}`) : own;
}

/** The tags in a header as the handler made them. */
export function withoutKeys(header: string): string {
    return header.replace(/\.~[\w-]{22}/g, '');
}

export function hasKey(header: unknown): boolean {
    return typeof header === 'string' && header.includes('.~');
}

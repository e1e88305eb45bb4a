// A version tag is "<version>.<variant>". If-Match reads the first half, If-None-Match both.

import type { Request, ResponseObject } from '@hapi/hapi';

import { digest } from '../../lib/digest';
import { CodedError } from '../../lib/errors';
import { factsOf, Slot } from '../../lib/facts';
import type { EntityTag } from './conditional';
import type { Policy } from './policy';

/** What the policy's functions say of the resource. */
interface Known {
    /** A digest, so that a version is neither revealed nor able to break the header. */
    readonly version: string | undefined;
    readonly modified: number | undefined;
}

export const known = new Slot<Known>();

export async function lookUp(request: Request, policy: Policy): Promise<Known> {
    const version = await policy.version?.(request);
    const modified = await policy.lastModified?.(request);
    return known.set(request, { version: toVersion(version ?? null), modified: toModified(modified ?? null) });
}

function toVersion(value: unknown): string | undefined {
    if (value === null) {
        return undefined;
    }

    const plain = value instanceof Date ? value.getTime() : value as string;
    if (!['string', 'number', 'bigint'].includes(typeof plain) || Number.isNaN(plain)) {
        throw new CodedError('IRONBOUND_INVALID_RESULT', 'The etag function must return a string, a number, a Date or null');
    }

    return digest(String(plain));
}

function toModified(value: unknown): number | undefined {
    if (value === null) {
        return undefined;
    }

    if (!(value instanceof Date) || Number.isNaN(value.getTime())) {
        throw new CodedError('IRONBOUND_INVALID_RESULT', 'The lastModified function must return a valid Date or null');
    }

    return Math.floor(value.getTime() / 1000) * 1000;
}

/** `body` is a digest of the body, for a page whose version does not cover all of it. */
export function versionTag(request: Request, policy: Policy, version: string, body = ''): string {
    const variant = [
        factsOf(request).variant?.(),
        policy.shareAuthenticated ? '' : user(request),
        policy.vary.map((name) => request.raw.req.headers[name.toLowerCase()]),
        body
    ];

    return `${version}.${digest(JSON.stringify(variant))}`;
}

/** Gives the response the validators that the functions' answers make. */
export function setKnown(request: Request, response: ResponseObject, policy: Policy, body?: string): void {
    const resource = known.get(request);

    if (resource?.version) {
        // The coding is the one accepted rather than the one applied, which an early 304 also knows.
        const { acceptEncoding } = request.info;
        const coding = acceptEncoding === 'identity' || !request.server.settings.compression ? '' : `-${acceptEncoding}`;
        response.etag(versionTag(request, policy, resource.version, body) + coding, { weak: false, vary: false });
    }

    // RFC 9110 section 8.8.2.1: never later than the response itself.
    if (resource?.modified !== undefined && body === undefined) {
        response.header('last-modified', new Date(Math.min(resource.modified, Date.now())).toUTCString());
    }
}

export function hasVersion(tag: EntityTag, version: string | undefined): boolean {
    return tag.opaque.split('.')[0] === version;
}

/** Credentials that JSON cannot tell apart give a tag that never matches, rather than one that users share. */
function user(request: Request): string {
    const { identity = '' } = factsOf(request);
    if (!request.auth.isAuthenticated) {
        return identity;
    }

    try {
        const json = JSON.stringify(request.auth.credentials);
        return json === '{}' && !identity ? request.info.id : json + identity;
    }
    catch {
        return request.info.id;
    }
}

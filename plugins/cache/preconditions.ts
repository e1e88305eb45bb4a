import type { Request, ResponseObject } from '@hapi/hapi';

import { digest } from '../../lib/digest';
import { CodedError } from '../../lib/errors';
import { answerEarly } from '../../lib/hapi/internals';
import { isRead, isSafe } from '../../lib/http/clients';
import { isConditional, isSameTag } from '../../lib/http/conditional';
import { isValidDate } from '../../lib/options';
import { isFlashDue } from '../../lib/request/flash-due';
import type { Resource } from '../../lib/request/state';
import { describeResource, isNotModified } from '../../lib/response/conditions';
import { hasVersion, keyOf, versionTag } from '../../lib/response/etag';
import { hasEarlyValidators, type Policy } from './policy/policy';
import { recordOf } from './record';

/** Asks the policy's functions about the resource, once for a request. */
export async function lookUpResource(request: Request, policy: Policy): Promise<Resource> {
    const { resource } = recordOf(request);
    if (resource) {
        return resource;
    }

    const version = await policy.version?.(request);
    const modified = await policy.lastModified?.(request);
    return (recordOf(request).resource = {
        version: toVersion(version ?? null),
        modified: toModified(modified ?? null)
    });
}

/** Answers 304 or 412 from the policy's functions, without the handler. */
export async function checkPreconditions(request: Request, policy: Policy): Promise<ResponseObject | undefined> {
    const { headers } = request.raw.req;
    const isReading = isRead(request);

    // RFC 9110 section 13.2.1: OPTIONS and TRACE have no preconditions.
    if (!hasEarlyValidators(policy) || (!isReading && (isSafe(request) || !isConditional(headers)))) {
        return undefined;
    }

    const { version, modified } = await lookUpResource(request, policy);
    const exists = (policy.version ? version : modified) !== undefined;

    // A tag that is not a version's is compared once the body exists.
    const hasTags = (headers['if-none-match'] ?? headers['if-match']) !== undefined;
    if (isReading && (!isConditional(headers) || !exists || (hasTags && !version) || isFlashDue(request))) {
        return undefined;
    }

    const key = isReading ? keyOf(request) : '';
    const own = version && versionTag(version, key);
    let isByTag = false;

    const isCurrent = isNotModified(request, headers, {
        exists,
        modified,
        isDateEnough: !key,
        isSameState: (tag) => hasVersion(tag, version),
        isSameRepresentation: (tag) => (isByTag = isSameTag(tag.opaque, own as string, request.info.acceptEncoding))
    });

    if (!isCurrent || (key && !isByTag)) {
        return undefined;
    }

    // A date does not show that the client's copy has the headers that the policy gives. Only an ETag does.
    recordOf(request).isConfirmedByDate = !isByTag;

    const response = request.generateResponse(null).code(304);
    describeResource(request, response, key);
    return (recordOf(request).early304 = answerEarly(request, response));
}

function toVersion(value: unknown): string | undefined {
    if (value === null) {
        return undefined;
    }

    const plain = isValidDate(value) ? value.getTime() : (value as string);
    if (!['string', 'number', 'bigint'].includes(typeof plain) || Number.isNaN(plain)) {
        throw new CodedError(
            'IRONBOUND_INVALID_RESULT',
            'The etag function must return a string, a number, a Date or null'
        );
    }

    return digest(String(plain));
}

function toModified(value: unknown): number | undefined {
    if (value === null) {
        return undefined;
    }

    if (!isValidDate(value)) {
        throw new CodedError('IRONBOUND_INVALID_RESULT', 'The lastModified function must return a valid Date or null');
    }

    return Math.floor(value.getTime() / 1000) * 1000;
}

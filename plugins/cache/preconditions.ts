import { preconditionFailed, type Boom } from '@hapi/boom';
import type { Request, ResponseObject } from '@hapi/hapi';

import { refusal } from '../../lib/errors';
import { factsOf, isRead, isSafe } from '../../lib/facts';
import { answerEarly } from '../../lib/hapi-internals';
import { evaluate, isConditional, isSameTag, type EntityTag } from './conditional';
import type { Policy } from './policy';
import { hasVersion, lookUp, setKnown, versionTag } from './version';

export function stale(request: Request): Boom {
    return refusal(request, preconditionFailed(), 'IRONBOUND_PRECONDITION_FAILED', 'The resource is not in the state that the request requires');
}

/** Answers 304 or 412 from the policy's functions, without the handler. */
export async function checkPreconditions(request: Request, policy: Policy): Promise<ResponseObject | undefined> {
    const { headers } = request.raw.req;
    const isReading = isRead(request);

    // RFC 9110 section 13.2.1: OPTIONS and TRACE have no preconditions.
    if (!isReading && (isSafe(request) || !isConditional(headers))) {
        return undefined;
    }

    // Without the body, a 304 cannot know whether the 200 would be compressed. So both say that it may be.
    if (request.server.settings.compression) {
        factsOf(request).vary.push('accept-encoding');
    }

    const { version, modified } = await lookUp(request, policy);
    const exists = (policy.version ? version : modified) !== undefined;
    if (isReading && !(exists && canDecideRead(request, policy))) {
        return undefined;
    }

    const isSameRepresentation = (tag: EntityTag) => {
        return hasVersion(tag, version) && isSameTag(tag.opaque, versionTag(request, policy, version as string), request.info.acceptEncoding);
    };

    const status = evaluate(headers, isReading, { exists, modified, isSameState: (tag) => hasVersion(tag, version), isSameRepresentation });
    if (status === 412) {
        throw stale(request);
    }

    if (!status) {
        return undefined;
    }

    const response = request.generateResponse(null).code(status);
    setKnown(request, response, policy);
    return answerEarly(request, response);
}

/** Otherwise the read is decided once its body exists. */
function canDecideRead(request: Request, policy: Policy): boolean {
    const { headers } = request.raw.req;
    const hasTags = (headers['if-none-match'] ?? headers['if-match']) !== undefined;
    return factsOf(request).validators === 'any' && (policy.version !== undefined || !hasTags);
}

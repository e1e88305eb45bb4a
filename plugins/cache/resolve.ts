import type { Request } from '@hapi/hapi';

import { logError, within } from '../../lib/errors';
import { factsOf, isRead, Slot } from '../../lib/facts';
import { statusOf, type Response } from '../../lib/lifecycle';
import { describeRoute } from '../../lib/routes';
import { parseReturned, type Declared, type Policy } from './policy';
import { toTags } from './tags';

const returned = new Slot<Policy | false>();

/** The request's policy: false if its function declined, undefined if that has not been called or has failed. */
export function policyOf(request: Request, declared: Declared): Policy | false | undefined {
    return typeof declared === 'function' ? returned.get(request) : declared;
}

/** Calls the policy and tags functions, while `request.response` still holds the handler's entity. */
export function resolvePolicy(request: Request, response: Response, declared: Declared): void {
    if (!isRead(request)) {
        return;
    }

    const status = statusOf(response);
    try {
        if (typeof declared === 'function') {
            returned.set(request, within(`${describeRoute(request.route)}: plugins.cacheable`, () => parseReturned(declared(request))) ?? false);
        }

        const policy = policyOf(request, declared);
        if (policy && policy.statuses.has(status)) {
            factsOf(request).tags = typeof policy.tags === 'function' ? toTags(policy.tags(request)) : policy.tags;
        }
    }
    catch (err) {
        if (status < 300) {
            throw err;
        }

        // A function written for the entity must not turn a 404, a 304 or a login redirect into a 500.
        logError(request, err);
    }
}

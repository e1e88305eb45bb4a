import type { Request } from '@hapi/hapi';

import { logError, within } from '../../lib/errors';
import { factsOf, isRead, Slot } from '../../lib/facts';
import { statusOf, type Response } from '../../lib/lifecycle';
import { describeRoute } from '../../lib/routes';
import { parseReturned, type Declared, type Policy } from './policy';
import { toTags } from './tags';

const returned = new Slot<Policy | undefined>();

/** Undefined if the route's function declined, failed or was not called. */
export function policyOf(request: Request, declared: Declared): Policy | undefined {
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
            returned.set(request, within(`${describeRoute(request.route)}: plugins.cacheable`, () => parseReturned(declared(request))));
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

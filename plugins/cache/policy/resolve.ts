import type { Request } from '@hapi/hapi';

import { logError, within } from '../../../lib/errors';
import { statusOf, type Response } from '../../../lib/hapi/responses';
import { describeRoute } from '../../../lib/hapi/routes';
import { isRead } from '../../../lib/http/methods';
import { syncResult } from '../../../lib/options/results';
import { stateOf } from '../../../lib/state';
import { parseReturned, type Declared, type Policy } from './policy';
import { toTags } from './tags';

/** Says that the route is bound, and with which policy if that is known without calling a function. */
export function reportPolicy(request: Request, declared: Declared | undefined): Policy | undefined {
    const state = stateOf(request);
    if (declared) {
        state.policy ??= typeof declared === 'function' ? null : declared;
    }

    return state.policy as Policy | null ?? undefined;
}

/** Calls the policy and tags functions, while `request.response` still holds the handler's entity. */
export function resolvePolicy(request: Request, response: Response, declared: Declared | undefined): void {
    const state = stateOf(request);

    reportPolicy(request, declared);
    if (!declared || !isRead(request)) {
        return;
    }

    const status = statusOf(response);
    try {
        if (typeof declared === 'function') {
            state.policy = null;
            state.policy = within(`${describeRoute(request.route)}: plugins.cacheable`, () => parseReturned(declared(request))) ?? null;
        }

        const policy = state.policy as Policy | null;

        // A 304 has no entity for the function, and leaves the stored tags in force.
        if (policy?.statuses.has(status) && !state.exchange?.served && !(status === 304 && typeof policy.tags === 'function')) {
            state.tags = typeof policy.tags === 'function' ? toTags(syncResult(policy.tags(request), 'The tags function must not be async')) : policy.tags;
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

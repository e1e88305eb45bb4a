// Finds the policy and the tags of one response.

import type { Request } from '@hapi/hapi';

import { logError, within } from '../../../lib/errors';
import { statusOf, type Response } from '../../../lib/hapi/responses';
import { describeRoute } from '../../../lib/hapi/routes';
import { isRead } from '../../../lib/http/methods';
import { syncResult } from '../../../lib/options/results';
import { recordOf } from '../record';
import { parseReturned, type Declared, type Policy } from './policy';
import { toTags } from './tags';

/** Tells the other plugins that the route is bound. Gives its policy, if that is known without calling a function. */
export function reportPolicy(request: Request, declared: Declared | undefined): Policy | undefined {
    const record = declared && recordOf(request);
    return record && typeof declared === 'object' ? (record.policy = declared) : undefined;
}

/** Calls the policy and tags functions, once for each response, while `request.response` still holds the handler's entity. */
export function applyPolicy(request: Request, response: Response, declared: Declared | undefined): void {
    reportPolicy(request, declared);

    const record = declared && isRead(request) ? recordOf(request) : undefined;
    if (!record || record.appliedTo === response) {
        return;
    }

    const status = statusOf(response);
    record.appliedTo = response;

    try {
        if (typeof declared === 'function') {
            record.policy = null;
            record.policy =
                within(`${describeRoute(request.route)}: plugins.cacheable`, () => parseReturned(declared(request))) ??
                null;
        }

        // An answer from the store has brought its tags along.
        if (record.policy?.statuses.has(status) && !record.storedInputs) {
            record.tags = tagsOf(request, record.policy, status);
        }
    } catch (err) {
        if (status < 300) {
            throw err;
        }

        // A function written for the entity must not turn a 404, a 304 or a login redirect into a 500.
        logError(request, err);
    }
}

function tagsOf(request: Request, { tags }: Policy, status: number): readonly string[] | undefined {
    if (typeof tags !== 'function') {
        return tags;
    }

    // A 304 has no entity for the function. Without tags, it leaves those of the client's copy in force.
    return status === 304 ? undefined : toTags(syncResult(tags(request), 'The tags function must not be async'));
}

import type { Request } from '@hapi/hapi';

import { factsOf, isRead, isSignedIn } from '../../lib/facts';
import { forbidStorage, makePrivate, sendPrivate } from '../../lib/sharing';
import { CREDENTIAL_HEADERS } from '../../lib/vary';
import type { Policy } from './policy';

/** Writes Cache-Control by the policy and the five safety rules. Without a policy, nothing is stored. */
export function sendCacheControl(request: Request, policy: Policy | undefined): void {
    const { res } = request.raw;
    const facts = factsOf(request);
    const setsCookie = res.hasHeader('set-cookie');
    const isSignedInUser = isSignedIn(request);

    facts.hasPolicy = true;
    facts.isSameForAll = policy?.shareAuthenticated === true;

    // Rule 4. A handler can also resume a session on a route without auth.
    if (!facts.isSameForAll && (request.auth.mode || isSignedInUser)) {
        facts.vary.push(...CREDENTIAL_HEADERS);
    }

    if (policy) {
        facts.vary.push(...policy.vary);
    }

    // Rule 5
    if (res.hasHeader('cache-control')) {
        if (setsCookie) {
            makePrivate(request);
        }

        return;
    }

    // Rule 1
    if (!policy || !isRead(request) || !policy.statuses.has(res.statusCode)) {
        forbidStorage(request);
        return;
    }

    // Rules 2 and 3
    if (setsCookie || (isSignedInUser && !facts.isSameForAll)) {
        sendPrivate(request, policy.privateHeader);
        return;
    }

    if (policy.isPrivate) {
        sendPrivate(request, policy.header);
        return;
    }

    res.setHeader('cache-control', policy.header);
    if (policy.cdnHeader && !res.hasHeader('cdn-cache-control')) {
        res.setHeader('cdn-cache-control', policy.cdnHeader);
    }
}

import type { Request, ResponseObject } from '@hapi/hapi';

import type { Response } from '../../lib/hapi/responses';
import { stateOf, type CacheFacts, type Inputs, type Resource } from '../../lib/request/state';
import type { Policy } from './policy/policy';

/** The cache plugin's part of the state of a request to a route with a policy. `CacheFacts` says what the fields mean. */
class CacheRecord implements CacheFacts {
    policy: Policy | null = null;
    resource?: Resource;
    tags?: readonly string[];
    early304?: ResponseObject;
    isConfirmedByDate?: boolean;
    isPurged?: boolean;
    storedInputs?: Inputs;

    /** The response for which the policy and tags functions were last called. */
    appliedTo?: Response;

    /** The request's way through the store, which `exchangeOf` reads. */
    exchange?: object;
}

export function recordOf(request: Request): CacheRecord {
    const state = stateOf(request);
    return state.cache instanceof CacheRecord ? state.cache : (state.cache = new CacheRecord());
}

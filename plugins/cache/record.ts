import type { Request } from '@hapi/hapi';

import type { Response } from '../../lib/hapi/responses';
import { publishCacheFacts, type CacheFacts, type Inputs, type Resource } from '../../lib/request/cache-facts';
import { createSlot } from '../../lib/request/slots';
import type { Policy } from './policy/policy';

/** The cache plugin's record of a request to a route with a policy. `CacheFacts` says what the fields mean. */
export class CacheRecord implements CacheFacts {
    policy: Policy | null = null;
    resource: Resource | undefined;
    tags: readonly string[] | undefined;
    isConfirmedByDate = false;
    isPurged = false;
    storedInputs: Inputs | undefined;

    /** The response for which the policy and tags functions were last called. */
    appliedTo: Response | undefined;
}

const records = createSlot<CacheRecord>();

export function recordOf(request: Request): CacheRecord {
    return records.get(request) ?? records.set(request, publishCacheFacts(request, new CacheRecord()));
}

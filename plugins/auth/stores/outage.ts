import type { Boom } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { logReason } from '../../../lib/errors';

/** hapi logs a 500 but not a 503, so what the store said is logged here. */
export async function logOutage<T>(request: Request, operation: Promise<T>): Promise<T> {
    try {
        return await operation;
    }
    catch (err) {
        const { code, data } = err as Boom<{ reason: string }> & { code?: string; data: { reason: string } };
        if (code === 'IRONBOUND_STORE_UNAVAILABLE') {
            logReason(request, code, data.reason);
        }

        throw err;
    }
}

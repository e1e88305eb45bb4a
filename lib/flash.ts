import type { Request } from '@hapi/hapi';

import { errandOf } from './hapi/subrequests';
import { acceptanceOf } from './http/accept';
import { isAsset, isPrefetch, isSwap } from './http/clients';
import { stateOf } from './state';

/** From auth, for view and cache. */
export interface FlashSource {
    /** Whether there may be messages. It opens nothing. */
    isWaiting(request: Request): boolean;
    take(request: Request): Promise<unknown[]>;
}

/** Whether a page in answer to this request would get flash messages. Only a whole page that somebody is about to see does. */
export function isFlashDue(request: Request): boolean {
    const { suite, format } = stateOf(request);
    if (!suite.flash?.isWaiting(request) || format === 'json' || request.method === 'head' || errandOf(request)) {
        return false;
    }

    const { headers } = request.raw.req;
    return !isPrefetch(headers) && !isAsset(headers) && !isSwap(headers) && acceptanceOf(request).preferred !== 'json';
}

/** Whether a page with this status is one that its reader stays on. */
export function isShown(status: number): boolean {
    return status < 300 || (status >= 400 && status < 500);
}

// Handing work to the kernel or to another thread costs less in a burst, because whoever receives it is
// woken once. So requests that arrive in one turn of the event loop do that at its end, one after another.

import Timers from 'node:timers';

import type { Request } from '@hapi/hapi';

import { factsOf, isRead } from './facts';
import { beforeWriting } from './hapi-internals';

// Taken now, because a test's fake timers would never fire.
const { setImmediate } = Timers;

/**
 * Each request has an immediate of its own. A shared one would run them in step, and so interleave
 * application code that is otherwise never interleaved. An injected request has nothing to wait for.
 */
export function endOfTurn(request: Request): Promise<void> | undefined {
    const { isInjected } = request as Request & { isInjected: boolean };
    return isInjected ? undefined : new Promise((resolve) => setImmediate(resolve));
}

const waitOnRoute = beforeWriting((request) => isGrouped(request) && endOfTurn(request));

/** Writes the response at the end of the turn, if it is a read that one of the plugins served. */
export function groupWrite(request: Request): void {
    if (isGrouped(request)) {
        waitOnRoute(request);
    }
}

function isGrouped(request: Request): boolean {
    const { identity, hasPolicy, variant } = factsOf(request);
    return (hasPolicy || identity !== undefined || variant !== undefined) && isRead(request);
}

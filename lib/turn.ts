// Handing work to the kernel or to another thread costs less in a burst, because whoever receives it is
// woken once. So requests that arrive in one turn of the event loop do that at its end, one after another.

import { scheduler } from 'node:timers/promises';
import type { TLSSocket } from 'node:tls';

import type { Request } from '@hapi/hapi';

import { factsOf, isRead } from './facts';
import { beforeWriting } from './hapi-internals';

/**
 * Each request waits by itself. A shared promise would run them in step, and so interleave application
 * code that is otherwise never interleaved.
 */
export function endOfTurn(request: Request): Promise<void> | undefined {
    // Over TLS, a client's half-close is read in the same turn as its request, and would cost it the response.
    if ((request as Request & { isInjected: boolean }).isInjected || (request.raw.req.socket as TLSSocket | null)?.encrypted) {
        return undefined;
    }

    // This is setImmediate(), out of reach of a test's fake timers.
    return scheduler.yield();
}

const waitOnRoute = beforeWriting((request) => (isGrouped(request) ? endOfTurn(request) : undefined));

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

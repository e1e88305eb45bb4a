// The parts of one server's response store. exchange.ts is one request's way through them.

import type { Request, Server } from '@hapi/hapi';

import { logReason, messageOf } from '../../../lib/errors';
import { isInjected, pageRequestOf, purposeOf, routeStrategies } from '../../../lib/hapi/requests';
import { isOfOtherScheme } from '../../../lib/pipeline/steps';
import { isSignedIn } from '../../../lib/request/inputs';
import { stateOf } from '../../../lib/request/state';
import { decisionOf } from '../../../lib/response/sharing';
import { Oversized, type Injected } from './admission';
import { inHapiCache, inMemory, Memory } from './backends';
import { Entries } from './entries';
import { COMMON, Marks } from './marks';
import { Refreshes } from './refresh';
import { Waiting } from './waiting';
import { Warnings } from './warnings';

export class ResponseStore {
    readonly maxBytes: number;
    readonly marks: Marks;
    readonly entries: Entries;
    readonly waiting = new Waiting();
    readonly refreshes = new Refreshes();
    readonly oversized = new Oversized();
    readonly warnings = new Warnings();

    /** For each kind, the arrival of the latest request that the application injected. */
    readonly #lastInjected = { session: 0, 'other scheme': 0 };

    constructor(server: Server, { cache, maxBytes }: { cache?: string; maxBytes: number }) {
        const memory = new Memory(maxBytes);
        const shared = cache === undefined ? undefined : inHapiCache(server, cache);

        this.maxBytes = maxBytes;
        this.marks = new Marks(shared ?? inMemory(memory, COMMON));
        this.entries = new Entries(this.marks, memory, shared);
    }

    /** For every request, once its headers are decided. */
    noteResponse(request: Request): void {
        const page = outermostPage(request);
        if (!isInjected(page) || purposeOf(page)) {
            return;
        }

        const { auth, tested, hasTestedOtherScheme } = stateOf(request);
        const hasAuth = Boolean(request.auth.mode ?? tested);
        const isOtherScheme =
            hasTestedOtherScheme ||
            (request.auth.mode && routeStrategies(request).some((name) => isOfOtherScheme(request, name))) ||
            (isSignedIn(request) && auth.identity === undefined);
        const kind = isOtherScheme && !request.auth.isInjected ? 'other scheme' : 'session';
        if (hasAuth || decisionOf(request).vary.includes('Cookie')) {
            this.#lastInjected[kind] = Math.max(this.#lastInjected[kind], stateOf(page).arrival);
        }
    }

    /** hapi does not say who called `server.inject()`, so every such call since the request arrived counts. */
    injectedSince(request: Request): Injected {
        return (['other scheme', 'session'] as const).find(
            (kind) => this.#lastInjected[kind] > stateOf(request).arrival
        );
    }
}

/** What a fragment shows counts for its page, and so for whoever has injected that. */
function outermostPage(request: Request): Request {
    const page = pageRequestOf(request);
    return page ? outermostPage(page) : request;
}

export function logOutage(request: Request, err: unknown): void {
    logReason(request, 'IRONBOUND_STORE_UNAVAILABLE', `The response store: ${messageOf(err)}`);
}

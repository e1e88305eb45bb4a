// The store's way into a request: it wraps the route's `pre` methods and its handler. hapi runs those after every
// `onPreHandler` extension and before every later one, so a hit skips no extension, whenever that was added.

import { Readable } from 'node:stream';

import { badImplementation, serverUnavailable } from '@hapi/boom';
import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { wrapHandler, wrapPrerequisites } from '../../../lib/hapi/internals';
import { toBoom, type Response } from '../../../lib/hapi/responses';
import { watchAnswers } from '../../../lib/request/route-answer';
import { stateOf } from '../../../lib/request/state';
import { withTimeLimit } from '../../../lib/time-limit';
import type { StoredPolicy } from '../policy/policy';
import { recordOf } from '../record';
import { Exchange } from './exchange';
import type { ResponseStore } from './store';

/** A stale response takes over this long before hapi's server timeout, after which hapi would skip `onPostHandler`. */
const TIMEOUT_MARGIN_MS = 50;

/** The policy for a read of a route with `store`. */
type PolicyOf = (request: Request) => StoredPolicy | undefined;

const wrapped = new WeakSet<object>();

/** Undefined unless the request has come as far as the store. */
export function exchangeOf(request: Request): Exchange | undefined {
    return (stateOf(request).cache as { exchange?: Exchange }).exchange;
}

/** Wraps the methods of the request's route, the first time. It takes a request, because hapi shows the `pre` methods only there. */
export function wrapRoute(first: Request, store: ResponseStore, policyOf: PolicyOf): void {
    if (wrapped.has(first.route.settings)) {
        return;
    }

    wrapped.add(first.route.settings);
    watchAnswers(first.route);

    const begin = (request: Request) => {
        const policy = policyOf(request);
        return policy && (recordOf(request).exchange = new Exchange(request, policy, store));
    };

    const beforePre = async (request: Request, h: ResponseToolkit) => {
        const exchange = begin(request);
        return (await (exchange?.runsPreFirst ? exchange.askForVersionFirst() : exchange?.lookUp())) ?? h.continue;
    };

    wrapPrerequisites(
        first,
        beforePre,
        (method, failAction) =>
            function (this: unknown, request, h) {
                const exchange = exchangeOf(request);
                const run = () => method.call(this, request, h);
                if (exchange?.skipsPre) {
                    return h.continue;
                }

                // A method with another `failAction` does not end the request by failing.
                return exchange?.mayCoverPre && failAction === 'error'
                    ? runOrCover(request, exchange, run, () => h.continue)
                    : run();
            }
    );

    wrapHandler(
        first.route,
        (handler) =>
            async function (this: unknown, request, h) {
                const earlier = exchangeOf(request);
                const exchange = earlier ?? begin(request);
                const run = () => handler.call(this, request, h);
                if (!exchange) {
                    return run();
                }

                const hasLookedUp = earlier !== undefined && !earlier.runsPreFirst;
                const notModified = hasLookedUp ? undefined : await exchange.lookUp();
                if (notModified || exchange.isServed) {
                    return notModified ?? exchange.replay();
                }

                if (hasLookedUp) {
                    exchange.miss?.afterPre();
                }

                const result = await (exchange.mayCover
                    ? runOrCover(request, exchange, run, () => exchange.replay())
                    : run());
                if (result === stateOf(request).answer) {
                    exchange.miss?.record(result as ResponseObject);
                }

                return result;
            }
    );
}

/** Gives what `run` gives or throws, unless that is a 5xx or comes too late and a stale entry covers it. */
async function runOrCover(
    request: Request,
    exchange: Exchange,
    run: () => unknown,
    onCovered: () => unknown
): Promise<unknown> {
    const running = Promise.resolve().then(run);
    const outcome = running.then(asResponse, toBoom);

    const timeout = request.route.settings.timeout?.server as number | false;
    const timeLeft = timeout && request.info.received + timeout - TIMEOUT_MARGIN_MS - Date.now();
    const response = await (timeLeft === false
        ? outcome
        : withTimeLimit(outcome, Math.max(timeLeft, 0), () => serverUnavailable()));

    if (!response || !(await exchange.cover(response))) {
        return running;
    }

    running.then(closeStream, () => undefined);
    return onCovered();
}

/** hapi never sees a result that is covered, so it would leave its file or socket open. */
function closeStream(result: unknown): void {
    const source = asResponse(result) ? (result as ResponseObject | undefined)?.source : result;
    if (source instanceof Readable) {
        source.on('error', () => undefined).destroy();
    }
}

/** Undefined for a result that has no status of its own. */
function asResponse(result: unknown): Response | undefined {
    if (result === undefined || result instanceof Error) {
        return result ? toBoom(result) : badImplementation('A method of the route returned nothing');
    }

    const response = result as ResponseObject | null;
    return typeof response?.takeover === 'function' ? response : undefined;
}

import type { Request, RequestRoute, Server } from '@hapi/hapi';

import { watchAnswers } from '../../../lib/hapi/answers';
import { statusOf } from '../../../lib/hapi/responses';
import type { RouteTable } from '../../../lib/hapi/routes';
import { isRead, isSafe } from '../../../lib/http/methods';
import { stateOf } from '../../../lib/state';
import { suiteOf } from '../../../lib/suite';
import type { Declared } from '../policy/policy';
import { replay } from './replay';
import type { ResponseStore } from './store';

declare module '../../../lib/state' {
    interface RequestState {
        hasInvalidated?: true;
    }
}

/** Puts the store into the lifecycle. That waits for the first route that uses it, so that other servers pay nothing. */
export function addStoreSteps(server: Server, store: ResponseStore, routes: RouteTable<Declared>): void {
    const storedPolicy = (route: RequestRoute | null) => {
        const declared = route && routes.of(route);
        return typeof declared === 'object' && declared?.storeLife ? declared : undefined;
    };

    const invalidate = (request: Request, status: number) => {
        const state = stateOf(request);
        if (isSafe(request) || status >= 400 || state.hasInvalidated || !storedPolicy(readingRoute(request))) {
            return undefined;
        }

        state.hasInvalidated = true;
        return store.invalidate(request);
    };

    // hapi runs no further step for a client that has left, but its write may still succeed.
    const invalidateIfAbandoned = (request: Request) => {
        if (storedPolicy(readingRoute(request))) {
            watchAnswers(request.route);
            stateOf(request).onAnswer = ({ statusCode }) => void (request.active() || invalidate(request, statusCode));
        }
    };

    server.ext('onPostHandler', (request, h) => {
        stateOf(request).exchange?.afterHandler();
        return h.continue;
    });

    // The extensions are added once the application is put together. So this one follows the others, and a hit skips none of their checks.
    suiteOf(server).lifecycle
        .beforeHandler(server, (request) => {
            if (!isSafe(request)) {
                invalidateIfAbandoned(request);
            }

            const policy = isRead(request) ? storedPolicy(request.route) : undefined;
            return policy && store.answer(request, policy);
        })
        .add('response', 'cache:invalidate', (request, response) => invalidate(request, statusOf(response)))
        .add('response', 'cache:stale', (request, response) => {
            const { exchange } = stateOf(request);
            return exchange?.mayCover(response) ? exchange.cover(response).then((entry) => entry && replay(request, entry)) : undefined;
        })
        .add('body', 'cache:capture', (request, response, body) => stateOf(request).exchange?.onBody(response, body))
        .add('headers', 'cache:keep', (request) => {
            stateOf(request).exchange?.end();

            // Only if an extension made hapi skip the step above.
            void invalidate(request, request.raw.res.statusCode);
        });
}

/** hapi refuses to match a malformed path. */
function readingRoute({ server, path, info }: Request): RequestRoute | null {
    try {
        return server.match('get', path, info.hostname);
    }
    catch {
        return null;
    }
}

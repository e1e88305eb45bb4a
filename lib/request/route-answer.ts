// Whether a response is the route's own or an extension's, which hapi does not say.

import type { Request, RequestRoute, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { wrapRouteMethods } from '../hapi/internals';
import { dropEntityType } from '../hapi/responses';
import { stateOf } from './state';

const watched = new WeakSet<object>();

/** Makes the route note what its handler or `failAction` gives, and give it as a response object. */
export function watchAnswers(route: RequestRoute): void {
    if (watched.has(route.settings)) {
        return;
    }

    watched.add(route.settings);
    wrapRouteMethods(
        route,
        (method) =>
            async function (this: unknown, request: Request, h: ResponseToolkit, ...rest: unknown[]) {
                stateOf(request).answer = null;

                const result = await method.call(this, request, h, ...rest);
                if (result === undefined || typeof result === 'symbol' || result instanceof Error) {
                    return result;
                }

                const answer = noteAnswer(request, h.response(result as object));
                if (stateOf(request).view.format === 'html') {
                    dropEntityType(answer);
                }

                return answer;
            }
    );
}

/** Also for the store, whose answer stands for the handler's. */
export function noteAnswer(request: Request, response: ResponseObject): ResponseObject {
    return (stateOf(request).answer = response);
}

/** False for an extension's own answer, such as a rate limiter's. One that only reshapes a success still speaks for the route. */
export function isRoutesOwn(request: Request, response: ResponseObject): boolean {
    const { answer, isPastAuth } = stateOf(request);
    if (answer !== undefined) {
        return answer !== null && (response.statusCode < 400 || response.source === answer.source);
    }

    // A `pre` method may have taken over.
    const hasPre = isPastAuth === true && request.route.settings.pre !== undefined;
    return hasPre && (response.statusCode < 400 || Object.values(request.preResponses).includes(response));
}

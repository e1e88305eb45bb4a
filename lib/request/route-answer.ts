// Whether a response is the route's own or an extension's, which hapi does not say.

import type { Request, RequestRoute, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { wrapRouteMethods } from '../hapi/internals';
import { dropEntityType } from '../hapi/responses';
import { isPastAuth } from './progress';
import { createResponseSlot, createSlot } from './slots';
import { viewFactsOf } from './view-facts';

/** Null if the handler or `failAction` threw, and undefined if neither has run. */
const answers = createSlot<ResponseObject | null>();
const early = createResponseSlot<true>();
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
                answers.set(request, null);

                const result = await method.call(this, request, h, ...rest);
                if (result === undefined || typeof result === 'symbol' || result instanceof Error) {
                    return result;
                }

                const answer = noteAnswer(request, h.response(result as object));
                if (viewFactsOf(request).format === 'html') {
                    dropEntityType(answer);
                }

                return answer;
            }
    );
}

/** Also for the store, whose answer stands for the handler's. */
export function noteAnswer(request: Request, response: ResponseObject): ResponseObject {
    answers.set(request, response);
    return response;
}

export function answerOf(request: Request): ResponseObject | null | undefined {
    return answers.get(request);
}

/** False for an extension's own answer, such as a rate limiter's. One that only reshapes a success still speaks for the route. */
export function isRoutesOwn(request: Request, response: ResponseObject): boolean {
    const answer = answers.get(request);
    if (answer !== undefined) {
        return answer !== null && (response.statusCode < 400 || response.source === answer.source);
    }

    // A `pre` method may have taken over.
    const hasPre = isPastAuth(request) && request.route.settings.pre !== undefined;
    return hasPre && (response.statusCode < 400 || Object.values(request.preResponses).includes(response));
}

/** Marks a 304 that was given before the handler. It stands for the page that the handler would have led to. */
export function markEarly304(response: ResponseObject): ResponseObject {
    early.set(response, true);
    return response;
}

export function isEarly304(response: ResponseObject): boolean {
    return early.get(response) === true;
}

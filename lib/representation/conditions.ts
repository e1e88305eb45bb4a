// A handler's own validator describes its entity, and says nothing of the user or the template. So where the key
// is not empty, neither `h.entity()` nor hapi is shown the request's conditions. They are answered with the body.

import { preconditionFailed, type Boom } from '@hapi/boom';
import type { Request, ResponseObject } from '@hapi/hapi';

import { refusal } from '../errors';
import { isFlashDue } from '../flash';
import { replaceHeaders } from '../hapi/internals';
import { isConditional } from '../http/conditional';
import { isRead } from '../http/methods';
import { stateOf } from '../state';
import { keyOf } from './key';
import { hasKey, withoutKeys } from './tags';

/** As a write arrives. An application that compares tags by itself gets back the ones that it made. */
export function returnOwnTags(request: Request): void {
    const { headers } = request;
    if (!isRead(request) && (hasKey(headers['if-match']) || hasKey(headers['if-none-match']))) {
        const conditions = ['if-match', 'if-none-match'].filter((name) => name in headers).map((name) => [name, withoutKeys(headers[name] as string)] as const);
        replaceHeaders(request, { ...headers, ...Object.fromEntries(conditions) });
    }
}

/** Before the handler, and again with its response. */
export function guardConditions(request: Request, response?: ResponseObject): void {
    const state = stateOf(request);
    if (state.trueHeaders || !isRead(request) || !isConditional(request.headers as never)) {
        return;
    }

    // hapi would answer first, and by looser rules: where the response has no tag, it lets the date confirm a copy that was a user's.
    const isStrict = (response && state.policy) || hasKey(request.headers['if-none-match']);
    if (isStrict || state.format === 'html' || isFlashDue(request) || keyOf(request, response)) {
        hideConditions(request);
    }
}

export function hideConditions(request: Request): void {
    stateOf(request).trueHeaders ??= request.headers;
    replaceHeaders(request, Object.fromEntries(Object.entries(request.headers).filter(([name]) => name !== 'if-none-match' && name !== 'if-modified-since')));
}

export function restoreConditions(request: Request): void {
    const { trueHeaders } = stateOf(request);
    if (trueHeaders) {
        replaceHeaders(request, trueHeaders);
    }
}

export function preconditionRefusal(request: Request): Boom {
    return refusal(request, preconditionFailed(), 'IRONBOUND_PRECONDITION_FAILED', 'The resource is not in the state that the request requires');
}

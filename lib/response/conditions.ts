// A handler's own validator describes its entity, and says nothing of the user or the template. Where the response depends
// on those too, If-None-Match and If-Modified-Since are hidden from `h.entity()` and hapi, and answered once the body exists.

import { preconditionFailed, type Boom } from '@hapi/boom';
import type { Request, ResponseObject } from '@hapi/hapi';

import { refusal } from '../errors';
import { replaceHeaders } from '../hapi/internals';
import { isConditional } from '../http/conditional';
import { isRead } from '../http/requests';
import { isFlashDue } from '../request/flash';
import { stateOf } from '../request/state';
import { hasKey, keyOf, withoutKeys } from './etag';

/** As a write arrives, takes our suffix off its entity tags. An application that compares tags gets back the ones that it made. */
export function removeEtagSuffixes(request: Request): void {
    const { headers } = request;
    if (!isRead(request) && (hasKey(headers['if-match']) || hasKey(headers['if-none-match']))) {
        const names = ['if-match', 'if-none-match'].filter((name) => name in headers);
        replaceHeaders(request, {
            ...headers,
            ...Object.fromEntries(names.map((name) => [name, withoutKeys(headers[name] as string)]))
        });
    }
}

/** Hides the conditions if that is called for. It is asked before the handler, and again with the response. */
export function guardConditions(request: Request, response?: ResponseObject): void {
    const { headers } = request;
    if (
        isRead(request) &&
        isConditional(headers as never) &&
        !stateOf(request).trueHeaders &&
        mustHide(request, response)
    ) {
        const others = Object.entries(headers).filter(
            ([name]) => name !== 'if-none-match' && name !== 'if-modified-since'
        );
        stateOf(request).trueHeaders = headers;
        replaceHeaders(request, Object.fromEntries(others));
    }
}

function mustHide(request: Request, response: ResponseObject | undefined): boolean {
    const { policy } = stateOf(request).cache;

    // The store needs the whole response from the handler. And hapi would answer 304 on the date alone, even to another user.
    if (policy?.isStored || (policy && response)) {
        return true;
    }

    const isOurTag = hasKey(request.headers['if-none-match']);
    return (
        isOurTag || stateOf(request).view.format === 'html' || isFlashDue(request) || keyOf(request, response) !== ''
    );
}

export function restoreConditions(request: Request): void {
    const headers = stateOf(request).trueHeaders;
    if (headers) {
        replaceHeaders(request, headers);
    }
}

export function preconditionRefusal(request: Request): Boom {
    const reason = 'The resource is not in the state that the request requires';
    return refusal(request, preconditionFailed(), 'IRONBOUND_PRECONDITION_FAILED', reason);
}

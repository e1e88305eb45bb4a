// A response's ETag and Last-Modified, and the 304 or 412 that they lead to. etag.ts says what an ETag is made of.
//
// A handler's own validator describes its entity, and says nothing of the user or the template. Where the response depends
// on those too, If-None-Match and If-Modified-Since are hidden from `h.entity()` and hapi, and answered once the body exists.

import type { IncomingHttpHeaders } from 'node:http';

import { preconditionFailed } from '@hapi/boom';
import type { Request, ResponseObject } from '@hapi/hapi';

import { digest } from '../digest';
import { refusal } from '../errors';
import { replaceHeaders } from '../hapi/internals';
import { headersSoFar } from '../hapi/responses';
import { isRead } from '../http/clients';
import {
    evaluate,
    isConditional,
    isSameTag,
    parseDate,
    parseTags,
    type Current,
    type EntityTag
} from '../http/conditional';
import { nonceHeaders, type Nonces } from '../http/csp';
import { isFlashDue } from '../request/flash-due';
import { contextCookies, inputsOf } from '../request/inputs';
import { stateOf, type SharingPolicy } from '../request/state';
import type { Content } from './content';
import { acceptedCoding, hasKey, hasVersion, keyOf, versionTag, withKey, withoutKeys } from './etag';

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
    if (policy?.store || (policy && response)) {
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

/** Whether the conditions call for a 304. It throws the 412. */
export function isNotModified(request: Request, conditions: IncomingHttpHeaders, current: Current): boolean {
    const status = evaluate(conditions, isRead(request), current);
    if (status === 412) {
        const reason = 'The resource is not in the state that the request requires';
        throw refusal(request, preconditionFailed(), 'IRONBOUND_PRECONDITION_FAILED', reason);
    }

    return status === 304;
}

/** Gives a read its ETag and Last-Modified once the body is final, and answers its conditions. It throws the 412. */
export function addValidators(
    request: Request,
    response: ResponseObject,
    content: Content | undefined,
    nonces: Nonces
): void {
    const { auth, cache, view, trueHeaders } = stateOf(request);
    const { policy } = cache;
    const { assembly } = view;
    const { showsFlash } = auth;
    const { headers } = response;
    if (!isRead(request)) {
        return;
    }

    // A handler's validators do not cover fragments. A page with includes, a failed fragment or a flash message gets none at all.
    if (assembly || showsFlash) {
        delete headers.etag;
        delete headers['last-modified'];
        if (showsFlash || assembly?.isEsi || assembly?.hasFailed) {
            return;
        }
    }

    const isSuccess = response.statusCode < 300;
    const applied = isSuccess && policy?.statuses.has(response.statusCode) ? policy : undefined;
    const isDateEnough = setValidators(request, response, () => hashOf(response, content, nonces), applied);

    // Without a policy, hapi has already answered any conditions that were not hidden from it.
    if (isSuccess && (policy || trueHeaders) && isConditional(request.raw.req.headers)) {
        answerConditions(request, response, isDateEnough);
    }
}

/** Gives the response the validators that the policy's functions make. */
export function describeResource(request: Request, response: ResponseObject, key: string): void {
    const { resource } = stateOf(request).cache;
    if (resource?.version) {
        response.etag(versionTag(resource.version, key) + acceptedCoding(request), { weak: false, vary: false });
    }

    // RFC 9110 section 8.8.2.1: never later than the response itself.
    if (resource?.modified !== undefined && !stateOf(request).view.assembly) {
        response.header('last-modified', new Date(Math.min(resource.modified, Date.now())).toUTCString());
    }
}

/** Sets the validators. Returns whether a date alone shows that a copy is current: a date cannot tell users or templates apart. */
function setValidators(
    request: Request,
    response: ResponseObject,
    hashBody: () => string | undefined,
    policy: SharingPolicy | undefined
): boolean {
    const { resource } = stateOf(request).cache;
    const { headers } = response;
    const isKnown = policy !== undefined && resource !== undefined;
    const needsKey = isKnown || headers.etag || headers['last-modified'];
    const key = needsKey ? keyOf(request, response) + ((dependsOnBody(request, response) && hashBody()) || '') : '';

    if (headers.etag) {
        headers.etag = withKey(String(headers.etag), key);
    }

    if (isKnown) {
        // The handler's own date or cookie changes the Cache-Control, which an early 304 cannot know.
        const isDated = resource.modified === undefined && headers['last-modified'];
        describeResource(
            request,
            response,
            `${key}${isDated ? ' dated' : ''}${headers['set-cookie'] ? ' cookie' : ''}`
        );
    }

    const hash = !headers.etag && policy?.hashesBody ? hashBody() : undefined;
    if (hash) {
        // The entity 0 is the same text in HTML and in JSON, so the tag says which this is.
        response.etag(hash + (String(headers['content-type']).includes('json') ? 'j' : ''));
    }

    if (!headers.etag && key && headers['last-modified']) {
        headers.etag = withKey(`W/"${digest(String(headers['last-modified']))}"`, key);
    }

    return !key;
}

/** `keyOf` cannot cover fragments, an unknown template, or a token that the page shows as it hands out the token's cookie. */
function dependsOnBody(request: Request, response: ResponseObject): boolean {
    const { cache, view, isUnknownView } = stateOf(request);
    const mayShowNewCookie = response.headers['set-cookie'] && contextCookies(request, inputsOf(request));
    return Boolean(view.assembly ?? ((cache.policy && isUnknownView) || mayShowNewCookie));
}

/**
 * Undefined for a stream or an empty body.
 * A 304 leaves the browser's stored nonce in force, so a page that differs only in its nonce has the same hash.
 */
function hashOf(response: ResponseObject, content: Content | undefined, nonces: Nonces): string | undefined {
    const headers = nonces.size > 0 ? headersSoFar(response) : {};
    return content?.data.length
        ? content.hash(
              nonces,
              nonceHeaders(headers)
                  .map((name) => headers[name])
                  .join()
          )
        : undefined;
}

function answerConditions(request: Request, response: ResponseObject, isDateEnough: boolean): void {
    const { policy, resource } = stateOf(request).cache;
    const version = resource?.version;
    const { acceptEncoding } = request.info;
    const [own] = parseTags(String(response.headers.etag));

    // hapi has yet to add the coding to any ETag but a version's.
    const base = own && (version ? own.opaque.replace(`-${acceptEncoding}`, '') : own.opaque);
    const strong = own && !own.isWeak ? withoutKeys(own.opaque) : undefined;
    const isSameEntity = (tag: EntityTag) =>
        strong !== undefined && isSameTag(withoutKeys(tag.opaque), strong, acceptEncoding);

    // Without a policy, the conditions are the two that hapi would have answered.
    const { headers } = request.raw.req;
    const conditions = policy
        ? headers
        : { 'if-none-match': headers['if-none-match'], 'if-modified-since': headers['if-modified-since'] };

    const current: Current = {
        exists: true,
        modified: parseDate(response.headers['last-modified'] as string | undefined),
        isDateEnough,
        isSameState: (tag) => (version ? hasVersion(tag, version) : isSameEntity(tag)),
        isSameRepresentation: (tag) => base !== undefined && isSameTag(tag.opaque, base, acceptEncoding)
    };

    if (isNotModified(request, conditions, current)) {
        response.code(304);
    }
}

import type { Request, ResponseObject } from '@hapi/hapi';

import { digest } from '../digest';
import { evaluate, isConditional, isSameTag, parseDate, parseTags, type EntityTag } from '../http/conditional';
import { nonceHeaders, noncesOf, replaceNonce } from '../http/csp';
import { isRead } from '../http/methods';
import type { SharingPolicy } from '../sharing/decide';
import { contextCookies } from '../sharing/evidence';
import { stateOf } from '../state';
import { bytesOf, discard, hasContent, isForeignView, type Body } from './body';
import { preconditionRefusal } from './conditions';
import { keyOf } from './key';
import { acceptedCoding, hasVersion, versionTag, withKey, withoutKeys } from './tags';

/** Gives a read its ETag and Last-Modified once the body is final, and answers its conditions. */
export function addValidators(request: Request, response: ResponseObject, body: Body): void {
    const { policy, assembly, showsFlash, trueHeaders } = stateOf(request);
    const { headers } = response;
    if (!isRead(request)) {
        return;
    }

    // A handler's validators say nothing about fragments. And nothing describes a page that is unfinished, or is shown once.
    if (assembly || showsFlash) {
        delete headers.etag;
        delete headers['last-modified'];
        if (showsFlash || assembly?.isEsi || assembly?.hasFailed) {
            return;
        }
    }

    const isSuccess = response.statusCode < 300;
    const isDateEnough = describe(request, response, body, isSuccess && policy?.statuses.has(response.statusCode) ? policy : undefined);

    // Without a policy, conditions that hapi was shown have had their answer.
    if (isSuccess && (policy || trueHeaders) && isConditional(request.raw.req.headers)) {
        answerConditions(request, response, body, isDateEnough);
    }
}

/** Gives the response the validators that the policy's functions make. */
export function describeResource(request: Request, response: ResponseObject, key: string): void {
    const { resource, assembly } = stateOf(request);
    if (resource?.version) {
        response.etag(versionTag(resource.version, key) + acceptedCoding(request), { weak: false, vary: false });
    }

    // RFC 9110 section 8.8.2.1: never later than the response itself.
    if (resource?.modified !== undefined && !assembly) {
        response.header('last-modified', new Date(Math.min(resource.modified, Date.now())).toUTCString());
    }
}

/** Returns whether a date alone can show that a copy is current. It cannot tell users, templates or releases apart. */
function describe(request: Request, response: ResponseObject, body: Body, policy: SharingPolicy | undefined): boolean {
    const { resource, memo } = stateOf(request);
    const { headers } = response;
    const isKnown = policy !== undefined && resource !== undefined;
    const key = isKnown || headers.etag || headers['last-modified'] ? keyOf(request, response) + unforeseen(request, response, body) : '';

    if (headers.etag) {
        headers.etag = withKey(String(headers.etag), key && digest(key));
    }

    if (isKnown) {
        // The handler's own date or cookie changes the Cache-Control, which an early 304 cannot know.
        const isDated = resource.modified === undefined && headers['last-modified'];
        describeResource(request, response, `${key}${isDated ? ' dated' : ''}${headers['set-cookie'] ? ' cookie' : ''}`);
    }

    if (!headers.etag && policy?.hashesBody && hasContent(body)) {
        const hash = memo?.body === body ? memo.hash : hashOf(response, body);

        // The entity 0 is the same text in HTML and in JSON, so the tag says which this is.
        response.etag(hash + (String(headers['content-type']).includes('json') ? 'j' : ''));
    }

    if (!headers.etag && key && headers['last-modified']) {
        headers.etag = withKey(`W/"${digest(String(headers['last-modified']))}"`, digest(key));
    }

    return !key;
}

/** No key covers fragments, an unknown template, or a token that the page shows as it hands out the cookie. */
function unforeseen(request: Request, response: ResponseObject, body: Body): string {
    const dependsOnBody = stateOf(request).assembly ?? ((stateOf(request).policy && isForeignView(response)) || (response.headers['set-cookie'] && contextCookies(request)));
    return dependsOnBody && hasContent(body) ? hashOf(response, body) : '';
}

/** A 304 leaves the stored nonce in force, so a page that differs only in its nonce is the same page. */
function hashOf(response: ResponseObject, body: string | Buffer): string {
    const { headers } = response;
    const policies = nonceHeaders(headers);
    if (policies.length === 0 || typeof body !== 'string') {
        return digest(bytesOf(response, body));
    }

    const whole = policies.map((name) => headers[name]).join() + body;
    return digest([...noncesOf(headers).values()].reduce((text, nonce) => replaceNonce(text, nonce, ''), whole));
}

function answerConditions(request: Request, response: ResponseObject, body: Body, isDateEnough: boolean): void {
    const { policy, resource } = stateOf(request);
    const version = resource?.version;
    const { acceptEncoding } = request.info;
    const [own] = parseTags(String(response.headers.etag));

    // Only a version tag has its coding already.
    const base = own && (version ? own.opaque.replace(`-${acceptEncoding}`, '') : own.opaque);
    const isSameRepresentation = (tag: EntityTag) => base !== undefined && isSameTag(tag.opaque, base, acceptEncoding);
    const isSameEntity = (tag: EntityTag) => own !== undefined && !own.isWeak && isSameTag(withoutKeys(tag.opaque), withoutKeys(own.opaque), acceptEncoding);

    // Without a policy, the conditions are the two that hapi would have answered.
    const { headers } = request.raw.req;
    const conditions = policy ? headers : { 'if-none-match': headers['if-none-match'], 'if-modified-since': headers['if-modified-since'] };

    const status = evaluate(conditions, true, {
        exists: true,
        modified: parseDate(response.headers['last-modified'] as string | undefined),
        isDateEnough,
        isSameState: (tag) => (version ? hasVersion(tag, version) : isSameEntity(tag)),
        isSameRepresentation
    });

    if (status === 412) {
        discard(body);
        throw preconditionRefusal(request);
    }

    if (status) {
        response.code(status);
    }
}

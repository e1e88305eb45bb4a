import { Stream, type Readable } from 'node:stream';

import type { Request, ResponseObject } from '@hapi/hapi';

import { digest } from '../../lib/digest';
import { factsOf, isRead } from '../../lib/facts';
import { filterBody } from '../../lib/hapi-internals';
import { serialize } from '../../lib/json';
import { evaluate, isConditional, isSameTag, parseDate, parseTags, type EntityTag } from './conditional';
import { hasEarlyValidators, type Policy } from './policy';
import { stale } from './preconditions';
import { hasVersion, known, setKnown } from './version';

/** Gives a read its ETag and Last-Modified, and answers its conditions once the body is final. */
export function addValidators(request: Request, response: ResponseObject, policy: Policy): void {
    const isSuccess = () => response.statusCode < 300 && policy.statuses.has(response.statusCode);
    if (!isRead(request) || !isSuccess() || factsOf(request).validators === 'none') {
        return;
    }

    const hasConditions = isConditional(request.raw.req.headers);
    if (!(hasEarlyValidators(policy) || hasConditions || policy.hashesBody)) {
        return;
    }

    // hapi would answer from a handler's validators first, and by looser rules.
    const withheld = hasConditions && withhold(response);

    filterBody(response, (source) => {
        // A later extension may have changed the status.
        if (!isSuccess()) {
            return source;
        }

        Object.assign(response.headers, withheld);
        const body = describe(request, response, policy, source);
        if (hasConditions) {
            answerConditions(request, response, body);
        }

        return body;
    });
}

function withhold({ headers }: ResponseObject): object {
    const validators = Object.entries(headers).filter(([name]) => name === 'etag' || name === 'last-modified');
    validators.forEach(([name]) => delete headers[name]);
    return Object.fromEntries(validators);
}

/** Returns the body, serialised if it had to be hashed. */
function describe(request: Request, response: ResponseObject, policy: Policy, source: unknown): unknown {
    const isAssembled = factsOf(request).validators === 'body';
    setKnown(request, response, policy, isAssembled ? digest(source as string) : undefined);

    if (!policy.hashesBody || response.headers.etag || !hasContent(source)) {
        return source;
    }

    const body = typeof source === 'string' || Buffer.isBuffer(source) ? source : serialize(request, response, source);

    // The entity 0 is the same text in HTML and in JSON, so the tag says which this is.
    response.etag(digest(body) + (String(response.headers['content-type']).includes('json') ? 'j' : ''));
    return body;
}

function hasContent(source: unknown): boolean {
    return source !== null && source !== '' && !(source instanceof Stream);
}

function answerConditions(request: Request, response: ResponseObject, body: unknown): void {
    const version = known.get(request)?.version;
    const { acceptEncoding } = request.info;
    const [own] = parseTags(String(response.headers.etag));

    // Only a version tag has its coding already.
    const base = own && (version ? own.opaque.replace(`-${acceptEncoding}`, '') : own.opaque);
    const isSameRepresentation = (tag: EntityTag) => base !== undefined && isSameTag(tag.opaque, base, acceptEncoding);

    const status = evaluate(request.raw.req.headers, true, {
        exists: true,
        modified: parseDate(response.headers['last-modified'] as string | undefined),
        isSameState: (tag) => (version ? hasVersion(tag, version) : isSameRepresentation(tag) && !(own as EntityTag).isWeak),
        isSameRepresentation
    });

    if (status === 412) {
        if (body instanceof Stream) {
            (body as Readable).destroy();
        }

        throw stale(request);
    }

    if (status) {
        response.code(status);
    }
}

/** A late 304 keeps these until hapi has worked out the same Vary and ETag as for the 200. */
export function trimNotModified(request: Request): void {
    const { res } = request.raw;
    if (res.statusCode === 304) {
        res.removeHeader('content-length');
        res.removeHeader('content-type');
    }
}

// hapi compresses through a stream, which for a small body costs ten times the work itself. This does it in
// one call, under hapi's own conditions, and leaves to hapi whatever it could not make look the same.

import { deflateSync, gzipSync } from 'node:zlib';

import type { Request, ResponseObject } from '@hapi/hapi';

import { codingOf, contentTypeOf } from '../hapi/responses';
import { stateOf } from '../request/state';
import type { Content } from './content';
import { ZLIB_OPTIONS } from './kept-body';

/** The event loop waits for the call. docs/performance.md has the measurement behind this size. */
const MAX_BYTES = 64 * 1024;

const COMPRESSORS = { gzip: gzipSync, deflate: deflateSync };

/** The compressed body, with the response's headers to match. Undefined leaves the body to hapi. */
export function compress(request: Request, response: ResponseObject, content: Content): Buffer | undefined {
    const coding = request.info.acceptEncoding;
    if (coding !== 'gzip' && coding !== 'deflate') {
        return undefined;
    }

    if (!isCompressible(request, response, content, coding) || isFramed(request, response) || isObserved(request)) {
        return undefined;
    }

    const isSmall = () => content.data.length <= MAX_BYTES && content.bytes.length <= MAX_BYTES;
    const kept = coding === 'gzip' ? content.kept?.gzip(content.filled.fills) : undefined;
    const bytes = kept ?? (isSmall() ? COMPRESSORS[coding](content.bytes, ZLIB_OPTIONS) : undefined);
    if (bytes) {
        stateOf(request).isCompressed = true;
        response.vary('accept-encoding');
        response.compressed(coding);
    }

    return bytes;
}

/** Whether the body is absent, or is to go out byte for byte. With a Range, hapi would cut the compressed bytes. */
function isFramed(request: Request, response: ResponseObject): boolean {
    const { headers, statusCode } = response;
    const isPartial = request.method === 'head' || request.headers.range || statusCode === 304 || statusCode === 206;
    return Boolean(isPartial || codingOf(response)) || 'content-length' in headers || 'accept-ranges' in headers;
}

/**
 * By the server's settings, the type and the size. A route with `compression` options of its own is left to hapi:
 * they are options of a stream, and some, such as `dictionary`, `flush` and `info`, mean something else in one call.
 */
export function isCompressible(
    { server, route }: Request,
    response: ResponseObject,
    content: Content,
    coding: keyof typeof COMPRESSORS
): boolean {
    const { minBytes = Infinity } = server.settings.compression as { minBytes?: number };
    const { mime } = server as unknown as { mime: { type(type: string): { compressible: boolean } } };
    const { data, encoding } = content;
    const isLargeEnough = data.length >= minBytes || Buffer.byteLength(data, encoding) >= minBytes;
    return isLargeEnough && !route.settings.compression?.[coding] && mime.type(contentTypeOf(response)).compressible;
}

/** A `peek` listener is owed the plain bytes. Another auth scheme, such as Hawk, may yet add one to sign them. */
function isObserved(request: Request): boolean {
    const { auth, isListenedTo } = stateOf(request);
    return isListenedTo ?? (request.auth.isAuthenticated && auth.identity === undefined);
}

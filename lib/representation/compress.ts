// hapi compresses through a stream, which for a small body costs ten times the work itself. This does it in
// one call, under hapi's own conditions, and leaves to hapi whatever it could not make look the same.

import { deflateSync, gzipSync, type ZlibOptions } from 'node:zlib';

import type { Request, ResponseObject } from '@hapi/hapi';

import type { Content } from '../body/content';
import { codingOf, contentTypeOf } from '../hapi/responses';
import { authFactsOf } from '../request/auth-facts';
import { createResponseSlot, createSlot } from '../request/slots';

/** The event loop waits for the call. docs/performance.md has the measurement behind this size. */
const MAX_BYTES = 64 * 1024;

const COMPRESSORS = { gzip: gzipSync, deflate: deflateSync };
type Coding = keyof typeof COMPRESSORS;

/** Below 4 KB, Node takes the output's memory from its pool. */
const ZLIB_OPTIONS: ZlibOptions = { chunkSize: 4000 };

const compressed = createSlot<true>();
const listenedTo = createResponseSlot<true>();

/** Whether the body was compressed here and not by hapi. */
export function wasCompressed(request: Request): boolean {
    return compressed.get(request) === true;
}

/** Someone has asked for the response's `events`, and so may be listening to them. */
export function noteListener(response: ResponseObject): void {
    listenedTo.set(response, true);
}

/** The compressed body, with the response's headers to match. Undefined leaves the body to hapi. */
export function compress(request: Request, response: ResponseObject, content: Content): Buffer | undefined {
    const coding = request.info.acceptEncoding;
    if (coding !== 'gzip' && coding !== 'deflate') {
        return undefined;
    }

    const options = zlibOptions(request, coding);
    if (!options || !wouldCompress(request, response, content) || isObserved(request, response)) {
        return undefined;
    }

    const bytes =
        (coding === 'gzip' ? content.kept?.gzip(content.filled.fills) : undefined) ??
        compressNow(content, coding, options);
    if (bytes) {
        compressed.set(request, true);
        response.vary('accept-encoding');
        response.compressed(coding);
    }

    return bytes;
}

function compressNow(content: Content, coding: Coding, options: ZlibOptions): Buffer | undefined {
    const isSmall = content.data.length <= MAX_BYTES && content.bytes.length <= MAX_BYTES;
    return isSmall ? COMPRESSORS[coding](content.bytes, options) : undefined;
}

/**
 * Undefined if the route has `compression` options of its own for the coding, which leaves its bodies to hapi.
 * They are options of a stream, and some, such as `dictionary`, `flush` and `info`, mean something else in one call.
 */
export function zlibOptions(request: Request, coding: Coding): ZlibOptions | undefined {
    return request.route.settings.compression?.[coding] ? undefined : ZLIB_OPTIONS;
}

/** With a Range, hapi would cut the compressed bytes where it otherwise ignores the header. */
function wouldCompress(request: Request, response: ResponseObject, content: Content): boolean {
    const { headers, statusCode } = response;
    if (request.method === 'head' || request.headers.range || statusCode === 304 || statusCode === 206) {
        return false;
    }

    const isFramed = codingOf(response) || 'content-length' in headers || 'accept-ranges' in headers;
    return !isFramed && isCompressible(request, response, content);
}

/** By the server's settings, the type and the size. */
export function isCompressible({ server }: Request, response: ResponseObject, content: Content): boolean {
    const { minBytes = Infinity } = server.settings.compression as { minBytes?: number };
    const { mime } = server as unknown as { mime: { type(type: string): { compressible: boolean } } };
    const { data, encoding } = content;
    const isLargeEnough = data.length >= minBytes || Buffer.byteLength(data, encoding) >= minBytes;
    return isLargeEnough && mime.type(contentTypeOf(response)).compressible;
}

/** A `peek` listener is owed the plain bytes. Another auth scheme, such as Hawk, may yet add one to sign them. */
function isObserved(request: Request, response: ResponseObject): boolean {
    const isOtherScheme = request.auth.isAuthenticated && authFactsOf(request).identity === undefined;
    return isOtherScheme || listenedTo.get(response) === true;
}

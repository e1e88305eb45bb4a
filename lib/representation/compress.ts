// hapi compresses through a stream, which for a small body costs ten times the work itself. This does it in
// one call, under hapi's own conditions, and leaves to hapi whatever it could not make look the same.

import { deflateSync, gzipSync, type ZlibOptions } from 'node:zlib';

import type { Request, ResponseObject } from '@hapi/hapi';

import { contentTypeOf, encodingOf, isEncoded } from '../hapi/responses';
import { notesOf, stateOf } from '../state';
import { bytesOf, hasContent, sendAsBytes, type Body } from './body';

/** The event loop waits for the call. docs/performance.md has the measurement behind this size. */
const MAX_BYTES = 64 * 1024;

const COMPRESSORS = { gzip: gzipSync, deflate: deflateSync };

export function compress(request: Request, response: ResponseObject, body: Body): Body | undefined {
    const state = stateOf(request);
    const coding = request.info.acceptEncoding;
    if ((coding !== 'gzip' && coding !== 'deflate') || !hasContent(body) || !wouldCompress(request, response, body) || isObserved(request, response)) {
        return undefined;
    }

    const bytes = (coding === 'gzip' && state.memo?.body === body ? state.memo.gzip : undefined) ?? compressNow(request, response, body, coding);
    if (bytes === undefined) {
        return undefined;
    }

    state.isCompressed = true;
    response.vary('accept-encoding');
    response.compressed(coding);
    return sendAsBytes(response, bytes);
}

function compressNow(request: Request, response: ResponseObject, body: string | Buffer, coding: keyof typeof COMPRESSORS): string | undefined {
    const input = body.length <= MAX_BYTES ? bytesOf(response, body) : body;
    if (input.length > MAX_BYTES) {
        return undefined;
    }

    return COMPRESSORS[coding](input, zlibOptions(request, coding)).toString('latin1');
}

export function zlibOptions(request: Request, coding: string): ZlibOptions {
    // Below 4 KB, Node takes the output's memory from its pool.
    return { chunkSize: 4000, ...(request.route.settings.compression as Record<string, ZlibOptions | undefined>)[coding] };
}

/** With a Range, hapi would cut the compressed bytes where it otherwise ignores the header. */
function wouldCompress(request: Request, response: ResponseObject, body: string | Buffer): boolean {
    const { headers, statusCode } = response;
    if (request.method === 'head' || request.headers.range || statusCode === 304 || statusCode === 206) {
        return false;
    }

    const isFramed = isEncoded(response) || 'content-length' in headers || 'accept-ranges' in headers;
    return !isFramed && isCompressible(request, response, body);
}

/** By the server's settings, the type and the size. */
export function isCompressible({ server }: Request, response: ResponseObject, body: string | Buffer): boolean {
    const { minBytes = Infinity } = server.settings.compression as { minBytes?: number };
    const { mime } = server as unknown as { mime: { type(type: string): { compressible: boolean } } };
    return (body.length >= minBytes || Buffer.byteLength(body, encodingOf(response)) >= minBytes) && mime.type(contentTypeOf(response)).compressible;
}

/** A `peek` listener is owed the plain bytes. Another auth scheme, such as Hawk, may yet add one to sign them. */
function isObserved(request: Request, response: ResponseObject): boolean {
    return (request.auth.isAuthenticated && stateOf(request).identity === undefined) || notesOf(response).hasEvents === true;
}

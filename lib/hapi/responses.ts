// Responses and Boom errors, as hapi documents them.

import { badImplementation, boomify, type Boom } from '@hapi/boom';
import type { Request, ResponseObject } from '@hapi/hapi';

import { dropJsonOptions, requestOf } from './internals';

export type Response = ResponseObject | Boom;

/** The headers that describe one body or its caching. The rest, such as a security policy, also suit a page that replaces it. */
const OF_THE_BODY = [
    /^(?:content-(?!security-policy)|surrogate-)|cache-control$/i,
    /^(?:age|edge-control|etag|expires|last-modified|location|set-cookie|x-accel-expires)$/i
];

export function isError(response: Response): response is Boom {
    return (response as Boom).isBoom;
}

export function statusOf(response: Response): number {
    return isError(response) ? response.output.statusCode : response.statusCode;
}

export function headersOf(response: Response): Record<string, unknown> {
    return isError(response) ? response.output.headers : response.headers;
}

/** The response's headers, over any that were set on the raw response. */
export function headersSoFar(response: ResponseObject): Record<string, unknown> {
    const { res } = requestOf(response).raw;
    return res.getHeaderNames().length > 0 ? Object.assign(res.getHeaders(), response.headers) : response.headers;
}

/** The headers of a response that has failed, as far as its error page should have them too. */
export function headersToCarry(response: Response): Record<string, unknown> {
    return Object.fromEntries(
        Object.entries(headersOf(response)).filter(([name]) => !OF_THE_BODY.some((pattern) => pattern.test(name)))
    );
}

export function toBoom(err: unknown): Boom {
    return err instanceof Error ? boomify(err) : badImplementation('Cannot throw non-error object', err);
}

/** The headers that hapi copies from a returned stream, such as another server's response, by lower-case name. */
export function upstreamHeaders(response: unknown): Record<string, unknown> | undefined {
    // Only a stream's source is read, because reading a hit's would open its entity.
    const sent = response as ResponseObject | null | undefined;
    const isUpstream = sent?.variety === 'stream' && sent.settings.passThrough;
    const headers = isUpstream ? (sent.source as { headers?: object }).headers : undefined;
    return headers && Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]));
}

// hapi documents these two, but its types leave them out.

export function contentTypeOf(response: ResponseObject): string {
    return (response as { contentType?: string | null }).contentType ?? 'application/octet-stream';
}

export function encodingOf(response: ResponseObject): BufferEncoding {
    return (response.settings as unknown as { encoding: BufferEncoding }).encoding;
}

/** The content coding that the body already has, if any. */
export function codingOf({ headers, settings }: ResponseObject): unknown {
    return headers['content-encoding'] ?? (settings as { compressed?: unknown }).compressed;
}

/**
 * Readies the type of an entity that is to become a page. A JSON type is the entity's, and goes. Any other is the page's.
 * A plugin such as blankie adds its policy only if the header is absent or exactly `text/html`, so a charset moves out of it.
 */
export function dropEntityType(response: ResponseObject): void {
    const type = String(response.headers['content-type']);
    const isJson = /^[^;]*[/+]json\b/i.test(type);
    const charset = /^text\/html; *charset=([\w-]+)$/i.exec(type)?.[1];
    if (!(isJson || charset) || response.variety !== 'plain' || typeof response.source === 'string') {
        return;
    }

    if (charset) {
        response.type('text/html').charset(charset);
    } else {
        delete response.headers['content-type'];
    }
}

interface JsonOptions {
    replacer?: Parameters<typeof JSON.stringify>[1] | null;
    space?: number | null;
    suffix?: string | null;
    escape?: boolean;
}

/** The text that hapi would send for the value, by the response's and the route's `json` settings. */
export function serialize(request: Request, response: ResponseObject, value: unknown): string {
    const route = request.route.settings.json as JsonOptions;
    const own = (response.settings.stringify ?? route) as JsonOptions;
    const json = JSON.stringify(value, own.replacer ?? route.replacer, own.space ?? route.space ?? undefined) as
        string | undefined;
    const text = (json ?? '') + (own.suffix ?? route.suffix ?? '');

    dropJsonOptions(response);
    return route.escape
        ? text.replace(/[<>&\u2028\u2029]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
        : text;
}

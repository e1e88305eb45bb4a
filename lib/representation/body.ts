import type { Readable } from 'node:stream';

import type { Request, ResponseObject } from '@hapi/hapi';

import { produceBody, requestOf } from '../hapi/internals';
import { encodingOf } from '../hapi/responses';
import { isThenable } from '../options/results';
import { notesOf, stateOf } from '../state';
import { restoreConditions } from './conditions';
import { serialize } from './json';

export type Body = string | Buffer | Readable | null;

/** What has been worked out from a stored body, so that it need not be again. */
export interface BodyMemo {
    readonly body: Body;
    readonly hash: string;

    /** As a Latin-1 string. */
    readonly gzip: string | undefined;
}

/** Runs the body steps when hapi is about to send the response. `render` gives the body of a page that is rendered only then. */
export function watchBody(response: ResponseObject, render?: () => Promise<Body>): void {
    const notes = notesOf(response);
    if (notes.isWatched && !render) {
        return;
    }

    const request = requestOf(response);
    const finish = (source: unknown) => stateOf(request).suite.lifecycle.runBody(request, response, source);

    notes.isWatched = true;
    produceBody(response, (original) => {
        restoreConditions(request);
        const source = (render ?? original)();
        return isThenable(source) ? source.then(finish) : finish(source);
    });
}

/** An entity becomes the JSON that hapi would send. */
export function toBody(request: Request, response: ResponseObject, source: unknown): Body {
    return response.variety === 'plain' && source !== null && typeof source !== 'string' ? serialize(request, response, source) : source as Body;
}

/** False for a stream too. */
export function hasContent(body: Body): body is string | Buffer {
    return (typeof body === 'string' || Buffer.isBuffer(body)) && body.length > 0;
}

export function discard(body: Body): void {
    (body as Partial<Readable> | null)?.destroy?.();
}

export function bytesOf(response: ResponseObject, body: string | Buffer): Buffer {
    if (typeof body !== 'string') {
        return body;
    }

    const notes = notesOf(response);
    if (notes.encoded?.text !== body) {
        notes.encoded = { text: body, bytes: Buffer.from(body, encodingOf(response)) };
    }

    return notes.encoded.bytes;
}

/** Without the view plugin, nothing is known of a view's template or context. */
export function isForeignView(response: ResponseObject): boolean {
    return (response.variety as string) === 'view' && !notesOf(response).isRenderedHere;
}

/** hapi would serialise a Buffer from a response that began as an entity. A Latin-1 string is the same bytes. */
export function sendAsBytes(response: ResponseObject, latin1: string): string {
    response.encoding('latin1');
    return latin1;
}

/** Spares hapi from measuring and encoding a text whose bytes are at hand. */
export function reuseBytes(_: Request, response: ResponseObject, body: Body): Body | undefined {
    const { encoded } = notesOf(response);
    return encoded?.text === body ? sendAsBytes(response, encoded.bytes.toString('latin1')) : undefined;
}

// Records what a handler gives, and gives it again on a hit. Extensions then see the same kind of response as on a miss,
// with the same headers, and each makes its change to it once.

import type { Request, ResponseObject } from '@hapi/hapi';

import { copyOf, openCopy, ownValues } from '../../../../lib/body/copy';
import { deferredResponse } from '../../../../lib/hapi/deferred-source';
import { cookieOrders, entityOptionsOf, isTakeover, setEntityOptions } from '../../../../lib/hapi/internals';
import { isSignedIn } from '../../../../lib/request/users';
import type { Answer, HeaderValues } from '../entries/entry';
import { earlierValues, recordNotes, restoreNotes, type EarlierValues } from './notes';

/** They describe one response's way to the client. */
const NOT_REPLAYED = /^(?:age|cache-status)$/i;

/** A request as it was before its handler, and any `pre` methods that a hit skips. */
export interface Before {
    readonly rawHeaders: Readonly<Record<string, unknown>>;
    readonly cookies: readonly object[];
    readonly entityOptions: object | null;
    readonly values: EarlierValues;
}

export function noteBefore(request: Request): Before {
    return {
        rawHeaders: request.raw.res.getHeaders(),
        cookies: cookieOrders(request),
        entityOptions: entityOptionsOf(request),
        values: earlierValues(request)
    };
}

/** A string is why the answer cannot be given again. */
export function recordAnswer(request: Request, response: ResponseObject, before: Before): Answer | string {
    const { variety, source, statusCode, settings } = response;
    if (variety === 'stream') {
        return 'stream';
    }

    const headers = toHeaderValues(response.headers);
    const rawHeaders = toHeaderValues(changes(request.raw.res.getHeaders(), before.rawHeaders));
    const hasOrderedCookie = cookieOrders(request).some((order) => !before.cookies.includes(order));
    if (
        hasOrderedCookie ||
        Object.keys({ ...headers, ...rawHeaders }).some((name) => name.toLowerCase() === 'set-cookie')
    ) {
        return 'set-cookie';
    }

    const isText = Buffer.isBuffer(source) || (variety === 'plain' && typeof source === 'string');
    const { json, ...copy } = isText
        ? { json: (source as Buffer).toString('latin1') }
        : copyOf(withoutEngine(response));

    // What a user's request has left may well be that user's, even if the response is the same for all.
    const notes = recordNotes(request, response, before.values);
    const isUsers = isSignedIn(request) || request.raw.req.headers.authorization !== undefined;
    if (isUsers && notes.some(([place]) => place.startsWith('request'))) {
        return 'left-on-request';
    }

    return {
        status: statusCode ?? undefined,
        isTakeover: isTakeover(response),
        variety,
        text: json,
        copy: isText ? undefined : (copy as Answer['copy']),
        headers,
        rawHeaders,
        entityOptions: entityOptionsOf(request) === before.entityOptions ? undefined : toEntityOptions(request),
        settings: Object.assign({}, settings, { stringify: settings.stringify && { ...settings.stringify } }),
        notes
    };
}

/** `isBodyReady` says whether the body will be sent without a look at the source. */
export function replayAnswer(
    request: Request,
    answer: Answer,
    isBodyReady: (response: ResponseObject) => boolean
): ResponseObject {
    const { text, copy, variety } = answer;
    const open = () =>
        copy
            ? openCopy(Object.assign({ json: text }, copy))
            : variety === 'buffer'
              ? Buffer.from(text, 'latin1')
              : text;
    const isObject = copy !== undefined && (text.startsWith('{') || text.startsWith('['));

    const response = isObject
        ? deferredResponse(request, variety, open, isBodyReady)
        : request.generateResponse(open() as object, { variety });

    // hapi changes a response's JSON options in place, so each response gets its own.
    const { stringify } = answer.settings;
    Object.assign(response.settings, answer.settings, stringify && { stringify: { ...stringify } });
    restoreHead(request, response, answer);
    restoreNotes(request, response, answer.notes);
    return answer.isTakeover ? response.takeover() : response;
}

/** Gives a response the answer's status, headers and validators. */
export function restoreHead(request: Request, response: ResponseObject, answer: Answer): void {
    const { status, headers, rawHeaders, entityOptions } = answer;
    if (entityOptions) {
        setEntityOptions(request, entityOptions);
    }

    if (status !== undefined) {
        response.code(status);
    }

    for (const [name, value] of Object.entries(headers)) {
        response.headers[name] = Array.isArray(value) ? [...value] : (value as string);
    }

    for (const [name, value] of Object.entries(rawHeaders)) {
        request.raw.res.setHeader(name, Array.isArray(value) ? [...value] : value);
    }
}

/** Of a view, only what the handler passed. Its context's getters stay uncalled, as a template may never ask for them. */
function withoutEngine({ variety, source }: ResponseObject): unknown {
    if ((variety as string) !== 'view') {
        return source;
    }

    const { template, context, options } = source as Record<string, object | undefined>;
    return {
        template,
        context: context?.constructor === Object ? ownValues(context) : context,
        options,
        compiled: { settings: {} }
    };
}

function toEntityOptions(request: Request): object {
    const { vary, ...validators } = entityOptionsOf(request) as { vary?: boolean };
    return { ...toHeaderValues(validators), vary };
}

function changes(now: object, before: Readonly<Record<string, unknown>>): Record<string, unknown> {
    return Object.fromEntries(Object.entries(now).filter(([name, value]) => value !== before[name]));
}

/** Each value as Node would write it. A URL or a Date would not survive as itself. */
function toHeaderValues(headers: object): HeaderValues {
    const toValue = (value: unknown) =>
        Array.isArray(value) ? value.map(String) : typeof value === 'number' ? value : String(value);
    const sent = Object.entries(headers).filter(([name, value]) => value !== undefined && !NOT_REPLAYED.test(name));
    return Object.fromEntries(sent.map(([name, value]) => [name, toValue(value)]));
}

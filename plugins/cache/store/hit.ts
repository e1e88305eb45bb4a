// A response from the store: first as the handler's answer, then as a body once every extension has seen it.
// Extensions see the same kind of response as on a miss, with the same headers, and each makes its change to it once.

import type { Request, ResponseObject } from '@hapi/hapi';

import { openCopy } from '../../../lib/copy';
import { deferredResponse, isStandIn } from '../../../lib/hapi/deferred-source';
import { setEntityOptions } from '../../../lib/hapi/internals';
import { encodingOf, serialize } from '../../../lib/hapi/responses';
import { watchBody } from '../../../lib/pipeline/body-steps';
import { pluginsOf } from '../../../lib/pipeline/steps';
import { noteAnswer } from '../../../lib/request/route-answer';
import { fillsOf } from '../../../lib/request/shell';
import { stateOf } from '../../../lib/request/state';
import { Content, toContent } from '../../../lib/response/content';
import { recordOf } from '../record';
import type { Answer, Copied } from './answer';
import type { Entry } from './entry';

/** In place of the handler. The entity passes through `onOpen` as it is opened. */
export function replay(request: Request, entry: Entry, onOpen: (entity: unknown) => unknown): ResponseObject {
    const { answer } = entry;
    const { text, variety, settings } = answer;

    let opened: Copied | undefined;
    const open = () => (opened ??= openCopy(answer.copy) as Copied);
    const response =
        text === undefined
            ? deferEntity(request, entry, () => onOpen(open()[0]))
            : request.generateResponse(variety === 'buffer' ? Buffer.from(text as string, 'latin1') : text, {
                  variety
              });

    // Whoever reads these values may reach the entity through them, so that counts as read too.
    const read = () => {
        void response.source;
        return open();
    };

    for (const name of answer.hasValues ? ['app', 'plugins'] : []) {
        defineLazily(response, name, () => read()[1].response[name]);
    }

    for (const [index, name] of answer.pre?.entries() ?? []) {
        defineLazily(request.pre, name, () => read()[2 + index]);
        defineLazily(request.preResponses, name, () => request.generateResponse(request.pre[name] as object).code(200));
    }

    // hapi changes a response's JSON options in place, so each response gets its own.
    Object.assign(response.settings, settings, settings.stringify && { stringify: { ...settings.stringify } });
    replayHeaders(request, response, answer);
    replayPresentation(request, response, entry);

    // Only the body steps can give this response its body or new nonces.
    // Our `onPreResponse` would ask for those steps, but another extension can make hapi skip it.
    if (isRenderedOutside(entry) || entry.nonces.length > 0) {
        watchBody(response);
    }

    return noteAnswer(request, answer.isTakeover ? response.takeover() : response);
}

/** Gives a response the answer's status and headers, with those that `h.entity()` adds. */
export function replayHeaders(request: Request, response: ResponseObject, answer: Answer): void {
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

/** Gives a response what the plugins made of the entry's answer: its validators, tags and page. */
export function replayPresentation(request: Request, response: ResponseObject, entry: Entry): void {
    const record = recordOf(request);
    record.storedInputs = entry.inputs;
    record.resource = entry.resource;
    record.tags = entry.tags;
    pluginsOf(request).view?.showAgain(request, response, entry.presentation);
}

/** A response whose entity is opened only if somebody reads it. */
function deferEntity(request: Request, entry: Entry, open: () => unknown): ResponseObject {
    // Only a plain response's body is made from its source. The kept JSON will do, unless somebody has asked for other JSON.
    const isBodyReady = (response: ResponseObject) =>
        response.variety !== 'plain' ||
        (stateOf(request).watched === response &&
            !response.settings.stringify &&
            encodingOf(response) === entry.encoding &&
            isPlainJson(request, entry));

    return deferredResponse(request, entry.answer.variety, open, isBodyReady);
}

/** Whether the body is the entity's JSON under the route's options. On the miss, an extension may have changed either. */
function isPlainJson(request: Request, entry: Entry): boolean {
    const json = () => serialize(request, request.generateResponse(null), openCopy(entry.answer.copy)[0]);
    return (entry.isPlainJson ??= json() === entry.body.text);
}

function defineLazily(owner: object, name: string, make: () => unknown): void {
    const set = (value: unknown) => {
        Object.defineProperty(owner, name, { value, writable: true });
        return value;
    };

    Object.defineProperty(owner, name, { configurable: true, enumerable: true, get: () => set(make()), set });
}

/** A view without the view plugin, whose body only vision could make again. */
function isRenderedOutside({ answer: { variety }, presentation }: Entry): boolean {
    return variety === 'view' && !presentation.page;
}

/** The body of the response that `replay` gave. It is the kept one, unless an extension has changed the source. */
export function replayedContent(
    request: Request,
    response: ResponseObject,
    source: unknown,
    entry: Entry
): Content | undefined {
    const { body, answer, presentation } = entry;
    const keptContent = () => new Content({ shell: body.shell, fills: fillsOf(body.shell, []) }, body.encoding, body);

    if (entry.contentType) {
        response.header('content-type', entry.contentType, { override: false });
    }

    if ((isStandIn(source) && response.variety === 'plain') || isRenderedOutside(entry)) {
        return keptContent();
    }

    if (answer.variety === 'view') {
        response.encoding(body.encoding as 'utf8');
    }

    const content = toContent(request, response, source);
    if (content?.encoding !== body.encoding) {
        return content;
    }

    if (presentation.page) {
        const { html } = stateOf(request).view;
        return html?.shell === body.shell && html.text === source ? new Content(html, body.encoding, body) : content;
    }

    return content.data.toString('latin1') === body.text ? keptContent() : content;
}

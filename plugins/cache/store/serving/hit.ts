// A response from the store: first as the handler's answer, then as a body once every extension has seen it.

import { randomBytes } from 'node:crypto';

import type { Request, ResponseObject } from '@hapi/hapi';

import { Content } from '../../../../lib/body/content';
import { fillsOf } from '../../../../lib/body/shell';
import { peekSource, UNREAD } from '../../../../lib/hapi/deferred-source';
import { replaceSource, skipResponseSchema } from '../../../../lib/hapi/internals';
import { headersSoFar } from '../../../../lib/hapi/responses';
import { noncesOf, swapNonces } from '../../../../lib/http/csp';
import { isWatched, watchBody } from '../../../../lib/pipeline/body';
import { pluginsOf } from '../../../../lib/pipeline/steps';
import { toContent } from '../../../../lib/representation/to-content';
import { noteAnswer } from '../../../../lib/request/route-answer';
import { viewFactsOf } from '../../../../lib/request/view-facts';
import { recordOf } from '../../record';
import type { Entry } from '../entries/entry';
import { replayAnswer, restoreHead } from './answer';

/** In place of the handler. */
export function replay(request: Request, entry: Entry): ResponseObject {
    // Only an entity's body is made from its source. The kept JSON will do for it, unless an extension has asked for other JSON.
    const isBodyReady = (response: ResponseObject) => {
        return (
            entry.answer.variety !== 'plain' ||
            (entry.isAsAnswered && isWatched(response) && !response.settings.stringify)
        );
    };

    const response = replayAnswer(request, entry.answer, isBodyReady);
    handBack(request, response, entry);

    // The entity has passed the schema before. Only a schema that changes it need run again.
    if (!(request.route.settings.response?.modify && entry.answer.copy?.isExact)) {
        skipResponseSchema(request);
    }

    // Only the body steps can give this response its body or new nonces.
    // Our `onPreResponse` would ask for those steps, but another extension can make hapi skip it.
    if (isRenderedOutside(entry) || entry.nonces.length > 0) {
        watchBody(response);
    }

    return noteAnswer(request, response);
}

/** In place of a page that has failed to render. */
export function replayOnto(request: Request, response: ResponseObject, entry: Entry): void {
    restoreHead(request, response, entry.answer);
    handBack(request, response, entry);
}

function handBack(request: Request, response: ResponseObject, { inputs, resource, tags, presentation }: Entry): void {
    const record = recordOf(request);
    record.storedInputs = inputs;
    record.resource = resource;
    record.tags = tags;
    pluginsOf(request).view?.showAgain(request, response, presentation);
}

/** A response of another plugin's variety, such as a view without the view plugin, whose body only that plugin could make again. */
function isRenderedOutside({ answer: { variety }, presentation }: Entry): boolean {
    return variety !== 'plain' && variety !== 'buffer' && !presentation.page;
}

/** The body of a hit, with new nonces. `isReplayed` is false if an extension has put a response of its own in the place of ours. */
export function hitContent(
    request: Request,
    response: ResponseObject,
    source: unknown,
    entry: Entry,
    isReplayed: boolean
) {
    const content = isReplayed
        ? replayedContent(request, response, source, entry)
        : toContent(request, response, source);
    if (!content || entry.nonces.length === 0) {
        return content;
    }

    const renewed = content.withSwappedNonces(renewNonces(request, response, entry));

    // `server.inject()` gives a text source as its `result`.
    if (typeof peekSource(response) === 'string') {
        replaceSource(response, renewed.data);
    }

    return renewed;
}

/** The body of the response that `replay` gave. It is the kept one, unless an extension has changed the source. */
function replayedContent(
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

    if (source === UNREAD || isRenderedOutside(entry)) {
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
        const { html } = viewFactsOf(request);
        return html?.shell === body.shell && html.text === source ? new Content(html, body.encoding, body) : content;
    }

    return content.data.toString('latin1') === body.text ? keptContent() : content;
}

/**
 * Chooses a nonce for each one of the kept response: the one that an extension has given this response, or else a random one.
 * It puts them into the headers, and gives the new nonce for each old one.
 */
function renewNonces(request: Request, response: ResponseObject, { nonces }: Entry): Map<string, string> {
    const swaps = new Map<string, string>();
    const current = noncesOf(headersSoFar(response));
    for (const [directive, old] of nonces) {
        const given = current.get(directive) ?? old;
        swaps.set(
            old,
            swaps.get(old) ?? (given === old ? randomBytes(old.length).toString('hex').slice(old.length) : given)
        );
    }

    // The handler's own headers may name a nonce: a policy of its own, or a Link that preloads a script.
    const { res } = request.raw;
    const swapOne = (value: unknown) => (typeof value === 'string' ? swapNonces(value, swaps) : (value as string));
    const swap = (value: unknown) => (Array.isArray(value) ? value.map(swapOne) : swapOne(value));
    Object.entries(response.headers).forEach(([name, value]) => (response.headers[name] = swap(value)));
    res.getHeaderNames().forEach((name) => res.setHeader(name, swap(res.getHeader(name))));
    return swaps;
}

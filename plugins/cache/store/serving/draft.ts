// Makes an entry of a response that may be shared. A refusal is the word that Cache-Status gives as its `detail`.

import type { Request, ResponseObject } from '@hapi/hapi';

import type { Content } from '../../../../lib/body/content';
import { copyOf } from '../../../../lib/body/copy';
import { KeptBody } from '../../../../lib/body/kept-body';
import { cutAtNonces, isFragmentHole } from '../../../../lib/body/shell';
import { serialize } from '../../../../lib/hapi/json';
import { isEncoded } from '../../../../lib/hapi/responses';
import type { Nonces } from '../../../../lib/http/csp';
import { isCompressible, zlibOptions } from '../../../../lib/representation/compress';
import { cacheFactsOf } from '../../../../lib/request/cache-facts';
import { inputsToKeep } from '../../../../lib/request/inputs';
import { viewFactsOf } from '../../../../lib/request/view-facts';
import type { Answer, Entry } from '../entries/entry';
import type { Admitted } from './admission';

const MAX_BODY_BYTES = 1024 * 1024;

/** An entity may well be larger than the page that shows a part of it. */
const MAX_ANSWER_LENGTH = 4 * MAX_BODY_BYTES;

/** A shorter nonce could stand in the text by chance, where a hit would replace it too. */
const MIN_NONCE_LENGTH = 8;

export type Draft = Omit<Entry, 'marks'>;

/** A response once every extension has seen it, with what its handler gave. */
export interface Sent {
    readonly answer: Answer;
    readonly response: ResponseObject;
    readonly content: Content;
    readonly nonces: Nonces;
}

export function draftEntry(request: Request, sent: Sent, admitted: Admitted, maxBytes: number): Draft | string {
    const { answer, response, content, nonces } = sent;
    const { page, projection, responseTemplate, isRebound } = viewFactsOf(request);
    const { resource, tags = [] } = cacheFactsOf(request);
    if (isEncoded(response)) {
        return 'encoded';
    }

    // A page is kept as it was rendered. An extension that has changed its HTML since will do so again on a hit.
    const shell = page?.shell ? cutAtNonces(page.shell, nonces) : content.filled.shell;
    const size = shell.pieces.reduce((sum, piece) => sum + Buffer.byteLength(piece, content.encoding), 0);
    if (size > Math.min(maxBytes, MAX_BODY_BYTES) || answer.text.length > MAX_ANSWER_LENGTH) {
        return 'too-large';
    }

    const texts = [
        ...shell.pieces,
        ...shell.holes.filter(isFragmentHole).map(({ path, fallback }) => `${path} ${fallback}`)
    ];
    if (shows([...texts, JSON.stringify([answer.headers, answer.rawHeaders])], admitted.cookieValues)) {
        return 'shows-cookie';
    }

    if (hasFixedNonce(texts, nonces)) {
        return 'csp-nonce';
    }

    const isEntity = !page && response.variety === 'plain' && answer.copy !== undefined;
    const isUnchanged = isEntity && copyOf(response.source).json === (projection?.json ?? answer.text);

    // A copy that is not exact will do only if it is sent as it is. And one that is a string, as of a URL, would be sent as text.
    const isOpaque = isEntity && !(projection ?? answer.copy).isExact;
    if (isOpaque && (!isUnchanged || hasReplacer(request, answer) || answer.text.startsWith('"'))) {
        return 'opaque-entity';
    }

    const gzipOptions = isCompressible(request, response, content) ? zlibOptions(request, 'gzip') : undefined;
    const body = new KeptBody(shell, content.encoding, gzipOptions);

    return {
        // Equal strings become one.
        answer: Object.assign(answer, answer.text === body.text && { text: body.text }),
        presentation: { responseTemplate, isRebound, projection, page: page && Object.assign({}, page, { shell }) },
        body,
        isAsAnswered: isUnchanged && !projection && content.data === plainJson(request, response),
        contentType: answer.variety === 'plain' ? undefined : (response.headers['content-type'] as string | undefined),
        nonces: [...nonces],
        inputs: inputsToKeep(request),
        resource,
        tags,
        bornAt: Date.now() - admitted.age * 1000,
        lifetime: admitted.lifetime
    };
}

/** The entity's JSON under the route's options alone. An extension may have set others for this visitor. */
function plainJson(request: Request, { source }: ResponseObject): string {
    return serialize(request, request.generateResponse(null), source);
}

/** Whether a nonce would stay in the texts, from which the known ones have been cut. */
function hasFixedNonce(texts: readonly string[], nonces: Nonces): boolean {
    const isShort = [...nonces.values()].some(({ length }) => length < MIN_NONCE_LENGTH);

    // A template may have escaped a `/` or `+` of a nonce, and then no hole was made for it.
    const runs = [...nonces.values()]
        .flatMap((nonce) => nonce.split(/[+/]/))
        .filter(({ length }) => length >= MIN_NONCE_LENGTH);

    // A browser may get no nonce in its policy, as old ones do from blankie, while the page has one all the same.
    return isShort || shows(texts, runs) || texts.some((text) => /\snonce=["']?[\w+/-]{16}/.test(text));
}

function shows(texts: readonly string[], values: readonly string[]): boolean {
    return values.some((value) => texts.some((text) => text.includes(value)));
}

/** A replacer sees the entity's own values, such as a Map, of which a copy has only the JSON. */
function hasReplacer(request: Request, { settings }: Answer): boolean {
    return Boolean(settings.stringify?.replacer ?? request.route.settings.json?.replacer);
}

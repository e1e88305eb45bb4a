// The steps on a response's body. They run after every extension, as hapi is about to send it.

import type { Readable } from 'node:stream';

import type { Request, ResponseObject } from '@hapi/hapi';

import { produceBody, requestOf, setVariety } from '../hapi/internals';
import { headersSoFar } from '../hapi/responses';
import { noncesOf, type Nonces } from '../http/csp';
import { stateOf } from '../request/state';
import { compress } from '../response/compress';
import { addValidators, restoreConditions } from '../response/conditions';
import { toContent, type Content } from '../response/content';
import { pluginsOf } from './steps';

/** Makes the body steps run for the response. `render` gives the text of a page that is rendered only as it is sent. */
export function watchBody(response: ResponseObject, render?: () => Promise<string>): void {
    const request = requestOf(response);
    const state = stateOf(request);
    if (state.watched === response && !render) {
        return;
    }

    state.watched = response;
    produceBody(response, async (original) => {
        restoreConditions(request);
        if (!render && (response.variety as string) === 'view') {
            state.isUnknownView = true;
        }

        const source = await (render ?? original)();

        // A page's fragments may have brought cookies, and rendering may have taken long since its own were last checked.
        if (render) {
            await pluginsOf(request).auth?.settleRaces(request, response);
        }

        return runBodySteps(request, response, source);
    });
}

/** Gives what hapi is to send. */
async function runBodySteps(request: Request, response: ResponseObject, source: unknown): Promise<unknown> {
    const { cache, view } = pluginsOf(request);
    const exchange = cache?.exchangeOf(request);

    view?.finishPage(request, response);
    let content = exchange?.content(response, source) ?? toContent(request, response, source);

    const nonces = noncesOf(headersSoFar(response));
    if (nonces.size > 0) {
        content = content?.withSwappedNonces(fragmentNonceSwaps(request, nonces), true).withNonceHoles(nonces);
    }

    content = (await exchange?.miss?.keep(response, content, nonces)) ?? content;

    try {
        addValidators(request, response, content, nonces);
    } catch (refusal) {
        (source as Partial<Readable> | null)?.destroy?.();
        throw refusal;
    }

    return content ? toPayload(request, response, content) : source;
}

function toPayload(request: Request, response: ResponseObject, content: Content): string | Buffer {
    const payload = compress(request, response, content) ?? (content.isEncoded ? content.bytes : content.data);

    if (typeof payload === 'string') {
        response.encoding(content.encoding as 'utf8');
    } else if (response.variety === 'plain') {
        // hapi would turn the bytes into JSON. The header steps undo this before anyone else looks.
        setVariety((stateOf(request).disguised = response), 'buffer');
    }

    return payload;
}

/** Each fragment's request got CSP nonces of its own, but the browser knows only the page's. Gives the page's for each of those. */
export function fragmentNonceSwaps(request: Request, pageNonces: Nonces): Map<string, string> {
    const swaps = new Map<string, string>();

    for (const fragment of stateOf(request).view.assembly?.requests ?? []) {
        for (const [directive, nonce] of noncesOf(fragment.raw.res.getHeaders())) {
            swaps.set(nonce, pageNonces.get(directive) ?? nonce);
        }
    }

    return swaps;
}

// The steps on a response's body. They run after every extension, as hapi is about to send it.

import type { Readable } from 'node:stream';

import type { Request, ResponseObject } from '@hapi/hapi';

import type { Content } from '../body/content';
import { produceBody, requestOf, setVariety } from '../hapi/internals';
import { headersSoFar } from '../hapi/responses';
import { noncesOf, type Nonces } from '../http/csp';
import { isThenable } from '../options/results';
import { compress } from '../representation/compress';
import { restoreConditions } from '../representation/conditions';
import { fragmentNonceSwaps } from '../representation/nonces';
import { toContent } from '../representation/to-content';
import { addValidators } from '../representation/validators';
import { noteOutsideRender } from '../request/inputs';
import { createResponseSlot, createSlot } from '../request/slots';
import { pluginsOf } from './steps';

const watched = createResponseSlot<true>();

/** A plain response that passes for a Buffer while hapi takes its bytes. */
const disguised = createSlot<ResponseObject>();

/** Makes the body steps run for the response. `render` gives the text of a page that is rendered only as it is sent. */
export function watchBody(response: ResponseObject, render?: () => Promise<string>): void {
    if (isWatched(response) && !render) {
        return;
    }

    const request = requestOf(response);
    watched.set(response, true);

    produceBody(response, (original) => {
        restoreConditions(request);
        if (render) {
            return renderAndRun(request, response, render);
        }

        if ((response.variety as string) === 'view') {
            noteOutsideRender(request, 'view');
        }

        const source = original();
        return isThenable(source)
            ? source.then((made) => runBodySteps(request, response, made))
            : runBodySteps(request, response, source);
    });
}

export function isWatched(response: ResponseObject): boolean {
    return watched.get(response) === true;
}

async function renderAndRun(
    request: Request,
    response: ResponseObject,
    render: () => Promise<string>
): Promise<unknown> {
    const html = await render();

    // A page's fragments may have brought cookies, and rendering may have taken long since its own were last checked.
    await pluginsOf(request).auth?.settleRaces(request, response);
    return runBodySteps(request, response, html);
}

/** Gives what hapi is to send. It gives a promise of that only if the store is to keep the response. */
function runBodySteps(request: Request, response: ResponseObject, source: unknown): unknown {
    const { cache, view } = pluginsOf(request);

    view?.finishPage(request, response);
    let content = cache?.storedContent(request, response, source) ?? toContent(request, response, source);

    const nonces = noncesOf(headersSoFar(response));
    if (nonces.size > 0) {
        content = content?.withSwappedNonces(fragmentNonceSwaps(request, nonces)).withNonceHoles(nonces);
    }

    const keeping = cache?.keep(request, response, content, nonces);
    return (
        keeping?.then((kept) => send(request, response, source, kept, nonces)) ??
        send(request, response, source, content, nonces)
    );
}

function send(
    request: Request,
    response: ResponseObject,
    source: unknown,
    content: Content | undefined,
    nonces: Nonces
): unknown {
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
        // hapi would turn the bytes into JSON. `restoreVariety` undoes this before anyone else looks.
        setVariety(disguised.set(request, response), 'buffer');
    }

    return payload;
}

/** As the headers are written. `server.inject()` gives an entity as its `result` only if the response is plain. */
export function restoreVariety(request: Request): void {
    const response = disguised.get(request);
    if (response) {
        setVariety(response, 'plain');
    }
}

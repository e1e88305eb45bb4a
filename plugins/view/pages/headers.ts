// The Content-Type, encoding and cookies of a bound page or an error page.
// As with `h.view`, a type that the handler or an extension has set wins over the manager's `contentType`.

import type { Request, ResponseObject } from '@hapi/hapi';

import { contentTypeOf, dropEntityType } from '../../../lib/hapi/responses';
import { isClearing } from '../../../lib/http/cookies';
import { stateOf } from '../../../lib/request/state';
import { addNotes, notesOn } from '../record';
import type { EngineConfig } from '../templates/vision-internals';

/** Until the last extension has run, `text/html` stands in for the manager's type, because blankie adds its policy to no other. */
export function startType(response: ResponseObject, settings: EngineConfig): void {
    dropEntityType(response);

    if (!notesOn(response).settings) {
        addNotes(response, { settings, hasOwnType: 'content-type' in response.headers });
    }

    response.header('content-type', 'text/html', { override: false });
}

/** After the last extension: gives a page its final type, and takes new cookies off a 500's error page. */
export function finishPage(request: Request, response: ResponseObject): void {
    const { settings } = notesOn(response);
    if (!settings) {
        return;
    }

    response.type(finalType(response, settings));

    // vision would send the manager's `encoding` even under a header that says UTF-8.
    response.encoding(/charset=utf-8/i.test(contentTypeOf(response)) ? 'utf8' : settings.encoding);

    // From 21.4.10 on, hapi's own 500 can clear cookies but sets none. An error page does the same on every version.
    if (response.statusCode === 500 && response !== stateOf(request).answer) {
        const clearing = [response.headers['set-cookie'] ?? []].flat().filter(isClearing);
        Object.assign(response.headers, { 'set-cookie': clearing.length > 0 ? clearing : undefined });
    }
}

export function isHtml(response: ResponseObject, settings: EngineConfig): boolean {
    return /^(?:text\/html|application\/xhtml\+xml)/i.test(finalType(response, settings));
}

function finalType(response: ResponseObject, { contentType }: EngineConfig): string {
    const type = (response.headers['content-type'] as string | undefined) ?? contentType;

    // hapi adds a charset to the stand-in before it asks for the body.
    const isStandIn = notesOn(response).hasOwnType === false && /^text\/html(?:;|$)/.test(type);
    return isStandIn ? contentType : type;
}

// The Content-Type and encoding of a bound page or an error page.
// As with `h.view`, a type that the handler or an extension has set wins over the manager's `contentType`.

import type { ResponseObject } from '@hapi/hapi';

import { contentTypeOf, dropEntityType } from '../../../lib/hapi/responses';
import { notesOn } from '../record';
import type { EngineConfig } from '../templates/vision-internals';

/** Until the last extension has run, `text/html` stands in for the manager's type, because blankie adds its policy to no other. */
export function startType(response: ResponseObject, settings: EngineConfig): void {
    dropEntityType(response);

    const notes = notesOn(response);
    notes.settings ??= settings;
    notes.hasOwnType ??= 'content-type' in response.headers;
    response.header('content-type', 'text/html', { override: false });
}

export function finishType(response: ResponseObject, settings: EngineConfig): void {
    response.type(finalType(response, settings));

    // vision would send the manager's `encoding` even under a header that says UTF-8.
    response.encoding(/charset=utf-8/i.test(contentTypeOf(response)) ? 'utf8' : settings.encoding);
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

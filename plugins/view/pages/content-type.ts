// A page's Content-Type and encoding. As with `h.view`, the handler's or an extension's type wins over the manager's.

import type { ResponseObject } from '@hapi/hapi';

import { contentTypeOf, dropEntityType } from '../../../lib/hapi/responses';
import { createResponseSlot } from '../../../lib/request/slots';
import type { Prepared } from '../templates/vision-internals';

const pageTypes = createResponseSlot<{ settings: Prepared['settings']; hasOwnType: boolean }>();

/** A page without a type of its own is `text/html` to the extensions, because blankie adds its policy to no other type. */
export function startType(response: ResponseObject, settings: Prepared['settings']): void {
    dropEntityType(response);
    pageTypes.set(response, pageTypes.get(response) ?? { settings, hasOwnType: 'content-type' in response.headers });
    response.header('content-type', 'text/html', { override: false });
}

export function finishType(response: ResponseObject): boolean {
    const { settings } = pageTypes.get(response) ?? {};
    if (settings) {
        response.type(typeOf(response, settings));

        // vision would send the manager's `encoding` even under a header that says UTF-8.
        response.encoding(/charset=utf-8/i.test(contentTypeOf(response)) ? 'utf8' : settings.encoding);
    }

    return settings !== undefined;
}

function typeOf(response: ResponseObject, { contentType }: Prepared['settings']): string {
    const type = response.headers['content-type'] as string | undefined;

    // hapi adds the charset to the stand-in before it asks for the body.
    const isStandIn = pageTypes.get(response)?.hasOwnType === false && /^text\/html(?:;|$)/.test(String(type));
    return type === undefined || isStandIn ? contentType : type;
}

export function isHtml(response: ResponseObject, { settings }: Prepared): boolean {
    return /^(?:text\/html|application\/xhtml\+xml)/i.test(typeOf(response, settings));
}

/** Whether the response was to be a page of another type than HTML. */
export function isOtherThanHtml(response: ResponseObject): boolean {
    const page = pageTypes.get(response);
    return page !== undefined && !isHtml(response, page);
}

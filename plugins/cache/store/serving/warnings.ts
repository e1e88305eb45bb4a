// Tells the application, once, of a route that has `store` and gets little from it.

import type { Request } from '@hapi/hapi';

import { logWarning } from '../../../../lib/errors';
import { describeRoute } from '../../../../lib/hapi/routes';
import { isApplicationCookie } from '../../../../lib/request/inputs';

/** A route is warned of when its refusals lead its hits by this many. */
const PATIENCE = 10;

const IGNORE_COOKIES = 'If the response does not depend on a cookie, name it in "store.ignore.cookies"';
const USE_FRAGMENT = 'Move what is personal into a fragment, or set "shareAuthenticated" if all users get the same';
const OWN_HEADER = "The response's own Cache-Control or Age rules it out. Leave that header to the policy";

/** By the `detail` of Cache-Status. A refusal that is not here is no fault of the route's. */
const ADVICE: Readonly<Record<string, string>> = {
    cookie: `Requests carry a cookie that the application defined. ${IGNORE_COOKIES}`,
    'set-cookie': `Responses set a cookie. ${IGNORE_COOKIES}, and let an extension set it and not the handler`,
    'shows-cookie': 'The page shows the value of a cookie, such as a CSRF token. Move that part into a fragment',
    'signed-in': `Requests are signed in. ${USE_FRAGMENT}`,
    personal: `The handler or the template's context finds a user. ${USE_FRAGMENT}`,
    authorization:
        'Requests have an Authorization header. Set "privacy" to public if the response does not depend on it',
    private: OWN_HEADER,
    'no-store': OWN_HEADER,
    'no-cache': OWN_HEADER,
    'no-lifetime': OWN_HEADER,
    'vary-all': 'The response has "Vary: *". Name the headers in "vary", or give "store.key" a function',
    'not-the-handlers':
        "An extension or a pre method replaces the response. Let it change the handler's response instead",
    'no-tags': 'The tags function fails, or an earlier onPreResponse extension takes over. Let it return h.continue',
    'opaque-entity':
        'An extension, a schema or a replacer works on an entity that is not plain data. Return plain objects',
    'left-on-request':
        'For a signed-in user, the handler leaves values on the request. Leave them in response.app instead',
    'csp-nonce':
        'The page shows a nonce that is escaped, shorter than 8 characters or in no CSP header. Use a long one in hex',
    stream: 'The body is a stream or a file. Return text or a Buffer, or remove "store"',
    encoded: 'The handler compresses the body. Leave that to hapi',
    'too-large': 'The body is larger than 1 MB or "store.maxBytes". Send less, or remove "store"',
    'too-many-tags': 'The response has more than 500 tags, or its path more than 32 segments. Use fewer, broader "tags"'
};

export class Warnings {
    /** By route settings. Infinity once the route has been warned of. */
    readonly #leads = new WeakMap<object, number>();

    /** `refusal` is undefined for a response that came from the store or went into it. */
    count(request: Request, refusal: string | undefined): void {
        const { settings } = request.route;
        const advice = refusal && ADVICE[refusal];
        const lead = Math.max((this.#leads.get(settings.plugins as object) ?? 0) + (advice ? 1 : refusal ? 0 : -1), 0);
        this.#leads.set(settings.plugins as object, lead === PATIENCE ? Infinity : lead);

        if (lead === PATIENCE) {
            const names = Object.keys(request.server.states.cookies).filter((name) =>
                isApplicationCookie(request, name)
            );
            const defined = advice?.includes(IGNORE_COOKIES)
                ? ` The application defines: ${names.join(', ') || 'none'}.`
                : '';
            logWarning(
                request.server,
                `${describeRoute(request.route)}: the store keeps refusing (${refusal}). ${advice}.${defined}`
            );
        }
    }
}

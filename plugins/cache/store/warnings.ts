// Tells the application, once, of a route that has `store` and gets little from it.

import type { Request } from '@hapi/hapi';

import { logWarning } from '../../../lib/errors';
import { describeRoute } from '../../../lib/hapi/requests';
import { isApplicationCookie } from '../../../lib/request/inputs';
import { variedValues, type Lookup, type Variation } from './key';

/** Warn once when refusals outnumber hits by this many. */
const MAX_REFUSALS = 10;

/** Warn once when this many entries were made for one visitor after another, with no hit between them. */
const MAX_SPLITS = 20;

const IGNORE_COOKIES = 'If the response does not depend on a cookie, name it in "store.ignore.cookies"';
const USE_FRAGMENT = 'Move what is personal into a fragment, or set "shareAuthenticated" if all users get the same';
const OWN_HEADER = "The response's own Cache-Control or Age rules it out. Leave that header to the policy";

/** By the `detail` of Cache-Status. A refusal that is not here is no fault of the route's. */
const ADVICE: Readonly<Record<string, string>> = {
    cookie: `Requests carry a cookie that the application defined. ${IGNORE_COOKIES}`,
    'set-cookie': `Responses set a cookie. ${IGNORE_COOKIES}, and let an extension both make and set it`,
    'shows-cookie': 'The page shows the value of a cookie, such as a CSRF token. Move that part into a fragment',
    'signed-in': `Requests are signed in. ${USE_FRAGMENT}`,
    personal: `The handler, a route that it injects or the template's context finds a user. ${USE_FRAGMENT}`,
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
        'The response holds an instance of a class, a getter or a function. Return plain data, with ids as strings',
    'left-on-request':
        'The handler, a pre method, or the etag or context function leaves a value on the request. Use response.app, "assign" or an extension, and inject without "app" or "plugins"',
    'changed-entity':
        "An extension changes the entity or a view's type. Do that in the handler, or move what is personal into a fragment",
    'csp-nonce':
        'The page shows a nonce that is escaped, shorter than 8 characters or in no CSP header. Use a long one in hex',
    stream: 'The body is a stream or a file. Return text or a Buffer, or remove "store"',
    encoded: 'The handler compresses the body. Leave that to hapi',
    'too-large':
        'The body is larger than 1 MB or "store.maxBytes", or the entity than 4 MB or about 80,000 values. Return less',
    'too-many-tags': 'The response has more than 500 tags, or its path more than 32 segments. Use fewer, broader "tags"'
};

/** How a route has fared. */
interface Tally {
    /** By how many its refusals outnumber its hits. */
    refusals: number;
    splits: number;

    /** The request that was last kept. */
    last?: { url: string; values: Map<string, unknown> };
    isWarned?: true;
}

export class Warnings {
    readonly #tallies = new WeakMap<object, Tally>();

    countHit(request: Request): void {
        const tally = this.#tallyOf(request);
        tally.refusals = Math.max(tally.refusals - 1, 0);
        tally.splits = 0;
    }

    /** `place` is where the value is that the store cannot keep. */
    countRefusal(request: Request, refusal: string, place: string | undefined): void {
        const advice = ADVICE[refusal];
        if (advice && ++this.#tallyOf(request).refusals === MAX_REFUSALS) {
            const names = Object.keys(request.server.states.cookies).filter((name) =>
                isApplicationCookie(request, name)
            );
            const defined = advice.includes(IGNORE_COOKIES)
                ? ` The application defines: ${names.join(', ') || 'none'}.`
                : '';
            const where = place ? ` at ${printable(place)}` : '';
            this.#warn(request, `the store keeps refusing (${refusal})${where}. ${advice}.${defined}`);
        }
    }

    /** `isVariant` says that the store already knew the address. */
    countKept(lookup: Lookup, variation: Variation, isVariant: boolean): void {
        const { request, url } = lookup;
        const tally = this.#tallyOf(request);
        const { last } = tally;
        const values = new Map([...lookup.addressValues, ...variedValues(lookup, variation)]);

        const isComparable = last && (isVariant || last.url === url.sorted);
        const names = isComparable ? [...new Set([...values.keys(), ...last.values.keys()])] : [];
        const differing = names.filter((name) => values.get(name) !== last?.values.get(name));

        tally.last = { url: url.sorted, values };
        tally.refusals = Math.max(tally.refusals - 1, 0);
        if (differing.length > 0 && ++tally.splits === MAX_SPLITS) {
            const problem = `the store keeps making entries that get no hit. Visitors differ in: ${printable(differing.join(', '))}`;
            this.#warn(request, `${problem}. Name what the response does not depend on in "store.ignore".`);
        }
    }

    #warn(request: Request, message: string): void {
        const tally = this.#tallyOf(request);
        if (!tally.isWarned) {
            tally.isWarned = true;
            logWarning(request.server, `${describeRoute(request.route)}: ${message}`);
        }
    }

    /** A copy of a route's settings, as for a request that skips the schema, has the same `plugins`. */
    #tallyOf({ route }: Request): Tally {
        const key = route.settings.plugins as object;
        const tally = this.#tallies.get(key) ?? { refusals: 0, splits: 0 };
        this.#tallies.set(key, tally);
        return tally;
    }
}

/** The names of cookies and fields may be a visitor's text. */
function printable(names: string): string {
    return names.slice(0, 200).replace(/[^ -~]/g, '?');
}

// The store's key. Its first half, the address, is known from the request and the route.
// Its second half is the request's values for whatever the responses at that address have turned out to vary on.

import { unescape } from 'node:querystring';

import type { Request } from '@hapi/hapi';

import { digest } from '../../../lib/digest';
import { CodedError } from '../../../lib/errors';
import { hostOf, hostsOf, isInjected, purposeOf } from '../../../lib/hapi/requests';
import { acceptanceOf, preferredLanguage } from '../../../lib/http/accept';
import { isSwap, SWAP_HEADERS } from '../../../lib/http/clients';
import { pluginsOf } from '../../../lib/pipeline/steps';
import { stateOf } from '../../../lib/request/state';
import type { Matcher, StoreSettings } from '../policy/store-settings';
import { arrivedHost, seenHeaders, type Cookie } from './credentials';

/** What the responses at one address vary on. Names are in lower case. */
export interface Variation {
    /** The headers that the application named in Vary. Their values count as they are. */
    readonly declared: readonly string[];

    /** The headers that only the plugins named. What counts is what the plugins make of their values. */
    readonly implied: readonly string[];

    /** The page itself looked at the session, so the auth plugin's cookies count. */
    readonly sawSession: boolean;
}

/** A request, as the store looks it up. */
export interface Lookup {
    readonly request: Request;
    readonly settings: StoreSettings;
    readonly cookies: readonly Cookie[];
    readonly headers: Readonly<Record<string, string | undefined>>;
    readonly url: FilteredUrl;
    readonly address: string;

    /** By name, the part of the address in which the visitors of one URL can differ. */
    readonly addressValues: readonly Named[];

    /** The URL, as it was asked for or as it was rewritten, has a parameter that the key leaves out. */
    readonly hasIgnoredParameter: boolean;
}

/** A value that tells responses apart, under a name that a warning can give. */
type Named = readonly [name: string, value: unknown];

const SWAP_NAMES = SWAP_HEADERS.map((name) => name.toLowerCase());

/** `isChecked` tells a response that `pre` methods have let a request with credentials have from one for other requests. */
export function toLookup(
    request: Request,
    settings: StoreSettings,
    cookies: Cookie[],
    ownKey: string,
    isChecked: boolean
): Lookup {
    const headers = seenHeaders(request);
    const header = (name: string, value: unknown): Named => [name, settings.ignoresHeader(name) ? undefined : value];

    // An extension may have rewritten the URL with `setUrl`, and a handler can read either form.
    const url = filterUrl(request.raw.req.url as string, settings.ignoresParameter);
    const rewritten = filterUrl(rewrittenUrl(request), settings.ignoresParameter);

    const addressValues: Named[] = [
        ['host', settings.ignoresHeader('host') ? String(hostsOf(request.route)) : keyHost(request)],
        header('x-forwarded-host', headers['x-forwarded-host']),
        header('x-forwarded-proto', headers['x-forwarded-proto']),
        header('accept-language', preferredLanguage(request)),
        ['the result of "store.key"', ownKey]
    ];

    const address = JSON.stringify([
        url.sorted,
        rewritten.sorted === url.sorted || rewritten.sorted,
        addressValues.map(([, value]) => value),
        stateOf(request).view.format,
        request.auth.mode,
        isChecked,
        settings.id,
        stateOf(request).suite.release,
        pluginsOf(request).view?.fingerprint(request)
    ]);

    const hasIgnoredParameter = url.hadIgnored || rewritten.hadIgnored;
    return { request, settings, cookies, headers, url, address, addressValues, hasIgnoredParameter };
}

function rewrittenUrl(request: Request): string {
    try {
        return request.url.pathname + request.url.search;
    } catch {
        // hapi parses the URL only when asked, and throws for a Host such as `shop.test:99999`. `setUrl` would have parsed it.
        return request.raw.req.url as string;
    }
}

/** In the case in which it was sent, because that is how hapi chooses between virtual hosts. */
function keyHost(request: Request): string {
    const hosts = `${hostOf(request)}\n${arrivedHost(request)}`;

    // Given a whole URL, `server.inject()` adds the default port that a browser leaves out. It would warm a page that nobody asks for.
    return isInjected(request) && !purposeOf(request) ? hosts.replace(/:(?:80|443)$/gm, '') : hosts;
}

/** Short names of the request's address and route, under which the store remembers how their responses have fared. */
export function scopesOf({ address, request }: Lookup): string[] {
    return [digest(address), request.route.path];
}

/** The result of the policy's `store.key`. A failure must not leave requests with a key in common. */
export async function callKeyFunction(request: Request, key: (request: Request) => unknown): Promise<string> {
    let result;
    try {
        result = await key(request);
    } catch (cause) {
        throw Object.assign(new CodedError('IRONBOUND_INVALID_RESULT', "The store's key function threw"), { cause });
    }

    if (typeof result !== 'string') {
        throw new CodedError('IRONBOUND_INVALID_RESULT', "The store's key function must return a string");
    }

    return result;
}

export function toVariation(
    vary: readonly string[],
    declared: readonly string[],
    sawSession: boolean,
    settings: StoreSettings
): Variation {
    const own = new Set(declared.map((name) => name.toLowerCase()));

    // The body is kept without a content coding, and without its fragments, whoever is to fetch them.
    const isMoot = (name: string) => name === 'accept-encoding' || (name === 'surrogate-capability' && !own.has(name));
    const names = vary
        .map((name) => name.toLowerCase())
        .filter((name) => !isMoot(name) && !settings.ignoresHeader(name))
        .sort();

    return {
        declared: names.filter((name) => own.has(name)),
        implied: names.filter((name) => !own.has(name)),
        sawSession
    };
}

export function keyFor(lookup: Lookup, variation: Variation): string {
    const { declared, implied, sawSession } = variation;
    return lookup.address + JSON.stringify([declared, implied, sawSession, variedValues(lookup, variation)]);
}

/** The request's values for what the responses at its address vary on. */
export function variedValues(lookup: Lookup, { declared, implied, sawSession }: Variation): Named[] {
    const { request, cookies, headers } = lookup;
    const values: Named[] = [];

    for (const name of [...declared, ...implied]) {
        const isDeclared = declared.includes(name);

        if (name === 'cookie') {
            const counts = ({ kind }: Cookie) =>
                kind !== 'ignored' && (isDeclared || (kind === 'suite' ? sawSession : kind !== 'analytics'));
            values.push(...cookies.filter(counts).map((cookie): Named => [`the cookie ${cookie.name}`, cookie.value]));

            // A handler that declares Cookie may read the header as it is, with its quotes and its parts that have no name.
            if (isDeclared) {
                const pairs = cookies.filter(counts).map((cookie) => `${cookie.name}=${cookie.value}`);
                values.push([name, cookies.every(counts) ? (headers.cookie ?? '') : pairs.join('; ')]);
            }
        } else if (name === 'accept' && !isDeclared) {
            // A bound route's format is in the address. `response.template()` on another route gives JSON only to those who prefer it.
            values.push([name, acceptanceOf(request).preferred === 'json']);
        } else {
            values.push([
                name,
                !isDeclared && SWAP_NAMES.includes(name) ? isSwap(request.raw.req.headers) : headers[name]
            ]);
        }
    }

    return values;
}

interface FilteredUrl {
    /** The URL without the ignored parameters. */
    readonly url: string;

    /** The same with the parameters in the order of their names. Those of one name keep their order, which a handler can see. */
    readonly sorted: string;
    readonly hadIgnored: boolean;
}

/** For the option `ignore.query`. */
function filterUrl(url: string, isIgnored: Matcher | undefined): FilteredUrl {
    const at = url.indexOf('?');
    if (!isIgnored || at === -1) {
        return { url, sorted: url, hadIgnored: false };
    }

    const all = url
        .slice(at + 1)
        .split('&')
        .map((pair) => ({ pair, name: unescape(pair.replace(/=.*/, '').replaceAll('+', ' ')) }));
    const others = all.filter(({ name }) => !isIgnored(name));
    const path = url.slice(0, others.length > 0 ? at + 1 : at);
    const join = (parameters: typeof all) => path + parameters.map(({ pair }) => pair).join('&');

    return {
        url: join(others),
        sorted: join(others.toSorted((a, b) => Number(a.name > b.name) - Number(a.name < b.name))),
        hadIgnored: others.length < all.length
    };
}

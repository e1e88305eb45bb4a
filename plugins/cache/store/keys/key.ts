// The store's key. Its first half, the address, is known from the request and the route.
// Its second half is the request's values for whatever the responses at that address have turned out to vary on.

import type { Request } from '@hapi/hapi';

import { CodedError } from '../../../../lib/errors';
import { hostsOf } from '../../../../lib/hapi/routes';
import { isInjected, purposeOf } from '../../../../lib/hapi/subrequests';
import { acceptanceOf, preferredLanguage } from '../../../../lib/http/accept';
import { isSwap, SWAP_HEADERS } from '../../../../lib/http/clients';
import { pluginsOf } from '../../../../lib/pipeline/steps';
import { serverFactsOf } from '../../../../lib/request/server-facts';
import { viewFactsOf } from '../../../../lib/request/view-facts';
import type { StoreSettings } from '../../policy/store-settings';
import type { Cookie } from './cookies';
import { filterUrl, type FilteredUrl } from './query';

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
    readonly url: FilteredUrl;
    readonly address: string;

    /** The URL, as it was asked for or as it was rewritten, has a parameter that the key leaves out. */
    readonly hasIgnoredParameter: boolean;
}

const SWAP_NAMES = SWAP_HEADERS.map((name) => name.toLowerCase());

/** `hasRunPre` tells a response whose `pre` methods have let the request through from one for requests that skip them. */
export function toLookup(
    request: Request,
    settings: StoreSettings,
    cookies: Cookie[],
    ownKey: string,
    hasRunPre: boolean
): Lookup {
    const { headers, url: asked } = request.raw.req;
    const counted = (name: string, value: unknown) => (settings.ignoresHeader(name) ? undefined : value);

    // An extension may have rewritten the URL with `setUrl`, and a handler can read either form.
    const url = filterUrl(asked as string, settings.ignoresParameter);
    const rewritten = filterUrl(request.url.pathname + request.url.search, settings.ignoresParameter);

    const address = JSON.stringify([
        url.sorted,
        rewritten.sorted === url.sorted || rewritten.sorted,
        counted('host', hostOf(request)) ?? hostsOf(request.route),
        counted('x-forwarded-host', headers['x-forwarded-host']),
        counted('x-forwarded-proto', headers['x-forwarded-proto']),
        counted('accept-language', preferredLanguage(request)),
        viewFactsOf(request).format,
        ownKey,
        hasRunPre,
        settings.id,
        serverFactsOf(request).release,
        pluginsOf(request).view?.fingerprint(request)
    ]);

    return { request, settings, cookies, url, address, hasIgnoredParameter: url.hadIgnored || rewritten.hadIgnored };
}

/** Given a whole URL, `server.inject()` adds the default port that a browser leaves out. It would warm a page that nobody asks for. */
function hostOf(request: Request): string {
    const host = request.info.host.toLowerCase();
    return isInjected(request) && !purposeOf(request) ? host.replace(/:(?:80|443)$/, '') : host;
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

/** Each value is JSON, so that no two lists of them read the same. */
export function keyFor(lookup: Lookup, variation: Variation): string {
    let key = `${lookup.address} ${variation.sawSession}`;
    for (const name of variation.declared) {
        key += ` ${name}=${JSON.stringify(declaredValue(lookup, name))}`;
    }

    for (const name of variation.implied) {
        key += ` ${name}~${JSON.stringify(impliedValue(lookup, name, variation))}`;
    }

    return key;
}

function declaredValue({ request, cookies }: Lookup, name: string): unknown {
    const hasIgnored = name === 'cookie' && cookies.some(({ kind }) => kind === 'ignored');
    if (!hasIgnored) {
        return request.raw.req.headers[name];
    }

    return (
        cookies
            .filter(({ kind }) => kind !== 'ignored')
            .map((cookie) => `${cookie.name}=${cookie.value}`)
            .join('; ') || undefined
    );
}

function impliedValue({ request, cookies }: Lookup, name: string, { sawSession }: Variation): unknown {
    const { headers } = request.raw.req;

    if (name === 'cookie') {
        const counts = ({ kind }: Cookie) =>
            kind === 'suite' ? sawSession : kind !== 'ignored' && kind !== 'analytics';
        return cookies.filter(counts).map((cookie) => [cookie.name, cookie.value]);
    }

    // A bound route's format is in the address. `response.template()` on another route gives JSON only to those who prefer it.
    if (name === 'accept') {
        return acceptanceOf(request).preferred === 'json';
    }

    return SWAP_NAMES.includes(name) ? isSwap(headers) : headers[name];
}

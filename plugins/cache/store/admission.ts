// Whether a response may be kept. A refusal is the word that Cache-Status gives as its `detail`.

import type { Request, ResponseObject } from '@hapi/hapi';
import { LRUCache } from 'lru-cache';

import { codingOf, headersSoFar } from '../../../lib/hapi/responses';
import { distinctNames, sharedLifetime, splitVary, wholeLife, type Lifetime } from '../../../lib/http/cache-control';
import { cookieName, cookiePair } from '../../../lib/http/cookies';
import type { Nonces } from '../../../lib/http/csp';
import { isFragmentHole } from '../../../lib/request/shell';
import { stateOf } from '../../../lib/request/state';
import { decide } from '../../../lib/response/decide';
import { gatherEvidence } from '../../../lib/response/sharing';
import type { Answer, Recorded } from './answer';
import { carriesCredentials, cookieKind, type Cookie } from './credentials';
import type { Kept } from './entry';
import { scopesOf, toVariation, type Lookup, type Variation } from './key';
import { hasFixedNonce } from './nonces';

/** A shorter value, such as `1` or `true`, is in many a page by chance, and tells nothing of a visitor. */
const MIN_TELLING_LENGTH = 5;

/** The body is searched for each one's value, and the visitor chooses how many there are. */
const MAX_COOKIES = 50;

const MAX_BODY_BYTES = 1024 * 1024;

/** How a route that the response may have injected finds its user. Another auth scheme than ours could read any header. */
export type Injected = 'session' | 'other scheme' | undefined;

interface Admitted {
    readonly lifetime: Lifetime;

    /** In seconds: the Age that the handler relayed. */
    readonly age: number;
    readonly variation: Variation;

    /** The policy's tags and those of the response's own header. */
    readonly tags: readonly string[];

    /** The values of the application's cookies that the request has or gets. A page that shows one is that visitor's own. */
    readonly cookieValues: readonly string[];
}

/**
 * Who the response is for. It asks `decide`, as for a proxy that checks the login and never sees the ignored cookies.
 * A page is judged without its fragments.
 */
export function admit(lookup: Lookup, response: ResponseObject, answer: Answer, injected: Injected): Admitted | string {
    const { request, settings } = lookup;
    const sent = Object.entries(headersSoFar(response)) as [string, string | undefined][];
    const headers = new Map(sent.map(([name, value]) => [name.toLowerCase(), value]));
    const header = (name: string) => headers.get(name)?.toString();

    const allCookies = [headers.get('set-cookie') ?? [], stateOf(request).auth.pendingCookies?.() ?? []].flat();
    const setCookies = allCookies.filter((line) => cookieKind(request, cookieName(line), settings) !== 'ignored');
    if (setCookies.length > 0) {
        return 'set-cookie';
    }

    const received = lookup.cookies.filter(({ kind }) => kind === 'ignored' || kind === 'application');
    if (received.length > MAX_COOKIES) {
        return 'cookie';
    }

    const evidence = gatherEvidence(request, { status: response.statusCode, setCookies, header });
    const sawSession = evidence.sawSession === true || (injected !== undefined && !settings.sharing.shareAuthenticated);
    const decision = decide({
        ...evidence,
        hasAuth: evidence.hasAuth || injected !== undefined,

        // Another scheme, injected or tested, may find a user in any header of a request that would get this response.
        isSignedIn:
            evidence.isSignedIn ||
            injected === 'other scheme' ||
            stateOf(request).hasTestedOtherScheme === true ||
            (injected === 'session' && carriesCredentials(request, lookup.cookies)),
        policy: settings.sharing,

        // The template's context has seen no cookie that counts: exchange.ts lets a request with one pass the store by.
        context: evidence.context === 'none' ? 'none' : 'could'
    });
    if (decision.isPersonal) {
        return 'personal';
    }

    // The answer depends on what the handler has named, also if an extension has taken that out of the header.
    const handlersVary = [answer.headers.vary, answer.rawHeaders.vary].flatMap(splitVary);
    const vary = distinctNames([...decision.vary, ...handlersVary]);
    if (vary.includes('*')) {
        return 'vary-all';
    }

    const hasAuthorization = lookup.headers.authorization !== undefined && !settings.sharing.shareAuthenticated;
    const lifetime = sharedLifetime(decision.cacheControl as string, hasAuthorization);
    if (typeof lifetime === 'string') {
        return lifetime;
    }

    // RFC 9111 section 5.1: of a list the first counts, and an Age that is not a whole number is ignored.
    const age = Number(/^\d+(?=\s*(?:,|$))/.exec(header('age') ?? '')?.[0] ?? 0);
    if (age >= wholeLife(lifetime)) {
        return 'no-lifetime';
    }

    const declared = [...settings.sharing.vary, ...splitVary(header('vary')), ...handlersVary];
    const variation = toVariation(vary, declared, sawSession, settings);
    return {
        lifetime,
        age,
        variation,
        tags: [...new Set(decision.tags)],
        cookieValues: cookieValues(request, received, allCookies)
    };
}

/** What the response shows. `shell` is its body with the known nonces cut out. */
export function whyNotBody(
    response: ResponseObject,
    { answer, values, shell, encoding }: Pick<Kept & Recorded, 'answer' | 'values' | 'shell' | 'encoding'>,
    { cookieValues }: Admitted,
    nonces: Nonces,
    maxBytes: number
): string | undefined {
    if (codingOf(response)) {
        return 'encoded';
    }

    const size = shell.pieces.reduce((sum, piece) => sum + Buffer.byteLength(piece, encoding), 0);
    if (size > Math.min(maxBytes, MAX_BODY_BYTES)) {
        return 'too-large';
    }

    const holes = shell.holes.filter(isFragmentHole).map(({ path, fallback }) => `${path} ${fallback}`);
    const texts = [...shell.pieces, ...holes];

    // An extension may set a cookie from what the handler left in `response.app`, whose strings are all in `values.trace`.
    const replayed = [
        ...texts,
        JSON.stringify([answer.headers, answer.rawHeaders]),
        ...values.trace.filter((step) => typeof step === 'string')
    ];
    if (cookieValues.some((value) => replayed.some((text) => text.includes(value)))) {
        return 'shows-cookie';
    }

    return hasFixedNonce(texts, nonces) ? 'csp-nonce' : undefined;
}

/** Each value as it is sent, and as hapi has decoded it. */
function cookieValues(request: Request, cookies: readonly Cookie[], setCookies: readonly string[]): string[] {
    const received = cookies.flatMap(({ name, value }) => [value, request.state?.[name]]);
    const handedOut = setCookies.map((line) => cookiePair(line).slice(cookieName(line).length + 1));

    // A template escapes some characters, so the longest run of those that none does stands for the value.
    const longestRun = (value: string) =>
        value.split(/[^\w.-]/).reduce((longest, run) => (run.length > longest.length ? run : longest));
    const values = [...new Set([...received.flat(), ...handedOut])].filter((value) => typeof value === 'string');
    return values.map(longestRun).filter(({ length }) => length >= MIN_TELLING_LENGTH);
}

/** To find that an entity is too large costs a walk of it. So where that happens time after time, most responses are not measured. */
export class Oversized {
    /** By address and by route, the refusals in a row. */
    readonly #counts = new LRUCache<string, number>({ max: 1000 });

    /** An address is measured three times, and then every 100th. On a route with ten refusals, a new one waits for its second request. */
    isPaused(lookup: Lookup): boolean {
        const [ofAddress = 0, ofRoute = 0] = scopesOf(lookup).map((scope) => this.#counts.get(scope));
        return ofAddress === 0 ? ofRoute >= 10 : ofAddress >= 3 && ofAddress % 100 !== 0;
    }

    report(lookup: Lookup, isTooLarge: boolean): void {
        for (const scope of scopesOf(lookup)) {
            this.#counts.set(scope, isTooLarge ? (this.#counts.get(scope) ?? 0) + 1 : undefined);
        }
    }
}

// Whether a response may be kept, as far as who it is for goes. A refusal is the word that Cache-Status gives as its `detail`.

import type { ResponseObject } from '@hapi/hapi';

import { headersSoFar } from '../../../../lib/hapi/responses';
import { cookieName, cookiePair } from '../../../../lib/http/cookies';
import { splitVary } from '../../../../lib/http/vary';
import { authFactsOf } from '../../../../lib/request/auth-facts';
import { decide } from '../../../../lib/sharing/decide';
import { gatherEvidence } from '../../../../lib/sharing/evidence';
import { sharedLifetime, wholeLife, type Lifetime } from '../../../../lib/sharing/lifetime';
import { cookieKind } from '../keys/cookies';
import { toVariation, type Lookup, type Variation } from '../keys/key';

/** A shorter value, such as `1` or `true`, is in many a page by chance, and tells nothing of a visitor. */
const MIN_TELLING_LENGTH = 5;

export interface Admitted {
    readonly lifetime: Lifetime;

    /** In seconds: the Age that the handler relayed. */
    readonly age: number;
    readonly variation: Variation;

    /** The policy's tags and those of the response's own header. */
    readonly tags: readonly string[];

    /** The values of the application's cookies that the request has or gets. A page that shows one is that visitor's own. */
    readonly cookieValues: readonly string[];
}

/** It asks `decide`, as for a proxy that checks the login and never sees the ignored cookies. A page is judged without its fragments. */
export function admit(lookup: Lookup, response: ResponseObject): Admitted | string {
    const { request, settings } = lookup;
    const sent = Object.entries(headersSoFar(response)) as [string, string | undefined][];
    const headers = new Map(sent.map(([name, value]) => [name.toLowerCase(), value]));
    const header = (name: string) => headers.get(name)?.toString();

    const allCookies = [headers.get('set-cookie') ?? [], authFactsOf(request).pendingCookies()].flat();
    const setCookies = allCookies.filter((line) => cookieKind(request, cookieName(line), settings) !== 'ignored');
    if (setCookies.length > 0) {
        return 'set-cookie';
    }

    // Any cookie that the context could read is ignored or makes no difference, or the request would have passed the store by.
    const evidence = gatherEvidence(request, { status: response.statusCode, setCookies, header }, undefined);
    const decision = decide({
        ...evidence,
        policy: settings.sharing,
        context: evidence.context === 'none' ? 'none' : 'could'
    });
    if (decision.isPersonal) {
        return 'personal';
    }

    if (decision.vary.includes('*')) {
        return 'vary-all';
    }

    const hasAuthorization =
        request.raw.req.headers.authorization !== undefined && !settings.sharing.shareAuthenticated;
    const lifetime = sharedLifetime(decision.cacheControl as string, hasAuthorization);
    if (typeof lifetime === 'string') {
        return lifetime;
    }

    // RFC 9111 section 5.1: an Age that is not a number is ignored.
    const age = Number(/^\d+/.exec(header('age') ?? '')?.[0] ?? 0);
    if (age >= wholeLife(lifetime)) {
        return 'no-lifetime';
    }

    const declared = [...settings.sharing.vary, ...splitVary(header('vary'))];
    const variation = toVariation(decision.vary, declared, evidence.sawSession, settings);
    return { lifetime, age, variation, tags: decision.tags, cookieValues: cookieValues(lookup, allCookies) };
}

/** Each value as it is sent, and as hapi has decoded it. */
function cookieValues({ request, cookies }: Lookup, setCookies: readonly string[]): string[] {
    const own = cookies.filter(({ kind }) => kind === 'ignored' || kind === 'application');
    const received = own.flatMap(({ name, value }) => [value, request.state?.[name]]);
    const handedOut = setCookies.map((line) => cookiePair(line).slice(cookieName(line).length + 1));

    // A template escapes some characters, so the longest run of those that none does stands for the value.
    const longestRun = (value: string) =>
        value.split(/[^\w.-]/).reduce((longest, run) => (run.length > longest.length ? run : longest));
    const values = [...received.flat(), ...handedOut].filter((value) => typeof value === 'string');
    return values.map(longestRun).filter(({ length }) => length >= MIN_TELLING_LENGTH);
}

// The one decision on sharing: every safety rule, as a pure function. Nothing else chooses a response's
// Cache-Control, Vary, CDN headers or tags, and the store keeps only what this calls shareable.

import {
    CREDENTIAL_HEADERS,
    distinctNames,
    readDirectives,
    strictest,
    toPrivate,
    writeDirectives
} from '../http/cache-control';
import type { Assembly, SharingPolicy } from '../request/state';

export interface Evidence {
    readonly isRead: boolean;
    readonly status: number;

    /** Undefined on a route without a policy, and null where a policy function gave none. */
    readonly policy: SharingPolicy | null | undefined;

    /** The route has auth, of any scheme and in any mode, or `server.auth.test()` was called. */
    readonly hasAuth: boolean;

    /** The route's auth mode is `required`. */
    readonly requiresLogin: boolean;

    /** The request has credentials, of any scheme. */
    readonly isSignedIn: boolean;

    /** The request is signed in by an iron-cookie strategy. */
    readonly hasSession: boolean;

    /** A session cookie was looked for, whether or not there was one. */
    readonly sawSession?: boolean;

    /** The visitor is being sent to the login page. */
    readonly needsLogin?: boolean;

    /** The response holds flash messages. */
    readonly showsFlash?: boolean;

    /** A purge came while the response was being made, so it may show what was purged. */
    readonly isPurged?: boolean;

    /** What kind of cookie the response sets. */
    readonly cookie: 'none' | 'application' | 'session';

    /**
     * Whether a template's per-request context may show a cookie of the application.
     * `could` means that it might for some request, and `personal` that this request has a cookie that the application defined.
     */
    readonly context: 'none' | 'could' | 'personal';

    /** A 304 that was given on a date alone, without knowing the headers of the copy that it confirms. */
    readonly isConfirmedByDate?: boolean;

    /** For a page with fragments, how it came by them, and the decision on each. */
    readonly assembly?: Assembly;
    readonly parts: readonly Decision[];
    readonly tags: readonly string[];

    // The headers so far

    readonly cacheControl: string | undefined;

    /** Who wrote Cache-Control. `fallback` is hapi's `cache.otherwise`, `expiry` its `expiresIn` or `ttl()`, `upstream` a stream. */
    readonly author: 'nobody' | 'fallback' | 'expiry' | 'upstream' | 'application';
    readonly cdn: string | undefined;
    readonly vary: readonly string[];

    /** A returned stream brought caching headers of any kind. */
    readonly hasUpstream: boolean;

    /** There is a Last-Modified and no Expires, from which a browser would guess a lifetime. */
    readonly invitesGuess: boolean;
}

/** The part of a decision that says which caches may keep the response, and for how long. */
interface Control {
    readonly cacheControl: string | undefined;
    readonly cdn: string | undefined;

    /** Which of the other headers for a CDN must go: none, a returned stream's together with its Expires, or all. */
    readonly strips: 'none' | 'upstream' | 'all';
}

export interface Decision extends Control {
    readonly vary: readonly string[];
    readonly tags: readonly string[];
    readonly surrogateControl?: string;

    /** Expires and the CDNs' own lifetime headers must go, because they could outlast a fragment of the page. */
    readonly stripsLifetimes: boolean;

    /** The response was made for this user, whatever its Cache-Control says. */
    readonly isPersonal: boolean;

    /** The route has auth, so the response might be another for a request with other credentials. */
    readonly dependsOnUser: boolean;
}

const NO_STORE: Control = { cacheControl: 'no-store', cdn: undefined, strips: 'all' };

export function decide(evidence: Evidence): Decision {
    const { policy, assembly, parts } = evidence;
    const isSameForAll = policy?.shareAuthenticated === true;

    // A personal context or fragment makes the page private even against the handler's Cache-Control: the handler cannot see them.
    const hasPersonalPart = (evidence.context === 'personal' && !isSameForAll) || parts.some((part) => part.isPersonal);
    const isForOneUser = evidence.isSignedIn && !isSameForAll;

    let control = policy === undefined ? withoutPolicy(evidence) : withPolicy(evidence, policy, isForOneUser);
    if (parts.length > 0) {
        control = withParts(control, parts, evidence.cookie !== 'none');
    }

    // The rules from here on beat the handler's own Cache-Control. A rule that should give way to it belongs in `withPolicy`.
    if (evidence.needsLogin || evidence.showsFlash || evidence.isPurged || assembly?.hasFailed) {
        control = NO_STORE;
    } else if (
        hasPersonalPart ||
        (isForOneUser && (policy !== undefined || evidence.hasSession) && saysPrivate(control))
    ) {
        control = privately(control.cacheControl);
    }

    // A 304 on a date alone sends no Cache-Control or Vary, so the client's copy keeps its own (RFC 9111 section 3.2).
    if (evidence.isConfirmedByDate) {
        control =
            evidence.cookie === 'none'
                ? { cacheControl: undefined, cdn: undefined, strips: 'all' }
                : privately('no-cache');
    }

    return {
        cacheControl: control.cacheControl,
        cdn: control.cdn,
        strips: control.strips,
        stripsLifetimes: parts.length > 0,
        vary: evidence.isConfirmedByDate ? [] : varyOf(evidence, isSameForAll),
        tags:
            control.strips === 'all'
                ? []
                : parts.reduce((tags, part) => [...new Set([...tags, ...part.tags])], evidence.tags),
        surrogateControl: assembly?.isEsi ? announceEsi(control) : undefined,
        isPersonal: isForOneUser || hasPersonalPart || evidence.showsFlash === true,
        dependsOnUser: evidence.hasAuth && !isSameForAll
    };
}

/** The decision for a response of which nothing is known. */
export function forbidden(vary: readonly string[]): Decision {
    return {
        ...NO_STORE,
        stripsLifetimes: true,
        vary,
        tags: [],
        isPersonal: true,
        dependsOnUser: true
    };
}

function withPolicy(evidence: Evidence, policy: SharingPolicy | null, isForOneUser: boolean): Control {
    const { cacheControl, author, cdn } = evidence;
    const setsCookie = evidence.cookie !== 'none';
    const strips = evidence.hasUpstream ? 'upstream' : 'none';

    // The application's own header wins over the policy, unless the response sets a cookie. A returned stream's never does.
    if (author === 'application' || author === 'expiry') {
        return setsCookie || (isForOneUser && author === 'expiry')
            ? privately(cacheControl)
            : { cacheControl, cdn, strips };
    }

    if (!policy || !evidence.isRead || !policy.statuses.has(evidence.status)) {
        return NO_STORE;
    }

    // RFC 9111 section 4.2.2: without a lifetime, a browser would guess one from Last-Modified.
    const lifetime = evidence.invitesGuess && !policy.hasBrowserLifetime ? ', max-age=0' : '';

    // A proxy checks no login. So even a page that all members share stays out of one, unless the policy invites it.
    const isMembersOnly = evidence.requiresLogin && !policy.invitesProxies && !policy.isPrivate;
    const becomesPrivate = setsCookie || isForOneUser || isMembersOnly;

    if (becomesPrivate || policy.isPrivate) {
        return {
            cacheControl: (becomesPrivate ? policy.privateHeader : policy.header) + lifetime,
            cdn: undefined,
            strips: 'all'
        };
    }

    return { cacheControl: policy.header + lifetime, cdn: cdn ?? policy.cdnHeader, strips };
}

/** Sessions stay out of caches without the cache plugin too. Other schemes' routes are left as hapi has them. */
function withoutPolicy({ cacheControl, author, cdn, cookie, hasSession, isSignedIn, hasUpstream }: Evidence): Control {
    if (hasSession || cookie === 'session') {
        if (author === 'nobody' || (author === 'fallback' && cacheControl === 'no-cache')) {
            return NO_STORE;
        }

        if (author !== 'application' || cookie === 'session') {
            return privately(cacheControl);
        }
    }

    if (isSignedIn && hasUpstream) {
        return author === 'application' ? { cacheControl, cdn, strips: 'upstream' } : privately(cacheControl);
    }

    return { cacheControl, cdn, strips: 'none' };
}

/** A page may be kept no longer, and shared no more widely, than any fragment in it. */
function withParts(page: Control, parts: readonly Decision[], setsCookie: boolean): Control {
    const all = [page, ...parts];
    const merged = strictest(all.map(({ cacheControl }) => cacheControl));
    if (setsCookie || forbidsSharing(merged)) {
        return privately(merged);
    }

    const forCdn = all.some(({ cdn }) => cdn)
        ? strictest(all.map(({ cdn, cacheControl }) => cdn ?? cacheControl))
        : undefined;
    return { cacheControl: merged, cdn: forCdn, strips: page.strips };
}

function varyOf(evidence: Evidence, isSameForAll: boolean): readonly string[] {
    const { policy, hasAuth, isSignedIn, sawSession, hasSession, context, parts } = evidence;
    const names = [...evidence.vary];

    if (policy !== undefined && !isSameForAll && (hasAuth || isSignedIn)) {
        names.push(...CREDENTIAL_HEADERS);
    }

    if (!isSameForAll && (sawSession || hasSession || context !== 'none')) {
        names.push('Cookie');
    }

    names.push(...(policy?.vary ?? []));
    for (const part of parts) {
        names.push(...part.vary, ...(part.dependsOnUser ? CREDENTIAL_HEADERS : []));
    }

    return distinctNames(names);
}

/** Whether the application wrote `private` itself. It may still have left a header that a proxy prefers, which must then go. */
function saysPrivate({ cacheControl, strips }: Control): boolean {
    return strips !== 'all' && forbidsSharing(cacheControl as string);
}

function forbidsSharing(header: string): boolean {
    const directives = readDirectives(header);
    return directives.has('private') || directives.has('no-store');
}

/** For the user's own cache only. A header that already says so keeps its spelling. */
function privately(header = 'no-cache'): Control {
    const directives = readDirectives(header);
    const isPrivate =
        directives.get('private') === true && !['public', 's-maxage'].some((name) => directives.has(name));
    return { cacheControl: isPrivate ? header : writeDirectives(toPrivate(directives)), cdn: undefined, strips: 'all' };
}

/** A surrogate that sees Surrogate-Control may ignore Cache-Control, so a ban on sharing is repeated in it. */
function announceEsi({ cacheControl, cdn }: Control): string {
    const directives = readDirectives(cdn ?? cacheControl ?? 'no-cache');
    return ['private', 'no-store', 'no-cache'].some((name) => directives.has(name))
        ? 'no-store, content="ESI/1.0"'
        : 'content="ESI/1.0"';
}

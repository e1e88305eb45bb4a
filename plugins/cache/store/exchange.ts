// One request's way through the store. It comes in where the handler would run, and goes out as hapi sends the body.
// Each state leaves its word in Cache-Status (RFC 9211).
//
//   lookUp ─┬─ pass by ── handler
//           ├─ hit ────── the kept answer ── extensions ── the kept body
//           └─ miss ───── handler ────────── extensions ── keep
//                           └─ 5xx ── the stale answer, as on a hit

import type { Request, ResponseObject } from '@hapi/hapi';

import type { Content } from '../../../lib/body/content';
import { logError } from '../../../lib/errors';
import { isError, statusOf, toBoom, type Response } from '../../../lib/hapi/responses';
import { purposeOf } from '../../../lib/hapi/subrequests';
import type { Nonces } from '../../../lib/http/csp';
import { isFlashDue } from '../../../lib/request/flash';
import { isSignedIn } from '../../../lib/request/users';
import { checkPreconditions, lookUpResource } from '../conditional/preconditions';
import { hasEarlyValidators, type StoredPolicy } from '../policy/policy';
import { recordOf } from '../record';
import type { Found } from './entries/entries';
import { ageOf, isExact, isUsable, type Entry } from './entries/entry';
import { carriesCredentials, cookiesOf, type Cookie } from './keys/cookies';
import { callKeyFunction, toLookup, type Lookup } from './keys/key';
import { Miss, scopesOf } from './miss';
import { hitContent, replay, replayOnto } from './serving/hit';
import { logOutage, type ResponseStore } from './store';

export class Exchange {
    readonly #request: Request;
    readonly #policy: StoredPolicy;
    readonly #store: ResponseStore;
    readonly #cookies: Cookie[];

    /** A `pre` method may be an access check, so a request with credentials runs them all before it looks in the store. */
    readonly runsPreFirst: boolean;

    /** For Cache-Status. The first value stays only if hapi answers before the look-up has, as on a timeout. */
    #status = 'fwd=bypass';
    #detail: string | undefined = 'unfinished';

    #served: Entry | undefined;

    /** The key of a hit's entry. */
    #key: string | undefined;
    #replayed: ResponseObject | undefined;
    #stale: Entry | undefined;
    #miss: Miss | undefined;

    constructor(request: Request, policy: StoredPolicy, store: ResponseStore) {
        this.#request = request;
        this.#policy = policy;
        this.#store = store;
        this.#cookies = cookiesOf(request, policy.store);
        this.runsPreFirst = request.route.settings.pre !== undefined && carriesCredentials(request, this.#cookies);
    }

    /** Whether an entry takes the place of the handler, and of the `pre` methods that have not run. */
    get isServed(): boolean {
        return this.#served !== undefined;
    }

    /** Gives a 304 if the request passes the store by and the client's copy is current. A client's Cache-Control has no say. */
    async lookUp(): Promise<ResponseObject | undefined> {
        const request = this.#request;
        const settings = this.#policy.store;

        const reason = this.#whyPassBy();
        if (reason) {
            return this.#passBy(reason);
        }

        const ownKey = settings.key ? await callKeyFunction(request, settings.key) : '';
        const lookup = toLookup(request, settings, this.#cookies, ownKey, this.runsPreFirst);

        try {
            await this.#find(lookup);
        } catch (err) {
            logOutage(request, err);
            return this.#passBy('store-unavailable');
        }

        return !this.#served && hasEarlyValidators(this.#policy) ? this.#askForVersion() : undefined;
    }

    /** The store needs the whole response of a miss, so its conditions are answered only once that exists. */
    async #askForVersion(): Promise<ResponseObject | undefined> {
        try {
            if (!this.#miss) {
                return await checkPreconditions(this.#request, this.#policy);
            }

            await lookUpResource(this.#request, this.#policy);
            return undefined;
        } catch (err) {
            if (await this.cover(toBoom(err))) {
                return undefined;
            }

            throw err;
        }
    }

    /** Why this request must not be given a kept response. Whether its own response may be kept is for `admit` to say. */
    #whyPassBy(): string | undefined {
        const isSameForAll = this.#policy.shareAuthenticated;
        if (isSignedIn(this.#request) && !isSameForAll) {
            return 'signed-in';
        }

        // The handler may read such a cookie, as through yar, and nothing would show that it has.
        if (!isSameForAll && this.#cookies.some(({ kind }) => kind === 'application')) {
            return 'cookie';
        }

        return isFlashDue(this.#request) ? 'flash' : undefined;
    }

    #passBy(reason: string): Promise<ResponseObject | undefined> | undefined {
        this.#say('fwd=bypass', reason);
        return checkPreconditions(this.#request, this.#policy);
    }

    async #find(lookup: Lookup): Promise<void> {
        const { entries, refreshes, waiting } = this.#store;
        if (purposeOf(this.#request)?.kind === 'refresh') {
            return this.#forward(lookup, await entries.find(lookup));
        }

        // Wait twice at most: the first response tells us its Vary, and may turn out to be another variant than ours.
        for (let waits = 0; ; ++waits) {
            const found = await entries.find(lookup);
            const { entry, key } = found;

            if (
                entry &&
                (isUsable(entry) ||
                    (isUsable(entry, entry.lifetime.whileRevalidating) && refreshes.begin(lookup, key, entry)))
            ) {
                this.#served = entry;
                this.#key = key;
                return this.#say(
                    waits > 0 ? 'fwd=miss; collapsed' : `hit; ttl=${entry.lifetime.fresh - Math.floor(ageOf(entry))}`
                );
            }

            // Nothing may be awaited between finding that nobody leads and taking the lead.
            const wait = waits < 2 ? waiting.join(key, scopesOf(lookup)) : undefined;
            if (!wait || !(await wait)) {
                return this.#forward(lookup, found);
            }
        }
    }

    #forward(lookup: Lookup, found: Found): void {
        const request = this.#request;

        // Nobody sees the response to a refresh, whose failure must show as one.
        this.#stale = purposeOf(request)?.kind === 'refresh' ? undefined : found.entry;

        // A handler may leave the body out for HEAD.
        // A request that has ended while it waited must not make others wait either, and nobody reads its Cache-Status.
        if (request.method !== 'get' || !request.active()) {
            return this.#say('fwd=bypass', 'head');
        }

        // The handler could show the ignored parameter's value, which nobody else must get.
        if (lookup.hasIgnoredParameter) {
            return this.#say(`fwd=${found.miss}`, 'ignored-query');
        }

        this.#say(`fwd=${found.miss}`);
        this.#miss = new Miss(this.#store, lookup, found);
        recordOf(request).mayBeKept = true;
    }

    /** The kept answer, in place of the handler's. */
    replay(): ResponseObject {
        return (this.#replayed = replay(this.#request, this.#served as Entry));
    }

    /** Takes note of the handler's answer, before any extension sees it. */
    record(response: ResponseObject): void {
        this.#miss?.record(response);
    }

    /** Whether there is a stale entry that stale-if-error would allow. */
    get mayCover(): boolean {
        return this.#stale !== undefined && isUsable(this.#stale, this.#stale.lifetime.ifError);
    }

    /** Lets the stale entry stand in for a 5xx, unless it has been purged meanwhile. Returns whether it does. */
    async cover(failure: Response): Promise<boolean> {
        const entry = this.#stale as Entry;
        if (
            statusOf(failure) < 500 ||
            !this.mayCover ||
            !(await this.#store.marks.stand(entry.marks).catch(() => false))
        ) {
            return false;
        }

        if (isError(failure)) {
            logError(this.#request, failure);
        }

        this.#miss?.release();
        this.#miss = undefined;
        this.#served = entry;
        this.#say(`fwd=stale; fwd-status=${statusOf(failure)}`, 'stale-if-error');
        return true;
    }

    /** The same for a page that has failed to render. Extensions have already seen its response, so that one is used. */
    async coverPage(response: ResponseObject, failure: Response): Promise<boolean> {
        const isCovered = this.#stale?.presentation.page !== undefined && (await this.cover(failure));
        if (isCovered) {
            replayOnto(this.#request, (this.#replayed = response), this.#served as Entry);
        }

        return isCovered;
    }

    /** Undefined unless the request is a hit. */
    content(response: ResponseObject, source: unknown): Content | undefined {
        return this.#served && hitContent(this.#request, response, source, this.#served, response === this.#replayed);
    }

    keep(
        response: ResponseObject,
        content: Content | undefined,
        nonces: Nonces
    ): Promise<Content | undefined> | undefined {
        return this.#miss?.keep(response, content, nonces);
    }

    /** As the headers are written. */
    finish(): void {
        const request = this.#request;
        const { res } = request.raw;
        const outcome = this.#miss?.finish(request);

        if (outcome === 'stored') {
            this.#status += '; stored';
            res.setHeader('age', res.getHeader('age') ?? '0');
        } else if (outcome) {
            this.#say(outcome === 'store-unavailable' ? 'fwd=bypass' : this.#status, outcome);
        } else if (this.#served && request.response === this.#replayed) {
            res.setHeader('age', String(Math.floor(ageOf(this.#served))));
        }

        if (this.#key && res.statusCode === 500) {
            this.#distrustCopy(this.#key);
        }

        const own = `hapi-ironbound; ${this.#status}${this.#detail ? `; detail=${this.#detail}` : ''}`;
        const earlier = res.getHeader('cache-status');
        res.setHeader('cache-status', earlier ? `${String(earlier)}, ${own}` : own);
        this.#store.warnings.count(request, this.#detail);
    }

    /**
     * After a hit has ended in a 500. On a hit, extensions get a copy of the handler's entity, which may lack a model's methods.
     * If that was the cause, every hit would fail, so the route keeps no such entity from now on.
     */
    #distrustCopy(key: string): void {
        if (!isExact((this.#served as Entry).answer)) {
            this.#store.needsExactCopies.add(this.#request.route.path);
            this.#store.discard(this.#request, key);
        }
    }

    #say(status: string, detail?: string): void {
        this.#status = status;
        this.#detail = detail;
    }
}

// One request's way through the store. It comes in where the handler would run, and goes out as hapi sends the body.
// Each state leaves its word in Cache-Status (RFC 9211).
//
//   lookUp ─┬─ pass by ── handler
//           ├─ hit ────── the kept answer ── extensions ── the kept body
//           └─ miss ───── handler ────────── extensions ── keep
//                           └─ 5xx ── the stale answer, as on a hit

import type { Request, ResponseObject } from '@hapi/hapi';

import { asPlain, isSameData, type Plain } from '../../../lib/copy';
import { logError } from '../../../lib/errors';
import { isUnread } from '../../../lib/hapi/deferred-source';
import { pinEntityOptions, produceBody } from '../../../lib/hapi/internals';
import { purposeOf } from '../../../lib/hapi/requests';
import { isError, statusOf, toBoom, type Response } from '../../../lib/hapi/responses';
import { isAnswerChecked } from '../../../lib/pipeline/steps';
import { isFlashDue } from '../../../lib/request/flash-due';
import { isSignedIn } from '../../../lib/request/inputs';
import { stateOf } from '../../../lib/request/state';
import { toContent, type Content } from '../../../lib/response/content';
import { hasEarlyValidators, type StoredPolicy } from '../policy/policy';
import { checkPreconditions, lookUpResource } from '../preconditions';
import { recordOf } from '../record';
import { carriesCredentials, cookiesOf, type Cookie } from './credentials';
import type { Found } from './entries';
import { ageOf, isUsable, type Entry } from './entry';
import { replay, replayedContent, replayHeaders, replayPresentation } from './hit';
import { callKeyFunction, toLookup, type Lookup } from './key';
import { Miss } from './miss';
import { renewInRawHeaders, renewNonces } from './nonces';
import { logOutage, type ResponseStore } from './store';

const IN_MEMORY: unknown[] = ['plain', 'buffer', 'view'];

export class Exchange {
    readonly #cookies: Cookie[];

    /** A `pre` method may be an access check, so a request with credentials runs them all before it looks in the store. */
    readonly #isChecked: boolean;

    /** The same where cookies are ignored: a `pre` method may read one, or make up its value. */
    readonly runsPreFirst: boolean;

    /** For Cache-Status. The first value stays only if hapi answers before the store has, as on a timeout. */
    #status = 'fwd=bypass';
    #detail: string | undefined = 'unfinished';

    #served: Entry | undefined;
    #replayed: ResponseObject | undefined;
    #stale: Entry | undefined;

    /** A hit's entity as it was opened, if a page or a `json` function's result was kept of it. */
    #opened: Plain | undefined;

    /** The miss for whose failed page a stale one stands in, as long as no extension changes that miss's entity. */
    #covered: Miss | undefined;

    /** Has the URL fetched without its ignored parameters. */
    #fill: (() => void) | undefined;

    /** Undefined unless the request's response is to be kept if it may be. */
    miss: Miss | undefined;

    constructor(
        private readonly request: Request,
        private readonly policy: StoredPolicy,
        private readonly store: ResponseStore
    ) {
        this.#cookies = cookiesOf(request, policy.store);

        const hasPre = request.route.settings.pre !== undefined;
        this.#isChecked = hasPre && carriesCredentials(request, this.#cookies);
        this.runsPreFirst = this.#isChecked || (hasPre && policy.store.ignoredCookies.length > 0);
    }

    /** Whether an entry takes the place of the handler. */
    get isServed(): boolean {
        return this.#served !== undefined;
    }

    /** Whether it also takes the place of the `pre` methods that have not run. */
    get skipsPre(): boolean {
        return this.#served?.answer.pre !== undefined;
    }

    /** Ahead of `pre` methods that run first. They may read what the policy's functions have left, as without the store. */
    async askForVersionFirst(): Promise<void> {
        if (hasEarlyValidators(this.policy)) {
            await lookUpResource(this.request, this.policy);
        }
    }

    /** Gives a 304 if the request passes the store by and the client's copy is current. A client's Cache-Control has no say. */
    async lookUp(): Promise<ResponseObject | undefined> {
        const request = this.request;
        const settings = this.policy.store;

        const reason = this.#whyPassBy();
        if (reason) {
            return this.#passBy(reason);
        }

        const ownKey = settings.key ? await callKeyFunction(request, settings.key) : '';
        const lookup = toLookup(request, settings, this.#cookies, ownKey, this.#isChecked);

        try {
            await this.#find(lookup);
        } catch (err) {
            logOutage(request, err);
            return this.#passBy('store-unavailable');
        }

        return !this.#served && hasEarlyValidators(this.policy) ? this.#askForVersion() : undefined;
    }

    /** The store needs the whole response of a miss, so its conditions are answered only once that exists. */
    async #askForVersion(): Promise<ResponseObject | undefined> {
        try {
            if (!this.miss) {
                return await checkPreconditions(this.request, this.policy);
            }

            await this.miss.watch(() => lookUpResource(this.request, this.policy));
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
        const isSameForAll = this.policy.shareAuthenticated;

        // hapi names the strategy after a failed `try` too, whose error may say whose credentials those were.
        if ((isSignedIn(this.request) || this.request.auth.strategy) && !isSameForAll) {
            return 'signed-in';
        }

        // The handler may read such a cookie, as through yar, and nothing would show that it has.
        if (!isSameForAll && this.#cookies.some(({ kind }) => kind === 'application')) {
            return 'cookie';
        }

        // The handler may show more for such values, as in a preview, and they are in no key.
        if (stateOf(this.request).hasInjectedValues) {
            return 'left-on-request';
        }

        return isFlashDue(this.request) ? 'flash' : undefined;
    }

    #passBy(reason: string): Promise<ResponseObject | undefined> {
        this.#say('fwd=bypass', reason);
        return checkPreconditions(this.request, this.policy);
    }

    async #find(lookup: Lookup): Promise<void> {
        const { entries, refreshes, waiting } = this.store;
        if (purposeOf(this.request)?.kind === 'refresh') {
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
                return this.#say(
                    waits > 0 ? 'fwd=miss; collapsed' : `hit; ttl=${entry.lifetime.fresh - Math.floor(ageOf(entry))}`
                );
            }

            // Nothing may be awaited between finding that nobody leads and taking the lead.
            const wait = waits < 2 ? waiting.join(lookup, key) : undefined;
            if (!wait || !(await wait)) {
                return this.#forward(lookup, found);
            }
        }
    }

    #forward(lookup: Lookup, found: Found): void {
        const request = this.request;

        // Nobody sees the response to a refresh, whose failure must show as one.
        this.#stale = purposeOf(request)?.kind === 'refresh' ? undefined : found.entry;

        // A handler may leave the body out for HEAD.
        // A request that has ended while it waited must not make others wait either, and nobody reads its Cache-Status.
        if (request.method !== 'get' || !request.active()) {
            return this.#say('fwd=bypass', 'head');
        }

        // The handler could show the ignored parameter's value, which nobody else must get.
        if (lookup.hasIgnoredParameter) {
            // An extension may add the parameter to every request, and so to the fill's own.
            if (purposeOf(request)?.kind !== 'refresh') {
                this.#fill = () => this.store.refreshes.fill(lookup, found.key);
            }

            return this.#say(`fwd=${found.miss}`, 'ignored-query');
        }

        this.#say(`fwd=${found.miss}`);
        this.miss = new Miss(this.store, lookup, found);
    }

    /** The kept answer, in place of the handler's. */
    replay(): ResponseObject {
        const entry = this.#served as Entry;
        const isBound = entry.answer.variety === 'plain' && (entry.page ?? entry.presentation.projection);

        return (this.#replayed = replay(this.request, entry, (entity) => {
            this.#opened ??= isBound ? (asPlain(entity) as Plain) : undefined;
            return entity;
        }));
    }

    /** Whether there is a stale entry that stale-if-error would allow. */
    get mayCover(): boolean {
        return this.#stale !== undefined && isUsable(this.#stale, this.#stale.lifetime.ifError);
    }

    /** The same for a failure of a `pre` method, in whose place the entry must have what it would have assigned. */
    get mayCoverPre(): boolean {
        return this.mayCover && this.#stale?.answer.pre !== undefined;
    }

    /** Lets the stale entry stand in for a 5xx, unless it has been purged meanwhile. Returns whether it does. */
    async cover(failure: Response): Promise<boolean> {
        const entry = this.#stale as Entry;
        if (
            statusOf(failure) < 500 ||
            !this.mayCover ||
            !(await this.store.marks.areUnchanged(entry.marks).catch(() => false))
        ) {
            return false;
        }

        if (isError(failure)) {
            logError(this.request, failure);
        }

        // After a timeout the handler is still running, and could give the old body the new version's ETag.
        if (entry.answer.entityOptions) {
            pinEntityOptions(this.request, entry.answer.entityOptions);
        }

        this.miss?.release();
        this.miss = undefined;
        this.#served = entry;
        this.#say(`fwd=stale; fwd-status=${statusOf(failure)}`, 'stale-if-error');
        return true;
    }

    /** The same for a page that has failed to render. Extensions have already seen its response, so that one is used. */
    async coverPage(response: ResponseObject, failure: Response): Promise<boolean> {
        const { request, miss } = this;
        const { answer, view } = stateOf(request);
        const stale = this.#stale;

        // Only a miss knows what the handler gave. A hit has none, and is rendered only if the kept page does not fit.
        if (!miss || !stale?.page || response !== answer) {
            return false;
        }

        // Another status, such as 410, says that the stale page is no longer true.
        if (response.statusCode !== (stale.answer.status ?? 200)) {
            return false;
        }

        // An extension may have chosen the entity or the template for one of the two visitors alone.
        const isRebound = view.isRebound || stale.presentation.isRebound;
        const isForOneVisitor = isRebound || miss.isEntityChanged || stale.isEntityChanged;

        // Extensions and the schema have passed the new answer. They might have redacted or refused another.
        const isRepeat = miss.repeats(stale.answer);
        if (isForOneVisitor || (!isRepeat && isAnswerChecked(request)) || !(await this.cover(failure))) {
            return false;
        }

        // A repeat has these headers already, as the extensions have left them.
        if (!isRepeat) {
            replayHeaders(request, response, stale.answer);
        }

        this.#covered = miss;
        replayPresentation(request, (this.#replayed = response), stale);
        return true;
    }

    /** Whether a bound response's entity is the one that the store has, or is about to keep. */
    hasSameEntity(response: ResponseObject, entity: () => unknown): boolean {
        const entry = this.#served;
        if (!entry || this.#covered) {
            return (this.#covered ?? this.miss)?.isAnswered(entity()) ?? false;
        }

        // Once it has been opened, an extension may hold the entity, and change it without reading the response again.
        const { text } = entry.answer;
        const isSameUnopened = () => (text === undefined ? isUnread(response) : entity() === text);
        const isSame = () => (this.#opened ? isSameData(this.#opened, entity()) : isSameUnopened());
        return !entry.isEntityChanged && isSame();
    }

    afterExtensions(response: Response): void {
        const request = this.request;
        if (this.miss && !isError(response)) {
            this.miss.typeBeforeBody = response.headers['content-type'];
        }

        // The body steps do not run for a response that an extension has put in the place of ours after the plugins' turn.
        if (
            this.#replayed &&
            this.#served?.nonces.length &&
            !isError(response) &&
            stateOf(request).watched !== response
        ) {
            produceBody(response, async (original) => {
                const source = await original();
                const content = this.content(response, source);
                return content ? (Buffer.isBuffer(source) ? content.bytes : content.data) : source;
            });
        }
    }

    /** Undefined unless the request is a hit. */
    content(response: ResponseObject, source: unknown): Content | undefined {
        const entry = this.#replayed && this.#served;
        if (!entry) {
            return undefined;
        }

        // An extension may have put a response of its own in the place of ours, and made it of ours.
        const content =
            response === this.#replayed
                ? replayedContent(this.request, response, source, entry)
                : toContent(this.request, response, source);
        return entry.nonces.length > 0 ? renewNonces(response, content, entry) : content;
    }

    /** As the headers are written. */
    finish(): void {
        const request = this.request;
        const { res } = request.raw;
        const outcome = this.miss?.finish();

        if (outcome === 'stored') {
            this.#status += '; stored';
            res.setHeader('age', res.getHeader('age') ?? '0');
        } else if (outcome) {
            this.#say(outcome === 'store-unavailable' ? 'fwd=bypass' : this.#status, outcome);
        } else if (this.#served && !this.#replayed) {
            this.#say('fwd=bypass', 'unfinished');
        } else if (this.#served && request.response === this.#replayed) {
            res.setHeader('age', String(Math.floor(ageOf(this.#served))));
        } else if (this.#served?.nonces.length) {
            renewInRawHeaders(res, this.#served);
        }

        // An injected request holds its whole response in memory, so none is sent for a file or a stream.
        if (res.statusCode === 200 && IN_MEMORY.includes((request.response as ResponseObject | null)?.variety)) {
            this.#fill?.();
        }

        // The response may be older than the purge, so no proxy must keep it either.
        recordOf(request).isPurged = outcome === 'purged';

        const own = `hapi-ironbound; ${this.#status}${this.#detail ? `; detail=${this.#detail}` : ''}`;
        const earlier = res.getHeader('cache-status');
        res.setHeader('cache-status', earlier ? `${String(earlier)}, ${own}` : own);

        if (this.#detail) {
            this.store.warnings.countRefusal(request, this.#detail, this.miss?.placeOf(this.#detail));
        } else if (this.#served) {
            this.store.warnings.countHit(request);
        }
    }

    #say(status: string, detail?: string): void {
        this.#status = status;
        this.#detail = detail;
    }
}

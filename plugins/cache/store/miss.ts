// A request that the store could not answer: its handler runs, and the response is kept if it may be.

import { isDeepStrictEqual } from 'node:util';

import type { Request, ResponseObject } from '@hapi/hapi';

import { isSameData, type Refusal } from '../../../lib/copy';
import { splitVary, wholeLife } from '../../../lib/http/cache-control';
import type { Nonces } from '../../../lib/http/csp';
import { inputsOf } from '../../../lib/request/inputs';
import { cutAtNonces, isSameText } from '../../../lib/request/shell';
import { stateOf } from '../../../lib/request/state';
import { isCompressible } from '../../../lib/response/compress';
import { Content } from '../../../lib/response/content';
import { toTags } from '../policy/resolve';
import { admit, whyNotBody } from './admission';
import { recordAnswer, type Answer, type Recorded } from './answer';
import type { Found } from './entries';
import type { Entry } from './entry';
import type { Lookup } from './key';
import { markTtl, placeMarks, tagMark } from './marks';
import { changedPlaces, snapshotOf, type Snapshot } from './snapshot';
import { logOutage, type ResponseStore } from './store';

/** Each is a record to read after every purge. */
const MAX_TAGS = 500;
const MAX_SEGMENTS = 32;

export class Miss {
    readonly #request: Request;
    readonly #atLookup: Snapshot;
    #atHandler: Snapshot | undefined;

    /** What the handler gave, or why that cannot be kept. */
    #recorded: Recorded | Refusal | undefined;

    /** `stored`, or why not. Undefined if the response never got as far as its body. */
    #outcome: string | undefined;

    /** The response's Content-Type as the extensions left it, before any rendering. */
    typeBeforeBody: unknown;

    /** The view plugin or the `tags` function has got an entity that is not known to be the handler's. */
    isEntityChanged = false;
    #areTagsOfOtherEntity = false;

    /** Lets the requests that wait for this one go on. */
    readonly release: () => void;

    constructor(
        private readonly store: ResponseStore,
        private readonly lookup: Lookup,
        private readonly found: Found
    ) {
        this.#request = lookup.request;
        this.#atLookup = snapshotOf(lookup.request);
        this.release = store.waiting.lead(found.key);
        lookup.request.raw.res.once('close', this.release);
    }

    /** After `pre` methods that a hit may skip. */
    afterPre(): void {
        this.#atHandler = snapshotOf(this.#request);
    }

    /** As the handler returns, before any extension sees its answer. */
    record(response: ResponseObject): void {
        this.#recorded ??= this.store.oversized.isPaused(this.lookup)
            ? { reason: 'too-large' }
            : recordAnswer(this.#request, response, this.#atLookup, this.#atHandler ?? this.#atLookup);
    }

    /** Runs another function that a hit skips, `etag` or a template's `context`. It must leave nothing on the request or in the headers. */
    async watch(skipped: () => unknown): Promise<unknown> {
        const before = snapshotOf(this.#request);
        const result = await skipped();

        const [place] = changedPlaces(before, snapshotOf(this.#request));
        if (place) {
            this.#recorded = { reason: 'left-on-request', place };
        }

        return result;
    }

    /** Whether the entity is still as the handler gave it. False if that was not recorded. */
    isAnswered(entity: unknown): boolean {
        const recorded = this.#recorded as Recorded | undefined;
        this.isEntityChanged ||= !recorded?.answer || !isSameData(recorded.source, entity);
        return !this.isEntityChanged;
    }

    /** Whether the handler has given just that answer again, with the same headers and values. */
    repeats(earlier: Answer): boolean {
        return isDeepStrictEqual((this.#recorded as Partial<Recorded> | undefined)?.answer, earlier);
    }

    /** The function names only what extensions have left of the entity, so a purge of the rest would miss the entry. */
    beforeTagsFunction(response: ResponseObject): void {
        this.#areTagsOfOtherEntity = response.variety === 'plain' && !this.isAnswered(response.source);
    }

    /** Once every extension has seen the response. Gives the content with the hash and compression that keeping it has done. */
    async keep(response: ResponseObject, content: Content | undefined, nonces: Nonces): Promise<Content | undefined> {
        try {
            const entry =
                this.#whyNotWhole(response, content) ??
                (await this.#write(response, content ?? new Content('', 'utf8'), nonces));
            this.#outcome = typeof entry === 'string' ? entry : 'stored';

            const isSame = content && typeof entry !== 'string' && isSameText(entry.shell, content.filled.shell);
            return isSame ? new Content(content.filled, entry.encoding, entry.body) : content;
        } catch (err) {
            logOutage(this.#request, err);
            this.#outcome = 'store-unavailable';
            return content;
        }
    }

    /** As the headers are written. Gives `stored`, or why the response was not. */
    finish(): string {
        const { store, lookup, found } = this;
        const request = this.#request;
        const { statusCode } = request.raw.res;
        const outcome = this.#outcome ?? this.#whyNotOwn(request.response as ResponseObject, statusCode) ?? 'no-tags';

        // One URL's 404 or 500 says nothing about the route's others, and a purge nothing about the next response.
        if (outcome !== 'stored' && outcome !== 'purged') {
            store.waiting.report(lookup, false, outcome !== 'status');
        }

        // Any answer but a failure shows that the stale entry is no longer true.
        if (outcome !== 'stored' && found.entry && statusCode < 500) {
            store.entries.drop(found.key).catch((err: unknown) => logOutage(request, err));
        }

        store.oversized.report(lookup, outcome === 'too-large');
        this.release();
        return outcome;
    }

    /** Where the value is for which the answer was refused, if `reason` is about one. */
    placeOf(reason: string): string | undefined {
        const refusal = this.#recorded as Partial<Refusal> | undefined;
        return refusal?.reason === reason ? refusal.place : undefined;
    }

    #whyNotOwn(response: ResponseObject, status: number): string | undefined {
        if ([204, 206, 304].includes(status) || !this.lookup.settings.sharing.statuses.has(status)) {
            return 'status';
        }

        return this.#recorded && response === stateOf(this.#request).answer ? undefined : 'not-the-handlers';
    }

    #whyNotWhole(response: ResponseObject, content: Content | undefined): string | undefined {
        const request = this.#request;
        const { answer, reason } = (this.#recorded ?? {}) as Partial<Recorded & Refusal>;

        // hapi is about to make a 204 of an empty body, unless the handler has chosen the status.
        const isEmpty = content ? content.data.length === 0 : response.source === null;
        const becomes204 = isEmpty && answer?.status === undefined && !stateOf(request).view.page;

        // Without tags, no purge could find the entry. The function failed, or an extension made hapi skip the policy's step.
        return (
            this.#whyNotOwn(response, becomes204 ? 204 : response.statusCode) ??
            (stateOf(request).cache.tags ? undefined : 'no-tags') ??
            reason ??
            (content || isEmpty ? undefined : 'stream')
        );
    }

    async #write(response: ResponseObject, content: Content, nonces: Nonces): Promise<Entry | string> {
        const { store, lookup, isEntityChanged } = this;
        const request = this.#request;
        const { answer, source, values } = this.#recorded as Recorded;
        const { cache, view, suite, hasRendered } = stateOf(request);
        const { format, page, projection, responseTemplate, isRebound } = view;
        const { resource, tags = [] } = cache;

        const admitted = admit(lookup, response, answer, store.injectedSince(request));
        if (typeof admitted === 'string') {
            return admitted;
        }

        // `response.schema` with `modify` changes the entity for everyone. Such an answer is kept, and each hit renders it.
        if (this.#areTagsOfOtherEntity || (page && isEntityChanged && !request.route.settings.response?.modify)) {
            return 'changed-entity';
        }

        // An extension has sent this visitor something else than the page. Hits would render one that no rule has looked at.
        const isEntity = answer.variety === 'plain' && answer.text === undefined && !answer.headers.location;
        if (isEntity && !page && (format ? format === 'html' : responseTemplate)) {
            return 'changed-entity';
        }

        // An extension may have changed the entity through `request.pre`. On a hit that runs `pre`, those would be two objects.
        const hasOwnPre = Object.keys(request.pre).length > (answer.pre?.length ?? 0);
        if (hasOwnPre && answer.variety === 'plain' && !isSameData(source, source.value)) {
            return 'changed-entity';
        }

        // A view gets its type as it is rendered. Behind one that an extension has set, perhaps for this visitor alone, that is unknown.
        const needsType = answer.variety === 'view' && !answer.headers['content-type'];
        if (needsType && this.typeBeforeBody) {
            return 'changed-entity';
        }

        // A page is kept as it was rendered. An extension that has changed its HTML since will do so again on a hit.
        const { encoding } = content;
        const shell = page?.shell ? cutAtNonces(page.shell, nonces) : content.filled.shell;
        const refusal = whyNotBody(response, { answer, values, shell, encoding }, admitted, nonces, store.maxBytes);
        if (refusal) {
            return refusal;
        }

        // A hit has the handler's own tags again, also if an extension has taken them off this response.
        const ownTags = { ...answer.rawHeaders, ...answer.headers }[suite.tagHeader.toLowerCase()];
        const allTags = new Set(toTags([...admitted.tags, ...splitVary(ownTags)]));

        const places = placeMarks(request, MAX_SEGMENTS);
        if (!places || allTags.size > MAX_TAGS) {
            return 'too-many-tags';
        }

        const { lifetime, age, variation } = admitted;
        const marks = await store.marks.takeFor(
            request,
            [...places, ...Array.from(allTags, tagMark)],
            markTtl(wholeLife(lifetime))
        );
        if (!marks) {
            return 'purged';
        }

        const kept = {
            answer,
            presentation: { responseTemplate, isRebound, projection },
            page: page && { template: page.template, id: page.id(), usesContext: page.usesContext },
            isEntityChanged,
            shell,
            encoding,
            isCompressible: isCompressible(request, response, content, 'gzip'),
            contentType: needsType ? (response.headers['content-type'] as string | undefined) : undefined,
            nonces: [...nonces],

            // A page's context and an unknown view show again on a hit, if that gets as far as them.
            inputs: { ...inputsOf(request), usedContext: hasRendered },
            resource,
            tags,
            bornAt: Date.now() - age * 1000,
            lifetime,
            marks
        };

        const entry = await store.entries.keep(lookup, variation, kept, this.found.common);
        store.warnings.countKept(lookup, variation, this.found.miss === 'vary-miss');

        // An entry that only covers errors is of no use to those who wait.
        store.waiting.report(lookup, lifetime.fresh + lifetime.whileRevalidating > age, true);
        return entry;
    }
}

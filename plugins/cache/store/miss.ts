// A request that the store could not answer: its handler runs, and the response is kept if it may be.

import type { Request, ResponseObject } from '@hapi/hapi';

import { Content } from '../../../lib/body/content';
import { isSameText } from '../../../lib/body/shell';
import type { Nonces } from '../../../lib/http/csp';
import { cacheFactsOf } from '../../../lib/request/cache-facts';
import { answerOf } from '../../../lib/request/route-answer';
import { viewFactsOf } from '../../../lib/request/view-facts';
import { wholeLife } from '../../../lib/sharing/lifetime';
import type { Found } from './entries/entries';
import { isExact, type Answer } from './entries/entry';
import { placeMarks, tagMark } from './entries/mark-ids';
import { markTtl } from './entries/marks';
import type { Lookup } from './keys/key';
import { admit } from './serving/admission';
import { noteBefore, recordAnswer, type Before } from './serving/answer';
import { draftEntry, type Draft } from './serving/draft';
import { logOutage, type ResponseStore } from './store';

/** Each is a record to read after every purge. */
const MAX_TAGS = 500;
const MAX_SEGMENTS = 32;

/** The address and the route, by which the store remembers that waiting for a response is of no use. */
export function scopesOf({ address, request }: Lookup): string[] {
    return [address, request.route.path];
}

export class Miss {
    readonly #store: ResponseStore;
    readonly #lookup: Lookup;
    readonly #found: Found;
    readonly #before: Before;

    /** Lets the requests that wait for this one go on. */
    readonly release: () => void;

    /** What the handler gave, or why that cannot be kept. */
    #answer: Answer | string | undefined;

    /** `stored`, or why not. Undefined if the response never got as far as its body. */
    #outcome: string | undefined;

    constructor(store: ResponseStore, lookup: Lookup, found: Found) {
        const { request } = lookup;
        this.#store = store;
        this.#lookup = lookup;
        this.#found = found;
        this.#before = noteBefore(request);

        this.release = store.waiting.lead(found.key);
        request.raw.res.once('close', this.release);
    }

    /** As the handler returns. */
    record(response: ResponseObject): void {
        this.#answer = recordAnswer(this.#lookup.request, response, this.#before);
    }

    /** Once every extension has seen the response. Gives the content with the hash and compression that keeping it has done. */
    async keep(response: ResponseObject, content: Content | undefined, nonces: Nonces): Promise<Content | undefined> {
        const { request } = this.#lookup;
        const body = content ?? new Content('', 'utf8');

        try {
            const kept = this.#whyNotWhole(response, content) ?? (await this.#write(response, body, nonces));
            this.#outcome = typeof kept === 'string' ? kept : 'stored';

            const isSame = typeof kept !== 'string' && isSameText(kept.body.shell, body.filled.shell);
            return content && isSame ? new Content(body.filled, kept.body.encoding, kept.body) : content;
        } catch (err) {
            logOutage(request, err);
            this.#outcome = 'store-unavailable';
            return content;
        }
    }

    /** As the headers are written. Gives `stored`, or why the response was not. */
    finish(request: Request): string {
        const { waiting } = this.#store;
        const { statusCode } = request.raw.res;
        const outcome = this.#outcome ?? this.#whyNotOwn(request.response as ResponseObject, statusCode) ?? 'no-tags';

        // One URL's 404 or 500 says nothing about the route's others, and a purge nothing about the next response.
        if (outcome !== 'stored' && outcome !== 'purged') {
            waiting.report(outcome === 'status' ? [this.#lookup.address] : scopesOf(this.#lookup), false);
        }

        // Any answer but a failure shows that the stale entry is no longer true.
        if (outcome !== 'stored' && this.#found.entry && statusCode < 500) {
            this.#store.discard(request, this.#found.key);
        }

        this.release();
        return outcome;
    }

    #whyNotOwn(response: ResponseObject, status: number): string | undefined {
        if ([204, 206, 304].includes(status) || !this.#lookup.settings.sharing.statuses.has(status)) {
            return 'status';
        }

        return this.#answer !== undefined && response === answerOf(this.#lookup.request)
            ? undefined
            : 'not-the-handlers';
    }

    #whyNotWhole(response: ResponseObject, content: Content | undefined): string | undefined {
        const { request } = this.#lookup;
        const answer = this.#answer;

        // hapi is about to make a 204 of an empty body, unless the handler has chosen the status.
        const isEmpty = content ? content.data.length === 0 : response.source === null;
        const becomes204 =
            isEmpty && (answer as Partial<Answer> | undefined)?.status === undefined && !viewFactsOf(request).page;

        // Without tags, no purge could find the entry. The function failed, or an extension made hapi skip the policy's step.
        return (
            this.#whyNotOwn(response, becomes204 ? 204 : response.statusCode) ??
            (cacheFactsOf(request).tags ? undefined : 'no-tags') ??
            (typeof answer === 'string' ? answer : undefined) ??
            (content || isEmpty ? undefined : 'stream')
        );
    }

    async #write(response: ResponseObject, content: Content, nonces: Nonces): Promise<Draft | string> {
        const { entries, marks, waiting, maxBytes } = this.#store;
        const { request } = this.#lookup;

        const admitted = admit(this.#lookup, response);
        if (typeof admitted === 'string') {
            return admitted;
        }

        const tags = [...new Set(admitted.tags)];
        const places = placeMarks(request, MAX_SEGMENTS);
        if (!places || tags.length > MAX_TAGS) {
            return 'too-many-tags';
        }

        if (!isExact(this.#answer as Answer) && this.#store.needsExactCopies.has(request.route.path)) {
            return 'opaque-entity';
        }

        const draft = draftEntry(
            request,
            { answer: this.#answer as Answer, response, content, nonces },
            admitted,
            maxBytes
        );
        if (typeof draft === 'string') {
            return draft;
        }

        const taken = await marks.takeFor(
            request,
            [...new Set(places), ...tags.map(tagMark)],
            markTtl(wholeLife(draft.lifetime))
        );
        if (!taken) {
            return 'purged';
        }

        await entries.keep(
            this.#lookup,
            admitted.variation,
            Object.assign(draft, { marks: taken }),
            this.#found.common
        );

        // An entry that only covers errors is of no use to those who wait.
        waiting.report(scopesOf(this.#lookup), draft.lifetime.fresh + draft.lifetime.whileRevalidating > admitted.age);
        return draft;
    }
}

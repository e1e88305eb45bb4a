// One request's way through the store, a method for each state. Each leaves its word in Cache-Status (RFC 9211).

import type { Boom } from '@hapi/boom';
import type { Request, ResponseObject } from '@hapi/hapi';

import { logError } from '../../../lib/errors';
import { isFlashDue } from '../../../lib/flash';
import { isError, statusOf, type Response } from '../../../lib/hapi/responses';
import { errandOf } from '../../../lib/hapi/subrequests';
import { isConditional } from '../../../lib/http/conditional';
import type { Body } from '../../../lib/representation/body';
import { hideConditions } from '../../../lib/representation/conditions';
import { isSignedIn, stateOf } from '../../../lib/state';
import { checkPreconditions, lookUpResource } from '../conditional/preconditions';
import { hasEarlyValidators, type Policy } from '../policy/policy';
import { addressOf } from './address';
import { allTags, capture, draftEntry, type Capture } from './draft';
import { ageOf, isUsable, type Entry, type HeaderValues } from './entry';
import { addFallbacks, replay, restore } from './replay';
import type { Found, Marks } from './shelf';
import { logOutageOf, type ResponseStore } from './store';

declare module '../../../lib/state' {
    interface RequestState {
        exchange?: Exchange;
    }
}

interface Fetching {
    readonly address: string;
    readonly marks: Marks;

    /** The key of the stale entry that the response supersedes. */
    readonly replaces: string | undefined;
}

export class Exchange {
    /** The entry that answers the request. */
    served: Entry | undefined;

    /** Set once the store is being told of the handler's response. */
    writing: Promise<void> | undefined;

    readonly #request: Request;
    readonly #policy: Policy;
    readonly #store: ResponseStore;
    readonly #rawBefore: string[];
    #status = '';
    #stale: Entry | undefined;
    #captured: Capture | undefined;

    /** Set while the handler's response may be kept. */
    #fetching: Fetching | undefined;

    /** Lets the requests that wait for this one go on. */
    #land: (() => void) | undefined;

    constructor(request: Request, policy: Policy, store: ResponseStore) {
        this.#request = request;
        this.#policy = policy;
        this.#store = store;
        this.#rawBefore = request.raw.res.getHeaderNames();
    }

    /** Before the handler. Gives the answer, if the store has one. A client's own Cache-Control has no say. */
    async begin(): Promise<ResponseObject | undefined> {
        const request = this.#request;
        if (isSignedIn(request) && !this.#policy.shareAuthenticated) {
            return this.#pass('signed-in');
        }

        if (isFlashDue(request)) {
            return this.#pass('flash');
        }

        let entry;
        try {
            entry = await this.#lookUp(addressOf(request, this.#policy));
        }
        catch (err) {
            logOutageOf(request, err);
            this.#land?.();
            return this.#pass('store-unavailable');
        }

        if (entry) {
            this.served = entry;
            return replay(request, entry);
        }

        return this.#fetching ? this.#prepareHandler() : this.#pass('head');
    }

    #pass(reason: string): Promise<ResponseObject | undefined> | undefined {
        this.#status = `fwd=bypass; detail=${reason}`;
        return checkPreconditions(this.#request, this.#policy);
    }

    async #lookUp(address: string): Promise<Entry | undefined> {
        const { shelf, flights } = this.#store;
        const request = this.#request;

        const refreshed = errandOf(request)?.refreshes;
        if (refreshed) {
            return this.#fetch(address, { key: refreshed, miss: 'stale' });
        }

        // The first wait may only show what the response varies on.
        for (let waits = 0; ; ++waits) {
            const found = await shelf.find(request, address);
            const { entry, key } = found;
            if (entry && (isUsable(entry) || (isUsable(entry, entry.lifetime.whileRevalidating) && this.#store.refresh(request, key, entry)))) {
                this.#status = waits > 0 ? 'fwd=miss; collapsed' : `hit; ttl=${entry.lifetime.fresh - Math.floor(ageOf(entry))}`;
                return entry;
            }

            const wait = waits < 2 ? flights.join(key, this.#scopes(address)) : undefined;
            if (!wait || !await wait) {
                return this.#fetch(address, found);
            }
        }
    }

    /** A handler may leave the body out for HEAD, so only a GET fills the store. A request that has ended while it waited leads nobody. */
    async #fetch(address: string, { key, entry, miss }: Found): Promise<undefined> {
        const request = this.#request;
        this.#stale = entry;
        if (request.method !== 'get' || !request.active()) {
            return;
        }

        this.#land = this.#store.flights.lead(key);
        request.raw.res.once('close', () => this.#landOnceWritten());

        const marks = await this.#store.shelf.watch(request, this.#policy);
        this.#status = `fwd=${miss}`;
        this.#fetching = { address, marks, replaces: miss === 'stale' ? key : undefined };
    }

    /** The store needs the whole response, so conditions are answered only once it exists. */
    async #prepareHandler(): Promise<undefined> {
        if (isConditional(this.#request.raw.req.headers)) {
            hideConditions(this.#request);
        }

        if (hasEarlyValidators(this.#policy)) {
            await lookUpResource(this.#request, this.#policy);
        }
    }

    mayCover(failure: Response): boolean {
        return this.#stale !== undefined && statusOf(failure) >= 500 && isUsable(this.#stale, this.#stale.lifetime.ifError);
    }

    /** The stale entry that stands in for the failure, unless it was purged while the handler ran. */
    async cover(failure: Response): Promise<Entry | undefined> {
        const entry = this.#stale as Entry;
        this.#stale = undefined;

        if (!await this.#store.shelf.isCurrent(entry).catch(() => false)) {
            return undefined;
        }

        if (isError(failure)) {
            logError(this.#request, failure);
        }

        this.#status = `fwd=stale; fwd-status=${statusOf(failure)}; detail=stale-if-error`;
        return this.served = entry;
    }

    async recover(response: ResponseObject, error: Boom): Promise<Body | undefined> {
        const entry = this.mayCover(error) ? await this.cover(error) : undefined;
        return entry && restore(this.#request, stateOf(this.#request).earlyAnswer = response, entry);
    }

    /** `onPostHandler` extensions do not run on a hit, so their headers count as the handler's. So do those written to the raw response. */
    afterHandler(): void {
        const { response, raw: { res } } = this.#request;
        const raw = Object.entries(res.getHeaders()).filter(([name]) => !this.#rawBefore.includes(name));
        stateOf(this.#request).answerHeaders = { ...Object.fromEntries(raw) as HeaderValues, ...(response as ResponseObject).headers };
    }

    onBody(response: ResponseObject, body: Body): void {
        if (this.served) {
            addFallbacks(response, this.served);
        }
        else if (this.#fetching) {
            this.#captured = capture(this.#request, response, body);
        }
    }

    /** As the headers are written. */
    end(): void {
        const { res } = this.#request.raw;

        try {
            if (this.served) {
                res.setHeader('age', String(Math.floor(ageOf(this.served))));
            }
            else if (this.#fetching) {
                this.#keep(this.#fetching);
            }
        }
        finally {
            this.#landOnceWritten();
        }

        const earlier = res.getHeader('cache-status');
        res.setHeader('cache-status', `${earlier ? `${String(earlier)}, ` : ''}hapi-ironbound; ${this.#status}`);
    }

    #keep({ address, marks, replaces }: Fetching): void {
        const { shelf, flights, maxBytes } = this.#store;
        const request = this.#request;
        const entry = draftEntry(request, this.#captured, marks, maxBytes);

        const fail = (err: unknown) => {
            flights.report(this.#scopes(address), false);
            logOutageOf(request, err);
        };

        if (typeof entry === 'string') {
            // One URL's 404 or 500 says nothing about the route's others. Any answer but a failure shows that the stale entry is no longer true.
            flights.report(entry === 'status' ? [address] : this.#scopes(address), false);
            this.#status += `; detail=${entry}`;
            this.writing = replaces && request.raw.res.statusCode < 500 ? shelf.dropResponse(replaces).catch(fail) : undefined;
            return;
        }

        // An entry that only covers errors is of no use to those who wait.
        const isShared = entry.lifetime.fresh + entry.lifetime.whileRevalidating > 0;

        this.#status += '; stored';
        request.raw.res.setHeader('age', '0');
        this.writing = shelf.keep(request, address, entry, allTags(request, entry)).then(() => flights.report(this.#scopes(address), isShared), fail);
    }

    #landOnceWritten(): void {
        void (this.writing ? this.writing.then(this.#land) : this.#land?.());
    }

    #scopes(address: string): string[] {
        return [address, this.#request.route.path];
    }
}

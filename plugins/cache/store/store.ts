import type { Request, ResponseObject, Server, ServerInjectOptions } from '@hapi/hapi';

import { logError, logReason, messageOf } from '../../../lib/errors';
import { subrequest } from '../../../lib/hapi/subrequests';
import { stateOf } from '../../../lib/state';
import type { Policy } from '../policy/policy';
import { inHapiCache, inMemory } from './backends';
import type { Entry } from './entry';
import { Exchange } from './exchange';
import { Flights } from './flights';
import { Shelf } from './shelf';

declare module '../../../lib/hapi/subrequests' {
    interface Errand {
        /** The request replaces a stale entry. */
        isRefresh?: true;
    }
}

export function logOutageOf(request: Request, err: unknown): void {
    logReason(request, 'IRONBOUND_STORE_UNAVAILABLE', `The response store: ${messageOf(err)}`);
}

/** The response store of one server. */
export class ResponseStore {
    readonly shelf: Shelf;
    readonly flights = new Flights();
    readonly maxBytes: number;
    readonly #refreshing = new Set<string>();

    constructor(server: Server, { cache, maxBytes }: { cache?: string; maxBytes: number }) {
        this.shelf = new Shelf(cache === undefined ? inMemory(maxBytes) : inHapiCache(server, cache));
        this.maxBytes = maxBytes;
    }

    /** In place of the handler, if the store has the response. */
    answer(request: Request, policy: Policy): Promise<ResponseObject | undefined> {
        const state = stateOf(request);
        const exchange = state.exchange = state.standby = new Exchange(request, policy, this);
        return exchange.begin();
    }

    /** Fetches a stale entry anew in the background, as an anonymous visitor. False if such a visitor would get another entry. */
    refresh(request: Request, key: string, entry: Entry): boolean {
        const { headers, url } = request.raw.req;
        const varied = entry.vary.map((name) => name.toLowerCase()).filter((name) => headers[name] !== undefined);
        if (varied.includes('cookie') || varied.includes('authorization')) {
            return false;
        }

        if (!this.#refreshing.has(key)) {
            this.#refreshing.add(key);

            // The visitor's address, because the default is loopback, which an application may trust.
            const options = {
                url: url as string,
                headers: { ...Object.fromEntries(varied.map((name) => [name, headers[name]])), host: request.info.host },
                remoteAddress: request.info.remoteAddress
            };

            void this.#refetch(request, key, options).catch((err: unknown) => logError(request, err)).finally(() => this.#refreshing.delete(key));
        }

        return true;
    }

    /** An answer that is no failure and cannot be kept shows that the entry is no longer true. */
    async #refetch(request: Request, key: string, options: ServerInjectOptions): Promise<void> {
        const { statusCode, request: sent } = await subrequest(request.server, options, { isRefresh: true });
        const exchange = stateOf(sent).exchange;
        await (exchange?.writing ?? (statusCode < 500 ? this.shelf.dropResponse(key) : undefined));
    }

    /** RFC 9111 section 4.4. It is done before the response leaves, because a redirect brings the reader straight back. */
    async invalidate(request: Request): Promise<void> {
        await this.shelf.dropUrl(request).catch((err: unknown) => logOutageOf(request, err));
    }
}

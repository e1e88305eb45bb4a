import type { Request, ResponseObject, Server } from '@hapi/hapi';

import { logReason, messageOf } from '../../../lib/errors';
import { subrequest } from '../../../lib/hapi/subrequests';
import { CREDENTIAL_HEADERS } from '../../../lib/http/vary';
import { stateOf } from '../../../lib/state';
import { withTimeLimit } from '../../../lib/time-limit';
import type { Policy } from '../policy/policy';
import { inHapiCache, inMemory } from './backends';
import type { Entry } from './entry';
import { Exchange } from './exchange';
import { Flights } from './flights';
import { Shelf } from './shelf';

declare module '../../../lib/hapi/subrequests' {
    interface Errand {
        /** The key of the stale entry that the request replaces. */
        refreshes?: string;
    }
}

/** After this long, a refresh that hangs no longer keeps another from starting. */
const MAX_REFRESH_MS = 10_000;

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
        if (CREDENTIAL_HEADERS.some((name) => varied.includes(name.toLowerCase()))) {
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

            // Its failure is in its own request's log.
            const refreshing = subrequest(request.server, options, { refreshes: key }).then((res) => stateOf(res.request).exchange?.writing);
            const done = () => void this.#refreshing.delete(key);
            withTimeLimit(refreshing, MAX_REFRESH_MS, done).then(done, done);
        }

        return true;
    }

    /** RFC 9111 section 4.4. It is done before the response leaves, because a redirect brings the reader straight back. */
    async invalidate(request: Request): Promise<void> {
        await this.shelf.dropUrl(request).catch((err: unknown) => logOutageOf(request, err));
    }
}

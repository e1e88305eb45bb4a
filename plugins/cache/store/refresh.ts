// Requests in the background: one fetches a stale response anew, or fills a URL that visitors ask for only with ignored parameters.

import { LRUCache } from 'lru-cache';

import { digest } from '../../../lib/digest';
import { subrequest } from '../../../lib/hapi/requests';
import { pairsWithout } from '../../../lib/http/cookies';
import { stateOf } from '../../../lib/request/state';
import { withTimeLimit } from '../../../lib/time-limit';
import { arrivedHost, carriesCredentials } from './credentials';
import type { Entry } from './entry';
import type { Lookup } from './key';

/** After this long, a refresh that hangs no longer keeps another from starting. */
const MAX_REFRESH_MS = 10_000;

/** After a fill that stored nothing, visitors start no other for this long. Each would run the handler a second time. */
const FILL_PAUSE_MS = 60_000;

/** These headers would make the response less than whole, or belong to the visitor's connection. */
const NOT_REPEATED = /^(?::|if-|content-)|^(?:range|connection|expect|te|transfer-encoding|upgrade)$/;

export class Refreshes {
    readonly #running = new Set<string>();

    /** The births of entries whose refresh stored nothing, as after a redirect. They are not refreshed in the background again. */
    readonly #notReplaced = new LRUCache<string, number>({ max: 1000 });
    readonly #notFilled = new LRUCache<string, true>({ max: 1000, ttl: FILL_PAUSE_MS });

    /** Sees to a refresh. Returns whether the request gets the stale entry; if not, it runs the handler itself. */
    begin(lookup: Lookup, key: string, entry: Entry): boolean {
        if (this.#notReplaced.get(digest(key)) === entry.bornAt) {
            return false;
        }

        if (this.#running.has(key)) {
            return true;
        }

        if (!mayRepeat(lookup)) {
            const { res } = lookup.request.raw;
            this.#run(key, new Promise((resolve) => res.once('finish', resolve).once('close', resolve)));
            return false;
        }

        // A response that broke off has no request, and counts as a failure.
        const refreshing = repeat(lookup).then(
            ({ request, statusCode }) => request && statusCode < 500 && this.#notReplaced.set(digest(key), entry.bornAt)
        );
        this.#run(key, refreshing);
        return true;
    }

    /** Fetches the URL without its ignored parameters. */
    fill(lookup: Lookup, key: string): void {
        if (mayRepeat(lookup) && !this.#running.has(key) && !this.#notFilled.has(digest(key))) {
            const filling = repeat(lookup).then(
                ({ headers }) =>
                    /; (?:stored|hit|detail=purged)/.test(String(headers['cache-status'])) ||
                    this.#notFilled.set(digest(key), true)
            );
            this.#run(key, filling);
        }
    }

    #run(key: string, work: Promise<unknown>): void {
        const done = () => void this.#running.delete(key);
        this.#running.add(key);
        withTimeLimit(work, MAX_REFRESH_MS, done).then(done, done);
    }
}

/** A failure is in the log of the repeated request. */
function repeat({ request, url, settings }: Lookup): ReturnType<typeof subrequest> {
    const { info, server } = request;
    const arrived = stateOf(request).arrivedHeaders!;

    // An ignored cookie may open a session, such as yar's. Saving that would undo what the visitor has done meanwhile.
    const cookie = pairsWithout(String(arrived.cookie ?? ''), settings.ignoresCookie).join('; ');
    const repeated = Object.entries(arrived).filter(([name]) => name !== 'cookie' && !NOT_REPEATED.test(name));
    const headers = Object.fromEntries(cookie ? [...repeated, ['cookie', cookie]] : repeated) as typeof arrived;

    // The visitor's address, which a closed socket no longer has. The default is loopback, which an application may trust.
    const options = {
        url: url.url,
        authority: arrivedHost(request),
        headers,
        remoteAddress: info.remoteAddress || '0.0.0.0'
    };
    return subrequest(server, options, { kind: 'refresh' });
}

/**
 * Credentials may work only once, and a cookie that the repeated request renewed would reach no browser.
 * A cookie that the policy declares in Vary may be a credential that the handler reads by hand.
 */
function mayRepeat({ request, cookies, settings }: Lookup): boolean {
    const readsCookies = settings.sharing.vary.some((name) => name.toLowerCase() === 'cookie');
    return !carriesCredentials(request, cookies) && !(readsCookies && cookies.some(({ kind }) => kind === 'unknown'));
}

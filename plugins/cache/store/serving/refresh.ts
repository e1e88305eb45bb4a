// stale-while-revalidate: one request fetches a stale response anew, while the others get the stale one.

import { LRUCache } from 'lru-cache';

import { subrequest } from '../../../../lib/hapi/subrequests';
import { withTimeLimit } from '../../../../lib/time-limit';
import type { Entry } from '../entries/entry';
import { carriesCredentials } from '../keys/cookies';
import type { Lookup } from '../keys/key';

/** After this long, a refresh that hangs no longer keeps another from starting. */
const MAX_REFRESH_MS = 10_000;

/** These headers would make the response less than whole, or belong to the visitor's connection. */
const NOT_REPEATED = /^(?::|if-|content-)|^(?:range|connection|expect|te|transfer-encoding|upgrade)$/;

export class Refreshes {
    readonly #running = new Set<string>();

    /** By key, the birth of the entry that a refresh in the background has left in place without failing, as behind a redirect. */
    readonly #inVain = new LRUCache<string, number>({ max: 1000 });

    /** Sees to a refresh. Returns whether the request gets the stale entry; if not, it runs the handler itself. */
    begin(lookup: Lookup, key: string, entry: Entry): boolean {
        if (this.#inVain.get(key) === entry.bornAt) {
            return false;
        }

        if (this.#running.has(key)) {
            return true;
        }

        const isRepeated = mayRepeat(lookup);
        const responding = () =>
            new Promise((resolve) => lookup.request.raw.res.once('finish', resolve).once('close', resolve));
        const done = () => void this.#running.delete(key);

        this.#running.add(key);
        withTimeLimit(isRepeated ? this.#repeat(lookup, key, entry) : responding(), MAX_REFRESH_MS, done).then(
            done,
            done
        );
        return isRepeated;
    }

    /** A failure is in the log of the repeated request. */
    async #repeat({ request, url }: Lookup, key: string, entry: Entry): Promise<void> {
        const { info, raw, server } = request;
        const headers = Object.fromEntries(
            Object.entries(raw.req.headers).filter(([name]) => !NOT_REPEATED.test(name))
        );

        // The visitor's address, because the default is loopback, which an application may trust.
        const options = { url: url.url, authority: info.host || undefined, headers, remoteAddress: info.remoteAddress };
        const response = await subrequest(server, options, { kind: 'refresh' });

        // A response that broke off has no request, and counts as a failure.
        if (response.request && response.statusCode < 500) {
            this.#inVain.set(key, entry.bornAt);
        }
    }
}

/**
 * Credentials may work only once, and a cookie that the repeated request renewed would reach no browser.
 * A cookie that the policy declares in Vary may be a credential that the handler reads by hand.
 */
function mayRepeat({ request, cookies, settings }: Lookup): boolean {
    const readsCookies = settings.sharing.vary.some((name) => name.toLowerCase() === 'cookie');
    return !carriesCredentials(request, cookies) && !(readsCookies && cookies.some(({ kind }) => kind === 'unknown'));
}

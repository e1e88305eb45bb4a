import type { Boom } from '@hapi/boom';
import type { Request, Server } from '@hapi/hapi';

import { logReason } from '../../../lib/errors';
import { storeUnavailable } from '../../../lib/stores/breaker';
import { HapiCache } from '../../../lib/stores/hapi-cache';
import type { Settings } from '../settings';
import { SessionRecords } from './session-records';

const SEGMENT = 'ironbound';
const TIMEOUT_MS = 1000;

/** The hapi cache that a strategy's `revocation` or `storage` option names. */
export class SessionCache {
    readonly #cache: HapiCache;
    readonly #cookieName: string;

    constructor(server: Server, settings: Settings, option: 'revocation' | 'storage') {
        this.#cache = new HapiCache(server, `${option}.cache`, settings[option]?.cache, SEGMENT, TIMEOUT_MS);
        this.#cookieName = settings.cookie.name;
    }

    /** Throws a 503 if the cache fails, or if the work as a whole passes the time limit. */
    async use<T>(work: (records: SessionRecords) => Promise<T>): Promise<T> {
        try {
            return await this.#cache.use((records) => work(new SessionRecords(records, this.#cookieName)));
        } catch (err) {
            throw storeUnavailable('session', err);
        }
    }
}

/** hapi logs a 500 but not a 503, so this logs why a cache was unavailable. */
export async function logOutage<T>(request: Request, operation: Promise<T>): Promise<T> {
    try {
        return await operation;
    } catch (err) {
        const { code, data } = err as Boom<{ reason: string }> & { code?: string; data: { reason: string } };
        if (code === 'IRONBOUND_STORE_UNAVAILABLE') {
            logReason(request, code, data.reason);
        }

        throw err;
    }
}

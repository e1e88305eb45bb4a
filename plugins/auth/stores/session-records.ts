// The records of one strategy in a hapi cache. Stores depend on these keys and values: see docs/auth.md.

import { isDeepStrictEqual } from 'node:util';

import type { Boom } from '@hapi/boom';
import type { Request, Server } from '@hapi/hapi';

import { logReason } from '../../../lib/errors';
import { DAY } from '../../../lib/options/duration';
import { storeUnavailable } from '../../../lib/stores/breaker';
import { HapiCache } from '../../../lib/stores/hapi-cache';
import type { Records } from '../../../lib/stores/records';
import type { Stub } from '../cookie/envelope';
import { isAdopted } from '../cookie/legacy';
import { MAX_LIFETIME, type Settings } from '../settings';

const SEGMENT = 'ironbound';
const TIMEOUT_MS = 1000;

/** A record that ends sessions lasts this much longer than their cookies, for servers whose clocks are behind. */
const MARGIN = DAY;

/** What `revocation` and `storage` have in common: a cache, and in it the sessions that have ended. */
export class SessionRecords {
    readonly #cache: HapiCache;
    readonly #settings: Settings;

    constructor(server: Server, settings: Settings, option: 'revocation' | 'storage') {
        this.#settings = settings;
        this.#cache = new HapiCache(server, `${option}.cache`, settings[option]?.cache, SEGMENT, TIMEOUT_MS);
    }

    /** A store that fails or hangs gives a 503. */
    async use<T>(work: (records: Records) => Promise<T>): Promise<T> {
        try {
            return await this.#cache.use(work);
        }
        catch (err) {
            throw storeUnavailable('session', err);
        }
    }

    id(kind: 'session' | 'subject' | 'data' | 'replaced' | 'logins', id: string): string {
        return `${this.#settings.cookie.name}:${kind}:${id}`;
    }

    end(ticket: Stub): Promise<void> {
        const ttl = isAdopted(ticket) ? this.longestTtl() : ticket.exp - Date.now() + MARGIN;
        return this.use((records) => setChecked(records, this.id('session', ticket.id), { v: 1 }, ttl));
    }

    /** A login may choose any lifetime up to the limit, and a legacy cookie opens until its date. */
    longestTtl(): number {
        const { legacy } = this.#settings;
        return Math.max(MAX_LIFETIME, legacy ? legacy.until.getTime() - Date.now() : 0) + MARGIN;
    }
}

/** A cache may accept a write and drop it, as memcached does past 30 days. A value that someone else has written since will do. */
export async function setChecked(records: Records, id: string, value: object, ttl: number): Promise<void> {
    const before = await records.get(id);
    await records.set(id, value, ttl);

    const after = await records.get(id);
    if (after === undefined || (isDeepStrictEqual(after, before) && JSON.stringify(after) !== JSON.stringify(value))) {
        throw new Error(`the cache did not keep a record that must last ${Math.ceil(ttl / DAY)} days`);
    }
}

/** hapi logs a 500 but not a 503, so what the store said is logged here. */
export async function logOutage<T>(request: Request, operation: Promise<T>): Promise<T> {
    try {
        return await operation;
    }
    catch (err) {
        const { code, data } = err as Boom<{ reason: string }> & { code?: string; data: { reason: string } };
        if (code === 'IRONBOUND_STORE_UNAVAILABLE') {
            logReason(request, code, data.reason);
        }

        throw err;
    }
}

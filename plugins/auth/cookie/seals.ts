import { defaults, seal } from '@hapi/iron';
import { LRUCache } from 'lru-cache';

import type { LegacySettings, Settings } from '../settings';
import { parseEnvelope, toEnvelope, toStub, type Stub, type Ticket } from './envelope';
import { adopt } from './legacy';
import { assertFits } from './set-cookie';
import { unseal } from './token';

export interface Opened {
    readonly stub: Stub;

    /** Sealed with an older password, in an older format, or by another library. */
    readonly isOutdated: boolean;
    readonly isLegacy?: true;
}

const MEMO_BYTES = 16 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 400;
const MAC_LENGTH = 43;

/** Seals and opens one strategy's cookies. Opening shows only who sealed a cookie, not that its session is alive. */
export class Seals {
    readonly #settings: Settings;

    /** Keyed by the MAC, which is much quicker to hash than the whole value. */
    readonly #verified = new LRUCache<string, Opened & { value: string }>({
        maxSize: MEMO_BYTES,
        sizeCalculation: ({ stub, value }) => value.length + 2 * (stub.json?.length ?? 0) + ENTRY_OVERHEAD_BYTES
    });

    constructor(settings: Settings) {
        this.#settings = settings;
    }

    async seal(ticket: Ticket): Promise<string> {
        const { cookie: { name }, password: [key] } = this.#settings;
        const value = await seal(toEnvelope(ticket, this.#settings), key, defaults);
        assertFits(name, value, 'keep less in the session, or set the strategy\'s "storage"');
        return value;
    }

    remembered(value: string): Opened | undefined {
        const entry = this.#verified.get(value.slice(-MAC_LENGTH));
        return entry?.value === value ? entry : undefined;
    }

    /** A value of the strategy's own cookie name. A string is the reason for refusing it. */
    async open(value: string): Promise<Opened | string> {
        const { legacy, cookie } = this.#settings;
        const own = await this.#openOwn(value);
        return own ?? (legacy && (legacy.name ?? cookie.name) === cookie.name ? this.openLegacy(value) : 'not a session sealed with a current password');
    }

    async openLegacy(value: string): Promise<Opened | string> {
        const stub = await adopt(value, this.#settings.legacy as LegacySettings, this.#settings);
        return typeof stub === 'string' ? stub : { stub, isOutdated: true, isLegacy: true };
    }

    async #openOwn(value: string): Promise<Opened | string | undefined> {
        const { cookie, password, storage } = this.#settings;

        const unsealed = await unseal(value, password);
        const envelope = unsealed && parseEnvelope(unsealed.text);
        if (!envelope) {
            return undefined;
        }

        const format = storage ? 2 : 1;
        if ((envelope.v !== 1 && envelope.v !== format) || envelope.name !== cookie.name) {
            return 'sealed for another cookie name or in a later format';
        }

        // The value is a slice of the Cookie header. Unless it is copied, it keeps all of that in memory.
        const copy = Buffer.from(value, 'latin1').toString('latin1');
        const opened = { stub: toStub(envelope), isOutdated: unsealed.key !== password[0] || envelope.v !== format, value: copy };
        this.#verified.set(copy.slice(-MAC_LENGTH), opened);
        return opened;
    }
}

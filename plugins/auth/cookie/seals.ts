import { defaults, seal } from '@hapi/iron';
import { LRUCache } from 'lru-cache';

import type { Settings } from '../settings';
import { parseEnvelope, toEnvelope, toSessionInfo, type SessionInfo, type SessionWithData } from './envelope';
import { fromLegacyCookie } from './legacy';
import { assertFits } from './set-cookie';
import { unseal } from './token';

export interface Opened {
    readonly session: SessionInfo;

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

    /** The cookies that have opened before. The key is the MAC, which is much quicker to hash than the whole value. */
    readonly #verified = new LRUCache<string, Opened & { value: string }>({
        maxSize: MEMO_BYTES,
        sizeCalculation: ({ session, value }) => value.length + 2 * (session.json?.length ?? 0) + ENTRY_OVERHEAD_BYTES
    });

    constructor(settings: Settings) {
        this.#settings = settings;
    }

    async seal(session: SessionWithData): Promise<string> {
        const {
            cookie: { name },
            password: [key]
        } = this.#settings;
        const value = await seal(toEnvelope(session, this.#settings), key, defaults);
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
        const mayBeLegacy = legacy && (legacy.name ?? cookie.name) === cookie.name;
        return (
            (await this.#openOwn(value)) ??
            (mayBeLegacy ? this.openLegacy(value) : 'not a session sealed with a current password')
        );
    }

    async openLegacy(value: string): Promise<Opened | string> {
        const session = await fromLegacyCookie(value, this.#settings);
        return typeof session === 'string' ? session : { session, isOutdated: true, isLegacy: true };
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
        const isOutdated = unsealed.key !== password[0] || envelope.v !== format;
        const opened = { session: toSessionInfo(envelope), isOutdated, value: copy };
        this.#verified.set(copy.slice(-MAC_LENGTH), opened);
        return opened;
    }
}

import { defaults, seal } from '@hapi/iron';
import { LRUCache } from 'lru-cache';

import { CodedError } from '../../../lib/errors';
import type { Settings } from '../settings';
import { parseEnvelope, toEnvelope, toTicket, type Ticket } from './envelope';
import { keysFor } from './keyring';
import { adopt } from './legacy';
import { openToken, splitToken } from './token';

export interface Opened {
    readonly ticket: Ticket;

    /** Sealed with an older password, or by another library. */
    readonly isOutdated: boolean;
}

/** What browsers keep of a cookie's name and value together. */
const MAX_COOKIE_BYTES = 4096;

const MEMO_BYTES = 16 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 400;
const MAC_LENGTH = 43;

/** Seals and opens one strategy's cookies. Opening shows only who sealed a cookie, not that its session is alive. */
export class Seals {
    readonly #settings: Settings;

    /** Keyed by the MAC, which is much quicker to hash than the whole value. */
    readonly #verified = new LRUCache<string, Opened & { value: string }>({
        maxSize: MEMO_BYTES,
        sizeCalculation: ({ ticket, value }) => value.length + 2 * ticket.json.length + ENTRY_OVERHEAD_BYTES
    });

    constructor(settings: Settings) {
        this.#settings = settings;
    }

    async seal(ticket: Ticket): Promise<string> {
        const { cookie: { name }, password: [key] } = this.#settings;
        const value = await seal(toEnvelope(ticket, name), key, defaults);

        const size = name.length + value.length;
        if (size > MAX_COOKIE_BYTES) {
            throw new CodedError('IRONBOUND_COOKIE_TOO_LARGE', `Cookie ${name} would be ${size} bytes and the limit is ${MAX_COOKIE_BYTES}; keep an id in the session and the rest on the server`);
        }

        return value;
    }

    remembered(value: string): Opened | undefined {
        const entry = this.#verified.get(value.slice(-MAC_LENGTH));
        return entry?.value === value ? entry : undefined;
    }

    /** A string is the reason for refusing the value. */
    async open(value: string): Promise<Opened | string> {
        const { legacy, maxAge } = this.#settings;

        const own = await this.#openOwn(value);
        if (own) {
            return own;
        }

        const ticket = legacy ? await adopt(value, legacy, maxAge) : 'not a session sealed with a current password';
        return typeof ticket === 'string' ? ticket : { ticket, isOutdated: true };
    }

    async #openOwn(value: string): Promise<Opened | string | undefined> {
        const { cookie, password } = this.#settings;

        const token = splitToken(value);
        if (token?.version !== '2') {
            return undefined;
        }

        for (const key of keysFor(password, token.keyId)) {
            const text = await openToken(token, key);
            const envelope = text && parseEnvelope(text);
            if (!envelope) {
                continue;
            }

            if (envelope.v !== 1 || envelope.name !== cookie.name) {
                return 'sealed for another cookie name or in a later format';
            }

            // The value is a slice of the Cookie header. Unless it is copied, it keeps all of that in memory.
            const copy = Buffer.from(value, 'latin1').toString('latin1');
            const opened = { ticket: toTicket(envelope), isOutdated: key !== password[0], value: copy };
            this.#verified.set(copy.slice(-MAC_LENGTH), opened);
            return opened;
        }

        return undefined;
    }
}

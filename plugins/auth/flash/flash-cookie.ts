// Flash cookie, format 1. Cookies in browsers depend on it: add a version rather than change this one.

import { defaults, seal } from '@hapi/iron';
import { LRUCache } from 'lru-cache';

import { assertFits, issuingLine } from '../cookie/headers';
import { unseal } from '../cookie/token';
import type { CookieSettings, Key, Settings } from '../settings';

export interface Addressee {
    /** The id of the session that the message is for, or `''` for a visitor without one. If it is absent, anyone may see it. */
    readonly to?: string;

    /** Until when that session's cookie is sure to stay in the browser. Absent if closing the browser drops it. */
    readonly ends?: number;
}

export interface Message extends Addressee {
    readonly id: string;

    /** Milliseconds since 1970. */
    readonly exp: number;
    readonly value: unknown;
}

const MAX_REMEMBERED = 50_000;

/** One strategy's flash cookie. */
export class FlashCookie {
    readonly settings: CookieSettings;

    /** Ids of messages that a response has taken, so that two tabs which both sent the cookie do not both show them. */
    readonly taken = new LRUCache<string, true>({ maxSize: MAX_REMEMBERED, sizeCalculation: () => 1 });

    /** Cookies that a newer one has replaced, each by its last message's id. A slow page that brought one must not clear the newer. */
    readonly replaced = new LRUCache<string, true>({ maxSize: MAX_REMEMBERED, sizeCalculation: () => 1 });

    readonly #keys: Key[];

    constructor({ cookie, password }: Settings) {
        this.settings = { ...cookie, name: `${cookie.name}.flash` };

        // Anyone can come by a flash cookie. If the password itself signed it, another library
        // that shares the password would take it for a session.
        this.#keys = password.map((key) => ({
            ...key,
            integrity:
                typeof key.integrity === 'string'
                    ? `${key.integrity}.flash`
                    : Buffer.concat([key.integrity, Buffer.from('.flash')])
        }));
    }

    /** The Set-Cookie for these messages. */
    async issue(messages: readonly Message[]): Promise<string> {
        const { name } = this.settings;
        const value = await seal({ v: 1, name, messages }, this.#keys[0]!, defaults);

        assertFits(name, value, 'flash a shorter message');
        return issuingLine(this.settings, value, Math.max(...messages.map(({ exp }) => exp)));
    }

    async open(value: string): Promise<Message[]> {
        const unsealed = await unseal(value, this.#keys);
        const content = unsealed && (JSON.parse(unsealed.text) as { v: unknown; name: string; messages: Message[] });
        return content?.v === 1 && content.name === this.settings.name ? content.messages : [];
    }
}

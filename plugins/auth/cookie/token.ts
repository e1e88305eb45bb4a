// Opens iron tokens to their text. Iron.unseal cannot serve: it takes only Fe26.2, only JSON, and
// no JSON with a "__proto__" key, and it allows a minute past the expiry.

import { pbkdf2Sync, timingSafeEqual } from 'node:crypto';

import { algorithms, decrypt, defaults, hmacWithPassword } from '@hapi/iron';

import type { Secret } from '../types';
import { keysFor, type Key } from './keyring';

export interface Token {
    readonly version: '1' | '2';
    readonly keyId: string;
    readonly salt: string;
    readonly iv: string;
    readonly encrypted: string;

    /** Milliseconds since 1970, or Infinity. */
    readonly expires: number;

    /** The part that the MAC covers. */
    readonly signed: string;
    readonly macSalt: string;
    readonly mac: string;
}

// prefix*id*salt*iv*encrypted[*expiry]*mac-salt*mac, with the expiry field in Fe26.2 only
const SHAPE = /^(Fe26\.([12])\*([\w.-]*)\*(\w*)\*([\w-]+)\*([\w-]+)(?:\*(\d*))?)\*(\w*)\*([\w-]{43})$/;

type TokenFields = [string, string, '1' | '2', string, string, string, string, string | undefined, string, string];

export function splitToken(value: string): Token | undefined {
    const match = SHAPE.exec(value) as TokenFields | null;
    if (!match) {
        return undefined;
    }

    const [, signed, version, keyId, salt, iv, encrypted, expiry, macSalt, mac] = match;
    if ((version === '2') !== (expiry !== undefined)) {
        return undefined;
    }

    return { version, keyId, salt, iv, encrypted, expires: expiry ? Number(expiry) : Infinity, signed, macSalt, mac };
}

/** Undefined unless the key sealed exactly this token. Nothing is decrypted before that is known. */
export async function openToken(token: Token, key: Key): Promise<string | undefined> {
    // The MAC does not cover its own salt, and iron ignores that salt when the password is a Buffer.
    if (Buffer.isBuffer(key.integrity) && token.macSalt) {
        return undefined;
    }

    const { digest } = await hmacWithPassword(
        deriveKey(key.integrity, token.macSalt, 'integrity'),
        defaults.integrity,
        token.signed
    );
    if (!timingSafeEqual(Buffer.from(digest), Buffer.from(token.mac))) {
        return undefined;
    }

    // iron's types ask for a string, but its code needs the bytes.
    const encrypted = Buffer.from(token.encrypted, 'base64url') as unknown as string;
    const options = { ...defaults.encryption, iv: Buffer.from(token.iv, 'base64url') };

    // Decrypting fails if only the integrity secret is right.
    return decrypt(deriveKey(key.encryption, token.salt, 'encryption'), options, encrypted).catch(() => undefined);
}

/** Opens what this plugin sealed with one of the keys, and says with which. */
export async function unseal(value: string, keys: readonly Key[]): Promise<{ text: string; key: Key } | undefined> {
    const token = splitToken(value);

    for (const key of token?.version === '2' ? keysFor(keys, token.keyId) : []) {
        const text = await openToken(token as Token, key);
        if (text !== undefined) {
            return { text, key };
        }
    }

    return undefined;
}

/** The key that iron would derive. iron does that in the thread pool, and the trip there costs far more than the one iteration. */
function deriveKey(secret: Secret, salt: string, use: 'encryption' | 'integrity'): Buffer {
    const { algorithm, iterations } = defaults[use];
    return Buffer.isBuffer(secret)
        ? secret
        : pbkdf2Sync(secret, salt, iterations, algorithms[algorithm].keyBits / 8, 'sha1');
}

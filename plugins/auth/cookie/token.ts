// Opens iron tokens to their text. Iron.unseal cannot serve: it takes only Fe26.2, only JSON, and
// no JSON with a "__proto__" key, and it allows a minute past the expiry.

import { timingSafeEqual } from 'node:crypto';

import { decrypt, defaults, generateKey, hmacWithPassword, type GenerateKeyOptions } from '@hapi/iron';

import type { Key } from './keyring';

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

export function splitToken(value: string): Token | undefined {
    const match = SHAPE.exec(value) as [string, string, '1' | '2', string, string, string, string, string | undefined, string, string] | null;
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

    // Both keys are derived at once, so the request waits for the thread pool only once.
    const cipher = derivation(defaults.encryption.algorithm, token.salt, Buffer.from(token.iv, 'base64url'));
    const [{ digest }, derived] = await Promise.all([
        hmacWithPassword(key.integrity, derivation(defaults.integrity.algorithm, token.macSalt), token.signed),
        generateKey(key.encryption, cipher)
    ]);

    if (!timingSafeEqual(Buffer.from(digest), Buffer.from(token.mac))) {
        return undefined;
    }

    // iron's types ask for a string, but its code needs the bytes. It fails if only the integrity secret is right.
    return decrypt(derived.key, cipher, Buffer.from(token.encrypted, 'base64url') as unknown as string).catch(() => undefined);
}

/** The length of a password is checked at start-up, where a legacy one may be short. */
function derivation(algorithm: GenerateKeyOptions['algorithm'], salt: string, iv?: Buffer): GenerateKeyOptions {
    return { algorithm, salt, iv, saltBits: defaults.integrity.saltBits, iterations: defaults.integrity.iterations, minPasswordlength: 1 };
}

// Opens iron tokens to their text. Iron.unseal cannot serve: it takes only Fe26.2, only JSON, and
// no JSON with a "__proto__" key, and it allows a minute past the expiry.

import { pbkdf2Sync, timingSafeEqual } from 'node:crypto';

import { algorithms, decrypt, defaults, hmacWithPassword } from '@hapi/iron';

import type { Key } from '../settings';

/** `signed` is the part that the MAC covers. `expiry` is in milliseconds since 1970, or empty. Only Fe26.2 has it. */
type Token = Record<'signed' | 'version' | 'keyId' | 'salt' | 'iv' | 'encrypted' | 'macSalt' | 'mac', string> & {
    expiry?: string;
};

const SHAPE =
    /^(?<signed>Fe26\.(?<version>[12])\*(?<keyId>[\w.-]*)\*(?<salt>\w*)\*(?<iv>[\w-]+)\*(?<encrypted>[\w-]+)(?:\*(?<expiry>\d*))?)\*(?<macSalt>\w*)\*(?<mac>[\w-]{43})$/;

export function splitToken(value: string): Token | undefined {
    const token = SHAPE.exec(value)?.groups as Token | undefined;
    return token && (token.version === '2') === (token.expiry !== undefined) ? token : undefined;
}

/** Undefined unless the key sealed exactly this token. Nothing is decrypted before that is known. */
export async function openToken(token: Token, key: Key): Promise<string | undefined> {
    // The MAC does not cover its own salt, and iron ignores that salt when the password is a Buffer.
    if (Buffer.isBuffer(key.integrity) && token.macSalt) {
        return undefined;
    }

    const { digest } = await hmacWithPassword(
        derive(key, 'integrity', token.macSalt),
        defaults.integrity,
        token.signed
    );
    if (!timingSafeEqual(Buffer.from(digest), Buffer.from(token.mac))) {
        return undefined;
    }

    // iron's types ask for a string, but its code needs the bytes.
    const encrypted = Buffer.from(token.encrypted, 'base64url') as never;
    const options = { ...defaults.encryption, iv: Buffer.from(token.iv, 'base64url') };

    // Decrypting fails if only the integrity secret is right.
    return decrypt(derive(key, 'encryption', token.salt), options, encrypted).catch(() => undefined);
}

/** Opens what this plugin sealed with one of the keys, and says with which. */
export async function unseal(value: string, keys: Key[]) {
    const token = splitToken(value);
    if (token?.version !== '2') {
        return undefined;
    }

    // A token without an id may be from before its password was given one.
    for (const key of keys.filter(({ id }) => !token.keyId || id === token.keyId)) {
        const text = await openToken(token, key);
        if (text !== undefined) {
            return { text, key };
        }
    }

    return undefined;
}

/** The key that iron would derive. iron does that in the thread pool, and the trip there costs far more than the one iteration. */
function derive(key: Key, use: 'encryption' | 'integrity', salt: string): Buffer {
    const secret = key[use];
    const { algorithm, iterations } = defaults[use];
    return Buffer.isBuffer(secret)
        ? secret
        : pbkdf2Sync(secret, salt, iterations, algorithms[algorithm].keyBits / 8, 'sha1');
}

import Joi from 'joi';

import { fields, text } from '../../../lib/options/schema';
import type { Password, Secret } from '../types';

export interface Key {
    readonly id: string;
    readonly encryption: Secret;
    readonly integrity: Secret;
}

const AES_KEY_BYTES = 32;

/** A secret, `{ id, secret }` or `{ id, encryption, integrity }`. Validates to a key. */
export function keySchema(minLength: number): Joi.Schema {
    const tooShort = `{{#label}} must be a string of ${minLength} or more characters, or a Buffer of ${AES_KEY_BYTES} or more bytes`;
    const secret = Joi.any().custom((value: unknown, helpers) => {
        const isLongString = typeof value === 'string' && value.length >= minLength;
        const isLongBuffer = Buffer.isBuffer(value) && value.length >= AES_KEY_BYTES;
        return isLongString || isLongBuffer ? value : helpers.message({ custom: tooShort });
    });

    const id = Joi.alternatives(text(/^\w+$/, 'letters, digits and underscores'), Joi.number().integer().min(0));
    const named = fields({ id, secret, encryption: secret, integrity: secret })
        .xor('secret', 'encryption')
        .and('encryption', 'integrity');

    return Joi.alternatives()
        .conditional(Joi.binary(), { then: secret.custom(toKey) })
        .conditional(Joi.object(), { then: named.custom(toKey), otherwise: secret.custom(toKey) });
}

/** Joi also calls this for a value that it has already faulted, and then discards the result. */
function toKey(password: Password): Key {
    const parts = typeof password === 'string' || Buffer.isBuffer(password) ? { secret: password } : { ...password };
    const { id = '', secret, encryption = secret, integrity = secret } = parts as Partial<Key> & { secret: Secret };

    // iron takes a Buffer as the AES key itself, and AES refuses a longer one.
    return {
        id: String(id),
        encryption: Buffer.isBuffer(encryption) ? encryption.subarray(0, AES_KEY_BYTES) : encryption,
        integrity
    };
}

/** A token without an id may be from before its password was given one. */
export function keysFor(keys: readonly Key[], id: string): readonly Key[] {
    return id ? keys.filter((key) => key.id === id) : keys;
}

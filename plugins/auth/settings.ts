// Checks the options of a strategy, a route and `login`, and fills in their defaults.

import Joi from 'joi';

import { CodedError } from '../../lib/errors';
import { DAY, duration, fields, isValidDate, mustBe, text, token, validate } from '../../lib/options';
import type { CookieOptions, IronCookieOptions, LegacyOptions, Password, Secret } from './types';

/** Browsers keep no cookie for longer. The limit also says how long a record must last to outlive every session. */
export const MAX_LIFETIME = 400 * DAY;

export type CookieSettings = Required<Omit<CookieOptions, 'domain'>> & Pick<CookieOptions, 'domain'>;

/** A password, in the one form that iron gets. */
export interface Key {
    id: string;
    encryption: Secret;
    integrity: Secret;
}

export interface LegacySettings extends Omit<LegacyOptions, 'password'> {
    password: Key | Map<string, Key>;
}

/** Durations are in milliseconds. */
export interface Settings extends Pick<IronCookieOptions, 'redirectTo' | 'validate' | 'revocation' | 'storage'> {
    password: [Key, ...Key[]];
    maxAge: number;
    idleTimeout?: number;
    persistent: boolean;
    nextParam: string | false;
    cookie: CookieSettings;
    trustedOrigins: string[];
    legacy?: LegacySettings;
}

const AES_KEY_BYTES = 32;

/** A secret, `{ id, secret }` or `{ id, encryption, integrity }`. Validates to a key. */
function keySchema(minLength: number): Joi.Schema {
    const secret = Joi.any().custom(
        mustBe(`a string of ${minLength} or more characters, or a Buffer of ${AES_KEY_BYTES} or more bytes`, (value) =>
            typeof value === 'string'
                ? value.length >= minLength
                : Buffer.isBuffer(value) && value.length >= AES_KEY_BYTES
        )
    );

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

const lifetime = duration.custom(
    mustBe('more than 0 and at most 400 days (a number is seconds)', (ms: number) => ms >= 1 && ms <= MAX_LIFETIME)
);

const url = text(/^[!-~]+$/, 'a URL, with spaces and non-ASCII characters percent-encoded');
const redirectTo = Joi.alternatives(url, Joi.function(), Joi.valid(false));

const origin = Joi.string().custom(
    mustBe(
        'an origin as browsers send it, such as https://app.example.com: lower case, no path, no wildcard',
        (value: string) =>
            URL.canParse(value) &&
            `${new URL(value).protocol}//${new URL(value).host}` === value &&
            !value.includes('*')
    )
);

const legacyKeys = Joi.object()
    .pattern(/^/, keySchema(1))
    .min(1)
    .custom((keys: Record<string, Key>) => new Map(Object.entries(keys)));

/** Read as a map, `{ id, secret }` would make its public id a password. So any field of a key makes the object one key. */
const keyMap = Joi.object({
    id: Joi.forbidden(),
    secret: Joi.forbidden(),
    encryption: Joi.forbidden(),
    integrity: Joi.forbidden()
}).unknown();

const legacyPassword = Joi.alternatives()
    .conditional(Joi.binary(), { then: keySchema(1) })
    .conditional(keyMap, { then: legacyKeys, otherwise: keySchema(1) });

const cookieNameSchema = token.invalid(...Object.getOwnPropertyNames(Object.prototype));

const strategySchema = fields({
    password: Joi.array()
        .items(keySchema(32))
        .single()
        .min(1)
        .unique((a: Key, b: Key) => Boolean(a.id) && a.id === b.id)
        .required()
        .messages({ 'array.unique': '{{#label}} repeats an id; give each password its own' }),
    maxAge: lifetime.default(DAY),
    ttl: Joi.forbidden().messages({
        'any.unknown': "{{#label}} is not an option; use maxAge, which takes seconds or a string such as '8h'"
    }),
    idleTimeout: lifetime,
    persistent: Joi.boolean().default(true),
    cookie: fields({
        name: cookieNameSchema.default('sid'),
        path: text(/^\/[!-:<-~]{0,1023}$/, 'a path that starts with /, without spaces or semicolons').default('/'),
        domain: text(/^\.?[a-z\d-]{1,63}(?:\.[a-z\d-]{1,63})*$/i, 'a host name, without a scheme or port'),
        isSecure: Joi.boolean().default(true),
        isHttpOnly: Joi.boolean().default(true),
        isSameSite: Joi.valid('Strict', 'Lax', 'None', false).default('Lax'),
        isPartitioned: Joi.boolean().default(false)
    }).default(),
    redirectTo,
    nextParam: Joi.alternatives(text(/^[\w.~-]+$/, 'a name that needs no escaping in a URL'), Joi.valid(false)).default(
        'next'
    ),
    validate: Joi.function(),
    trustedOrigins: Joi.array().items(origin).default([]),
    revocation: fields({ cache: Joi.string(), subject: Joi.function() }).messages({
        'object.base': '{{#label}} must be an object with cache and subject, both optional'
    }),
    storage: fields({ cache: Joi.string() }).messages({
        'object.base': '{{#label}} must be an object, with an optional cache'
    }),
    legacy: fields({
        name: cookieNameSchema,
        password: legacyPassword.required(),
        until: Joi.required().custom(mustBe('a valid date', isValidDate)),
        parse: Joi.function()
    })
});

export const routeSchema = fields({ redirectTo, crossOrigin: Joi.boolean(), renew: Joi.boolean() })
    .label("plugins['iron-cookie']")
    .default({});

const loginSchema = fields({ maxAge: lifetime, persistent: Joi.boolean(), idleTimeout: lifetime.allow(false) })
    .label('login options')
    .default();

export function toSettings(options: unknown): Settings {
    const settings = validate<Settings>(strategySchema, options);
    assertBrowsersKeep(settings.cookie);
    return settings;
}

export function toLoginSettings(options: unknown): {
    maxAge?: number;
    persistent?: boolean;
    idleTimeout?: number | false;
} {
    return validate(loginSchema, options);
}

function assertBrowsersKeep({ name, path, domain, isSecure, isHttpOnly, isSameSite, isPartitioned }: CookieSettings) {
    const isWholeHost = path === '/' && domain === undefined;
    const rules: [isBroken: boolean, fix: string][] = [
        [!isSecure && /^__(?:host|secure|http)-/i.test(name), `"cookie.name" ${name} needs cookie.isSecure: true`],
        [/^__host-/i.test(name) && !isWholeHost, `"cookie.name" ${name} needs cookie.path '/' and no cookie.domain`],
        [!isHttpOnly && /^__(?:host-)?http-/i.test(name), `"cookie.name" ${name} needs cookie.isHttpOnly: true`],
        [!isSecure && isSameSite === 'None', '"cookie.isSameSite" None needs cookie.isSecure: true'],
        [!isSecure && isPartitioned, '"cookie.isPartitioned" needs cookie.isSecure: true']
    ];

    for (const [isBroken, fix] of rules) {
        if (isBroken) {
            throw new CodedError('IRONBOUND_INVALID_OPTION', `browsers would drop this cookie: ${fix}`);
        }
    }
}

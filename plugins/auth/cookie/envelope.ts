// Cookie formats 1, with the data, and 2, without. Cookies in browsers depend on them: add a version rather than change one.

import { randomBytes } from 'node:crypto';

import { CodedError } from '../../../lib/errors';
import type { Settings } from '../settings';
import { scopeOf } from './set-cookie';

/** A session as the server holds it. It is immutable, so requests can share it. Times are milliseconds since 1970. */
export interface SessionWithData {
    readonly id: string;

    /** The application's data as JSON. Each request parses a copy of its own. */
    readonly json: string;

    /** The absolute deadline. */
    readonly exp: number;

    /** When the session was last active. */
    readonly seen: number;
    readonly persistent: boolean;

    /** The random value that the user's latest `revokeAll` had left by the time of the login, if any. */
    readonly gen?: string;

    /** This session's own idle timeout. */
    readonly idle?: number | false;

    /** The cookie's Partitioned, Domain and Path attributes, unless they are the defaults. */
    readonly scope?: string;
}

/** What a cookie says of its session. It has no data if the strategy's `storage` holds that. */
export type SessionInfo = Omit<SessionWithData, 'json'> & { readonly json?: string };

interface Envelope extends Omit<SessionWithData, 'json'> {
    v: unknown;
    data?: unknown;

    /** The cookie name that the seal is bound to. */
    name: string;
}

const SHAPE = [
    ['v', 'number'],
    ['name', 'string'],
    ['id', 'string'],
    ['exp', 'number'],
    ['seen', 'number']
] as const;

export function newSessionId(): string {
    return randomBytes(16).toString('base64url');
}

/** A session that was made of another library's cookie has a prefix before its id. */
export function isSessionId(value: unknown): value is string {
    return typeof value === 'string' && /^(?:legacy\.)?[\w-]{22}$/.test(value);
}

export function toEnvelope(
    { json, id, exp, seen, persistent, gen, idle }: SessionWithData,
    { cookie, storage }: Settings
): Envelope {
    const common = { name: cookie.name, id, exp, seen, persistent, idle, scope: scopeOf(cookie) };
    return storage ? { v: 2, ...common } : { v: 1, data: JSON.parse(json), ...common, gen };
}

/** Recognises what this scheme sealed, in any version and under any name. */
export function parseEnvelope(text: string): Envelope | undefined {
    const value = parseJson(text) as Partial<Envelope> | null;
    return value && SHAPE.every(([field, type]) => typeof value[field] === type) ? (value as Envelope) : undefined;
}

export function toSessionInfo({ data, id, exp, seen, persistent, gen, idle, scope }: Envelope): SessionInfo {
    return { id, json: JSON.stringify(data), exp, seen, persistent, gen, idle, scope };
}

/** Null if the text is not JSON. */
export function parseJson(text: string): unknown {
    try {
        return JSON.parse(text);
    } catch {
        return null;
    }
}

/** Undefined for what JSON leaves out, such as a function. */
export function toJson(value: unknown, what: string): string | undefined {
    try {
        return JSON.stringify(value);
    } catch {
        throw new CodedError('IRONBOUND_INVALID_DATA', `${what} must be JSON: no cycles and no BigInt`);
    }
}

/** hapi cannot carry falsy credentials, and `login(null)` is more likely a failed look-up than a wish. */
export function stringifyData(data: unknown): string {
    const json = toJson(data, 'Session data');
    if (!json || !JSON.parse(json)) {
        throw new CodedError('IRONBOUND_INVALID_DATA', 'Session data is missing; pass an object');
    }

    return json;
}

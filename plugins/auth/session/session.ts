// What a session consists of, and when it expires.

import { randomBytes } from 'node:crypto';

import { CodedError } from '../../../lib/errors';
import { isThenable } from '../../../lib/options';
import type { Settings } from '../settings';
import type { Data } from '../types';

/** What a cookie says of its session. Requests share this object. Times are milliseconds since 1970. */
export interface SessionInfo {
    readonly id: string;

    /** The application's data as JSON, of which each request parses a copy. A cookie lacks it if `storage` holds it. */
    readonly json?: string;

    /** The absolute deadline. */
    readonly exp: number;

    /** When the session was last active. */
    readonly seen: number;
    readonly persistent: boolean;

    /** The generation: the random value that the user's latest `revokeAll` had left by the time of the login, if any. */
    readonly gen?: string;

    /** This session's own idle timeout. */
    readonly idle?: number | false;

    /** The cookie's Partitioned, Domain and Path attributes, unless they are the defaults. */
    readonly scope?: string;

    /** The cookie was sealed with an older password, in an older format, or by another library. */
    readonly isOutdated?: boolean;

    /** The cookie is another library's. */
    readonly isLegacy?: boolean;
}

export interface SessionWithData extends SessionInfo {
    readonly json: string;
}

/**
 * `request.auth.artifacts`: what `server.auth.verify()` needs to know of a session, and no public API.
 * It is plain JSON, because nes seals it into a token. It holds no data and no secret.
 */
export interface Artifacts extends SessionInfo {
    /** The name of the strategy's cookie. */
    name: string;

    /** A digest of the session's subject. */
    user?: string;
}

/** The sooner of the deadline and the end of the idle timeout. */
export function endOf(session: SessionInfo, settings: Settings): number {
    return Math.min(session.exp, session.seen + idleTimeoutOf(session, settings));
}

export function whyExpired(session: SessionInfo, settings: Settings) {
    const now = Date.now();

    // Written so that a deadline that is not a number has passed.
    if (!(now < session.exp)) {
        return 'expired';
    }

    return now >= endOf(session, settings) ? 'idle for too long' : undefined;
}

export function idleTimeoutOf({ idle }: SessionInfo, { idleTimeout }: Settings): number {
    return (idle ?? idleTimeout) || Infinity;
}

/** Null if the text is not JSON. */
export function parseJson(text: string): unknown {
    try {
        return JSON.parse(text);
    } catch {
        return null;
    }
}

export function invalidData(message: string): Error {
    return new CodedError('IRONBOUND_INVALID_DATA', message);
}

/** Undefined for what JSON leaves out, such as a function. */
export function toJson(value: unknown, what: string): string | undefined {
    try {
        return JSON.stringify(value);
    } catch {
        throw invalidData(`${what} must be JSON: no cycles and no BigInt`);
    }
}

/** Refuses falsy data: hapi cannot carry it as credentials, and `login(null)` is more likely a failed look-up than a wish. */
export function stringifyData(data: unknown): string {
    // As JSON, a promise or an error is an object like any other, so a failed check of a password would sign the visitor in.
    if (isThenable(data)) {
        // The promise is dropped, so its rejection must not end the process.
        data.then(undefined, () => undefined);
        throw invalidData('Session data is a promise; await it first');
    }

    if (data instanceof Error) {
        throw invalidData('Session data is an error; throw it instead');
    }

    const json = toJson(data, 'Session data');
    if (!json || !JSON.parse(json)) {
        throw invalidData('Session data is missing; pass an object');
    }

    return json;
}

export function dataOf({ json }: SessionWithData): Data {
    return JSON.parse(json) as Data;
}

export function newSessionId(): string {
    return randomBytes(16).toString('base64url');
}

/** A change of subject replaces this many characters at the end of a session's id. */
const OWN_ID_LENGTH = 10;

/** What all the ids of one login start with. So any of them leads to the others, without a record that could be lost or late. */
export function familyOf(id: string): string {
    return id.slice(0, -OWN_ID_LENGTH);
}

/** The id under which a session goes on after a change of subject. */
export function successorId(id: string): string {
    return familyOf(id) + newSessionId().slice(0, OWN_ID_LENGTH);
}

/** The id of a session that was made of another library's cookie starts with this. */
export const LEGACY_PREFIX = 'legacy.';

export function isSessionId(value: unknown): value is string {
    return typeof value === 'string' && /^(?:legacy\.)?[\w-]{22}$/.test(value);
}

// Cookie format 1. Cookies in browsers depend on it: add a version rather than change this one.

import { CodedError } from '../../../lib/errors';

/** A session as the server holds it. It is immutable, so requests can share it. Times are milliseconds since 1970. */
export interface Ticket {
    readonly id: string;

    /** The application's data as JSON. Each request parses a copy of its own. */
    readonly json: string;

    /** The absolute deadline. */
    readonly exp: number;

    /** When the cookie was last issued. */
    readonly seen: number;
    readonly persistent: boolean;

    /** The user's revocation generation at login, if there was one. */
    readonly gen?: string;
}

interface Envelope extends Omit<Ticket, 'json'> {
    v: unknown;
    data: unknown;

    /** The cookie name that the seal is bound to. */
    name: string;
}

const SHAPE = [['v', 'number'], ['name', 'string'], ['id', 'string'], ['exp', 'number'], ['seen', 'number']] as const;

export function toEnvelope({ json, id, exp, seen, persistent, gen }: Ticket, name: string): Envelope {
    return { v: 1, data: JSON.parse(json), name, id, exp, seen, persistent, gen };
}

/** Recognises what this scheme sealed, in any version and under any name. */
export function parseEnvelope(text: string): Envelope | undefined {
    const value = parseJson(text) as Partial<Envelope> | null;
    return value && SHAPE.every(([field, type]) => typeof value[field] === type) ? value as Envelope : undefined;
}

export function toTicket({ data, id, exp, seen, persistent, gen }: Envelope): Ticket {
    return { id, json: JSON.stringify(data), exp, seen, persistent, gen };
}

/** Null if the text is not JSON. */
export function parseJson(text: string): unknown {
    try {
        return JSON.parse(text);
    }
    catch {
        return null;
    }
}

/** hapi cannot carry falsy credentials, and `login(null)` is more likely a failed look-up than a wish. */
export function stringifyData(data: unknown): string {
    let json: string | undefined;
    try {
        json = JSON.stringify(data);
    }
    catch {
        throw new CodedError('IRONBOUND_INVALID_DATA', 'Session data must be JSON: no cycles and no BigInt');
    }

    if (!json || !JSON.parse(json)) {
        throw new CodedError('IRONBOUND_INVALID_DATA', 'Session data is missing; pass an object');
    }

    return json;
}

import { digest } from '../../../lib/digest';
import { messageOf } from '../../../lib/errors';
import { syncResult } from '../../../lib/options/results';
import type { LegacySettings, Settings } from '../settings';
import { parseEnvelope, parseJson, stringifyData, type SessionWithData } from './envelope';
import { keysFor, type Key } from './keyring';
import { openToken, splitToken } from './token';

const ID_PREFIX = 'legacy.';
const ASYNC_PARSE = 'legacy.parse must not be async';
const SIGNED_IN_FIELD = /^(?:is_?)?(?:(?:logged|signed)_?in|authenticated)$/i;

/** Whether the session was made of another library's cookie. */
export function isLegacyId(id: string): boolean {
    return id.startsWith(ID_PREFIX);
}

/** Makes a session of another library's cookie, or says why not. */
export async function fromLegacyCookie(value: string, settings: Settings): Promise<SessionWithData | string> {
    const { maxAge, persistent } = settings;
    const legacy = settings.legacy as LegacySettings;
    const now = Date.now();
    if (now >= legacy.until.getTime()) {
        return 'not sealed by this strategy, and legacy.until has passed';
    }

    // iron-session appends its own version.
    const token = splitToken(value.replace(/~\d$/, ''));
    const key = token && keyFor(legacy.password, token.keyId);
    const text = key && (await openToken(token, key));
    if (!token || text === undefined) {
        return 'not sealed with a current or legacy password';
    }

    // Otherwise a cookie of ours that is expired, revoked or another strategy's would get a second life.
    if (parseEnvelope(text)) {
        return 'an iron-cookie session is never a legacy cookie';
    }

    const content = read(text, legacy.parse ?? parseSignedIn);
    if (!content) {
        return 'legacy.parse found no session in it';
    }

    // Every replay of one token gets the same id, so logging out ends the old cookie too.
    const id = ID_PREFIX + digest(token.signed);
    return {
        id,
        json: content.json,
        exp: Math.min(now + maxAge, token.expires, content.expires),
        seen: now,
        persistent
    };
}

function keyFor(password: LegacySettings['password'], id: string): Key | undefined {
    if (password instanceof Map) {
        return password.get(id || 'default');
    }

    return password.id ? keysFor([password], id)[0] : password;
}

/** iron-session also gives a cookie to visitors who have not signed in, or have signed out. */
function parseSignedIn(text: string): { data: unknown } | null {
    const data = parseJson(text);
    return isBlank(data) || saysSignedOut(data) || saysSignedOut((data as { user?: unknown }).user) ? null : { data };
}

function isBlank(value: unknown): boolean {
    return typeof value === 'object' ? Object.values(value ?? {}).every(isBlank) : value === false || value === '';
}

function saysSignedOut(value: unknown): boolean {
    return Object.entries(value ?? {}).some(([field, flag]) => !flag && SIGNED_IN_FIELD.test(field));
}

/** What `parse` throws is dropped, because it may quote the cookie's content. */
function read(text: string, parse: (text: string) => { data: unknown; expiresAt?: Date } | null) {
    try {
        const parsed = syncResult(parse(text), ASYNC_PARSE);
        return parsed && { json: stringifyData(parsed.data), expires: parsed.expiresAt?.getTime() ?? Infinity };
    } catch (err) {
        if (messageOf(err) === ASYNC_PARSE) {
            throw err;
        }

        return null;
    }
}

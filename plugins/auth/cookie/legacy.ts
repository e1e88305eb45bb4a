// The `legacy` option: cookies that another iron library sealed.

import { digest } from '../../../lib/digest';
import { messageOf } from '../../../lib/errors';
import { syncResult } from '../../../lib/options';
import { LEGACY_PREFIX, parseJson, stringifyData, type SessionInfo } from '../session/session';
import type { LegacySettings, Settings } from '../settings';
import { openToken, splitToken } from './token';

const ASYNC_PARSE = 'legacy.parse must not be async';
const SIGNED_IN_FIELD = /^(?:is_?)?(?:(?:logged|signed)_?in|authenticated)$/i;

/** Makes a session of another library's cookie, or says why not. `isOwn` recognises the text of this scheme's cookies. */
export async function openLegacy(
    value: string,
    { legacy, maxAge, persistent }: Settings,
    isOwn: (text: string) => unknown
): Promise<SessionInfo | string> {
    const { password, until, parse = parseSignedIn } = legacy as LegacySettings;
    const now = Date.now();
    if (now >= until.getTime()) {
        return 'not sealed by this strategy, and legacy.until has passed';
    }

    // iron-session appends its own version.
    const token = splitToken(value.replace(/~\d$/, ''));
    const key = token && keyFor(password, token.keyId);
    const text = key && (await openToken(token, key));
    if (!token || text === undefined) {
        return 'not sealed with a current or legacy password';
    }

    // Otherwise a cookie of ours that is expired, revoked or another strategy's would get a second life.
    if (isOwn(text)) {
        return 'an iron-cookie session is never a legacy cookie';
    }

    try {
        const parsed = syncResult<{ data: unknown; expiresAt?: Date } | null>(parse(text), ASYNC_PARSE);
        if (parsed) {
            const exp = Math.min(
                now + maxAge,
                Number(token.expiry || Infinity),
                parsed.expiresAt?.getTime() ?? Infinity
            );

            // Every replay of one token gets the same id, so logging out ends the old cookie too.
            return {
                id: LEGACY_PREFIX + digest(token.signed),
                json: stringifyData(parsed.data),
                exp,
                seen: now,
                persistent,
                isOutdated: true,
                isLegacy: true
            };
        }
    } catch (err) {
        // What `parse` throws is dropped, because it may quote the cookie's content.
        if (messageOf(err) === ASYNC_PARSE) {
            throw err;
        }
    }

    return 'legacy.parse found no session in it';
}

/** A single password is tried unless both it and the token have an id, and the two differ. */
function keyFor(password: LegacySettings['password'], id: string) {
    if (password instanceof Map) {
        return password.get(id || 'default');
    }

    return password.id && id && password.id !== id ? undefined : password;
}

/** The default `parse`. iron-session also gives a cookie to visitors who have not signed in, or have signed out. */
function parseSignedIn(text: string) {
    const data = parseJson(text);
    return isBlank(data) || saysSignedOut(data) || saysSignedOut((data as { user?: unknown }).user) ? null : { data };
}

function isBlank(value: unknown): boolean {
    return typeof value === 'object' ? Object.values(value ?? {}).every(isBlank) : value === false || value === '';
}

function saysSignedOut(value: unknown): boolean {
    return Object.entries(value ?? {}).some(([field, flag]) => !flag && SIGNED_IN_FIELD.test(field));
}

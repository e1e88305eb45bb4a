import { digest } from '../../lib/digest';
import { parseEnvelope, parseJson, stringifyData, type Ticket } from './envelope';
import type { LegacySettings } from './settings';
import { openToken, splitToken } from './token';

const ID_PREFIX = 'legacy.';

export function isAdopted(ticket: Ticket): boolean {
    return ticket.id.startsWith(ID_PREFIX);
}

/** Makes a session of another library's cookie, or says why not. */
export async function adopt(value: string, legacy: LegacySettings, maxAge: number): Promise<Ticket | string> {
    const now = Date.now();
    if (now >= legacy.until.getTime()) {
        return 'not sealed by this strategy, and legacy.until has passed';
    }

    // iron-session appends its own version.
    const token = splitToken(value.replace(/~\d$/, ''));
    const key = token && (legacy.password instanceof Map ? legacy.password.get(token.keyId || 'default') : legacy.password);
    const text = key && await openToken(token, key);
    if (!token || text === undefined) {
        return 'not sealed with a current or legacy password';
    }

    // Otherwise a cookie of ours that is expired, revoked or another strategy's would get a second life.
    if (parseEnvelope(text)) {
        return 'an iron-cookie session is never a legacy cookie';
    }

    const content = read(text, legacy.parse ?? ((json) => ({ data: parseJson(json) })));
    if (!content) {
        return 'legacy.parse found no session in it';
    }

    // Every replay of one token gets the same id, so logging out ends the old cookie too.
    const id = ID_PREFIX + digest(token.signed);
    return { id, json: content.json, exp: Math.min(now + maxAge, token.expires, content.expires), seen: now, persistent: true };
}

/** What `parse` throws is dropped, because it may quote the cookie's content. */
function read(text: string, parse: (text: string) => { data: unknown; expiresAt?: Date } | null) {
    try {
        const parsed = parse(text);
        return parsed && { json: stringifyData(parsed.data), expires: parsed.expiresAt?.getTime() ?? Infinity };
    }
    catch {
        return null;
    }
}

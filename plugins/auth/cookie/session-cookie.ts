// Cookie formats 1, with the data, and 2, without. Cookies in browsers depend on them: add a version rather than change one.

import type { Request } from '@hapi/hapi';
import { defaults, seal } from '@hapi/iron';
import { LRUCache } from 'lru-cache';

import { dataOf, parseJson, type SessionInfo, type SessionWithData } from '../session/session';
import type { Settings } from '../settings';
import { assertFits, cookieValues, scopeOf } from './headers';
import { openLegacy } from './legacy';
import { unseal } from './token';

/** What is sealed. It opens only under the cookie name in `name`. */
interface Envelope extends SessionInfo {
    v: number;
    name: string;
    data?: unknown;
}

const REQUIRED_FIELDS = Object.entries({ v: 'number', name: 'string', id: 'string', exp: 'number', seen: 'number' });
const CACHE_BYTES = 16 * 1024 * 1024;
const ENTRY_OVERHEAD_BYTES = 400;
const MAC_LENGTH = 43;

/** Seals and opens one strategy's cookies. Opening shows only who sealed a cookie, not that its session is alive. */
export class SessionCookie {
    /** The cookies that have opened before. The key is the MAC, which is much quicker to hash than the whole value. */
    readonly #opened = new LRUCache<string, { value: string; session: SessionInfo }>({
        maxSize: CACHE_BYTES,
        sizeCalculation: ({ value, session }) => value.length + 2 * (session.json?.length ?? 0) + ENTRY_OVERHEAD_BYTES
    });

    /** The name of the cookie that the `legacy` option opens, if that is not the strategy's own. */
    readonly legacyName: string | undefined;

    constructor(readonly settings: Settings) {
        const { cookie, legacy } = settings;
        this.legacyName = legacy?.name === cookie.name ? undefined : legacy?.name;
    }

    async seal(session: SessionWithData): Promise<string> {
        const { cookie, password, storage } = this.settings;
        const { id, exp, seen, persistent, gen, idle } = session;
        const common = { name: cookie.name, id, exp, seen, persistent, idle, scope: scopeOf(cookie) };
        const envelope = storage ? { v: 2, ...common } : { v: 1, data: dataOf(session), ...common, gen };

        const value = await seal(envelope, password[0], defaults);
        assertFits(cookie.name, value, 'keep less in the session, or set the strategy\'s "storage"');
        return value;
    }

    /**
     * `sessions` are those in the request's cookies, alive or not: the latest first, and another library's last.
     * `refusals` say why the other cookies of the strategy's name did not open. They may be another application's.
     */
    async openAll(request: Request) {
        const { settings, legacyName } = this;
        const legacyValues = legacyName ? cookieValues(request, legacyName) : [];
        const own = await Promise.all(cookieValues(request, settings.cookie.name).map((value) => this.#open(value)));
        const legacy = await Promise.all(legacyValues.map((value) => openLegacy(value, settings, parseEnvelope)));

        const recency = ({ seen, isLegacy }: SessionInfo) => (isLegacy ? 0 : seen);
        return {
            sessions: [...own, ...legacy]
                .filter((opened) => typeof opened !== 'string')
                .sort((a, b) => recency(b) - recency(a)),
            refusals: own.filter((opened) => typeof opened === 'string')
        };
    }

    /** A string is the reason for refusing the cookie. */
    async #open(value: string): Promise<SessionInfo | string> {
        const known = this.#opened.get(value.slice(-MAC_LENGTH));
        if (known?.value === value) {
            return known.session;
        }

        const { cookie, password, storage, legacy } = this.settings;
        const unsealed = await unseal(value, password);
        const envelope = unsealed && parseEnvelope(unsealed.text);
        if (!envelope) {
            return legacy && !this.legacyName
                ? openLegacy(value, this.settings, parseEnvelope)
                : 'not a session sealed with a current password';
        }

        const { v, name, data, ...info } = envelope;
        const format = storage ? 2 : 1;
        if ((v !== 1 && v !== format) || name !== cookie.name) {
            return 'sealed for another cookie name or in a later format';
        }

        const isOutdated = unsealed.key !== password[0] || v !== format;
        const session = { ...info, json: JSON.stringify(data), isOutdated };

        // The value is a slice of the Cookie header. Unless it is copied, it keeps all of that in memory.
        const copy = Buffer.from(value, 'latin1').toString('latin1');
        this.#opened.set(copy.slice(-MAC_LENGTH), { value: copy, session });
        return session;
    }
}

/** Recognises what this scheme sealed, in any version and under any name. */
function parseEnvelope(text: string): Envelope | undefined {
    const value = parseJson(text) as Record<string, unknown> | null;
    return value && REQUIRED_FIELDS.every(([field, type]) => typeof value[field] === type)
        ? (value as never)
        : undefined;
}

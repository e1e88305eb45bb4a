// Revocation records, format 1. Stores depend on these keys and values.
//
// revokeAll gives the user a new random generation, and a session is alive only if it began in the
// current one. No clocks are compared, so servers need not agree on the time.

import { randomUUID } from 'node:crypto';

import { serverUnavailable } from '@hapi/boom';
import type { Server } from '@hapi/hapi';

import { digest } from '../../../lib/digest';
import { CodedError, messageOf, type ErrorCode } from '../../../lib/errors';
import { DAY } from '../../../lib/options/duration';
import { syncResult } from '../../../lib/options/results';
import { withTimeLimit } from '../../../lib/time-limit';
import type { Ticket } from '../cookie/envelope';
import { isAdopted } from '../cookie/legacy';
import { MAX_LIFETIME, type Settings } from '../settings';
import type { Data, RevocationOptions } from '../types';

interface Store {
    get(key: { segment: string; id: string }): Promise<{ item: { gen?: string } } | null>;
    set(key: { segment: string; id: string }, value: object, ttl: number): Promise<void>;
}

const SEGMENT = 'ironbound';
const ASYNC_SUBJECT = 'revocation.subject must not be async';
const TIMEOUT_MS = 1000;

/** A record lasts this much longer than its cookies, for servers whose clocks are behind. */
const MARGIN = DAY;

export class Revocation {
    readonly #store: Store;
    readonly #settings: Settings;
    readonly #subject: RevocationOptions['subject'];

    constructor(server: Server, settings: Settings, { cache, subject }: RevocationOptions) {
        this.#settings = settings;
        this.#subject = subject;

        // The client, because a policy joins a read to one under way, which may be hung or older than a logout.
        try {
            this.#store = (server.cache({ cache, segment: SEGMENT, shared: true }) as unknown as { client: Store }).client;
        }
        catch (err) {
            throw new CodedError('IRONBOUND_INVALID_OPTION', `"revocation.cache" must name a cache that the server already has (${messageOf(err)})`);
        }
    }

    async whyRevoked(ticket: Ticket): Promise<string | undefined> {
        let userId;
        try {
            userId = this.#userOf(ticket);
        }
        catch (err) {
            if (messageOf(err) === ASYNC_SUBJECT) {
                throw err;
            }

            // Data of an older shape. revokeAll could not end it, and an error would keep its user from logging in again.
            return 'revocation.subject finds no user in it';
        }

        const [ended, user] = await this.#read(ticket, userId);
        return ended !== null || (user !== null && user.item.gen !== ticket.gen) ? 'revoked' : undefined;
    }

    /** The generation that a session of this user starts in. */
    async generation(ticket: Ticket): Promise<string | undefined> {
        const [, user] = await this.#read(ticket, this.#userOf(ticket));
        return user?.item.gen;
    }

    isSameUser(a: Ticket, b: Ticket): boolean {
        return this.#userOf(a) === this.#userOf(b);
    }

    async revoke(ticket: Ticket): Promise<void> {
        const remaining = isAdopted(ticket) ? this.#longestLife() : ticket.exp - Date.now();
        await promptly(this.#store.set(this.#key('session', ticket.id), { v: 1 }, remaining + MARGIN));
    }

    async revokeAll(subject: unknown): Promise<void> {
        const user = toUserId(subject, 'IRONBOUND_INVALID_OPTION', 'revokeAll() takes');
        await promptly(this.#store.set(this.#key('subject', user), { v: 1, gen: randomUUID() }, this.#longestLife() + MARGIN));
    }

    #read(ticket: Ticket, user: string | undefined) {
        return promptly(Promise.all([
            this.#store.get(this.#key('session', ticket.id)),
            user === undefined ? null : this.#store.get(this.#key('subject', user))
        ]));
    }

    #userOf(ticket: Ticket): string | undefined {
        return this.#subject && toUserId(syncResult(this.#subject(JSON.parse(ticket.json) as Data), ASYNC_SUBJECT), 'IRONBOUND_INVALID_RESULT', 'revocation.subject must return');
    }

    #key(kind: 'session' | 'subject', id: string) {
        return { segment: SEGMENT, id: `${this.#settings.cookie.name}:${kind}:${id}` };
    }

    /** A login may choose any lifetime up to the limit, and a legacy cookie opens until its date. */
    #longestLife(): number {
        const { legacy } = this.#settings;
        return Math.max(MAX_LIFETIME, legacy ? legacy.until.getTime() - Date.now() : 0);
    }
}

function toUserId(subject: unknown, code: ErrorCode, lead: string): string {
    if (typeof subject !== 'string' || subject === '') {
        throw new CodedError(code, `${lead} a non-empty string that names the user`);
    }

    return digest(subject);
}

/** Turns a store that fails or hangs into a 503. */
async function promptly<T>(operation: Promise<T>): Promise<T> {
    try {
        return await withTimeLimit(operation, TIMEOUT_MS, () => {
            throw new Error(`no answer in ${TIMEOUT_MS} ms`);
        });
    }
    catch (err) {
        throw Object.assign(serverUnavailable('The session store is unavailable', { reason: messageOf(err) }), { code: 'IRONBOUND_STORE_UNAVAILABLE' });
    }
}

// The keys and values of one strategy's records, which no other file knows. Running servers depend on them: see docs/formats.md.

import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';

import { DAY } from '../../../lib/options/duration';
import type { Records } from '../../../lib/stores/records';
import type { SessionWithData } from '../cookie/envelope';

/** How long a login is remembered, which is longer than any response takes. */
const LOGIN_TTL = DAY;

/** The data is JSON text, so that no cache's parser has an opinion on its keys. */
export type StoredData = Pick<SessionWithData, 'json' | 'gen'>;

export class SessionRecords {
    readonly #records: Records;
    readonly #cookieName: string;

    constructor(records: Records, cookieName: string) {
        this.#records = records;
        this.#cookieName = cookieName;
    }

    async isLoggedOut(id: string): Promise<boolean> {
        return (await this.#records.get(this.#key('session', id))) !== undefined;
    }

    writeLogout(id: string, ttl: number): Promise<void> {
        return this.#setChecked(this.#key('session', id), { v: 1 }, ttl);
    }

    /** `user` is a digest of a subject. There is a record only once `revokeAll` has been called for that user. */
    readGeneration(user: string): Promise<{ gen: string } | undefined> {
        return this.#records.get(this.#key('subject', user)) as Promise<{ gen: string } | undefined>;
    }

    writeNewGeneration(user: string, ttl: number): Promise<void> {
        return this.#setChecked(this.#key('subject', user), { v: 1, gen: randomUUID() }, ttl);
    }

    async readData(id: string): Promise<StoredData | undefined> {
        const record = (await this.#records.get(this.#key('data', id))) as
            Partial<StoredData & { v: number }> | undefined;
        return record?.v === 1 && typeof record.json === 'string' ? { json: record.json, gen: record.gen } : undefined;
    }

    /** `write` makes each record differ from the last. Otherwise another server that put the old data back would look like a lost write. */
    writeData({ id, json, gen }: SessionWithData, ttl: number): Promise<void> {
        return this.#setChecked(this.#key('data', id), { v: 1, json, gen, write: randomUUID() }, ttl);
    }

    dropData(id: string): Promise<void> {
        return this.#records.drop(this.#key('data', id));
    }

    /** The id under which the session has gone on since an `update` changed its subject. */
    async successorOf(id: string): Promise<string | undefined> {
        return ((await this.#records.get(this.#key('successor', id))) as { id: string } | undefined)?.id;
    }

    writeSuccessor(id: string, successorId: string, ttl: number): Promise<void> {
        return this.#setChecked(this.#key('successor', id), { v: 1, id: successorId }, ttl);
    }

    /** When the session's cookie left its browser, by a login or by being cleared as idle. 0 if that is not known. */
    async replacedAt(id: string): Promise<number> {
        return ((await this.#records.get(this.#key('replaced', id))) as { at: number } | undefined)?.at ?? 0;
    }

    writeReplaced(id: string, at: number): Promise<void> {
        return this.#records.set(this.#key('replaced', id), { v: 1, at }, LOGIN_TTL);
    }

    /** For every login. */
    dropLoginMark(): Promise<void> {
        return this.#records.drop(this.#key('logins', 'mark'));
    }

    /** A random value that stays the same until anyone logs in. */
    async takeLoginMark(): Promise<string> {
        const known = await this.#readLoginMark();
        const mark = known ?? randomUUID();
        if (!known) {
            await this.#records.set(this.#key('logins', 'mark'), { v: 1, mark }, LOGIN_TTL);
        }

        return mark;
    }

    async hasLoginSince(mark: string): Promise<boolean> {
        return (await this.#readLoginMark()) !== mark;
    }

    async #readLoginMark(): Promise<string | undefined> {
        return ((await this.#records.get(this.#key('logins', 'mark'))) as { mark?: string } | undefined)?.mark;
    }

    #key(kind: 'session' | 'subject' | 'data' | 'successor' | 'replaced' | 'logins', id: string): string {
        return `${this.#cookieName}:${kind}:${id}`;
    }

    /** A cache may accept a write and drop it, as memcached does past 30 days. A value that someone else has written since will do. */
    async #setChecked(key: string, value: object, ttl: number): Promise<void> {
        const before = await this.#records.get(key);
        await this.#records.set(key, value, ttl);

        const after = await this.#records.get(key);
        const isStillOld = isDeepStrictEqual(after, before) && JSON.stringify(after) !== JSON.stringify(value);
        if (after === undefined || isStillOld) {
            throw new Error(`the cache did not keep a record that must last ${Math.ceil(ttl / DAY)} days`);
        }
    }
}

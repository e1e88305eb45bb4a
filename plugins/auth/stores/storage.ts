// A hapi cache cannot write on a condition. So a logout leaves a record of its own beside dropping the data,
// and that record outweighs data that an update writes afterwards.

import type { Server } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import type { Stub, Ticket } from '../cookie/envelope';
import type { Settings } from '../settings';
import { SessionRecords, setChecked } from './session-records';

const MAX_BYTES = 64 * 1024;

/** Session record, format 1. The data is JSON text, so that no cache's parser has an opinion on its keys. */
interface Stored {
    readonly v: 1;
    readonly json: string;
    readonly gen?: string;
}

export function assertStorable({ json }: Ticket): void {
    const size = Buffer.byteLength(json);
    if (size > MAX_BYTES) {
        throw new CodedError('IRONBOUND_SESSION_TOO_LARGE', `The session's data would be ${size} bytes and the limit is ${MAX_BYTES}`);
    }
}

/** Keeps sessions' data on the server. */
export class Storage {
    readonly records: SessionRecords;

    constructor(server: Server, settings: Settings) {
        this.records = new SessionRecords(server, settings, 'storage');
    }

    /** The session with its stored data, null if it has none, or why it has ended. */
    async load(stub: Stub): Promise<Ticket | null | string> {
        const [ended, stored] = await this.records.use((records) => Promise.all([
            records.get(this.records.id('session', stub.id)),
            records.get(this.#dataId(stub)) as Promise<Partial<Stored> | undefined>
        ]));

        if (ended !== undefined) {
            return 'logged out';
        }

        return stored?.v === 1 && typeof stored.json === 'string' ? { ...stub, json: stored.json, gen: stored.gen } : null;
    }

    /** False if the session has ended meanwhile. */
    async save(ticket: Ticket): Promise<boolean> {
        assertStorable(ticket);

        const ttl = ticket.exp - Date.now();
        const stored: Stored = { v: 1, json: ticket.json, gen: ticket.gen };

        return ttl > 0 && this.records.use(async (records) => {
            const failure = await setChecked(records, this.#dataId(ticket), stored, ttl).catch((err: unknown) => ({ err }));

            // Asked afterwards: either this sees the logout, or the logout's drop comes after the write.
            if (await records.get(this.records.id('session', ticket.id)) !== undefined) {
                await records.drop(this.#dataId(ticket));
                return false;
            }

            if (failure) {
                throw failure.err;
            }

            return true;
        });
    }

    async end(stub: Stub): Promise<void> {
        await this.records.end(stub);
        await this.records.use((records) => records.drop(this.#dataId(stub)));
    }

    #dataId({ id }: Stub): string {
        return this.records.id('data', id);
    }
}

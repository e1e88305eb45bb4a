// revokeAll gives the user a new random generation, and a session is alive only if it began in the
// current one. No clocks are compared, so servers need not agree on the time.

import { randomUUID } from 'node:crypto';

import type { Server } from '@hapi/hapi';

import { digest } from '../../../lib/digest';
import { CodedError } from '../../../lib/errors';
import { syncResult } from '../../../lib/options/results';
import type { Stub, Ticket } from '../cookie/envelope';
import type { Settings } from '../settings';
import type { Data, RevocationOptions } from '../types';
import { SessionRecords, setChecked } from './session-records';

export class Revocation {
    readonly records: SessionRecords;
    readonly #subject: RevocationOptions['subject'];

    constructor(server: Server, settings: Settings) {
        this.records = new SessionRecords(server, settings, 'revocation');
        this.#subject = settings.revocation?.subject;
    }

    /** A digest of the session's subject. Undefined without that option, and null if it finds no user in the data. */
    findUser(ticket: Ticket): string | undefined | null {
        let subject;
        try {
            subject = this.#subject?.(JSON.parse(ticket.json) as Data);
        }
        catch {
            return null;
        }

        return this.#subject && (isSubject(syncResult(subject, ASYNC_SUBJECT)) ? digest(subject as string) : null);
    }

    async isRevoked({ id, gen }: Stub, user: string | undefined): Promise<boolean> {
        const [ended, current] = await this.#read(id, user);
        return ended !== undefined || (current !== undefined && current.gen !== gen);
    }

    /** The generation that a session of this user starts in. */
    async generation(ticket: Ticket): Promise<string | undefined> {
        const [, current] = await this.#read(ticket.id, this.#requireUser(ticket));
        return current?.gen;
    }

    isSameUser(a: Ticket, b: Ticket): boolean {
        return this.#requireUser(a) === this.#requireUser(b);
    }

    async revokeAll(subject: unknown): Promise<void> {
        if (!isSubject(subject)) {
            throw new CodedError('IRONBOUND_INVALID_OPTION', 'revokeAll() takes a non-empty string that names the user');
        }

        const id = this.records.id('subject', digest(subject));
        await this.records.use((records) => setChecked(records, id, { v: 1, gen: randomUUID() }, this.records.longestTtl()));
    }

    #read(id: string, user: string | undefined) {
        return this.records.use((records) => Promise.all([
            records.get(this.records.id('session', id)),
            (user && records.get(this.records.id('subject', user))) as Promise<{ gen: string } | undefined>
        ]));
    }

    /** For new data, where what `subject` throws is the application's mistake. */
    #requireUser(ticket: Ticket): string | undefined {
        const subject: unknown = syncResult(this.#subject?.(JSON.parse(ticket.json) as Data), ASYNC_SUBJECT);
        if (this.#subject && !isSubject(subject)) {
            throw new CodedError('IRONBOUND_INVALID_RESULT', 'revocation.subject must return a non-empty string that names the user');
        }

        return this.#subject && digest(subject as string);
    }
}

const ASYNC_SUBJECT = 'revocation.subject must not be async';

function isSubject(value: unknown): value is string {
    return typeof value === 'string' && value !== '';
}

import { randomUUID } from 'node:crypto';

/** Where JSON values are kept by id, each for some milliseconds. */
export interface Records {
    get(id: string): Promise<unknown>;
    set(id: string, value: object, ttl: number): Promise<void>;
    drop(id: string): Promise<void>;
}

// A mark is a record with a random value that is never written twice. Whoever finds the same value again
// knows that nobody has dropped the mark in between. That needs neither a lock nor agreeing clocks, and a
// lost record only ever looks like a drop.

export async function readMark(records: Records, id: string): Promise<string | undefined> {
    return (await records.get(id) as { mark?: string } | undefined)?.mark;
}

export interface Mark {
    readonly mark: string;

    /** When its predecessor was ended, if whoever did that said so. */
    readonly at?: number;
}

export async function takeMark(records: Records, id: string, ttl: number): Promise<Mark> {
    const known = await records.get(id) as Partial<Mark> | undefined;
    return typeof known?.mark === 'string' ? known as Mark : writeMark(records, id, ttl);
}

export async function writeMark(records: Records, id: string, ttl: number, at?: number): Promise<Mark> {
    const written = { v: 1, mark: randomUUID(), at };
    await records.set(id, written, ttl);
    return written;
}

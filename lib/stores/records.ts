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

export async function takeMark(records: Records, id: string, ttl: number): Promise<string> {
    const known = await readMark(records, id);
    if (known !== undefined) {
        return known;
    }

    const mark = randomUUID();
    await records.set(id, { v: 1, mark }, ttl);
    return mark;
}

// A kept response, and its record in a shared cache (response format 3).

import { deserialize, serialize } from 'node:v8';

import { digest } from '../../../lib/digest';
import type { Lifetime } from '../../../lib/http/cache-control';
import type { Shell } from '../../../lib/request/shell';
import type { Inputs, Page, Presentation, Resource } from '../../../lib/request/state';
import { KeptBody } from '../../../lib/response/kept-body';
import type { Answer } from './answer';
import type { MarkList } from './marks';

/** Shared caches depend on the format: raise this when `Kept` or `Variation` changes. Records of another are misses. */
export const FORMAT = 3;

/** What an entry costs beyond its text: in all, and for each mark, tag, header and hole. The benchmark checks them. */
const ENTRY_BYTES = 2500;
const ITEM_BYTES = 150;

/** All that is kept of a response. It is plain data. */
export interface Kept {
    readonly answer: Answer;

    /** What the view plugin made of the answer. An entry's has the page too, which is made of `page` and `shell`. */
    readonly presentation: Presentation;
    readonly page: { readonly template: string; readonly id: string; readonly usesContext: boolean } | undefined;

    /** The entity had changed by the time that the view plugin got it, so the page is not that of the answer. */
    readonly isEntityChanged: boolean;
    readonly shell: Shell;
    readonly encoding: BufferEncoding;
    readonly isCompressible: boolean;

    /** vision gives a view its type only as it renders it, which a hit skips. */
    readonly contentType: string | undefined;

    /** By directive, the CSP nonces of the response that was kept. Each hit replaces them. */
    readonly nonces: readonly (readonly [directive: string, nonce: string])[];
    readonly inputs: Inputs;
    readonly resource: Resource | undefined;

    /** The policy's tags. */
    readonly tags: readonly string[];

    /** When its age was 0, in milliseconds since 1970. */
    readonly bornAt: number;
    readonly lifetime: Lifetime;

    /** The entry is served only while none of these has been replaced by a purge. */
    readonly marks: MarkList;
}

/** A kept response in this process. Requests share it. */
export interface Entry extends Kept {
    readonly body: KeptBody;

    /** The bytes of memory that it holds. */
    readonly size: number;

    /** The common mark under which `marks` were last found unchanged. */
    checkedUnder?: string;

    /** Worked out by the first hit that needs them: see hit.ts. */
    isPlainJson?: boolean;
    entityDigest?: string;
}

/** In seconds. */
export function ageOf({ bornAt }: Entry): number {
    return Math.max(Date.now() - bornAt, 0) / 1000;
}

/** `grace` is how many seconds past its freshness will do. */
export function isUsable(entry: Entry, grace = 0): boolean {
    return ageOf(entry) < entry.lifetime.fresh + grace;
}

/** The answer's text is left out where the body is that text. */
export function toBytes(kept: Kept): Buffer {
    const isBody = kept.answer.text === kept.shell.pieces[0];
    return serialize([isBody ? { ...kept, answer: { ...kept.answer, text: '' } } : kept, isBody]);
}

/** Every entry is made from bytes, also by the process that keeps it. Otherwise a string cut from a larger one would keep that alive. */
export function toEntry(bytes: Buffer): Entry {
    const [kept, isBody] = deserialize(bytes) as [Kept, boolean];
    const { answer, page, shell, marks, tags } = kept;
    const body = new KeptBody(shell, kept.encoding, kept.isCompressible);
    const items = marks.length + tags.length + shell.holes.length + Object.values(answer.headers).flat().length;

    Object.assign(answer, isBody && { text: shell.pieces[0] });
    Object.assign(kept.presentation, page && { page: toPage(page, shell) });
    return Object.assign(kept, { body, size: bytes.length + body.extraBytes + ENTRY_BYTES + items * ITEM_BYTES });
}

/** A function of its own, so that `id` holds on to nothing else. */
function toPage({ template, id, usesContext }: NonNullable<Kept['page']>, shell: Shell): Page {
    return { template, id: () => id, usesContext, shell };
}

export function toRecord(bytes: Buffer): object {
    const data = bytes.toString('base64');
    return { v: FORMAT, data, digest: digest(data) };
}

/** The bytes in a record. It throws for anything but a whole record of this format. */
export function fromRecord(record: unknown): Buffer {
    const { v, data, digest: expected } = record as Record<string, string>;
    if (Number(v) !== FORMAT || digest(data as string) !== expected) {
        throw new Error('Not a record of this format');
    }

    return Buffer.from(data as string, 'base64');
}

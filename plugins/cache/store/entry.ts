// A kept response, and its record in a shared cache (response format 3).

import { deserialize, serialize } from 'node:v8';

import { asPlain, type Plain } from '../../../lib/copy';
import { digest } from '../../../lib/digest';
import type { Lifetime } from '../../../lib/http/cache-control';
import type { Shell } from '../../../lib/request/shell';
import type { Inputs, Page, Presentation, Resource } from '../../../lib/request/state';
import { KeptBody } from '../../../lib/response/kept-body';
import type { Answer } from './answer';
import type { MarkList } from './marks';

/** Shared caches depend on the format: raise this when `Kept` or `Variation` changes. Records of another are misses. */
export const FORMAT = 3;

/** What an entry costs beyond its values. The benchmark's memory runs check it. */
const ENTRY_BYTES = 1000;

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

    /** Worked out by the first hit that needs it: see hit.ts. */
    isPlainJson?: boolean;
}

/** In seconds. */
export function ageOf({ bornAt }: Entry): number {
    return Math.max(Date.now() - bornAt, 0) / 1000;
}

/** `grace` is how many seconds past its freshness will do. */
export function isUsable(entry: Entry, grace = 0): boolean {
    return ageOf(entry) < entry.lifetime.fresh + grace;
}

/** `kept` must be a copy, also in the process that made it. Otherwise a string that was cut from a larger one keeps that alive. */
export function toEntry(kept: Kept): Entry {
    const { answer, page, shell, encoding } = kept;
    const body = new KeptBody(shell, encoding, kept.isCompressible);
    const { bytes } = asPlain(kept, Infinity) as Plain;

    // Equal strings become one. Those that are not bytes may take two bytes a character, of which `bytes` has one.
    const isBody = answer.text === shell.pieces[0];
    const characters = shell.pieces.reduce((sum, { length }) => sum + length, 0);
    const textLength = answer.text?.length ?? 0;
    const size = bytes + (encoding === 'latin1' ? 0 : characters) + (isBody ? -textLength : textLength);

    Object.assign(answer, isBody && { text: shell.pieces[0] });
    Object.assign(kept.presentation, page && { page: toPage(page, shell) });
    return Object.assign(kept, { body, size: size + body.extraBytes + ENTRY_BYTES });
}

/** A function of its own, so that `id` holds on to nothing else. */
function toPage({ template, id, usesContext }: NonNullable<Kept['page']>, shell: Shell): Page {
    return { template, id: () => id, usesContext, shell };
}

export function toRecord(value: object): object {
    const data = serialize(value).toString('base64');
    return { v: FORMAT, data, digest: digest(data) };
}

/** Undefined for a record that is missing, damaged, of another format, or from a Node that this one cannot read. */
export function fromRecord(record: unknown): unknown {
    const { v, data, digest: expected } = Object(record) as { v?: number; data: string; digest?: string };
    try {
        return v === FORMAT && digest(data) === expected ? deserialize(Buffer.from(data, 'base64')) : undefined;
    } catch {
        return undefined;
    }
}

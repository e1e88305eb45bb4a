// Response record, format 1. Shared caches depend on it: add a version rather than change this one.

import Joi from 'joi';

import type { Lifetime } from '../../../lib/sharing/lifetime';
import type { Resource, Shell } from '../../../lib/state';

/** Larger bodies are not kept. */
export const MAX_BODY_BYTES = 1024 * 1024;

export type HeaderValues = Record<string, string | string[]>;

/** A kept response. Requests share it, and none changes it. */
export interface Entry {
    readonly status: number;

    /** The handler's own. */
    readonly headers: HeaderValues;

    /** hapi appends the content coding to the handler's ETag. */
    readonly variesEtag?: boolean;

    /** What extensions added to describe or protect the body. They run again on a hit, but may not recognise it. */
    readonly fallbacks: HeaderValues;

    /** A page with fragments is kept as its shell, and has an empty body. */
    readonly body: Buffer;
    readonly shell?: Shell;
    readonly hash: string;

    /** As a Latin-1 string. */
    readonly gzip?: string;

    /** Milliseconds since 1970. */
    readonly storedAt: number;
    readonly lifetime: Lifetime;
    readonly vary: readonly string[];
    readonly tags: readonly string[];

    /** By record id, the marks that must all still stand. */
    readonly marks: Readonly<Record<string, string>>;

    /** What the request's state held, so that a hit gets the same tag and the same decision. */
    readonly facts: { page?: string; hasContext: boolean; sawSession: boolean; sawSessionLate: boolean; resource?: Resource };
}

const strings = Joi.array().items(Joi.string()).required();
const bytes = Joi.string().allow('');

const recordSchema = Joi.object({
    v: Joi.valid(1).required(),
    status: Joi.number().integer().min(200).max(599).required(),
    headers: Joi.object().required(),
    variesEtag: Joi.boolean(),
    fallbacks: Joi.object().required(),
    body: bytes.required(),
    shell: Joi.object({ html: bytes.required(), marker: Joi.string().required(), fragments: Joi.array().items(Joi.object()).required() }),
    hash: Joi.string().required(),
    gzip: bytes,
    storedAt: Joi.number().required(),
    lifetime: Joi.object().required(),
    vary: strings,
    tags: strings,
    marks: Joi.object().min(1).required(),
    facts: Joi.object().required()
}).required();

export function toRecord(entry: Entry): object {
    return { v: 1, ...entry, body: entry.body.toString('base64'), gzip: entry.gzip && Buffer.from(entry.gzip, 'latin1').toString('base64') };
}

/** Undefined for anything but a whole record of this format. */
export function fromRecord(value: unknown): Entry | undefined {
    if (recordSchema.validate(value, { convert: false }).error) {
        return undefined;
    }

    const record = value as Omit<Entry, 'body'> & { body: string };
    return { ...record, body: Buffer.from(record.body, 'base64'), gzip: record.gzip && Buffer.from(record.gzip, 'base64').toString('latin1') };
}

/** In seconds. */
export function ageOf({ storedAt }: Entry): number {
    return Math.max(Date.now() - storedAt, 0) / 1000;
}

/** `grace` is how many seconds past its freshness will do. */
export function isUsable(entry: Entry, grace = 0): boolean {
    return ageOf(entry) < entry.lifetime.fresh + grace;
}

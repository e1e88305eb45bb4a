// Response records, format 2. Shared caches depend on it: add a version rather than change this one.

import type { ZlibOptions } from 'node:zlib';

import Joi from 'joi';

import { KeptBody } from '../../../../lib/body/kept-body';
import type { Shell } from '../../../../lib/body/shell';
import type { Page, Presentation } from '../../../../lib/request/view-facts';
import type { Variation } from '../keys/key';
import type { Answer, Entry } from './entry';

interface ResponseRecord extends Omit<Entry, 'answer' | 'presentation' | 'body'> {
    readonly v: 2;

    /** Without its text where that is the body's. */
    readonly answer: Omit<Answer, 'text'> & { readonly text?: string };
    readonly presentation: Omit<Presentation, 'page'> & {
        readonly page?: Omit<Page, 'id' | 'shell'> & { readonly id: string };
    };
    readonly body: { readonly shell: Shell; readonly encoding: BufferEncoding; readonly gzipOptions?: ZlibOptions };
}

const object = Joi.object().required();
const list = Joi.array().required();
const strings = list.items(Joi.string());

const responseSchema = object.keys({
    v: Joi.valid(2).required(),
    answer: object.keys({
        variety: Joi.string().required(),
        headers: object,
        rawHeaders: object,
        settings: object,
        notes: list
    }),
    presentation: object,
    body: object.keys({
        shell: object.keys({ pieces: list.items(Joi.string().allow('')).min(1), holes: list.items(Joi.object()) })
    }),
    nonces: list,
    inputs: object,
    tags: strings,
    bornAt: Joi.number().required(),
    lifetime: object,
    marks: object.min(1)
});

const variationSchema = object.keys({
    v: Joi.valid(2).required(),
    declared: strings,
    implied: strings,
    sawSession: Joi.boolean().required()
});

const isWhole = (schema: Joi.Schema, value: unknown) =>
    !schema.validate(value, { convert: false, allowUnknown: true }).error;

/** False for an entry that holds a class or a function of the application's. Only the process that made it can serve it. */
export function fitsRecord({ answer, presentation }: Entry): boolean {
    const copies = [answer.copy, presentation.projection, ...answer.notes.map(([, , value]) => value)];
    return !answer.settings.stringify?.replacer && !copies.some((copy) => copy?.classes?.length);
}

export function toRecord(entry: Entry): ResponseRecord {
    const {
        answer,
        presentation,
        body: { shell, encoding, gzipOptions, text }
    } = entry;
    const { page } = presentation;

    return {
        v: 2,
        ...entry,
        answer: { ...answer, text: answer.text === text ? undefined : answer.text },
        presentation: {
            ...presentation,
            page: page && { template: page.template, id: page.id(), usesContext: page.usesContext }
        },
        body: { shell, encoding, gzipOptions }
    };
}

/** Undefined for anything but a whole record of this format. */
export function fromRecord(value: unknown): Entry | undefined {
    if (!isWhole(responseSchema, value)) {
        return undefined;
    }

    const {
        answer,
        presentation,
        body: { shell, encoding, gzipOptions },
        ...rest
    } = value as ResponseRecord;
    const { page } = presentation;
    const body = new KeptBody(shell, encoding, gzipOptions);

    return {
        ...rest,
        answer: { ...answer, text: answer.text ?? (body.text as string) },
        presentation: { ...presentation, page: page && { ...page, id: () => page.id, shell } },
        body
    };
}

export function toVariationRecord(variation: Variation): object {
    return { v: 2, ...variation };
}

export function fromVariationRecord(value: unknown): Variation | undefined {
    return isWhole(variationSchema, value) ? (value as Variation) : undefined;
}

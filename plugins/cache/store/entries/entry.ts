import type { Copy } from '../../../../lib/body/copy';
import type { KeptBody } from '../../../../lib/body/kept-body';
import type { Inputs, Resource } from '../../../../lib/request/cache-facts';
import type { Presentation } from '../../../../lib/request/view-facts';
import type { Lifetime } from '../../../../lib/sharing/lifetime';

export type HeaderValues = Readonly<Record<string, string | number | string[]>>;

/** The places where a handler or a `pre` method can leave values for extensions. */
export type NotePlace =
    'request' | 'request.app' | 'request.plugins' | 'request.pre' | 'response.app' | 'response.plugins';

/** What a handler gave, before any extension saw it. */
export interface Answer {
    /** Undefined if the handler left the status to hapi. */
    readonly status: number | undefined;
    readonly isTakeover: boolean;
    readonly variety: string;

    /** The source: text as it is, bytes as Latin-1 text, and anything else as JSON. */
    readonly text: string;

    /** Set if `text` is JSON. */
    readonly copy: Omit<Copy, 'json'> | undefined;
    readonly headers: HeaderValues;

    /** Those that it set on the raw response. */
    readonly rawHeaders: HeaderValues;

    /** What it passed to `h.entity()`. */
    readonly entityOptions: object | undefined;

    /** hapi's `response.settings`. */
    readonly settings: { readonly stringify?: { readonly replacer?: unknown } | null };
    readonly notes: readonly (readonly [place: NotePlace, name: string, value: Copy])[];
}

/** A kept response. Requests share it, and none changes it. */
export interface Entry {
    readonly answer: Answer;

    /** What the view plugin made of the answer. A page's shell is that of `body`. */
    readonly presentation: Presentation;
    readonly body: KeptBody;

    /** `body` is the JSON of an entity that no extension changed. */
    readonly isAsAnswered: boolean;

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

    /** By record id, the marks that must all still stand. A purge replaces marks. */
    readonly marks: Readonly<Record<string, string>>;
}

/** In seconds. */
export function ageOf({ bornAt }: Entry): number {
    return Math.max(Date.now() - bornAt, 0) / 1000;
}

/** `grace` is how many seconds past its freshness will do. */
export function isUsable(entry: Entry, grace = 0): boolean {
    return ageOf(entry) < entry.lifetime.fresh + grace;
}

/** Whether all that extensions get of it on a hit is just as the handler gave it. */
export function isExact({ copy, notes }: Answer): boolean {
    return copy?.isExact !== false && notes.every(([, , value]) => value.isExact);
}

/** Roughly the bytes of memory that it holds. Text may take two bytes a character. */
export function sizeOf({ answer, body, presentation: { projection }, ...rest }: Entry): number {
    const { text, ...settings } = answer;
    return (
        body.size + 2 * (JSON.stringify([settings, projection, rest]).length + (text === body.text ? 0 : text.length))
    );
}

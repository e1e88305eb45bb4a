// RFC 9110 section 13, as pure functions.

import type { IncomingHttpHeaders } from 'node:http';

export interface EntityTag {
    readonly isWeak: boolean;

    /** The text between the quotes. */
    readonly opaque: string;
}

type TagTest = (tag: EntityTag) => boolean;

/** The resource as it now is. */
export interface Current {
    readonly exists: boolean;

    /** Milliseconds since 1970, in whole seconds. */
    readonly modified: number | undefined;

    /** Whether a client's copy of that date must be the very response that would be sent, and not another user's or template's. */
    readonly isDateEnough: boolean;

    /** Whether an entity tag is of the resource's present version, in whatever format and for whichever user. */
    readonly isSameState: TagTest;

    /** Whether a tag names the representation that would be sent. */
    readonly isSameRepresentation: TagTest;
}

export function isConditional(headers: IncomingHttpHeaders): boolean {
    const condition =
        headers['if-none-match'] ??
        headers['if-modified-since'] ??
        headers['if-match'] ??
        headers['if-unmodified-since'];
    return condition !== undefined;
}

/** The status that a request's conditions call for (section 13.2.2). Undefined means that the request goes ahead. */
export function evaluate(headers: IncomingHttpHeaders, isRead: boolean, current: Current): 304 | 412 | undefined {
    const { 'if-match': ifMatch, 'if-none-match': ifNoneMatch } = headers;
    const { exists, modified = NaN, isDateEnough, isSameState, isSameRepresentation } = current;
    const matches = (header: string, test: TagTest) =>
        exists && (header.trim() === '*' || parseTags(header).some(test));

    // A comparison with NaN is false, which ignores a date that is absent or malformed.
    const hasChanged =
        ifMatch === undefined
            ? modified > parseDate(headers['if-unmodified-since'])
            : !matches(ifMatch, (tag) => !tag.isWeak && isSameState(tag));

    if (hasChanged) {
        return 412;
    }

    if (!isRead) {
        return ifNoneMatch !== undefined && matches(ifNoneMatch, isSameState) ? 412 : undefined;
    }

    const isFresh =
        ifNoneMatch === undefined
            ? isDateEnough && modified <= parseDate(headers['if-modified-since'])
            : matches(ifNoneMatch, isSameRepresentation);

    return isFresh ? 304 : undefined;
}

export function parseTags(header: string): EntityTag[] {
    const tags = header.matchAll(/(W\/)?"([^"]*)"/g);
    return Array.from(tags, ([, weak, opaque]) => ({ isWeak: weak !== undefined, opaque: opaque as string }));
}

/** hapi appends the content coding to the tag of a response that it compresses. */
export function isSameTag(sent: string, own: string, acceptEncoding: string): boolean {
    return (
        sent === own || ['gzip', 'deflate', 'br', 'zstd', acceptEncoding].some((coding) => sent === `${own}-${coding}`)
    );
}

/** Section 5.6.7: the three HTTP date formats and nothing else, since Date.parse finds a date in almost any text. */
export function parseDate(header = ''): number {
    if (/^[A-Z][a-z]{2,8}, \d\d[ -][A-Z][a-z]{2}[ -]\d{2,4} \d\d:\d\d:\d\d GMT$/.test(header)) {
        return Date.parse(header);
    }

    return /^[A-Z][a-z]{2} [A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d \d{4}$/.test(header)
        ? Date.parse(`${header} GMT`)
        : NaN;
}

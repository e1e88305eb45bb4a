import type { Request } from '@hapi/hapi';
import Negotiator from 'negotiator';

import { memoize } from './memo';

export type Format = 'html' | 'json';

interface Acceptance {
    readonly html: boolean;
    readonly json: boolean;

    /** Undefined for a tie, and when neither is acceptable. */
    readonly preferred: Format | undefined;
}

const HTML = 'text/html';
const JSON_TYPE = 'application/json';
const ANYTHING: Acceptance = { html: true, json: true, preferred: undefined };

// negotiator takes longer than a hit.
const readAccept = memoize(parseAccept);
const readLanguage = memoize(
    (header) => new Negotiator({ headers: { 'accept-language': header } }).language()?.toLowerCase() ?? '*'
);

export function acceptanceOf(request: Request): Acceptance {
    return readAccept(request.raw.req.headers.accept ?? '');
}

/** The whole tag that Accept-Language prefers most, in lower case, such as `pt-br`. Without a preference it is `*`. */
export function preferredLanguage(request: Request): string {
    return readLanguage(request.raw.req.headers['accept-language'] ?? '');
}

/** RFC 9110 section 12.5.1: the higher weight wins, then the more specific range. */
function parseAccept(header: string): Acceptance {
    const ranges = header
        .replace(/"[^"]*"/g, '')
        .split(',')
        .flatMap(bareRange);
    if (ranges.length === 0) {
        return ANYTHING;
    }

    // negotiator settles a tie by position. Asking again with everything reversed shows whether it had to.
    const forward = rank(ranges, [HTML, JSON_TYPE]);
    const backward = rank(ranges.toReversed(), [JSON_TYPE, HTML]);
    const winner = forward[0] === HTML ? 'html' : 'json';

    return {
        html: forward.includes(HTML),
        json: forward.includes(JSON_TYPE),
        preferred: forward.length > 0 && forward[0] === backward[0] ? winner : undefined
    };
}

/**
 * Keeps the type and weight. There is only one HTML and one JSON, so other parameters select nothing.
 * RFC 6839 section 3.1: a type that ends in `+json` asks for JSON. To refuse one such type is not to refuse JSON.
 */
function bareRange(range: string): string[] {
    const type = /^\s*([\w.+*-]+\/[\w.+*-]+)\s*(?:;|$)/.exec(range)?.[1];
    const weight = /;\s*q=(\d(?:\.\d*)?|\.\d+)/i.exec(range)?.[1] ?? '1';
    if (!type) {
        return [];
    }

    return [`${/^application\/.+\+json$/i.test(type) && Number(weight) > 0 ? JSON_TYPE : type};q=${weight}`];
}

function rank(ranges: string[], offers: string[]): string[] {
    return new Negotiator({ headers: { accept: ranges.join(',') } }).mediaTypes(offers);
}

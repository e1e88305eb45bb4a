import type { Request } from '@hapi/hapi';

import { CodedError } from '../../lib/errors';
import { factsOf, type Facts } from '../../lib/facts';

/** A tag from a function may hold users' text, so what would split it or the header is percent-encoded. */
export function toTags(result: unknown): string[] {
    const tags: unknown[] = [result].flat();
    if (!tags.every((tag) => typeof tag === 'string')) {
        throw new CodedError('IRONBOUND_INVALID_RESULT', 'The tags function must return a string or an array of strings');
    }

    return tags.filter(Boolean).map((tag) => tag.replace(/[^!-+\--~]+/g, percentEncode));
}

function percentEncode(text: string): string {
    return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
}

/** A page is purged with any of the fragments that were assembled into it. */
function collect(facts: Facts): readonly string[] {
    return facts.parts.length === 0 ? facts.tags : [...facts.tags, ...facts.parts.flatMap(collect)];
}

export function tagSender(header: string): (request: Request) => void {
    // Cache-Tag and its relatives take a comma-separated list; Surrogate-Key and xkey take spaces.
    const separator = /tags?$/i.test(header) ? ',' : ' ';
    const key = header.toLowerCase();

    return (request) => {
        const facts = factsOf(request);
        if (facts.isPrivate) {
            request.raw.res.removeHeader(key);
            return;
        }

        const tags = collect(facts);
        if (tags.length > 0) {
            request.raw.res.setHeader(header, [...new Set(tags)].join(separator));
        }
    };
}

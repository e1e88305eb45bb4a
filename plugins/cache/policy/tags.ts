import { CodedError } from '../../../lib/errors';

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

const BASE = 'http://site.invalid';

/** The path and query that a browser would make of the text, or undefined if it could lead off this site. */
export function localPath(text: unknown): string | undefined {
    // Browsers read a backslash as a slash, and skip tabs and line breaks.
    if (typeof text !== 'string' || !/^\/(?![/\\])\P{Cc}*$/u.test(text)) {
        return undefined;
    }

    const { pathname, search } = new URL(text, BASE);
    return pathname.startsWith('//') ? undefined : pathname + search;
}

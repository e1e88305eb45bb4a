// The ids of the marks for tags and paths. A kept response holds a mark under each that applies, and a purge replaces them.

import type { Request, Server } from '@hapi/hapi';

import { digest } from '../../../lib/digest';

/** Every release has this id for a tag, so that a purge from one ends the responses of another. */
export function tagMark(tag: string): string {
    return `tag:${digest(tag)}`;
}

export function pathMark(server: Server, path: string): string {
    const segments = segmentsOf(server, path);
    return markId('path', server.settings.router?.stripTrailingSlash ? withoutLastSlash(segments) : segments);
}

export function prefixMark(server: Server, prefix: string): string {
    return markId('prefix', withoutLastSlash(segmentsOf(server, prefix)));
}

/** The request's path as it was asked for, and as an extension may have rewritten it. */
export function pathsOf(request: Request): string[] {
    const asked = (request.raw.req.url as string).replace(/^https?:\/\/[^/]*|[?#].*/gi, '');
    return [...new Set([asked, request.path])];
}

/** The marks of the request's paths and of every prefix that they lie below. Undefined if a path has more segments than `limit`. */
export function placeMarks(request: Request, limit: number): string[] | undefined {
    const paths = pathsOf(request);
    const lists = paths.map((path) => withoutLastSlash(segmentsOf(request.server, path)));
    if (lists.some(({ length }) => length > limit)) {
        return undefined;
    }

    const prefixes = lists.flatMap((segments) => [[], ...segments.map((_, index) => segments.slice(0, index + 1))]);
    return [
        ...paths.map((path) => pathMark(request.server, path)),
        ...prefixes.map((segments) => markId('prefix', segments))
    ];
}

/** Each segment as its bytes, so that `é`, `%C3%A9` and `%c3%a9` are one. An encoded slash stays within its segment. */
function segmentsOf(server: Server, path: string): string[] {
    const decode = (_: string, hex: string) => String.fromCharCode(parseInt(hex, 16));
    const segments = Buffer.from(path)
        .toString('latin1')
        .split('/')
        .slice(1)
        .map((segment) => segment.replace(/%([\da-f]{2})/gi, decode));
    return server.settings.router?.isCaseSensitive === false
        ? segments.map((segment) => segment.toLowerCase())
        : segments;
}

function withoutLastSlash(segments: string[]): string[] {
    return segments.at(-1) === '' ? segments.slice(0, -1) : segments;
}

function markId(kind: 'path' | 'prefix', segments: string[]): string {
    return `${kind}:${digest(JSON.stringify(segments))}`;
}

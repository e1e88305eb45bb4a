// Keeps a response out of caches. For use while its headers are being written.

import type { Request } from '@hapi/hapi';

import { readDirectives, toPrivate, writeDirectives } from './cache-control';
import { factsOf } from './facts';

/** Headers that a CDN or proxy obeys in preference to Cache-Control, and the default one for purge tags. */
const CDN_HEADERS = new Set(['surrogate-control', 'surrogate-key', 'edge-control', 'x-accel-expires']);

export function sentHeader(request: Request, name: string): string | undefined {
    return request.raw.res.getHeader(name)?.toString();
}

/** Sends a Cache-Control that excludes shared caches, and removes what would let one overrule it. */
export function sendPrivate(request: Request, header: string): void {
    const { res } = request.raw;

    factsOf(request).isPrivate = true;
    for (const name of res.getHeaderNames()) {
        if (CDN_HEADERS.has(name) || name.endsWith('cdn-cache-control')) {
            res.removeHeader(name);
        }
    }

    res.setHeader('cache-control', header);
}

export function makePrivate(request: Request): void {
    sendPrivate(request, writeDirectives(toPrivate(readDirectives(sentHeader(request, 'cache-control') as string))));
}

export function forbidStorage(request: Request): void {
    sendPrivate(request, 'no-store');
}

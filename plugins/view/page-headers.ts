import type { Request, ServerInjectResponse } from '@hapi/hapi';

import { readDirectives, writeDirectives, type Directives } from '../../lib/cache-control';
import { factsOf, isSignedIn } from '../../lib/facts';
import { cookieName, sentCookies } from '../../lib/sent-cookies';
import { forbidStorage, makePrivate, sentHeader } from '../../lib/sharing';
import { CREDENTIAL_HEADERS, splitVary } from '../../lib/vary';
import { assemblies } from './assemble';
import { strictest } from './strictest';

/** Corrects a page's headers for the fragments in it. */
export function sendPageHeaders(request: Request): void {
    const assembly = assemblies.get(request);
    if (!assembly) {
        return;
    }

    if (assembly.parts.length > 0) {
        inherit(request, assembly.parts);
    }

    if (assembly.hasFailed) {
        forbidStorage(request);
    }

    if (assembly.isEsi) {
        announceEsi(request);
    }
}

function inherit(request: Request, parts: ServerInjectResponse[]): void {
    const { res } = request.raw;
    const { vary } = factsOf(request);
    const all = [res.getHeaders(), ...parts.map((part) => part.headers)];

    const merged = strictest(all.map((headers) => directivesOf(headers['cache-control'])));
    res.setHeader('cache-control', writeDirectives(merged));
    if (all.some((headers) => headers['cdn-cache-control'])) {
        const cdn = all.map((headers) => directivesOf(headers['cdn-cache-control'] ?? headers['cache-control']));
        res.setHeader('cdn-cache-control', writeDirectives(strictest(cdn)));
    }

    // A part without a policy says nothing of its auth in its headers, so its request is asked.
    const personal = parts.map((part) => part.request).filter((part) => !factsOf(part).isSameForAll);
    vary.push(...parts.flatMap((part) => splitVary(part.headers.vary)));
    if (personal.some((part) => part.auth.mode)) {
        vary.push(...CREDENTIAL_HEADERS);
    }

    forwardCookies(request, parts);
    if (merged.has('private') || merged.has('no-store') || res.hasHeader('set-cookie') || personal.some(isSignedIn)) {
        makePrivate(request);
    }
}

function directivesOf(header: number | string | string[] = 'no-cache'): Directives {
    return readDirectives(String(header));
}

/** A session that a fragment renewed must reach the browser. The page's own cookie of that name wins. */
function forwardCookies(request: Request, parts: ServerInjectResponse[]): void {
    const { res } = request.raw;
    const cookies = parts.flatMap((part) => part.headers['set-cookie'] ?? []);
    const own = sentCookies(request);

    const latest = new Map(cookies.map((cookie) => [cookieName(cookie), cookie]));
    own.forEach((cookie) => latest.delete(cookieName(cookie)));
    if (latest.size > 0) {
        res.setHeader('set-cookie', [...latest.values(), ...own]);
    }
}

/** A surrogate that sees Surrogate-Control may ignore Cache-Control, so a ban on sharing is repeated in it. */
function announceEsi(request: Request): void {
    const directives = directivesOf(sentHeader(request, 'cdn-cache-control') ?? sentHeader(request, 'cache-control'));
    const isShared = !['private', 'no-store', 'no-cache'].some((name) => directives.has(name));
    request.raw.res.setHeader('surrogate-control', isShared ? 'content="ESI/1.0"' : 'no-store, content="ESI/1.0"');
}

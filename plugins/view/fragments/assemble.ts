import type { Request, ResponseObject } from '@hapi/hapi';

import { logReason } from '../../../lib/errors';
import { nonceHeaders, noncesOf, replaceNonce } from '../../../lib/http/csp';
import { stateOf, type Shell } from '../../../lib/state';
import { fetchInAgreement, newCookies } from './cookies';
import { includeTag, isWithinReach, offersEsi, withIncludes } from './esi';
import { fill } from './markers';
import { allowanceOf, fetchFragment, spend } from './subrequest';

/** Fills in a rendered page's fragments: with includes for a surrogate, or else with their HTML. */
export async function assemble(request: Request, response: ResponseObject, shell: Shell, esi: boolean): Promise<string> {
    const state = stateOf(request);
    const allowance = allowanceOf(request);

    // A surrogate could give the fragments neither the page's nonce nor the cookies that it is about to set.
    const cookies = await newCookies(request);
    const isEsi = esi && offersEsi(request) && cookies.length === 0 && nonceHeaders(response.headers).length === 0 && isWithinReach(shell);

    const refusals = shell.fragments.map(({ path }) => (path === undefined ? 'not a path on this server, which starts with one /' : spend(allowance)));
    const paths = shell.fragments.flatMap(({ path }, index) => (refusals[index] ? [] : [path as string]));
    const fetched = isEsi ? [] : await fetchInAgreement(request, paths, cookies, (path, sent) => fetchFragment(request, path, sent, allowance));

    const parts: Request[] = [];
    let hasFailed = false;

    const contents = shell.fragments.map(({ path = 'a fragment', fallback }, index) => {
        const result = refusals[index] ?? fetched.shift();
        if (typeof result === 'string') {
            logReason(request, 'IRONBOUND_FRAGMENT_FAILED', `${path.replace(/\?.*/, '')}: ${result}`);
            hasFailed = true;
            return fallback;
        }

        if (!result) {
            return includeTag(path);
        }

        parts.push(result.request);
        return result.payload;
    });

    if (esi) {
        state.vary.push('Surrogate-Capability');
    }

    state.assembly = { parts, hasFailed, isEsi };
    return isEsi ? withIncludes(shell, contents) : fill(shell.html, shell.marker, contents);
}

/** A fragment's request got a CSP nonce of its own, but the browser knows only the page's. */
export function adoptNonces(request: Request, response: ResponseObject, html: string): string {
    const parts = stateOf(request).assembly?.parts ?? [];
    const own = parts.length > 0 ? noncesOf(response.headers) : [];

    for (const [directive, nonce] of own) {
        for (const part of parts) {
            html = replaceNonce(html, noncesOf(part.raw.res.getHeaders()).get(directive) ?? nonce, nonce);
        }
    }

    return html;
}

import type { Request, ServerInjectResponse } from '@hapi/hapi';

import { logReason } from '../../lib/errors';
import { factsOf, Slot } from '../../lib/facts';
import type { Fragment, Fragments } from './fragments';
import { allowanceOf, fetchFragment, spend } from './subrequest';

/** How a page came by its fragments, for when its headers are written. */
export interface Assembly {
    readonly isEsi: boolean;
    readonly parts: ServerInjectResponse[];
    hasFailed: boolean;
}

export const assemblies = new Slot<Assembly>();

/** Fills in a rendered page's fragments: with includes for a surrogate, or else with their HTML. */
export async function assemble(request: Request, html: string, fragments: Fragments, esi: boolean): Promise<string> {
    const facts = factsOf(request);
    const isEsi = esi && /\bESI\/1\.0\b/.test(String(request.raw.req.headers['surrogate-capability']));
    const assembly = assemblies.set(request, { isEsi, parts: [], hasFailed: false });
    const allowance = allowanceOf(request);

    const fail = ({ path = 'a fragment', fallback }: Fragment, reason: string) => {
        logReason(request, 'IRONBOUND_FRAGMENT_FAILED', `${path.replace(/\?.*/, '')}: ${reason}`);
        assembly.hasFailed = true;
        return fallback;
    };

    const results = await Promise.all(fragments.wanted.map(async ({ path }) => {
        if (path === undefined) {
            return 'not a path on this server, which starts with one /';
        }

        return spend(allowance) ?? (isEsi ? { include: path } : await fetchFragment(request, path, allowance));
    }));

    const contents = results.map((result, index) => {
        if (typeof result === 'string') {
            return fail(fragments.wanted[index] as Fragment, result);
        }

        if ('include' in result) {
            return `<esi:include src="${result.include.replaceAll('&', '&amp;')}" onerror="continue"/>`;
        }

        assembly.parts.push(result);
        return result.payload;
    });

    if (esi) {
        facts.vary.push('Surrogate-Capability');
    }

    facts.parts = assembly.parts.map((part) => factsOf(part.request));
    facts.validators = isEsi || assembly.hasFailed ? 'none' : 'body';
    return isEsi ? startWithTag(fragments.fill(disarm(html), contents)) : fragments.fill(html, contents);
}

/** ESI markup that is already in the page may be a user's, through an unescaped expression. */
function disarm(html: string): string {
    return html.replace(/<(?=\/?esi:|!--esi)/gi, '&lt;');
}

/** Varnish looks for ESI only in a body that starts with a tag. */
function startWithTag(html: string): string {
    return html.startsWith('<') ? html : `<esi:comment text=""/>${html}`;
}

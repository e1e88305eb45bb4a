// Puts a page's fragments into its HTML: fetched here, or as Edge Side Includes (ESI) for a surrogate such as Varnish.
// A rendered page is a shell: its fixed pieces of HTML, with a hole for each fragment.

import { randomUUID } from 'node:crypto';

import type { Request, ResponseObject } from '@hapi/hapi';
import Handlebars from 'handlebars';

import { logReason } from '../../../lib/errors';
import { headersSoFar } from '../../../lib/hapi/responses';
import { localPath } from '../../../lib/http/clients';
import { nonceHeaders } from '../../../lib/http/csp';
import { fill, fillsOf, isFragmentHole, isNonceHole, type FragmentHole, type Shell } from '../../../lib/request/shell';
import type { Assembly, Page } from '../../../lib/request/state';
import { recordOf, setupOf } from '../record';
import type { Include } from '../templates/helpers';
import { cookieChanges, fetchInAgreement } from './shared-cookies';
import { spend, startAllowance } from './subrequest';

/** A word that no user's text can hold, because it is new each time. */
function randomMarker(): string {
    return randomUUID().replaceAll('-', '');
}

/** The fragments of one render. Each leaves a marker in the HTML, which then becomes a hole. */
export function startMarkers() {
    const fragments: FragmentHole[] = [];
    let marker = '';

    const include: Include = (path, options) => {
        marker ||= randomMarker();
        fragments.push({ path: localPath(path), fallback: Handlebars.escapeExpression(options?.fallback as string) });
        return `${marker}x${fragments.length - 1}x`;
    };

    const shellOf = (html: string): Shell => {
        const [first = '', ...rest] = marker ? html.split(marker) : [html];
        const pieces = [first];
        const holes: FragmentHole[] = [];

        for (const piece of rest) {
            // A helper may have cut a marker short. What is left of it includes nothing.
            const [number = '', index] = /^x(\d+)x/.exec(piece) ?? [];
            const hole = fragments[Number(index)];
            holes.push(...(hole ? [hole] : []));
            pieces.push((hole ? '' : pieces.pop()) + piece.slice(number.length));
        }

        return { pieces, holes };
    };

    return { include, shellOf };
}

const NOT_LOCAL = 'not a path on this server, which starts with one /';

/** The HTML of a rendered page, with includes for a surrogate in place of its fragments, or else with their HTML. */
export async function assemble(request: Request, response: ResponseObject, page: Page): Promise<string> {
    const record = recordOf(request);
    const shell = page.shell as Shell;
    const holes = shell.holes.filter(isFragmentHole);

    const show = (shown: Shell, fragments: string[], assembly?: Assembly) => {
        const fills = fillsOf(shown, fragments, record.noncePrefix);
        record.page = page;
        record.assembly = assembly;
        record.html = { shell: shown, fills, text: fill(shown, fills) };
        return record.html.text;
    };

    if (holes.length === 0) {
        return show(shell, []);
    }

    record.noncePrefix ??= randomMarker();
    const allowsEsi = setupOf(request).esi;

    // A surrogate could give the fragments neither the cookies that the page is about to set, nor the page's nonce.
    const cookies = await cookieChanges(request, response.statusCode);
    const hasNonce = () => shell.holes.some(isNonceHole) || nonceHeaders(headersSoFar(response)).length > 0;
    const isOffered = allowsEsi && /\bESI\/1\.0\b/.test(String(request.raw.req.headers['surrogate-capability']));
    const isEsi = isOffered && cookies.size === 0 && !hasNonce() && isWithinReach(shell);

    const allowance = startAllowance(request);
    const refusals = holes.map(({ path }) => (path === undefined ? NOT_LOCAL : spend(allowance)));
    const paths = isEsi ? [] : holes.filter((_, index) => !refusals[index]).map(({ path }) => path as string);
    const fetched = await fetchInAgreement(request, paths, cookies, allowance.deadline);

    // For each hole: the reason for a failure, a response, or nothing where the surrogate fetches it.
    const results = refusals.map((refusal) => refusal ?? fetched.shift());
    const requests = results.filter((result) => typeof result === 'object').map((result) => result.request);
    const hasFailed = results.some((result) => typeof result === 'string');

    const fragments = holes.map(({ path = 'a fragment', fallback }, index) => {
        const result = results[index];
        if (typeof result === 'string') {
            logReason(request, 'IRONBOUND_FRAGMENT_FAILED', `${path.replace(/\?.*/, '')}: ${result}`);
            return fallback;
        }

        return result?.payload ?? `<esi:include src="${path.replaceAll('&', '&amp;')}" onerror="continue"/>`;
    });

    if (allowsEsi) {
        record.vary = [...record.vary, 'Surrogate-Capability'];
    }

    return show(isEsi ? forSurrogate(shell) : shell, fragments, { requests, hasFailed, isEsi });
}

/** Comments, CDATA and tags, as Varnish finds them. To Varnish any `<` opens a tag, also in a script. */
const UNPARSED = /<!--[^]*?(?:-->|$)|<!\[CDATA\[[^]*?(?:\]\]>|$)|<[^>]*(?:>|$)/g;

/** False if a fragment stands in a comment or a tag, where a surrogate would pass its include on to the browser as it is. */
function isWithinReach(shell: Shell): boolean {
    const marker = randomMarker();
    const html = fill(
        forSurrogate(shell),
        shell.holes.map(() => marker)
    );
    return ![...html.matchAll(UNPARSED)].some(([text]) => text.includes(marker));
}

/** The shell made safe to hold includes. */
function forSurrogate({ pieces, holes }: Shell): Shell {
    // ESI markup that is already in the page may be a user's, through an unescaped expression.
    const [first = '', ...rest] = pieces.map((piece) => piece.replace(/<(?=\/?esi:|!--esi)/gi, '&lt;'));

    // Varnish looks for ESI only in a body that starts with a tag.
    return { pieces: [first.startsWith('<') ? first : `<esi:comment text=""/>${first}`, ...rest], holes };
}

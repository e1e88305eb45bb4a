// Leaves a page's fragments to a surrogate, such as Varnish, as Edge Side Includes.

import type { Request } from '@hapi/hapi';

import { fill, type Shell } from '../../../lib/body/shell';
import { randomMarker } from './markers';

/** Comments, CDATA and tags, as Varnish finds them. To Varnish any `<` opens a tag, also in a script. */
const UNPARSED = /<!--[^]*?(?:-->|$)|<!\[CDATA\[[^]*?(?:\]\]>|$)|<[^>]*(?:>|$)/g;

export function offersEsi(request: Request): boolean {
    return /\bESI\/1\.0\b/.test(String(request.raw.req.headers['surrogate-capability']));
}

/** False if a fragment stands in a comment or a tag, where a surrogate would pass its include on to the browser as it is. */
export function isWithinReach(shell: Shell): boolean {
    const marker = randomMarker();
    const html = fill(
        forSurrogate(shell),
        shell.holes.map(() => marker)
    );
    return ![...html.matchAll(UNPARSED)].some(([text]) => text.includes(marker));
}

export function includeTag(path: string): string {
    return `<esi:include src="${path.replaceAll('&', '&amp;')}" onerror="continue"/>`;
}

/** The shell made safe to hold includes. */
export function forSurrogate({ pieces, holes }: Shell): Shell {
    // ESI markup that is already in the page may be a user's, through an unescaped expression.
    const [first = '', ...rest] = pieces.map((piece) => piece.replace(/<(?=\/?esi:|!--esi)/gi, '&lt;'));

    // Varnish looks for ESI only in a body that starts with a tag.
    return { pieces: [first.startsWith('<') ? first : `<esi:comment text=""/>${first}`, ...rest], holes };
}

import type { Request } from '@hapi/hapi';

import type { Shell } from '../../../lib/state';
import { fill } from './markers';

/** Comments, CDATA and tags, as Varnish finds them. To Varnish any `<` opens a tag, also in a script. */
const UNPARSED = /<!--[^]*?(?:-->|$)|<!\[CDATA\[[^]*?(?:\]\]>|$)|<[^>]*(?:>|$)/g;

export function offersEsi(request: Request): boolean {
    return /\bESI\/1\.0\b/.test(String(request.raw.req.headers['surrogate-capability']));
}

/** A surrogate would send an include in one of those places on to the browser as it is. */
export function isWithinReach({ html, marker }: Shell): boolean {
    return !(disarm(html).match(UNPARSED) ?? []).some((text) => text.includes(marker));
}

export function includeTag(path: string): string {
    return `<esi:include src="${path.replaceAll('&', '&amp;')}" onerror="continue"/>`;
}

/** Varnish looks for ESI only in a body that starts with a tag. */
export function withIncludes({ html, marker }: Shell, contents: readonly string[]): string {
    const page = fill(disarm(html), marker, contents);
    return page.startsWith('<') ? page : `<esi:comment text=""/>${page}`;
}

/** ESI markup that is already in the page may be a user's, through an unescaped expression. */
function disarm(html: string): string {
    return html.replace(/<(?=\/?esi:|!--esi)/gi, '&lt;');
}

// The option `ignore.query`.

import { unescape } from 'node:querystring';

import type { Matcher } from '../../policy/store-settings';

export interface FilteredUrl {
    /** The URL without the ignored parameters. */
    readonly url: string;

    /** The same with the parameters in the order of their names. Those of one name keep their order, which a handler can see. */
    readonly sorted: string;
    readonly hadIgnored: boolean;
}

export function filterUrl(url: string, isIgnored: Matcher | undefined): FilteredUrl {
    const at = url.indexOf('?');
    if (!isIgnored || at === -1) {
        return { url, sorted: url, hadIgnored: false };
    }

    const all = url
        .slice(at + 1)
        .split('&')
        .map((pair) => ({ pair, name: unescape(pair.replace(/=.*/, '').replaceAll('+', ' ')) }));
    const others = all.filter(({ name }) => !isIgnored(name));
    const path = url.slice(0, others.length > 0 ? at + 1 : at);
    const join = (parameters: typeof all) => path + parameters.map(({ pair }) => pair).join('&');

    return {
        url: join(others),
        sorted: join(others.toSorted((a, b) => Number(a.name > b.name) - Number(a.name < b.name))),
        hadIgnored: others.length < all.length
    };
}

import type { Request, ResponseObject } from '@hapi/hapi';

import { dropJsonOptions } from './internals';

interface JsonOptions {
    replacer?: Parameters<typeof JSON.stringify>[1] | null;
    space?: number | null;
    suffix?: string | null;
    escape?: boolean;
}

/** The text that hapi would send for the value, by the response's and the route's `json` settings. */
export function serialize(request: Request, response: ResponseObject, value: unknown): string {
    const route = request.route.settings.json as JsonOptions;
    const own = (response.settings.stringify ?? route) as JsonOptions;
    const json = JSON.stringify(value, own.replacer ?? route.replacer, own.space ?? route.space ?? undefined) as
        string | undefined;
    const text = (json ?? '') + (own.suffix ?? route.suffix ?? '');

    dropJsonOptions(response);
    return route.escape
        ? text.replace(/[<>&\u2028\u2029]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`)
        : text;
}

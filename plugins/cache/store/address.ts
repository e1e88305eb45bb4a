import type { Request } from '@hapi/hapi';

import { digest } from '../../../lib/digest';
import { stateOf } from '../../../lib/state';
import type { Policy } from '../policy/policy';

/** The URL as it was asked for. An unsafe request to it drops every response that is kept for it. */
export function urlOf({ info, raw }: Request): string {
    return `${info.host.toLowerCase()} ${raw.req.url}`;
}

/** Names the responses of one URL, format and deployment. An extension may have rewritten the URL, so both forms count. */
export function addressOf(request: Request, policy: Policy): string {
    const { suite, format } = stateOf(request);
    const { pathname, search } = request.url;
    return digest(JSON.stringify([urlOf(request), pathname + search, format, policy.header, policy.vary, suite.release, suite.pages?.fingerprint(request)]));
}

/** Names one of them, by the values of the headers that it varies on. */
export function variantOf(request: Request, address: string, vary: readonly string[]): string {
    const { headers } = request.raw.req;
    return digest(JSON.stringify([address, vary, vary.map((name) => headers[name.toLowerCase()])]));
}

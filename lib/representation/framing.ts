import type { Request } from '@hapi/hapi';

import { nonceHeaders } from '../http/csp';
import { stateOf } from '../state';

/** Removes what hapi has added only because the body was settled late, and what a 304 must not replace. */
export function correctFraming(request: Request): void {
    const { res } = request.raw;
    const { isCompressed, policy, format, page, sawSession } = stateOf(request);

    if (isCompressed) {
        res.removeHeader('accept-ranges');
        res.removeHeader('content-length');
    }

    if (res.statusCode !== 304 || !(policy ?? format ?? page ?? sawSession)) {
        return;
    }

    // A late 304 keeps these until hapi has worked out the same Vary and ETag as for the 200.
    if (policy ?? format) {
        res.removeHeader('content-type');
    }

    res.removeHeader('content-length');

    // The stored page has the stored policy's nonce. A new one would block its scripts.
    nonceHeaders(res.getHeaders()).forEach((name) => res.removeHeader(name));
}

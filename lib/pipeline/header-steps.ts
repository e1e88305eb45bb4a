// The steps that run as a response's headers are written. No extension can skip them, but it is too late to send an error.

import type { Request } from '@hapi/hapi';

import { logError } from '../errors';
import { setVariety } from '../hapi/internals';
import { nonceHeaders } from '../http/csp';
import { concernsPlugins } from '../request/inputs';
import { stateOf } from '../request/state';
import { restoreConditions } from '../response/conditions';
import { forbidStorage, sendSharing } from '../response/sharing';
import { pluginsOf } from './steps';

export function runHeaderSteps(request: Request): void {
    const { auth, cache, view } = pluginsOf(request);
    const { disguised } = stateOf(request);

    try {
        restoreConditions(request);

        // `server.inject()` gives an entity as its `result` only if the response is plain.
        if (disguised) {
            setVariety(disguised, 'plain');
        }

        auth?.sendCookies(request);
        view?.forwardCookies(request);
        cache?.beforeSharing(request);
        sendSharing(request);
        cache?.afterSharing(request);
        correctFraming(request);
    } catch (err) {
        logError(request, err);
        forbidStorage(request);
    }
}

/** Removes the headers that hapi added only because we compressed the body or chose the 304 late, and what a 304 must not replace. */
function correctFraming(request: Request): void {
    const { res } = request.raw;
    const { cache, view, isCompressed } = stateOf(request);

    // hapi sends neither with a body that it compresses itself.
    if (isCompressed) {
        res.removeHeader('accept-ranges');
        res.removeHeader('content-length');
    }

    if (res.statusCode !== 304 || !concernsPlugins(request)) {
        return;
    }

    // A late 304 has kept its type and length until now, so that hapi worked out the same Vary and ETag as for the 200.
    if (cache.policy ?? view.format) {
        res.removeHeader('content-type');
    }

    res.removeHeader('content-length');

    // The browser's copy of the page has the nonce of the CSP that came with it. A CSP with a new nonce would block its scripts.
    nonceHeaders(res.getHeaders()).forEach((name) => res.removeHeader(name));
}

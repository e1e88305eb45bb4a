// The steps that run as a response's headers are written. No extension can skip them, but it is too late to send an error.

import type { Request } from '@hapi/hapi';

import { logError } from '../errors';
import { restoreConditions } from '../representation/conditions';
import { correctFraming } from '../representation/framing';
import { forbidStorage, sendSharing } from '../sharing/send';
import { restoreVariety } from './body';
import { pluginsOf } from './steps';

export function runHeaderSteps(request: Request): void {
    const { auth, cache, view } = pluginsOf(request);

    try {
        restoreConditions(request);
        restoreVariety(request);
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

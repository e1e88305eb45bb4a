// The plugins' steps in `onPreHandler`.

import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { guardConditions } from '../representation/conditions';
import { markPastAuth } from '../request/progress';
import type { Plugins } from './steps';

type Steps = NonNullable<Plugins[keyof Plugins]>;

/** Runs one plugin's step. */
export function beforeHandler(
    request: Request,
    h: ResponseToolkit,
    steps: Steps
): symbol | Promise<symbol | ResponseObject> {
    markPastAuth(request);

    const answering = steps.beforeHandler(request);
    return answering ? answering.then((answer) => answer ?? goOn(request, h)) : goOn(request, h);
}

function goOn(request: Request, h: ResponseToolkit): symbol {
    guardConditions(request);
    return h.continue;
}

// What the response store hands back on a hit, to be shown in place of rendering.

import type { Request, ResponseObject } from '@hapi/hapi';

import { watchBody } from '../../../lib/pipeline/body';
import { pluginsOf } from '../../../lib/pipeline/steps';
import { createResponseSlot } from '../../../lib/request/slots';
import type { Presentation } from '../../../lib/request/view-facts';
import { assemble } from '../fragments/assemble';
import type { Setup } from '../setup';

const handedBack = createResponseSlot<Presentation>();

export function showAgain(request: Request, response: ResponseObject, kept: Presentation, setup: Setup): void {
    const { page } = handedBack.set(response, kept);

    // An `h.view` response gets its HTML as hapi sends it. A bound route's entity gets its page from `present`, as on a miss.
    if (page && (response.variety as string) === 'view') {
        watchBody(response, () => assemble(request, response, page, setup.esi));
    }
}

/** Undefined unless the response is from the store. */
export function keptPresentationOf(response: ResponseObject): Presentation | undefined {
    return handedBack.get(response);
}

/** Whether what the store keeps of a bound response fits its entity. An extension may have changed that for this visitor. */
export function hasSameEntity(request: Request, response: ResponseObject): boolean {
    return pluginsOf(request).cache?.hasSameEntity(request, response) === true;
}

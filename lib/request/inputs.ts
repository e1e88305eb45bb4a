// What a response was made from, as far as that can make it differ between visitors.

import type { Request } from '@hapi/hapi';

import { eachCookie } from '../http/cookies';
import { authFactsOf } from './auth-facts';
import { cacheFactsOf, type Inputs } from './cache-facts';
import { serverFactsOf } from './server-facts';
import { createSlot } from './slots';
import { testedCredentialsOf } from './users';
import { viewFactsOf } from './view-facts';

/** A template that vision rendered by itself: through `request.render()`, or as a view response without the view plugin. */
type OutsideRender = 'request.render' | 'view';

const outsideRender = createSlot<OutsideRender>();

export function noteOutsideRender(request: Request, kind: OutsideRender): void {
    outsideRender.set(request, kind);
}

/** Whether the response is a view of whose template and context nothing is known. */
export function isUnknownView(request: Request): boolean {
    return outsideRender.get(request) === 'view';
}

/** An answer from the store has the inputs of the request that made it, too. */
export function inputsOf(request: Request): Inputs {
    const { sawSession, sawSessionLate } = authFactsOf(request);
    const stored = cacheFactsOf(request).storedInputs;
    const usedContext = viewFactsOf(request).page?.usesContext === true || outsideRender.get(request) !== undefined;

    return {
        sawSession: sawSession || stored?.sawSession === true,
        sawSessionLate: sawSessionLate || stored?.sawSessionLate === true,
        testedAuth: testedCredentialsOf(request) !== undefined || stored?.testedAuth === true,
        usedContext: usedContext || stored?.usedContext === true
    };
}

/** The inputs for the store to keep. A page's context and an unknown view show again on a hit, if that gets as far as them. */
export function inputsToKeep(request: Request): Inputs {
    return { ...inputsOf(request), usedContext: outsideRender.get(request) === 'request.render' };
}

/** Whether any plugin has a say in the response. Otherwise its body is left to hapi alone. */
export function concernsPlugins(request: Request): boolean {
    const { format, page } = viewFactsOf(request);
    return (
        cacheFactsOf(request).policy !== undefined ||
        format !== undefined ||
        page !== undefined ||
        authFactsOf(request).sawSession
    );
}

/** Whether the application, or another plugin than auth, has defined the cookie with `server.state()`. */
export function isApplicationCookie(request: Request, name: string): boolean {
    return Object.hasOwn(request.server.states.cookies, name) && !serverFactsOf(request).cookieNames.has(name);
}

/**
 * The application's cookies in the request, as `name=value`, which a template's per-request context could have read.
 * Undefined if there was no such context, or the application has defined no cookie.
 */
export function contextCookies(request: Request, { usedContext }: Inputs): string[] | undefined {
    if (
        !usedContext ||
        !Object.keys(request.server.states.cookies).some((name) => isApplicationCookie(request, name))
    ) {
        return undefined;
    }

    const pairs: string[] = [];
    eachCookie(request.raw.req.headers.cookie ?? '', (name, value) => {
        if (isApplicationCookie(request, name)) {
            pairs.push(`${name}=${value}`);
        }
    });

    return pairs;
}

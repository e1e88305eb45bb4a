// What a response was made from, as far as that can make it differ between visitors.

import type { Request } from '@hapi/hapi';

import { eachCookie } from '../http/cookies';
import { stateOf, type Inputs } from './state';

/** An answer from the store has the inputs of the request that made it, too. */
export function inputsOf(request: Request): Inputs {
    const { auth, cache, view, tested, hasRendered, isUnknownView } = stateOf(request);
    const stored = cache.storedInputs;

    return {
        sawSession: auth.sawSession || stored?.sawSession,
        sawSessionLate: auth.sawSessionLate || stored?.sawSessionLate,
        testedAuth: tested !== undefined || stored?.testedAuth,
        usedContext: view.page?.usesContext || hasRendered || isUnknownView || stored?.usedContext
    };
}

/** Whether any plugin has a say in the response. Otherwise its body is left to hapi alone. */
export function concernsPlugins(request: Request): boolean {
    const { auth, cache, view } = stateOf(request);
    return cache.policy !== undefined || Boolean(view.format ?? view.page ?? auth.sawSession);
}

/** Whether the application, or another plugin than auth, has defined the cookie with `server.state()`. */
export function isApplicationCookie(request: Request, name: string): boolean {
    return Object.hasOwn(request.server.states.cookies, name) && !stateOf(request).suite.cookieNames.has(name);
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

/**
 * Whether the request is a user's, by any auth scheme.
 * Any credentials count, also those that hapi does not call authenticated: injected ones on a route without auth,
 * and those of a failed `try`. A handler can also resume a session on a route without auth.
 */
export function isSignedIn(request: Request): boolean {
    const { auth, tested } = stateOf(request);
    return Boolean(request.auth.credentials ?? tested?.length) || auth.identity !== undefined;
}

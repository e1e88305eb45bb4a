// Whether a request is a user's, by any auth scheme.

import type { Request } from '@hapi/hapi';

import { authFactsOf } from './auth-facts';
import { createSlot, hasSlots } from './slots';

const tested = createSlot<object[]>();

/** Notes a `server.auth.test()`, of which hapi leaves no trace in `request.auth`. */
export async function noteAuthTest(request: Request, testing: Promise<{ credentials: object }>): Promise<unknown> {
    // nes passes its socket for a request.
    if (!hasSlots(request)) {
        return testing;
    }

    const found = tested.get(request) ?? tested.set(request, []);
    const result = await testing;
    found.push(result.credentials);
    return result;
}

/** The credentials that `server.auth.test()` has found. Undefined if it has not been called. */
export function testedCredentialsOf(request: Request): readonly object[] | undefined {
    return tested.get(request);
}

/**
 * Any credentials count, also those that hapi does not call authenticated: injected ones on a route without auth,
 * and those of a failed `try`. A handler can also resume a session on a route without auth.
 */
export function isSignedIn(request: Request): boolean {
    return (
        Boolean(request.auth.credentials) ||
        authFactsOf(request).identity !== undefined ||
        Boolean(tested.get(request)?.length)
    );
}

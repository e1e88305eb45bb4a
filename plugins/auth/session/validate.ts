// The application's `validate` may itself call `read` and `update`. This file gives those calls their place.

import { AsyncLocalStorage } from 'node:async_hooks';

import { CodedError } from '../../../lib/errors';
import type { SessionWithData } from '../cookie/envelope';
import { logOutage } from '../stores/session-cache';
import type { Data, IronCookieOptions, Validation } from '../types';
import type { RequestSession } from './request-session';
import { SessionWrite } from './session-write';

/** Tells a call from within `validate` from one that a handler makes beside it. */
const validating = new AsyncLocalStorage<RequestSession>();

export function isCalledByValidate(requestSession: RequestSession): boolean {
    return validating.getStore() === requestSession;
}

/** Gives the credentials, or undefined if `validate` refuses the session. An `update` in it holds only if it accepts. */
export async function runValidate(
    requestSession: RequestSession,
    session: SessionWithData
): Promise<object | undefined> {
    const { request, strategy } = requestSession;
    const validate = strategy.settings.validate as NonNullable<IronCookieOptions['validate']>;
    const data = JSON.parse(session.json) as Data;
    const undo = requestSession.checkpoint();
    const write = new SessionWrite(request, strategy);
    let credentials: object | undefined;

    requestSession.noteFound(session);
    requestSession.heldWrite = write;
    try {
        // AsyncLocalStorage slows every promise in the process, so it is used only where a handler is already running.
        const outcome = requestSession.lateLook
            ? validating.run(requestSession, validate, request, data)
            : validate(request, data);
        const result = (await outcome) as Validation | undefined;
        if (typeof result?.isValid !== 'boolean') {
            throw new CodedError(
                'IRONBOUND_INVALID_RESULT',
                'validate must return { isValid: true } or { isValid: false }'
            );
        }

        const isAccepted = result.isValid && (!write.isStaged || (await logOutage(request, write.commit())));
        credentials = isAccepted ? (result.credentials ?? data) : undefined;
        return credentials;
    } finally {
        requestSession.heldWrite = undefined;
        write.end();
        if (!credentials) {
            undo();
        }
    }
}

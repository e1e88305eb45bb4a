// Calls the application's `revocation.subject`. A "user" here is a digest of what it returns, so that no record holds a name.

import { digest } from '../../../lib/digest';
import { CodedError } from '../../../lib/errors';
import { syncResult } from '../../../lib/options/results';
import type { Settings } from '../settings';
import type { Data } from '../types';

const ASYNC_SUBJECT = 'revocation.subject must not be async';

/** Null for what cannot name a user. */
export function toUser(subject: unknown): string | null {
    return typeof subject === 'string' && subject !== '' ? digest(subject) : null;
}

/** For the data of an existing session, which may have an older shape. Undefined without the option, and null if it finds no user. */
export function findUser({ revocation }: Settings, json: string): string | undefined | null {
    if (!revocation?.subject) {
        return undefined;
    }

    let subject;
    try {
        subject = revocation.subject(JSON.parse(json) as Data);
    } catch {
        return null;
    }

    return toUser(syncResult(subject, ASYNC_SUBJECT));
}

/** For new data, in which a missing user is the application's mistake. Undefined without the option. */
export function requireUser({ revocation }: Settings, json: string): string | undefined {
    const user = revocation?.subject && toUser(syncResult(revocation.subject(JSON.parse(json) as Data), ASYNC_SUBJECT));
    if (user === null) {
        throw new CodedError(
            'IRONBOUND_INVALID_RESULT',
            'revocation.subject must return a non-empty string that names the user'
        );
    }

    return user;
}

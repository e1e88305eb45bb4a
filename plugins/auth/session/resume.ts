import type { Request } from '@hapi/hapi';

import { CodedError, logError, logReason } from '../../../lib/errors';
import { stateOf } from '../../../lib/state';
import { assertSameOrigin } from '../access/origin';
import type { Ticket } from '../cookie/envelope';
import type { Opened } from '../cookie/seals';
import { logOutage } from '../stores/outage';
import type { Data, IronCookieOptions, Validation } from '../types';
import type { Visit } from './visit';

/** Finds the request's live session and returns its credentials. Cookies that are all bad are cleared. */
export async function resume(request: Request, visit: Visit): Promise<object | undefined> {
    const { strategy } = visit;
    const { seals, revocation, settings } = strategy;
    const values = strategy.cookiesIn(request);
    const state = stateOf(request);

    state.sawSession = true;
    state.sawSessionLate ||= state.isPastAuth && visit.ticket === undefined;
    visit.ticket ??= null;
    for (const value of values) {
        const opened = seals.remembered(value) ?? await seals.open(value);
        if (typeof opened === 'string') {
            logRefusal(request, visit, opened);
            continue;
        }

        const { ticket } = opened;
        const ending = whyExpired(ticket, settings.idleTimeout, Date.now()) ?? (revocation && await logOutage(request, revocation.whyRevoked(ticket)));
        if (ending) {
            logRefusal(request, visit, ending);
            continue;
        }

        assertSameOrigin(request, strategy);

        const credentials = settings.validate ? await runValidate(request, visit, ticket, settings.validate) : JSON.parse(ticket.json) as object;
        if (!credentials) {
            logRefusal(request, visit, 'validate refused it');
            continue;
        }

        state.identity = state.identity === ticket.json ? ticket.json : (state.identity ?? '') + ticket.json;
        visit.ticket ??= ticket;
        if (!visit.issued && !visit.isCleared && isDue(opened, settings.idleTimeout)) {
            // A cookie that has become too large to reissue is still good as it is.
            await visit.issue({ ...ticket, seen: Date.now() }, true).catch((err: unknown) => logError(request, err));
        }

        return credentials;
    }

    visit.isCleared ||= values.length > 0;
    return undefined;
}

function whyExpired({ exp, seen }: Ticket, idleTimeout = Infinity, now: number): string | undefined {
    // Written so that a deadline that is not a number has passed.
    if (!(now < exp)) {
        return 'expired';
    }

    return now - seen >= idleTimeout ? 'idle for too long' : undefined;
}

function isDue({ ticket, isOutdated }: Opened, idleTimeout: number | undefined): boolean {
    return isOutdated || (idleTimeout !== undefined && Date.now() - ticket.seen >= idleTimeout / 4);
}

/** `validate` may call `update`, which holds only if it then accepts the session. */
async function runValidate(request: Request, visit: Visit, ticket: Ticket, validate: NonNullable<IronCookieOptions['validate']>) {
    const before = { ticket: visit.ticket, issued: visit.issued };
    const data = JSON.parse(ticket.json) as Data;
    let credentials: object | undefined;

    visit.ticket ??= ticket;
    try {
        const result = await validate(request, data) as Validation | undefined;
        if (typeof result?.isValid !== 'boolean') {
            throw new CodedError('IRONBOUND_INVALID_RESULT', 'validate must return { isValid: true } or { isValid: false }');
        }

        credentials = result.isValid ? result.credentials ?? data : undefined;
        return credentials;
    }
    finally {
        if (!credentials) {
            Object.assign(visit, before);
        }
    }
}

function logRefusal(request: Request, visit: Visit, reason: string): void {
    logReason(request, 'IRONBOUND_COOKIE_REFUSED', `Cookie ${visit.strategy.settings.cookie.name}: ${reason}`);
}

// The two steps at the end of a request. Which cookies they hold back is decided in hold-back.ts.

import type { Request } from '@hapi/hapi';

import { logError } from '../../../lib/errors';
import { statusOf, type Response } from '../../../lib/hapi/responses';
import { sentCookies } from '../../../lib/http/cookies';
import { State, stateOf } from '../../../lib/request/state';
import { findRecord } from '../record';
import { logOutage } from '../store/session-cache';
import {
    askOtherServers,
    cookieToSend,
    cookieWanted,
    idleSessions,
    isLeftToApplication,
    isOvertaken
} from './hold-back';
import type { CookieChange, RequestSession } from './request-session';

/** Just before the response leaves: checks its cookies, and its fragments', against the logins and logouts on other servers. */
export async function settleRaces(request: Request, response: Response): Promise<void> {
    const status = statusOf(response);
    const sessions = status < 500 ? sessionsWithin(request) : [];
    if (sessions.length > 0) {
        await Promise.all(sessions.map((requestSession) => settle(requestSession, status)));
    }
}

function sessionsWithin(request: Request, found: RequestSession[] = []): RequestSession[] {
    stateOf(request).view.assembly?.requests.forEach((fragment) => sessionsWithin(fragment, found));
    findRecord(request)?.sessions.forEach((requestSession) => found.push(requestSession));
    return found;
}

async function settle(requestSession: RequestSession, status: number): Promise<void> {
    const { store } = requestSession.strategy;
    const change = cookieWanted(requestSession, status);
    if (!store || !change || change.kind === 'logout') {
        return;
    }

    try {
        change.isOvertakenElsewhere ||= await store.useCache((records) =>
            askOtherServers(records, requestSession, change)
        );
    } catch (err) {
        // Holding back a cookie that the application did not ask for loses nothing: a later response sends it.
        logError(requestSession.request, err);
        change.isOvertakenElsewhere ||= change.kind === 'renewal' || change.kind === 'clearing';
    }

    await endPredecessor(requestSession, change);
}

/** After an update to a new user, the previous session ends only now that the new cookie is about to leave. */
async function endPredecessor(requestSession: RequestSession, change: CookieChange): Promise<void> {
    const { request, current, strategy } = requestSession;
    if (!change.predecessor || isOvertaken(requestSession, change)) {
        return;
    }

    if (await logOutage(request, strategy.store!.handOver(change.predecessor, current!))) {
        change.predecessor = undefined;
    } else {
        change.isOvertakenElsewhere = true;
    }
}

/** As the headers are written: adds the session and flash cookies. */
export function sendCookies(request: Request): void {
    const { res } = request.raw;
    const record = findRecord(request);

    record?.sessions.forEach((requestSession, strategy) => {
        const lines = [
            ...finishSession(requestSession, res.statusCode),
            ...(record.flashes.get(strategy)?.finish(res.statusCode) ?? [])
        ];
        if (lines.length > 0) {
            res.setHeader('set-cookie', [...sentCookies(res), ...lines]);
        }
    });
}

/** Gives the session's Set-Cookie lines, and notes the change for the slower responses that must not undo it. */
function finishSession(requestSession: RequestSession, status: number): string[] {
    const { request, brought, strategy } = requestSession;
    const { recentChanges } = strategy;

    if (isLeftToApplication(requestSession, status)) {
        recentChanges.addChange('logout', brought.sessions);
    }

    const change = cookieToSend(requestSession, status);
    if (!change) {
        return [];
    }

    // A predecessor is still alive only if the application has written to the raw response, which leaves no time to wait.
    endPredecessor(requestSession, change).catch((err: unknown) => logError(request, err));

    if (change.kind === 'clearing') {
        idleSessions(requestSession).forEach((session) =>
            recentChanges.add(session, { arrivalsAtClearing: State.arrivals })
        );
    } else if (change.kind !== 'renewal') {
        recentChanges.addChange(change.kind === 'new user' ? 'login' : change.kind, brought.sessions);
    }

    requestSession.sent = { change, lines: requestSession.linesOf(change) };
    return requestSession.sent.lines;
}

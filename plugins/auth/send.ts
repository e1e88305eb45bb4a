// The two steps at the end of a request. Which cookies they hold back is decided in session/hold-back.ts.

import type { Request } from '@hapi/hapi';

import { logError } from '../../lib/errors';
import { statusOf, type Response } from '../../lib/hapi/responses';
import { sentCookies } from '../../lib/http/cookies';
import { fragmentRequestsOf } from '../../lib/request/view-facts';
import { finishRedirect } from './access/redirect';
import type { SessionInfo } from './cookie/envelope';
import { findRecord, recordOf } from './record';
import type { Registry } from './registry';
import { cookieLines } from './session/cookie-lines';
import {
    askOtherServers,
    cookieToSend,
    cookieWanted,
    holdBack,
    idleSessions,
    isLeftToApplication,
    isOvertaken
} from './session/hold-back';
import { sessionsIn } from './session/request-cookies';
import type { CookieChange, RequestSession } from './session/request-session';
import { logOutage } from './stores/session-cache';
import type { Stores } from './stores/stores';

/** Just before the response leaves: checks its cookies, and its fragments', against the logins and logouts on other servers. */
export async function settleRaces(request: Request, response: Response): Promise<void> {
    const status = statusOf(response);
    const questions = status < 500 ? askAboutCookies(request, status) : [];
    await Promise.all(questions);
}

function askAboutCookies(request: Request, status: number): Promise<void>[] {
    const questions = fragmentRequestsOf(request).flatMap((fragment) => askAboutCookies(fragment, status));

    for (const requestSession of findRecord(request)?.sessions ?? []) {
        const change = cookieWanted(requestSession, status);
        if (change && requestSession.strategy.stores) {
            questions.push(askOtherServers(requestSession, change).then(() => handOver(requestSession, change)));
        }
    }

    return questions;
}

/** After an update to a new user, the previous session ends only now that the new cookie is about to leave. */
async function handOver(requestSession: RequestSession, change: CookieChange): Promise<void> {
    const { request, current, strategy } = requestSession;
    if (!change.predecessor || isOvertaken(requestSession, change)) {
        return;
    }

    const handing = (strategy.stores as Stores).handOver(change.predecessor, (current as SessionInfo).id);
    if (await logOutage(request, handing)) {
        change.predecessor = undefined;
    } else {
        holdBack(change);
    }
}

/** As the headers are written: sends the session and flash cookies, and records what only the finished request shows. */
export function sendCookies(request: Request, registry: Registry): void {
    const {
        auth,
        raw: { res }
    } = request;

    // Injected credentials count as a session too, though one without data.
    if (auth.isAuthenticated && registry.has(auth.strategy)) {
        recordOf(request).noteIdentity('');
    }

    const record = findRecord(request);
    if (!record) {
        return;
    }

    for (const requestSession of record.sessions) {
        const lines = [
            ...finishSession(requestSession, res.statusCode),
            ...(record.findFlash(requestSession)?.finish(res.statusCode) ?? [])
        ];
        if (lines.length > 0) {
            res.setHeader('set-cookie', [...sentCookies(res), ...lines]);
        }
    }

    finishRedirect(request);
}

/** Gives the session's Set-Cookie lines, and notes the change for the slower responses that must not undo it. */
function finishSession(requestSession: RequestSession, status: number): string[] {
    const {
        request,
        cookies,
        strategy: { recentChanges }
    } = requestSession;

    if (isLeftToApplication(requestSession, status)) {
        recentChanges.note('logout', sessionsIn(cookies));
    }

    const change = cookieToSend(requestSession, status);
    if (!change) {
        return [];
    }

    // Something is left to do only if the application has written to the raw response, which leaves no time to wait.
    handOver(requestSession, change).catch((err: unknown) => logError(request, err));

    if (change.kind === 'clearing') {
        idleSessions(requestSession).forEach((session) => recentChanges.noteClearing(session));
    } else if (change.kind !== 'renewal') {
        recentChanges.note(change.kind === 'new user' ? 'login' : change.kind, sessionsIn(cookies));
    }

    // A fragment's page passes the lines on later, and asks again then. A new user's would be overtaken by the note above.
    const lines = cookieLines(requestSession, change);
    if (change.kind !== 'new user') {
        recordOf(request).noteSentCookies(lines, () => isOvertaken(requestSession, change));
    }

    return lines;
}

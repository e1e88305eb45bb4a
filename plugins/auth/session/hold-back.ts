// Every reason for which a session's Set-Cookie is held back. The main one: a browser keeps the cookie that arrives last,
// so a slow response must not undo a login or logout that finished first. A login's or logout's own cookie is never too late.
//
// `cookieToSend` has the whole answer for a cookie that was made. Whether a renewal is due at all is decided in resume.ts.
//
// Two things escape it. Responses can still overtake each other on the network.
// And other servers are not asked if the application writes to the raw response by itself.

import { randomUUID } from 'node:crypto';

import type { Request } from '@hapi/hapi';

import { pageRequestOf } from '../../../lib/hapi/requests';
import { cookieName, sentCookies } from '../../../lib/http/cookies';
import { DAY } from '../../../lib/options';
import { stateOf } from '../../../lib/request/state';
import type { SessionRecords } from '../store/session-cache';
import type { CookieChange, RequestSession } from './request-session';
import { whyExpired, type SessionInfo } from './session';

/** A request that arrives this soon after a login or logout may have been sent before it. */
const IN_FLIGHT_MS = 10_000;

/** A cookie that is found bad later than this after its request arrived is not cleared: a login in between would go unnoticed. */
const LATE_FIND_MS = 1000;

/** How long the shared cache remembers a login, which is longer than any response takes. */
const LOGIN_TTL = DAY;

/** The cookie that a response with this status may send, if any. */
export function cookieToSend(requestSession: RequestSession, status: number): CookieChange | undefined {
    const change = cookieWanted(requestSession, status);
    return !change || isLeftToApplication(requestSession, status) || isOvertaken(requestSession, change)
        ? undefined
        : change;
}

/** A request that fails starts and changes no session, but one that it ended stays ended, so a successor needs its cookie. */
export function cookieWanted({ issued, cleared }: RequestSession, status: number): CookieChange | undefined {
    const hasTakenOver = issued?.kind === 'new user' && !issued.predecessor;
    return status < 500 || hasTakenOver ? (issued ?? cleared) : cleared;
}

/** Whether the application sets the cookie by itself, as with `h.unstate()`. A renewal gives way to that. */
export function isLeftToApplication(requestSession: RequestSession, status: number): boolean {
    const { request, strategy } = requestSession;
    const isSetByHand = sentCookies(request.raw.res).map(cookieName).includes(strategy.settings.cookie.name);
    return isSetByHand && (cookieWanted(requestSession, status)?.kind ?? 'renewal') === 'renewal';
}

/** Whether something that finished first, in this process or on another server, has made the cookie wrong. */
export function isOvertaken(requestSession: RequestSession, { kind, isOvertakenElsewhere }: CookieChange): boolean {
    const { request, current, brought, strategy } = requestSession;
    const { recentChanges } = strategy;
    const { arrival } = stateOf(browserRequestOf(request));

    if (kind === 'login' || kind === 'logout') {
        return false;
    }

    if (isOvertakenElsewhere) {
        return true;
    }

    // The login that a clearing would undo need not have brought the bad cookie along, so anyone's login counts.
    if (kind === 'clearing') {
        const isReplaced = brought.sessions.some((session) => recentChanges.of(session).change?.kind === 'login');
        return isReplaced || recentChanges.arrivalsAtLastLogin >= arrival;
    }

    // Past its deadline, the cookie would only remove that of a later login.
    if (Date.now() >= current!.exp) {
        return true;
    }

    return continuedSessions(requestSession, kind).some((session) => {
        const { change, arrivalsAtClearing = 0 } = recentChanges.of(session);

        // The browser was told to drop this session's cookie as idle. A login since then came without it, so no change names its id.
        if (arrivalsAtClearing >= arrival) {
            return true;
        }

        if (!change) {
            return false;
        }

        const isGone = change.kind !== 'update';
        const isChangedMeanwhile = change.arrivals >= arrival;

        // A renewal has the data from the start of its request, so it would also undo an update.
        if (kind === 'renewal') {
            return isGone || isChangedMeanwhile;
        }

        // If the cookie still comes long after a login or logout, that response never reached the browser, and the update stands.
        return isGone && (isChangedMeanwhile || Date.now() - change.at < IN_FLIGHT_MS);
    });
}

/** For a cookie that has just been found bad: a value of the shared cache that stays the same until anyone logs in. */
export async function takeLoginMark({ request, strategy }: RequestSession): Promise<string | undefined> {
    if (Date.now() - browserRequestOf(request).info.received > LATE_FIND_MS) {
        return undefined;
    }

    const taking = strategy.store?.useCache(async (records) => {
        const known = await records.get('logins', 'mark');
        const mark = known?.mark ?? randomUUID();
        if (!known) {
            await records.set('logins', 'mark', { mark }, LOGIN_TTL);
        }

        return mark;
    });

    return taking?.catch(() => undefined);
}

/** Just before the response leaves: tells the other servers of a login, and asks them whether the cookie has become wrong. */
export async function askOtherServers(
    records: SessionRecords,
    requestSession: RequestSession,
    { kind, loginMark }: CookieChange
): Promise<boolean> {
    const { request, current, brought } = requestSession;
    const noteReplaced = (sessions: SessionInfo[], at: number) =>
        Promise.all(sessions.map(({ id }) => records.set('replaced', id, { at }, LOGIN_TTL)));

    // If the cookie still comes long after a login replaced it, that login never reached the browser.
    const earliestSending = browserRequestOf(request).info.received - IN_FLIGHT_MS;
    const isReplaced = async ({ id }: SessionInfo) => ((await records.get('replaced', id))?.at ?? 0) > earliestSending;

    if (kind === 'login') {
        await Promise.all([records.drop('logins', 'mark'), noteReplaced(brought.sessions, Date.now())]);
        return false;
    }

    if (kind === 'clearing') {
        const hasSuccessor = async ({ id }: SessionInfo) => (await records.get('session', id))?.hasSuccessor;
        const hasNewerCookie = await isAnyTrue([
            records.get('logins', 'mark').then((record) => !loginMark || record?.mark !== loginMark),
            ...brought.sessions.flatMap((session) => [isReplaced(session), hasSuccessor(session)])
        ]);

        // A record of replacement also counts against requests that arrive within IN_FLIGHT_MS after its date.
        // This one is dated back by that much, so that it stops only the requests that have already arrived.
        await noteReplaced(hasNewerCookie ? [] : idleSessions(requestSession), Date.now() - IN_FLIGHT_MS);
        return hasNewerCookie;
    }

    // An update to a new user counts as a login.
    if (kind === 'new user') {
        await records.drop('logins', 'mark');
    }

    const isLoggedOut = records.hasEnded(current!.id);
    return isAnyTrue([isLoggedOut, ...continuedSessions(requestSession, kind).map(isReplaced)]);
}

/** The sessions whose cookies a clearing removes although a slower response may yet bring a live one. */
export function idleSessions({ brought, strategy }: RequestSession): SessionInfo[] {
    return brought.sessions.filter((session) => whyExpired(session, strategy.settings) === 'idle for too long');
}

/** The sessions that a renewal or an update goes on from. */
function continuedSessions({ current, brought }: RequestSession, kind: CookieChange['kind']): SessionInfo[] {
    return kind === 'new user' ? brought.sessions : [current!];
}

/** A fragment is asked for with the cookies that its page brought, so it is as old as the page. */
function browserRequestOf(request: Request): Request {
    const page = pageRequestOf(request);
    return page ? browserRequestOf(page) : request;
}

async function isAnyTrue(answers: Promise<unknown>[]): Promise<boolean> {
    return (await Promise.all(answers)).some(Boolean);
}

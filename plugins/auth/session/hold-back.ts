// Every reason for which a session's Set-Cookie is held back. The main one: a browser keeps the cookie that arrives last,
// so a slow response must not undo a login or logout that finished first. A login's or logout's own cookie is never too late.
//
// `cookieToSend` has the whole answer for a cookie that was made. Whether a renewal is due at all is decided in resume.ts.
//
// Two things escape it. Responses can still overtake each other on the network.
// And other servers are not asked if the application writes to the raw response by itself.

import type { Request } from '@hapi/hapi';

import { logError } from '../../../lib/errors';
import { cookieName, sentCookies } from '../../../lib/http/cookies';
import { arrivalOf } from '../../../lib/request/arrival';
import { pageRequestOf } from '../../../lib/request/view-facts';
import type { SessionInfo } from '../cookie/envelope';
import type { SessionRecords } from '../stores/session-records';
import type { Stores } from '../stores/stores';
import { whyExpired } from './expiry';
import { sessionsIn } from './request-cookies';
import type { CookieChange, RequestSession } from './request-session';

/** A request that arrives this soon after a login or logout may have been sent before it. */
const IN_FLIGHT_MS = 10_000;

/** A cookie that is found bad later than this after its request arrived is not cleared: a login in between would go unnoticed. */
const LATE_LOOK_MS = 1000;

/** For the clearing of a bad cookie: the value that the shared cache changes at every login, as it was when the cookie was found bad. */
const loginMarks = new WeakMap<CookieChange, string | undefined>();

/** The cookies that the shared cache has spoken against. */
const overtakenElsewhere = new WeakSet<CookieChange>();

/** The cookie that a response with this status may send, if any. */
export function cookieToSend(requestSession: RequestSession, status: number): CookieChange | undefined {
    const change = cookieWanted(requestSession, status);
    return !change || isLeftToApplication(requestSession, status) || isOvertaken(requestSession, change)
        ? undefined
        : change;
}

/** A request that fails starts and changes no session, but one that it ended stays ended. So its successor needs its cookie. */
export function cookieWanted({ issued, cleared }: RequestSession, status: number): CookieChange | undefined {
    const hasTakenOver = issued?.kind === 'new user' && !issued.predecessor;
    return status < 500 || hasTakenOver ? (issued ?? cleared) : cleared;
}

/** Whether the application sets the cookie by itself, as with `h.unstate()`. A renewal gives way to that. */
export function isLeftToApplication(requestSession: RequestSession, status: number): boolean {
    const { request, strategy } = requestSession;
    const isSetByHand = sentCookies(request.raw.res).some((line) => cookieName(line) === strategy.settings.cookie.name);
    return isSetByHand && (cookieWanted(requestSession, status)?.kind ?? 'renewal') === 'renewal';
}

/** Whether the plugin sends the cookie without the application having asked. Holding it back loses nothing: a later response sends it. */
function isAutomatic({ kind }: CookieChange): boolean {
    return kind === 'renewal' || kind === 'clearing';
}

/** Whether something that finished first, in this process or on another server, has made the cookie wrong. */
export function isOvertaken(requestSession: RequestSession, change: CookieChange): boolean {
    const {
        request,
        current,
        cookies,
        strategy: { recentChanges }
    } = requestSession;
    const arrival = arrivalOf(browserRequestOf(request));
    if (overtakenElsewhere.has(change)) {
        return true;
    }

    // The login that a clearing would undo need not have brought the bad cookie along, so anyone's login counts.
    // This process knows its own logins. For those of other servers there is the mark that `watchLogins` takes.
    if (change.kind === 'clearing') {
        const isReplaced = sessionsIn(cookies).some(({ id }) => recentChanges.lastChangeOf(id)?.kind === 'login');
        return isReplaced || recentChanges.hasLoginSince(arrival);
    }

    if (change.kind === 'login' || change.kind === 'logout') {
        return false;
    }

    const { exp } = current as SessionInfo;
    return (
        Date.now() >= exp ||
        continuedSessions(requestSession, change).some(({ id }) => {
            // The browser was told to drop this session's cookie as idle. A login since then came without it, so no change names its id.
            if (recentChanges.isClearedSince(id, arrival)) {
                return true;
            }

            const last = recentChanges.lastChangeOf(id);
            const isGone = last !== undefined && last.kind !== 'update';

            // Both numbers count the requests that had arrived: at that change, and with this request.
            const isChangedMeanwhile = last !== undefined && last.arrivals >= arrival;

            // A renewal has the data from the start of its request, so it would also undo an update.
            if (change.kind === 'renewal') {
                return isGone || isChangedMeanwhile;
            }

            // If the cookie still comes long after a login or logout, that response never reached the browser, and the update stands.
            return isGone && (isChangedMeanwhile || Date.now() - last.at < IN_FLIGHT_MS);
        })
    );
}

/** Call it when a cookie is found bad, so that `askOtherServers` can tell whether anyone has logged in since. */
export async function watchLogins(
    { request, strategy: { stores } }: RequestSession,
    clearing: CookieChange
): Promise<void> {
    if (stores && Date.now() - browserRequestOf(request).info.received <= LATE_LOOK_MS) {
        loginMarks.set(clearing, await stores.cache.use((records) => records.takeLoginMark()).catch(() => undefined));
    }
}

/** Just before the response leaves: tells the other servers of a login, or asks them whether the cookie is still right. */
export async function askOtherServers(requestSession: RequestSession, change: CookieChange): Promise<void> {
    const { cache } = requestSession.strategy.stores as Stores;
    const isHeldBack = await cache
        .use((records) => isOvertakenIn(records, requestSession, change))
        .catch((err: unknown) => {
            logError(requestSession.request, err);
            return isAutomatic(change);
        });

    if (isHeldBack) {
        holdBack(change);
    }
}

export function holdBack(change: CookieChange): void {
    overtakenElsewhere.add(change);
}

async function isOvertakenIn(
    records: SessionRecords,
    requestSession: RequestSession,
    change: CookieChange
): Promise<boolean> {
    const { request, cookies } = requestSession;

    if (change.kind === 'login') {
        await Promise.all([
            records.dropLoginMark(),
            ...sessionsIn(cookies).map(({ id }) => records.writeReplaced(id, Date.now()))
        ]);
        return false;
    }

    if (change.kind === 'logout') {
        return false;
    }

    // If the cookie still comes long after a login replaced it, that login never reached the browser.
    const earliestSending = browserRequestOf(request).info.received - IN_FLIGHT_MS;
    const isReplaced = async ({ id }: SessionInfo) => (await records.replacedAt(id)) > earliestSending;

    if (change.kind === 'clearing') {
        const mark = loginMarks.get(change);
        const hasNewerCookie = async (session: SessionInfo) =>
            (await isReplaced(session)) || (await records.successorOf(session.id)) !== undefined;
        if (
            mark === undefined ||
            (await Promise.all([records.hasLoginSince(mark), ...sessionsIn(cookies).map(hasNewerCookie)])).includes(
                true
            )
        ) {
            return true;
        }

        // A record of replacement also counts against requests that arrive within IN_FLIGHT_MS after its date.
        // This one is dated back by that much, so that it stops only the requests that have already arrived.
        await Promise.all(
            idleSessions(requestSession).map(({ id }) => records.writeReplaced(id, Date.now() - IN_FLIGHT_MS))
        );
        return false;
    }

    // An update to a new user counts as a login.
    if (change.kind === 'new user') {
        await records.dropLoginMark();
    }

    const isLoggedOut = records.isLoggedOut((requestSession.current as SessionInfo).id);
    return (await Promise.all([isLoggedOut, ...continuedSessions(requestSession, change).map(isReplaced)])).includes(
        true
    );
}

/** The sessions that a renewal or an update goes on from. */
function continuedSessions({ current, cookies }: RequestSession, { kind }: CookieChange): SessionInfo[] {
    return kind === 'new user' ? sessionsIn(cookies) : [current as SessionInfo];
}

/** The sessions whose cookies a clearing removes although a slower response may yet bring a live one. */
export function idleSessions({ cookies, strategy }: RequestSession): SessionInfo[] {
    return sessionsIn(cookies).filter((session) => whyExpired(session, strategy.settings) === 'idle for too long');
}

/** A fragment is asked for with the cookies that its page brought, so it is as old as the page. */
function browserRequestOf(request: Request): Request {
    const page = pageRequestOf(request);
    return page ? browserRequestOf(page) : request;
}

import { logError, logReason } from '../../../lib/errors';
import { isPastAuth } from '../../../lib/request/progress';
import { assertSameOrigin } from '../access/origin';
import { toArtifacts, type Artifacts } from '../access/verify';
import type { SessionWithData } from '../cookie/envelope';
import type { Opened } from '../cookie/seals';
import { readdressFlash, recordOf } from '../record';
import { logOutage } from '../stores/session-cache';
import type { LiveSession } from '../stores/stores';
import { requireUser } from '../stores/subjects';
import { isDueForRenewal, whyExpired } from './expiry';
import { watchLogins } from './hold-back';
import { openCookies, rememberedCookie } from './request-cookies';
import type { RequestSession } from './request-session';
import { isCalledByValidate, runValidate } from './validate';

export interface Resumed {
    readonly credentials: object;
    readonly artifacts: Artifacts;
}

/** Finds the request's live session. If its cookies are all bad, they are cleared. */
export async function resume(requestSession: RequestSession): Promise<Resumed | undefined> {
    const { request, strategy } = requestSession;
    const values = strategy.cookiesIn(request);

    recordOf(request).noteLook(isPastAuth(request) && !requestSession.hasLooked);
    requestSession.beginLook();

    const cookies = rememberedCookie(values, strategy) ?? (await openCookies(request, strategy));
    requestSession.noteCookies(cookies);
    for (const reason of cookies.refusals) {
        logRefusal(requestSession, reason);
    }

    for (const opened of cookies.opened) {
        const resumed = await tryCookie(requestSession, opened);
        if (typeof resumed !== 'string') {
            return resumed;
        }

        logRefusal(requestSession, resumed);
    }

    if (values.length > 0 && !requestSession.cleared) {
        await watchLogins(requestSession, requestSession.clearBadCookie());
        await readdressFlash(requestSession);
    }

    return undefined;
}

/** The session as it now stands. It is looked for once, however many calls ask. */
export async function currentSession(requestSession: RequestSession): Promise<SessionWithData | null | undefined> {
    if (requestSession.current === undefined) {
        requestSession.lateLook ??= Promise.resolve(requestSession).then(resume);
    }

    // The search waits for `validate`, so a call from there must not wait for the search.
    if (!isCalledByValidate(requestSession)) {
        await requestSession.lateLook;
    }

    return requestSession.current;
}

/** A string is the reason for refusing the cookie. */
async function tryCookie(
    requestSession: RequestSession,
    { session: inCookie, isOutdated }: Opened
): Promise<Resumed | string> {
    const { request, strategy } = requestSession;
    const { settings, stores } = strategy;

    const expiry = whyExpired(inCookie, settings);
    if (expiry) {
        return expiry;
    }

    const live = stores ? await logOutage(request, stores.check(inCookie)) : ({ session: inCookie } as LiveSession);
    if (typeof live === 'string') {
        return live;
    }

    assertSameOrigin(request, strategy);

    // A cookie from before `storage` was turned on still holds its data, which now moves to the server.
    const { session } = live;
    if (stores?.storage && !live.isStored && !(await logOutage(request, stores.storage.save(session)))) {
        return 'logged out';
    }

    const credentials = settings.validate
        ? await runValidate(requestSession, session)
        : (JSON.parse(session.json) as object);
    if (!credentials) {
        return 'validate refused it';
    }

    recordOf(request).noteIdentity(session.json);

    if (requestSession.cleared?.kind !== 'logout') {
        const current = requestSession.noteFound(session);
        const needsNewCookie = isOutdated || isDueForRenewal(session, settings);
        if (needsNewCookie && !requestSession.issued && strategy.renews(request)) {
            await renew(requestSession, current);
        }
    }

    // An update in `validate` may have ended the cookie's session, and given the data to a new one.
    const successor = requestSession.issued?.kind === 'new user' ? requestSession.current : undefined;
    const resumed = successor ? { session: successor, user: requireUser(settings, successor.json) } : live;
    return { credentials, artifacts: toArtifacts(resumed, settings) };
}

async function renew(requestSession: RequestSession, session: SessionWithData): Promise<void> {
    const renewed = { ...session, seen: Date.now() };
    requestSession.strategy.recentChanges.noteActivity(renewed);

    try {
        requestSession.change(renewed, await requestSession.seal(renewed, 'renewal'));
    } catch (err) {
        // A cookie that has become too large to reissue is still good as it is.
        logError(requestSession.request, err);
    }
}

function logRefusal({ request, strategy }: RequestSession, reason: string): void {
    logReason(request, 'IRONBOUND_COOKIE_REFUSED', `Cookie ${strategy.settings.cookie.name}: ${reason}`);
}

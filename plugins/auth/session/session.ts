// What `request.session()` returns.

import { forbidden } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { refusal } from '../../../lib/errors';
import { isPrefetch } from '../../../lib/http/clients';
import { assertSameOrigin, warnOfPlainHttp } from '../access/origin';
import { returnTo } from '../access/redirect';
import type { Artifacts } from '../access/verify';
import { newSessionId, stringifyData, type SessionInfo, type SessionWithData } from '../cookie/envelope';
import { scopeOf } from '../cookie/set-cookie';
import { readdressFlash, recordOf } from '../record';
import { toLoginSettings } from '../settings';
import { logOutage } from '../stores/session-cache';
import type { Strategy } from '../strategy';
import type { Data, Session } from '../types';
import { endOf } from './expiry';
import { openCookies, sessionsIn } from './request-cookies';
import type { RequestSession } from './request-session';
import { currentSession } from './resume';
import { update } from './update';

export function createSession(request: Request, strategy: Strategy): Session {
    const record = recordOf(request);
    const requestSession = record.sessionOf(strategy);

    return {
        login: (data, options) => login(requestSession, data, options),
        update: ((change: unknown) => update(requestSession, change)) as Session['update'],
        logout: () => logout(requestSession),
        read: () => read(requestSession),
        flash: (value) => record.flashOf(requestSession).add(value),
        takeFlash: () => {
            record.noteLook(true);
            return record.flashOf(requestSession).take('handler');
        },
        returnTo
    };
}

/** A new session, known to the strategy's stores. */
export async function startSession(
    { settings, stores }: Strategy,
    data: unknown,
    options: unknown
): Promise<SessionWithData> {
    const { maxAge = settings.maxAge, persistent = settings.persistent, idleTimeout: idle } = toLoginSettings(options);
    const now = Date.now();
    const started = { id: newSessionId(), json: stringifyData(data), exp: now + maxAge, seen: now, persistent, idle };

    const session = (await stores?.inCurrentGeneration(started)) ?? started;
    await stores?.storage?.save(session);
    return session;
}

async function login(requestSession: RequestSession, data: unknown, options: unknown): Promise<void> {
    const { request, strategy } = requestSession;
    assertSameOrigin(request, strategy);
    warnOfPlainHttp(request, strategy);

    const session = await logOutage(request, startSession(strategy, data, options));
    await findPreviousSessions(requestSession);
    requestSession.change(session, await requestSession.seal(session, 'login'));
    await readdressFlash(requestSession);
}

async function logout(requestSession: RequestSession): Promise<void> {
    const { request, strategy } = requestSession;
    assertSameOrigin(request, strategy);

    if (isPrefetch(request.raw.req.headers)) {
        const reason = 'logout() was called for a prefetch; log out on a POST';
        throw refusal(request, forbidden('A prefetch cannot log out'), 'IRONBOUND_PREFETCH', reason);
    }

    // A session whose cookie has gone idle is ended too, because a copy of the cookie may have been renewed.
    const unexpired = (await findPreviousSessions(requestSession)).filter(({ exp }) => exp > Date.now());
    await logOutage(request, Promise.all(unexpired.map(async (session) => strategy.stores?.logout(session))));

    await recordOf(request).flashOf(requestSession).dropEarlierMessages();
    requestSession.logout();
    await readdressFlash(requestSession);
}

async function read(requestSession: RequestSession): ReturnType<Session['read']> {
    const session = await currentSession(requestSession);
    if (!session) {
        return null;
    }

    const expiresAt = new Date(endOf(session, requestSession.strategy.settings));
    return { id: session.id, data: JSON.parse(session.json) as Data, expiresAt };
}

/** The sessions that a login or logout takes away, alive or not. The cookies are opened here, because the route may have no auth. */
async function findPreviousSessions(requestSession: RequestSession): Promise<SessionInfo[]> {
    const { request, strategy } = requestSession;
    const { cookie } = strategy.settings;
    const cookies = await openCookies(request, strategy);

    // A request over a nes socket has no cookie, but has its session's artifacts.
    const artifacts = request.auth.artifacts as unknown as Artifacts | null;
    const isOverSocket = request.auth.isInjected && artifacts?.name === cookie.name;
    const opened = isOverSocket
        ? [{ session: { ...artifacts, scope: scopeOf(cookie) }, isOutdated: false }]
        : cookies.opened;

    requestSession.noteCookies({ ...cookies, opened });
    return sessionsIn(requestSession.cookies);
}

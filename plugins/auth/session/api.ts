// What `request.session()` returns.

import { forbidden } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { refusal } from '../../../lib/errors';
import { isPrefetch } from '../../../lib/http/clients';
import { assertSameOrigin, warnOfPlainHttp } from '../access/origin';
import { returnTo } from '../access/redirect';
import { scopeOf } from '../cookie/headers';
import { readdressFlash, recordOf } from '../record';
import { toLoginSettings } from '../settings';
import { logOutage } from '../store/session-cache';
import type { Strategy } from '../strategies';
import type { Session } from '../types';
import type { RequestSession } from './request-session';
import { currentSession } from './resume';
import { dataOf, endOf, newSessionId, stringifyData, type Artifacts } from './session';
import { update } from './update';

export function createSession(request: Request, strategy: Strategy): Session {
    const record = recordOf(request);
    const requestSession = record.sessionOf(strategy);

    return {
        async login(data, options) {
            assertSameOrigin(request, strategy);
            warnOfPlainHttp(request, strategy);

            const session = await logOutage(request, startSession(strategy, data, options));
            await findPreviousSessions(requestSession);
            requestSession.change(session, await requestSession.seal(session, 'login'));
            await readdressFlash(requestSession);
        },

        async logout() {
            assertSameOrigin(request, strategy);
            if (isPrefetch(request.raw.req.headers)) {
                const reason = 'logout() was called for a prefetch; log out on a POST';
                throw refusal(request, forbidden('A prefetch cannot log out'), 'IRONBOUND_PREFETCH', reason);
            }

            // A session whose cookie has gone idle is ended too, because a copy of the cookie may have been renewed.
            const unexpired = (await findPreviousSessions(requestSession)).filter(({ exp }) => exp > Date.now());
            await logOutage(
                request,
                Promise.all(unexpired.map(async (session) => strategy.store?.end(session.id, session)))
            );

            await record.flashOf(strategy).dropEarlierMessages();
            requestSession.clear('logout');
            await readdressFlash(requestSession);
        },

        async read() {
            const session = await currentSession(requestSession);
            return session
                ? { id: session.id, data: dataOf(session), expiresAt: new Date(endOf(session, strategy.settings)) }
                : null;
        },

        takeFlash() {
            record.noteCookieRead(true);
            return record.flashOf(strategy).take('handler');
        },

        flash: (value) => record.flashOf(strategy).add(value),
        update: (change: unknown) => update(requestSession, change) as never,
        returnTo
    };
}

/** A new session, known to the strategy's store. */
export async function startSession({ settings, store, storage }: Strategy, data: unknown, options?: unknown) {
    const { maxAge = settings.maxAge, persistent = settings.persistent, idleTimeout: idle } = toLoginSettings(options);
    const now = Date.now();
    const started = { id: newSessionId(), json: stringifyData(data), exp: now + maxAge, seen: now, persistent, idle };

    const session = { ...started, gen: settings.revocation && (await store!.generationFor(started)) };
    await storage?.save(session);
    return session;
}

/** The sessions that a login or logout takes away, alive or not. The cookies are opened here, because the route may have no auth. */
async function findPreviousSessions(requestSession: RequestSession) {
    const { request, strategy } = requestSession;
    const { cookie } = strategy.settings;
    const brought = await strategy.sessionCookie.openAll(request);

    // A request over a nes socket has no cookie, but has its session's artifacts.
    const artifacts = request.auth.artifacts as unknown as Artifacts | null;
    if (request.auth.isInjected && artifacts?.name === cookie.name) {
        brought.sessions = [{ ...artifacts, scope: scopeOf(cookie) }];
    }

    requestSession.brought = brought;
    return brought.sessions;
}

// Finds a request's session: opens its cookies, asks the store, calls the application's `validate`, and renews the cookie.

import { AsyncLocalStorage } from 'node:async_hooks';

import { CodedError, logError, logReason } from '../../../lib/errors';
import { stateOf } from '../../../lib/request/state';
import { withTimeLimit } from '../../../lib/time-limit';
import { assertSameOrigin } from '../access/origin';
import { cookieValues } from '../cookie/headers';
import { readdressFlash, recordOf } from '../record';
import { logOutage } from '../store/session-cache';
import type { LiveSession } from '../store/session-store';
import { SessionWrite } from '../store/session-write';
import type { Validation } from '../types';
import { takeLoginMark } from './hold-back';
import type { RequestSession } from './request-session';
import { dataOf, idleTimeoutOf, whyExpired, type Artifacts, type SessionInfo, type SessionWithData } from './session';

/** `validate` may itself call `read` and `update`. This tells such a call from one that a handler makes beside it. */
const validating = new AsyncLocalStorage<RequestSession>();

/** Through a shared job queue, a call from `validate` loses that context, and waits for the search that waits for it. */
const MAX_WAIT_SECONDS = 30;

/** Gives the credentials and artifacts of the request's live session. If its cookies are all bad, they are cleared. */
export async function resume(requestSession: RequestSession) {
    const { request, strategy } = requestSession;
    const { name } = strategy.settings.cookie;
    const logRefusal = (reason: string) => logReason(request, 'IRONBOUND_COOKIE_REFUSED', `Cookie ${name}: ${reason}`);

    recordOf(request).noteCookieRead(stateOf(request).isPastAuth === true && !requestSession.hasSearched);
    requestSession.hasSearched = true;
    requestSession.current ??= null;

    const brought = await strategy.sessionCookie.openAll(request);
    requestSession.brought = brought;
    brought.refusals.forEach(logRefusal);

    for (const session of brought.sessions) {
        // After a change of user in this request, the cookie is the previous user's.
        if (requestSession.isNew || requestSession.cleared?.kind === 'logout') {
            return undefined;
        }

        const resumed = await tryCookie(requestSession, session);
        if (typeof resumed !== 'string') {
            return resumed;
        }

        logRefusal(resumed);
    }

    if (cookieValues(request, name).length > 0 && !requestSession.cleared) {
        const clearing = requestSession.clear('clearing');
        clearing.loginMark = await takeLoginMark(requestSession);
        await readdressFlash(requestSession);
    }

    return undefined;
}

/** The session as it now stands. It is searched for once, however many calls ask. */
export async function currentSession(requestSession: RequestSession) {
    if (requestSession.current === undefined) {
        requestSession.lateSearch ??= Promise.resolve(requestSession).then(resume);
    }

    // The search waits for `validate`, so a call from there must not wait for the search.
    const { lateSearch, heldWrite } = requestSession;
    if (lateSearch && validating.getStore() !== requestSession) {
        await (heldWrite ? withTimeLimit(lateSearch, MAX_WAIT_SECONDS * 1000, stopWaiting) : lateSearch);
    }

    return requestSession.current;
}

function stopWaiting(): never {
    const message = `read() or update() waited ${MAX_WAIT_SECONDS} seconds for validate; if validate calls it through a queue, wrap the job in AsyncResource.bind()`;
    throw new CodedError('IRONBOUND_INVALID_RESULT', message);
}

/** A string is the reason for refusing the cookie. */
async function tryCookie(requestSession: RequestSession, inCookie: SessionInfo) {
    const { request, strategy } = requestSession;
    const { settings, store, storage } = strategy;

    const expiry = whyExpired(inCookie, settings);
    if (expiry) {
        return expiry;
    }

    const live = store ? await logOutage(request, store.check(inCookie)) : ({ session: inCookie } as LiveSession);
    if (typeof live === 'string') {
        return live;
    }

    assertSameOrigin(request, strategy);

    // A cookie from before `storage` was turned on still holds its data, which now moves to the server.
    let { session, user } = live;
    if (storage && session === inCookie && !(await logOutage(request, storage.save(session)))) {
        return 'logged out';
    }

    // Without `storage`, the cookie knows nothing of an update earlier in this request.
    if (!storage && requestSession.current?.id === session.id) {
        session = requestSession.current;
    }

    const credentials = settings.validate ? await runValidate(requestSession, session) : dataOf(session);
    if (!credentials) {
        return 'validate refused it';
    }

    recordOf(request).noteIdentity(session.json);

    if (requestSession.cleared?.kind !== 'logout') {
        // The cookie's session gives way to one that this request has started or changed.
        requestSession.current ??= session;

        // Waiting for a quarter of the idle timeout spares most responses a Set-Cookie, which no shared cache would keep.
        const isDue = Date.now() - session.seen >= idleTimeoutOf(session, settings) / 4;
        if ((isDue || inCookie.isOutdated) && !requestSession.issued && strategy.renews(request)) {
            await renew(requestSession, requestSession.current);
        }
    }

    // An update in `validate` may have given the data to a new user's session.
    if (requestSession.issued?.kind === 'new user') {
        session = requestSession.current!;
        user = store!.userOf(session);
    }

    const { id, exp, seen, persistent, gen, idle } = session;
    const artifacts: Artifacts = { name: settings.cookie.name, id, exp, seen, persistent, gen, idle, user };
    return { credentials, artifacts };
}

/** Gives the credentials, or undefined if `validate` refuses the session. An `update` in it holds only if it accepts. */
async function runValidate(requestSession: RequestSession, session: SessionWithData) {
    const { request, strategy, current, issued, lateSearch } = requestSession;
    const data = dataOf(session);
    const { validate } = strategy.settings;
    const call = () => validate!(request, data);
    const write = new SessionWrite(request, strategy);
    let credentials: object | undefined;

    requestSession.current ??= session;
    requestSession.heldWrite = write;
    try {
        // AsyncLocalStorage slows every promise in the process, so it is used only where a handler is already running.
        const result = (await (lateSearch ? validating.run(requestSession, call) : call())) as Validation | undefined;
        if (typeof result?.isValid !== 'boolean') {
            const message = 'validate must return { isValid: true } or { isValid: false }';
            throw new CodedError('IRONBOUND_INVALID_RESULT', message);
        }

        if (result.isValid && (await logOutage(request, write.commit()))) {
            credentials = result.credentials ?? data;
        }

        return credentials;
    } finally {
        requestSession.heldWrite = undefined;
        write.end();

        // A refusal undoes the updates in `validate`, but not a logout's removal of the cookie.
        if (!credentials) {
            requestSession.current = current;
            requestSession.issued = issued;
        }
    }
}

async function renew(requestSession: RequestSession, session: SessionWithData): Promise<void> {
    const seen = Date.now();
    const renewed = { ...session, seen };
    requestSession.strategy.recentChanges.add(session, { seen });

    try {
        requestSession.change(renewed, await requestSession.seal(renewed, 'renewal'));
    } catch (err) {
        // A cookie that has become too large to reissue is still good as it is.
        logError(requestSession.request, err);
    }
}

import { unauthorized } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { CodedError, refusal } from '../../../lib/errors';
import { newSessionId, stringifyData, type SessionWithData } from '../cookie/envelope';
import { readdressFlash } from '../record';
import { logOutage } from '../stores/session-cache';
import { assertStorable } from '../stores/storage';
import type { Stores } from '../stores/stores';
import { requireUser } from '../stores/subjects';
import type { Data } from '../types';
import type { RequestSession } from './request-session';
import { currentSession } from './resume';
import { overtakenUpdate, SessionWrite } from './session-write';

type DataFunction = (data: Data) => unknown;

/** `change` is the new data, or a function that makes it of the old. Only with a function is there a result. */
export async function update(requestSession: RequestSession, change: unknown): Promise<Data | undefined> {
    const { request, strategy } = requestSession;
    const jsonOrFunction = typeof change === 'function' ? (change as DataFunction) : stringifyData(change);
    await currentSession(requestSession);

    // One request's own updates take turns too, also without `storage`, so that each starts from the one before.
    const turn = await logOutage(request, strategy.updateTurns.take(requestSession));
    const write = requestSession.heldWrite ?? new SessionWrite(request, strategy);
    try {
        const { json } = await logOutage(request, apply(requestSession, write, jsonOrFunction));
        return typeof change === 'function' ? (JSON.parse(json) as Data) : undefined;
    } finally {
        turn.end();

        // What `validate` has staged is written once it accepts, and the session's other updates must wait for that.
        if (write !== requestSession.heldWrite || !write.isStaged) {
            write.end();
        }
    }
}

async function apply(
    requestSession: RequestSession,
    write: SessionWrite,
    change: string | DataFunction
): Promise<SessionWithData> {
    const { request, current, strategy } = requestSession;
    const before = current && (await write.read(current));
    if (!before) {
        throw noSession(request);
    }

    const json = typeof change === 'string' ? change : await callWith(before.json, change);

    // Data that is given outright always gets a new cookie, which counts as activity.
    const isOutright = typeof change === 'string' && !strategy.settings.storage;
    const changed = json !== before.json || isOutright ? await withData(requestSession, before, json) : undefined;

    // The function may have taken long, or have called the session's methods itself.
    if (requestSession.current?.id !== current.id) {
        throw noSession(request);
    }

    if (requestSession.current.json !== current.json) {
        throw overtakenUpdate();
    }

    if (changed) {
        write.stage(before, changed.session);
        if (write !== requestSession.heldWrite && !(await write.commit())) {
            throw noSession(request);
        }
    }

    const session = changed?.session ?? before;
    requestSession.change(session, changed?.cookie);
    if (session.id !== before.id) {
        await readdressFlash(requestSession);
    }

    return session;
}

async function callWith(json: string, change: DataFunction): Promise<string> {
    const data = await change(JSON.parse(json) as Data);
    if (data === undefined) {
        throw new CodedError('IRONBOUND_INVALID_DATA', 'The function given to update() must return the new data');
    }

    return stringifyData(data);
}

/** The session with new data, and its cookie if it needs a new one. It throws if the data does not fit, and changes nothing. */
async function withData(requestSession: RequestSession, before: SessionWithData, json: string) {
    const { request, issued, strategy } = requestSession;
    const { settings, stores } = strategy;
    const isNewUser = requireUser(settings, before.json) !== requireUser(settings, json);
    const needsCookie = isNewUser || !settings.storage;

    // The generation stays, or an update under way during revokeAll would bring the session back.
    let session: SessionWithData = {
        ...before,
        json,
        seen: needsCookie && strategy.renews(request) ? Date.now() : before.seen
    };
    if (settings.storage) {
        assertStorable(session);
    }

    if (isNewUser) {
        session = await (stores as Stores).inCurrentGeneration(session);
    }

    // A session that this request has started is in no cookie yet, so it can keep its id.
    if (!isNewUser || issued?.kind === 'login' || issued?.kind === 'new user') {
        return { session, cookie: needsCookie ? await requestSession.seal(session, 'update') : undefined };
    }

    if (typeof (await (stores as Stores).check(before)) === 'string') {
        throw noSession(request);
    }

    // Under the old id, every copy of the previous user's cookie would open the new user's stored data.
    session = { ...session, id: newSessionId() };
    const predecessor = settings.storage ? { ...before, json: undefined } : before;
    return { session, cookie: { ...(await requestSession.seal(session, 'new user')), predecessor } };
}

function noSession(request: Request): Error {
    const advice = request.auth.isInjected
        ? '. Injected credentials have none: in a test, send the Cookie header that server.auth.api.<strategy>.cookie() gives'
        : '';
    const error = unauthorized('No session to update', 'iron-cookie');
    return refusal(request, error, 'IRONBOUND_NO_SESSION', `update() was called without a live session${advice}`);
}

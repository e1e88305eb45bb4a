// `request.session().update()`.

import { unauthorized } from '@hapi/boom';
import type { Request } from '@hapi/hapi';

import { refusal } from '../../../lib/errors';
import { readdressFlash } from '../record';
import { logOutage } from '../store/session-cache';
import { assertStorable } from '../store/session-store';
import { overtakenUpdate, SessionWrite } from '../store/session-write';
import type { Data } from '../types';
import type { RequestSession } from './request-session';
import { currentSession } from './resume';
import { dataOf, invalidData, stringifyData, successorId, type SessionWithData } from './session';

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
        const session = await logOutage(request, apply(requestSession, write, jsonOrFunction));
        return typeof change === 'function' ? dataOf(session) : undefined;
    } finally {
        turn.end();

        // What `validate` has staged is written once it accepts, and the session's other updates must wait for that.
        if (write !== requestSession.heldWrite || !write.staged) {
            write.end();
        }
    }
}

async function apply(requestSession: RequestSession, write: SessionWrite, change: string | DataFunction) {
    const { request, current, strategy } = requestSession;
    const before = current && (await write.read(current));
    if (!before) {
        throw noSession(request);
    }

    const json = typeof change === 'string' ? change : await callWith(before, change);

    // Without `storage`, data that is given outright always gets a new cookie, which counts as activity.
    const isChanged = json !== before.json || (typeof change === 'string' && !strategy.storage);
    const { session, cookie } = isChanged ? await withData(requestSession, before, json) : { session: before };

    // The function may have taken long, or have called the session's methods itself.
    if (requestSession.current?.id !== current.id) {
        throw noSession(request);
    }

    if (requestSession.current.json !== current.json) {
        throw overtakenUpdate();
    }

    if (isChanged) {
        write.stage(before, session);
        if (write !== requestSession.heldWrite && !(await write.commit())) {
            throw noSession(request);
        }
    }

    requestSession.change(session, cookie);
    if (session.id !== before.id) {
        await readdressFlash(requestSession);
    }

    return session;
}

async function callWith(session: SessionWithData, change: DataFunction): Promise<string> {
    const data = await change(dataOf(session));
    if (data === undefined) {
        throw invalidData('The function given to update() must return the new data');
    }

    return stringifyData(data);
}

/** The session with new data, and its cookie if it needs a new one. It throws if the data does not fit, and changes nothing. */
async function withData(requestSession: RequestSession, before: SessionWithData, json: string) {
    const { request, strategy } = requestSession;
    const { store, storage } = strategy;

    // The same user's session keeps its generation, or an update under way during revokeAll would bring it back.
    const session = { ...before, json };
    const isNewUser = store && store.userOf(before) !== store.userOf(session);

    if (storage) {
        assertStorable(session);
        if (!isNewUser) {
            return { session };
        }
    }

    if (strategy.renews(request)) {
        session.seen = Date.now();
    }

    if (isNewUser) {
        session.gen = await store.generationFor(session);
    }

    // A session that this request has started is in no browser yet, so it can keep its id.
    if (!isNewUser || requestSession.isNew) {
        return { session, cookie: await requestSession.seal(session, 'update') };
    }

    if (typeof (await store.check(before)) === 'string') {
        throw noSession(request);
    }

    // Under the old id, every copy of the previous user's cookie would open the new user's stored data.
    session.id = successorId(before.id);
    const cookie = await requestSession.seal(session, 'new user');

    // With `storage` the predecessor is as its cookie has it, without data, so that it counts as ended once its record is gone.
    cookie.predecessor = storage ? { ...before, json: undefined } : before;
    return { session, cookie };
}

function noSession(request: Request): Error {
    const advice = request.auth.isInjected
        ? '. Injected credentials have none: send the Cookie header from server.auth.api.<strategy>.cookie()'
        : '';
    const error = unauthorized('No session to update', 'iron-cookie');
    return refusal(request, error, 'IRONBOUND_NO_SESSION', `update() was called without a live session${advice}`);
}

// Several people may use one browser in turn, and the flash cookie outlasts their sessions. So each message says whom it is for.

import type { SessionInfo } from '../cookie/envelope';
import { endOf, whyExpired } from '../session/expiry';
import { openCookies, sessionsIn } from '../session/request-cookies';
import type { RequestSession } from '../session/request-session';
import type { Strategy } from '../strategy';
import type { Addressee, Message } from './flash-cookie';

/** In place of a session's id, for the message of a logout: it is for a visitor who is not signed in. */
const SIGNED_OUT = '';

/** Whom the request's own messages are for. A visitor without a session may be about to log in, so theirs are for anyone. */
export async function addresseeOf(requestSession: RequestSession): Promise<Addressee> {
    const { current, cleared, strategy } = requestSession;
    const session = current ?? (cleared ? undefined : await sessionInCookie(requestSession));
    if (!session) {
        return { to: cleared?.kind === 'logout' ? SIGNED_OUT : undefined };
    }

    return { to: session.id, ends: session.persistent ? endOf(session, strategy.settings) : undefined };
}

/** Those of the messages that the request may see. */
export async function messagesFor(requestSession: RequestSession, messages: Message[]): Promise<Message[]> {
    const { request, current, cleared, strategy } = requestSession;
    const hasLoggedOut = !current && cleared?.kind === 'logout';

    // A revoked session's cookie still gets that session's messages, such as the one that says why it has ended.
    const session =
        current ?? (hasLoggedOut || messages.length === 0 ? undefined : await sessionInCookie(requestSession));

    const isVisible = async ({ to, ends = 0 }: Message) => {
        if (to === undefined || to === session?.id) {
            return true;
        }

        if (to === SIGNED_OUT) {
            return !current && (!session || cleared !== undefined);
        }

        // A test may send the flash cookie alone. A browser does so only once the session has left it, which is ruled out here.
        const isAlone = !session && !cleared && strategy.cookiesIn(request).length === 0;
        return isAlone && Date.now() < ends && !(await hasLeftBrowser(strategy, to));
    };

    const verdicts = await Promise.all(messages.map(isVisible));
    return messages.filter((_, index) => verdicts[index]);
}

/** It asks no store and runs no `validate`, so a route without auth does not begin to depend on them. */
async function sessionInCookie({ request, strategy }: RequestSession): Promise<SessionInfo | undefined> {
    return sessionsIn(await openCookies(request, strategy)).find((session) => !whyExpired(session, strategy.settings));
}

/** Whether a logout, a login or a clearing has taken the session's cookie away. A cache that cannot say counts as a yes. */
async function hasLeftBrowser({ recentChanges, stores }: Strategy, id: string): Promise<boolean> {
    const last = recentChanges.lastChangeOf(id)?.kind;
    if (last === 'logout' || last === 'login' || recentChanges.isClearedSince(id, 0)) {
        return true;
    }

    const asking = stores?.cache.use(
        async (records) => (await records.isLoggedOut(id)) || (await records.replacedAt(id)) > 0
    );
    return (await asking?.catch(() => true)) ?? false;
}

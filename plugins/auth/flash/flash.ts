// Several people may use one browser in turn, and the flash cookie outlasts their sessions. So each message says whom it is for.

import { randomBytes } from 'node:crypto';

import { logError, logReason } from '../../../lib/errors';
import { isHtmxRedirect, isShown } from '../../../lib/request/flash-due';
import { clearingLine, cookieValues } from '../cookie/headers';
import type { RequestSession } from '../session/request-session';
import { endOf, invalidData, toJson, whyExpired } from '../session/session';
import type { Addressee, Message } from './flash-cookie';

const LIFETIME_MS = 5 * 60_000;

/** In place of a session's id, for the message of a logout or a refused session: it is for a visitor who is not signed in. */
const SIGNED_OUT = '';

/** One strategy's flash messages during one request. */
export class Flash {
    /** Whether a page or a handler has got a message, so that the response may hold it. */
    hasGivenMessages = false;

    readonly #request;
    readonly #cookie;
    readonly #cookieValues;

    /** What the request's cookie held, what this request has added, and what it has taken of the former. */
    #received: Message[] | undefined;
    #added: Message[] = [];
    readonly #taken: Message[] = [];
    #taker: 'page' | 'handler' | undefined;

    /** Ids of the messages that were added while `validate` ran. They are that session's, and follow no login. */
    readonly #fromValidate = new Set<string>();

    /** The cookie holds nothing more that is to be shown, and no other response is clearing it. */
    #isUsedUp = false;

    /** The Set-Cookie line that holds the added messages. */
    #issued: string | undefined;
    #lastCall: Promise<unknown> = Promise.resolve();

    constructor(private readonly session: RequestSession) {
        this.#request = session.request;
        this.#cookie = session.strategy.flashCookie;
        this.#cookieValues = new Set(cookieValues(this.#request, this.#cookie.settings.name));
    }

    get isWaiting(): boolean {
        return this.#added.length > 0 || (this.#cookieValues.size > 0 && !this.#taker);
    }

    /** The Set-Cookie line, if any, that a successful response would have now. */
    pendingCookies(): string[] {
        if (this.#issued) {
            return [this.#issued];
        }

        const last = this.#received?.at(-1);
        const isReplaced = last && this.#cookie.replaced.has(last.id);
        return this.#isUsedUp && !isReplaced ? [clearingLine(this.#cookie.settings)] : [];
    }

    add(value: unknown): Promise<void> {
        const { heldWrite } = this.session;
        return this.#inOrder(async (waiting) => {
            const json = toJson(value, 'A flash message');
            if (json === undefined) {
                throw invalidData('A flash message must be a JSON value');
            }

            const id = randomBytes(9).toString('base64url');
            const message = { id, exp: Date.now() + LIFETIME_MS, value: JSON.parse(json) as unknown };
            await this.#issue(waiting, [...this.#added, message]);
            if (heldWrite) {
                this.#fromValidate.add(id);
            }
        });
    }

    take(taker: 'page' | 'handler'): Promise<unknown[]> {
        return this.#inOrder(async (waiting) => {
            const { res } = this.#request.raw;
            const added = this.#added;

            this.#useUp(waiting);
            this.#taken.push(...waiting);
            this.#taker = taker;
            this.#added = [];
            this.#issued = undefined;

            res.once('close', () => {
                if (!res.headersSent) {
                    this.#putBack();
                }
            });

            const messages = [...waiting, ...(await messagesFor(this.session, added))];
            this.hasGivenMessages ||= messages.length > 0;
            return messages.map(({ value }) => value);
        });
    }

    /** At a logout. What earlier requests left was for that user, and the next in this browser may be another. */
    dropEarlierMessages(): Promise<void> {
        return this.#inOrder((waiting) => this.#useUp(waiting));
    }

    /** Makes this request's messages those of the session that it has now. If they then do not fit, they stay as they were. */
    readdress(): Promise<void> {
        return this.#inOrder(async (waiting) => {
            if (this.#added.length > 0) {
                await this.#issue(waiting, this.#added).catch((err: unknown) => logError(this.#request, err));
            }
        });
    }

    /** Call it as the headers are written. A failure, or a page that became a redirect, leaves the messages as they were. */
    finish(status: number): string[] {
        const request = this.#request;
        const isUnseen =
            this.#taker === 'page' && (!isShown(status) || isHtmxRedirect(request, request.raw.res.getHeaders()));
        if (status >= 500 || isUnseen) {
            this.#putBack();
            return [];
        }

        const last = this.#received?.at(-1);
        if (this.#issued && last) {
            this.#cookie.replaced.set(last.id, true);
        }

        return this.pendingCookies();
    }

    #useUp(waiting: Message[]): void {
        const { taken } = this.#cookie;
        const isLeftToAnotherResponse = waiting.length === 0 && this.#received!.some(({ id }) => taken.has(id));
        this.#isUsedUp ||= this.#cookieValues.size > 0 && !isLeftToAnotherResponse;
        waiting.forEach(({ id }) => taken.set(id, true));
    }

    #putBack(): void {
        this.#taken.forEach(({ id }) => this.#cookie.taken.delete(id));
    }

    /** Addresses this request's messages, and makes the cookie of them and the waiting ones. */
    async #issue(waiting: Message[], messages: Message[]): Promise<void> {
        const addressee = await addresseeOf(this.session);
        const { heldWrite, cleared } = this.session;

        // Only `validate` itself, by a refusal or a logout, passes its messages on to the signed-out visitor.
        const isEndedByValidate = addressee.to === SIGNED_OUT && (heldWrite || cleared!.kind === 'clearing');
        const added = messages.map(({ id, exp, value, to }) => {
            const stays = this.#fromValidate.has(id) && to !== addressee.to && !isEndedByValidate;
            return { id, exp, value, ...(stays ? { to } : addressee) };
        });

        try {
            this.#issued = await this.#cookie.issue([...waiting, ...added]);
            this.#added = added;
        } catch (err) {
            // A client that never asks for a page would fill the cookie, so the oldest messages make room. This request's own must fit.
            if (waiting.length === 0) {
                throw err;
            }

            await this.#issue(waiting.slice(1), messages);
            logReason(this.#request, 'IRONBOUND_COOKIE_TOO_LARGE', 'The oldest flash message made room for a new one');
        }
    }

    /** Runs calls one after another, each with the cookie's messages that are for this request and still to be shown. */
    #inOrder<T>(work: (waiting: Message[]) => T | Promise<T>): Promise<T> {
        const result = this.#lastCall.then(async () => {
            this.#received ??= (
                await Promise.all([...this.#cookieValues].map((value) => this.#cookie.open(value)))
            ).flat();

            const own = await messagesFor(this.session, this.#received);
            return work(own.filter(({ id, exp }) => Date.now() < exp && !this.#cookie.taken.has(id)));
        });

        this.#lastCall = result.catch(() => undefined);
        return result;
    }
}

/** Whom the request's own messages are for. A visitor without a session may be about to log in, so theirs are for anyone. */
async function addresseeOf(requestSession: RequestSession): Promise<Addressee> {
    const { current, cleared, strategy } = requestSession;
    const session = current ?? (await sessionInCookie(requestSession));
    if (!session || (cleared && !current)) {
        return { to: session || cleared?.kind === 'logout' ? SIGNED_OUT : undefined };
    }

    return { to: session.id, ends: session.persistent ? endOf(session, strategy.settings) : undefined };
}

/** Those of the messages that the request may see. */
async function messagesFor(requestSession: RequestSession, messages: Message[]): Promise<Message[]> {
    const { request, current, cleared, strategy } = requestSession;

    // A revoked session's cookie still gets that session's messages, such as the one that says why it has ended.
    const opensCookie = cleared?.kind !== 'logout' && messages.length > 0;
    const session = current ?? (opensCookie ? await sessionInCookie(requestSession) : undefined);

    const isVisible = async ({ to, ends = 0 }: Message) => {
        if (to === undefined || to === session?.id) {
            return true;
        }

        if (to === SIGNED_OUT) {
            return !current && (!session || cleared !== undefined);
        }

        // A test may send the flash cookie alone. A browser does so only once the session has left it, which is ruled out here.
        const isAlone = !session && !cleared && cookieValues(request, strategy.settings.cookie.name).length === 0;
        return isAlone && Date.now() < ends && !(await hasLeftBrowser(requestSession, to));
    };

    const verdicts = await Promise.all(messages.map(isVisible));
    return messages.filter((_, index) => verdicts[index]);
}

/** It asks no store and runs no `validate`, so a route without auth does not begin to depend on them. */
async function sessionInCookie({ request, strategy }: RequestSession) {
    const { sessions } = await strategy.sessionCookie.openAll(request);
    return sessions.find((session) => !whyExpired(session, strategy.settings));
}

/** Whether a logout, a login or a clearing has taken the session's cookie away. A cache that cannot say counts as a yes. */
async function hasLeftBrowser({ strategy }: RequestSession, id: string) {
    const { change, arrivalsAtClearing } = strategy.recentChanges.of({ id });
    if (arrivalsAtClearing || (change && change.kind !== 'update')) {
        return true;
    }

    return strategy.store
        ?.useCache(async (records) => (await records.hasEnded(id)) || records.get('replaced', id))
        .catch(() => true);
}

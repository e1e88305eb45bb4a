import { randomBytes } from 'node:crypto';

import { CodedError, logError, logReason } from '../../../lib/errors';
import { isHtmxRedirect, isShown } from '../../../lib/request/flash';
import { toJson } from '../cookie/envelope';
import { cookieValues } from '../cookie/header';
import { clearingCookie } from '../cookie/set-cookie';
import type { RequestSession } from '../session/request-session';
import { addresseeOf, messagesFor } from './addressee';
import type { FlashCookie, Message } from './flash-cookie';

const LIFETIME_MS = 5 * 60_000;

/** The flash messages of one request. */
export class Flash {
    readonly #requestSession: RequestSession;
    readonly #cookie: FlashCookie;
    readonly #values: string[];

    /** What the request's cookie held, what this request has added, and what it has taken of either. */
    #received: Message[] | undefined;
    #added: Message[] = [];
    readonly #taken: Message[] = [];
    #taker: 'page' | 'handler' | undefined;
    #hasGivenMessages = false;

    /** The cookie holds nothing more that is to be shown, and no other response is clearing it. */
    #isUsedUp = false;
    #issued: string | undefined;
    #turn: Promise<unknown> = Promise.resolve();

    constructor(requestSession: RequestSession) {
        const {
            request,
            strategy: { flashCookie: cookie }
        } = requestSession;
        this.#requestSession = requestSession;
        this.#cookie = cookie;
        this.#values = cookieValues(request.raw.req.headers.cookie, cookie.settings.name);
    }

    get isWaiting(): boolean {
        return this.#added.length > 0 || (this.#values.length > 0 && !this.#taker);
    }

    /** Whether a page or a handler has got a message, so that the response may hold it. */
    get hasGivenMessages(): boolean {
        return this.#hasGivenMessages;
    }

    /** The Set-Cookie line, if any, that a successful response would have now. */
    pendingCookies(): string[] {
        if (this.#issued) {
            return [this.#issued];
        }

        const lastId = this.#received?.at(-1)?.id;
        const isReplaced = lastId !== undefined && this.#cookie.replaced.has(lastId);
        return this.#isUsedUp && !isReplaced ? [clearingCookie(this.#cookie.settings)] : [];
    }

    add(value: unknown): Promise<void> {
        return this.#inTurn(async (waiting) => {
            const json = toJson(value, 'A flash message');
            if (json === undefined) {
                throw new CodedError('IRONBOUND_INVALID_DATA', 'A flash message must be a JSON value');
            }

            const id = randomBytes(9).toString('base64url');
            await this.#setAdded(waiting, [
                ...this.#added,
                { id, exp: Date.now() + LIFETIME_MS, value: JSON.parse(json) as unknown }
            ]);
        });
    }

    take(taker: 'page' | 'handler'): Promise<unknown[]> {
        return this.#inTurn((waiting) => {
            const { res } = this.#requestSession.request.raw;
            const messages = [...waiting, ...this.#added];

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

            this.#hasGivenMessages ||= messages.length > 0;
            return messages.map(({ value }) => value);
        });
    }

    /** At a logout. What earlier requests left was for that user, and the next in this browser may be another. */
    dropEarlierMessages(): Promise<void> {
        return this.#inTurn((waiting) => this.#useUp(waiting));
    }

    /** Makes this request's messages those of the session that it has now. If they then do not fit, they stay as they were. */
    readdress(): Promise<void> {
        return this.#inTurn(async (waiting) => {
            if (this.#added.length > 0) {
                await this.#setAdded(waiting, this.#added).catch((err: unknown) =>
                    logError(this.#requestSession.request, err)
                );
            }
        });
    }

    /** Call it as the headers are written. A failure, or a page that became a redirect, leaves the messages as they were. */
    finish(status: number): string[] {
        const { request } = this.#requestSession;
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
        const isLeftToAnotherResponse =
            waiting.length === 0 && (this.#received as Message[]).some(({ id }) => taken.has(id));
        this.#isUsedUp ||= this.#values.length > 0 && !isLeftToAnotherResponse;
        waiting.forEach(({ id }) => taken.set(id, true));
    }

    #putBack(): void {
        this.#taken.forEach(({ id }) => this.#cookie.taken.delete(id));
    }

    async #setAdded(waiting: Message[], messages: Message[]): Promise<void> {
        const addressee = await addresseeOf(this.#requestSession);
        const added = messages.map(({ id, exp, value }) => ({ id, exp, value, ...addressee }));
        this.#issued = await this.#issue(waiting, added);
        this.#added = added;
    }

    /** A client that never asks for a page would fill the cookie, so the oldest messages make room. This request's own must fit. */
    async #issue(waiting: Message[], added: Message[]): Promise<string> {
        try {
            return await this.#cookie.issue([...waiting, ...added]);
        } catch (err) {
            if (waiting.length === 0) {
                throw err;
            }

            const cookie = await this.#issue(waiting.slice(1), added);
            logReason(
                this.#requestSession.request,
                'IRONBOUND_COOKIE_TOO_LARGE',
                'The oldest flash message made room for a new one'
            );
            return cookie;
        }
    }

    /** Runs calls one after another, each with the cookie's messages that are for this request and still to be shown. */
    #inTurn<T>(work: (waiting: Message[]) => T | Promise<T>): Promise<T> {
        const result = this.#turn.then(async () => {
            this.#received ??= (
                await Promise.all([...new Set(this.#values)].map((value) => this.#cookie.open(value)))
            ).flat();
            const own = await messagesFor(this.#requestSession, this.#received);
            return work(own.filter(({ id, exp }) => Date.now() < exp && !this.#cookie.taken.has(id)));
        });

        this.#turn = result.catch(() => undefined);
        return result;
    }
}

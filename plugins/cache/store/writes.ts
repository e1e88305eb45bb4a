// RFC 9111 section 4.4: a successful unsafe request drops what the store has for its path, on every host and with every query.

import type { Request, RequestRoute, ResponseObject } from '@hapi/hapi';

import { wrapHandler } from '../../../lib/hapi/internals';
import { hostsOf } from '../../../lib/hapi/routes';
import { isSafe } from '../../../lib/http/methods';
import { DAY } from '../../../lib/options/duration';
import { createSlot } from '../../../lib/request/slots';
import { pathMark, pathsOf } from './mark-ids';
import { logOutage, type ResponseStore } from './store';

const MARK_TTL = DAY / 24;

const dropped = createSlot<true>();

export class Writes {
    readonly #store: ResponseStore;
    readonly #isStored: (route: RequestRoute) => boolean;

    /** The virtual hosts of the routes with `store`. Undefined stands for the routes without one. */
    readonly #hosts = new Set<string | undefined>();
    readonly #wrapped = new WeakSet<object>();

    constructor(store: ResponseStore, isStored: (route: RequestRoute) => boolean) {
        this.#store = store;
        this.#isStored = isStored;
    }

    addStoredRoute(route: RequestRoute): void {
        hostsOf(route).forEach((host) => this.#hosts.add(host));
    }

    /** hapi runs no step after the handler for a client that has left, but its write may still succeed. */
    beforeHandler(first: Request): void {
        if (this.#wrapped.has(first.route.settings) || !this.#concernsStore(first)) {
            return;
        }

        const drop = (request: Request, status: number) => this.drop(request, status);
        this.#wrapped.add(first.route.settings);

        wrapHandler(
            first.route,
            (handler) =>
                async function (this: unknown, request, h) {
                    const result = await handler.call(this, request, h);
                    if (!request.active() && !(result instanceof Error)) {
                        void drop(request, (result as Partial<ResponseObject> | null)?.statusCode ?? 200);
                    }

                    return result;
                }
        );
    }

    /** The response waits for it, because a redirect brings the reader straight back. It acts once for a request. */
    drop(request: Request, status: number): Promise<undefined> | undefined {
        if (status >= 400 || !this.#concernsStore(request)) {
            return undefined;
        }

        dropped.set(request, true);
        const ids = new Set(pathsOf(request).map((path) => pathMark(request.server, path)));
        return this.#store.marks.purge([...ids], MARK_TTL).then(
            () => undefined,
            (err: unknown) => void logOutage(request, err)
        );
    }

    #concernsStore(request: Request): boolean {
        return (
            !isSafe(request) &&
            !dropped.get(request) &&
            [...this.#hosts].some((host) => this.#isReadFromStore(request, host))
        );
    }

    #isReadFromStore({ server, path }: Request, host: string | undefined): boolean {
        try {
            const route = server.match('get', path, host);
            return route !== null && this.#isStored(route);
        } catch {
            // hapi refuses to match a malformed path.
            return false;
        }
    }
}

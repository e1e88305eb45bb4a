// RFC 9111 section 4.4: a successful unsafe request drops what the store has for its path, on every host and with every query.

import type { Request, RequestRoute, ResponseObject } from '@hapi/hapi';

import { wrapHandler } from '../../../lib/hapi/internals';
import { hostsOf } from '../../../lib/hapi/requests';
import { isSafe } from '../../../lib/http/requests';
import { DAY } from '../../../lib/options';
import { pathMark, pathsOf } from './mark-ids';
import { logOutage, type ResponseStore } from './store';

const MARK_TTL = DAY / 24;

export class Writes {
    /** The virtual hosts of the routes with `store`. Undefined stands for the routes without one. */
    readonly #hosts = new Set<string | undefined>();
    readonly #wrapped = new WeakSet<object>();
    readonly #dropped = new WeakSet<Request>();

    constructor(
        private readonly store: ResponseStore,
        private readonly isStored: (route: RequestRoute) => boolean
    ) {}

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
    async drop(request: Request, status: number): Promise<void> {
        if (status < 400 && this.#concernsStore(request)) {
            this.#dropped.add(request);
            const ids = new Set(pathsOf(request).map((path) => pathMark(request.server, path)));
            await this.store.marks.purge([...ids], MARK_TTL).catch((err: unknown) => logOutage(request, err));
        }
    }

    #concernsStore(request: Request): boolean {
        return (
            !isSafe(request) &&
            !this.#dropped.has(request) &&
            [...this.#hosts].some((host) => this.#isReadFromStore(request, host))
        );
    }

    #isReadFromStore({ server, path }: Request, host: string | undefined): boolean {
        try {
            const route = server.match('get', path, host);
            return route !== null && this.isStored(route);
        } catch {
            // hapi refuses to match a malformed path.
            return false;
        }
    }
}

// What starts a purge: `server.purge()`, and a write to a path that the store serves.

import type { Request, RequestRoute, ResponseObject, Server } from '@hapi/hapi';

import { CodedError } from '../../lib/errors';
import { storeUnavailable } from '../../lib/hapi/cache';
import { wrapHandler } from '../../lib/hapi/internals';
import { hostsOf } from '../../lib/hapi/requests';
import { isSafe } from '../../lib/http/clients';
import { DAY } from '../../lib/options';
import { isAnswerChecked } from '../../lib/pipeline/steps';
import { toTags } from './policy/resolve';
import { pathMark, pathsOf, prefixMark, tagMark } from './store/marks';
import { logOutage, type ResponseStore } from './store/store';
import type { CacheOptions, PurgePlace } from './types';

/** The store goes first, so that a proxy which is told next cannot fetch the old response from it. */
export async function purge(
    server: Server,
    store: ResponseStore,
    onPurge: CacheOptions['onPurge'],
    given: unknown
): Promise<void> {
    const place = typeof given === 'object' && given !== null && !Array.isArray(given) ? checkPlace(given) : undefined;
    const tags = place ? [] : checkTags(given);
    if (!place && tags.length === 0) {
        return;
    }

    try {
        await store.marks.purge(place ? [placeMark(server, place)] : tags.map(tagMark), DAY);
    } catch (err) {
        throw storeUnavailable('response', err);
    } finally {
        await (place ? onPurge?.(tags, place) : onPurge?.(tags));
    }
}

function placeMark(server: Server, { path, prefix }: PurgePlace): string {
    return path === undefined ? prefixMark(server, prefix) : pathMark(server, path);
}

function checkTags(given: unknown): string[] {
    const list: unknown[] = [given].flat();
    if (!list.every((tag) => typeof tag === 'string' && tag !== '')) {
        throw new CodedError('IRONBOUND_INVALID_OPTION', 'server.purge() takes a tag or a list of tags');
    }

    return [...new Set(toTags(list))];
}

function checkPlace(given: object): PurgePlace {
    const [[name, value] = [], ...others] = Object.entries(given) as [string, unknown][];
    if (others.length > 0 || (name !== 'path' && name !== 'prefix')) {
        throw new CodedError('IRONBOUND_INVALID_OPTION', 'server.purge() takes tags, { path } or { prefix }');
    }

    if (typeof value !== 'string' || !/^\/[^?#\p{Cc}]*$/u.test(value)) {
        throw new CodedError(
            'IRONBOUND_INVALID_OPTION',
            `server.purge(): "${name}" must start with /, and have no host, query or #`
        );
    }

    return given as PurgePlace;
}

const MARK_TTL = DAY / 24;

/** RFC 9111 section 4.4: a successful unsafe request drops what the store has for its path, on every host and with every query. */
export class Writes {
    /** The virtual hosts of the routes with `store`. Undefined stands for the routes without one. */
    readonly #hosts = new Set<string | undefined>();
    readonly #wrapped = new WeakSet<object>();
    readonly #dropped = new WeakSet<Request>();

    /** Their handler has succeeded, and nothing has dropped their path after the extensions yet. */
    readonly #unsettled = new WeakSet<Request>();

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

        const afterHandler = this.#afterHandler.bind(this);
        this.#wrapped.add(first.route.settings);

        wrapHandler(
            first.route,
            (handler) =>
                async function (this: unknown, request, h) {
                    const result = await handler.call(this, request, h);
                    const status = (result as Partial<ResponseObject> | null)?.statusCode ?? 200;
                    if (!(result instanceof Error) && status < 400) {
                        afterHandler(request, result === h.abandon);
                    }

                    return result;
                }
        );
    }

    /** A handler that writes the raw response has a status only as the headers are written. */
    #afterHandler(request: Request, isRaw: boolean): void {
        if (!request.active()) {
            void this.drop(request, 200);
        } else if (!isRaw) {
            this.#unsettled.add(request);
        }
    }

    /** The response waits for it, because a redirect brings the reader straight back. It acts once for a request, but see `dropAgain`. */
    async drop(request: Request, status: number): Promise<void> {
        if (status < 400 && this.#concernsStore(request)) {
            this.#dropped.add(request);
            const ids = new Set(pathsOf(request).map((path) => pathMark(request.server, path)));
            await this.store.marks.purge([...ids], MARK_TTL).catch((err: unknown) => logOutage(request, err));
        }
    }

    /** After the last extension. One may have committed the write only now, and a read since `drop` has kept the old page. */
    dropAgain(request: Request, status: number): Promise<void> {
        if (this.#dropped.has(request) && isAnswerChecked(request)) {
            this.#dropped.delete(request);
        }

        if (status < 400) {
            this.#unsettled.delete(request);
        }

        return this.drop(request, status);
    }

    /** The client may have left during an extension, or the request may have failed after the write. */
    afterResponse(request: Request): void {
        if (this.#unsettled.has(request)) {
            void this.dropAgain(request, 200);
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

import { badImplementation, boomify, type Boom } from '@hapi/boom';
import type { Request, ResponseObject, Server, ServerRealm } from '@hapi/hapi';
import onHeaders from 'on-headers';

import { Concern } from './concern';
import { logError } from './errors';
import { FACTS, Facts, factsOf } from './facts';
import { extend } from './hapi-internals';
import { forbidStorage } from './sharing';
import { groupWrite } from './turn';
import { writeVary } from './vary';

export type Response = ResponseObject | Boom;

/** A step gives nothing to go on, or a response to use instead. */
interface Steps {
    beforeHandler: (request: Request) => void | Promise<ResponseObject | void>;
    afterHandler: (request: Request, response: Response) => Response | void | Promise<Response | void>;
    beforeHeaders: (request: Request) => void;
}

/** The order of the steps, whichever plugins are registered and in whatever order. */
const ORDER = {
    beforeHandler: ['auth:refusal', 'view:negotiate', 'cache:preconditions'],
    afterHandler: ['auth:redirect', 'cache:policy', 'view:entity', 'view:error', 'cache:validators'],
    beforeHeaders: ['auth:cookies', 'cache:control', 'auth:privacy', 'view:fragments', 'cache:tags']
} as const;

type Phase = keyof typeof ORDER;

/**
 * The plugins' steps on one server. They share one hapi extension per point, and run only for a request
 * that concerns a plugin, an error, or a response that sets a cookie. So other routes pay little.
 */
export class Lifecycle {
    readonly concern = new Concern();
    readonly #named = new Map<string, unknown>();
    readonly #steps: { [P in Phase]: Steps[P][] } = { beforeHandler: [], afterHandler: [], beforeHeaders: [] };

    constructor(server: Server) {
        // An applied decoration runs for every request, whereas an extension can be skipped by an earlier one.
        server.decorate('request', FACTS, (request: Request) => {
            onHeaders(request.raw.res, () => this.#beforeHeaders(request));
            return new Facts();
        }, { apply: true });

        extend(server, 'onPreHandler', (request) => (this.concern.includes(request) ? this.#beforeHandler(request, 0) : undefined));
        extend(server, 'onPreResponse', (request) => {
            const { response } = request;
            factsOf(request).cacheControl = headersOf(response)['cache-control'];
            return this.concern.includes(request) || isError(response) ? this.#afterHandler(request, response, 0) : undefined;
        });
    }

    add<P extends Phase>(phase: P, name: (typeof ORDER)[P][number], step: Steps[P]): this {
        this.#named.set(name, step);
        this.#steps[phase] = ORDER[phase].map((key) => this.#named.get(key)).filter(Boolean) as never;
        return this;
    }

    // A phase stays synchronous until a step returns a promise.

    #beforeHandler(request: Request, from: number): Promise<ResponseObject | undefined> | undefined {
        const steps = this.#steps.beforeHandler;
        for (let index = from; index < steps.length; ++index) {
            const outcome = (steps[index] as Steps['beforeHandler'])(request);
            if (outcome) {
                return this.#resumeBefore(request, outcome, index + 1);
            }
        }

        return undefined;
    }

    async #resumeBefore(request: Request, pending: Promise<ResponseObject | void>, from: number): Promise<ResponseObject | undefined> {
        return await pending ?? this.#beforeHandler(request, from);
    }

    /** What a step throws becomes the response that later steps see, so it still gets its error page. */
    #afterHandler(request: Request, response: Response, from: number): Response | undefined | Promise<Response | undefined> {
        const steps = this.#steps.afterHandler;
        for (let index = from; index < steps.length; ++index) {
            try {
                const outcome = (steps[index] as Steps['afterHandler'])(request, response);
                if (outcome instanceof Promise) {
                    return this.#resumeAfter(request, response, outcome, index + 1);
                }

                response = outcome ?? response;
            }
            catch (err) {
                response = toBoom(err);
            }
        }

        groupWrite(request);
        return response === request.response ? undefined : response;
    }

    #resumeAfter(request: Request, response: Response, pending: Promise<Response | void>, from: number): Promise<Response | undefined> {
        return pending.then((next) => this.#afterHandler(request, next ?? response, from), (err) => this.#afterHandler(request, toBoom(err), from));
    }

    /** Only here are the final status and every Set-Cookie known. It is too late to send an error. */
    #beforeHeaders(request: Request): void {
        const { res } = request.raw;

        try {
            if (this.concern.includes(request) || res.hasHeader('set-cookie')) {
                for (const step of this.#steps.beforeHeaders) {
                    step(request);
                }
            }
        }
        catch (err) {
            logError(request, err);
            forbidStorage(request);
        }

        writeVary(res, factsOf(request).vary);
    }
}

const lifecycles = new WeakMap<ServerRealm, Lifecycle>();

export function lifecycleOf(server: Server): Lifecycle {
    const root = rootRealm(server.realm);
    const lifecycle = lifecycles.get(root) ?? new Lifecycle(server);
    lifecycles.set(root, lifecycle);
    return lifecycle;
}

function rootRealm(realm: ServerRealm): ServerRealm {
    return realm.parent ? rootRealm(realm.parent) : realm;
}

export function isError(response: Response): response is Boom {
    return (response as Boom).isBoom;
}

export function statusOf(response: Response): number {
    return isError(response) ? response.output.statusCode : response.statusCode;
}

function headersOf(response: Response): Record<string, unknown> {
    return isError(response) ? response.output.headers : response.headers;
}

function toBoom(err: unknown): Boom {
    return err instanceof Error ? boomify(err) : badImplementation('Cannot throw non-error object', err);
}

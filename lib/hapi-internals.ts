// Everything that relies on more of hapi than its API reference promises.
// test/lib/hapi-internals.js pins each function.

import type { Boom } from '@hapi/boom';
import type { Request, RequestRoute, ResponseObject, Server } from '@hapi/hapi';

type Marshal = (response: ResponseObject) => unknown;
type Point = 'onPreHandler' | 'onPreResponse';
type Answer = ResponseObject | Boom | undefined;

interface InternalRequest {
    _closed: boolean;
    _entity: { etag?: string; modified?: string; vary: boolean } | null;
    _invoke(extensions: object): Promise<unknown>;
    _core: { toolkit: { execute(method: () => unknown, request: Request, options: object): Promise<unknown> } };

    /** hapi runs a route's requests through the cycles, and makes those anew when an extension is added. */
    _route: {
        _cycle: unknown[];
        _postCycle: unknown[];
        _marshalCycle: unknown[];
        _extensions: Record<Point, { nodes: unknown[] }>;
    };
}

const inside = (request: Request) => request as unknown as InternalRequest;

/**
 * `server.ext()` for a method that mostly has no answer. hapi spends a toolkit and three promises on each
 * extension, so where this is a route's only one at its point, later requests call the method directly.
 */
export function extend(server: Server, point: Point, method: (request: Request) => Answer | Promise<Answer>): void {
    // An answer or an error is handed to hapi as any extension's would be.
    const hand = (request: Request, outcome: unknown) => inside(request)._core.toolkit.execute(() => outcome, request, { realm: server.realm });

    const direct = (request: Request) => {
        // Another was added while this request was under way.
        const extensions = inside(request)._route._extensions[point];
        if (extensions.nodes.length > 1) {
            return inside(request)._invoke(extensions);
        }

        try {
            const outcome = method(request);
            return outcome && Promise.resolve(outcome).then((answer) => answer && hand(request, answer), () => hand(request, outcome));
        }
        catch (err) {
            return hand(request, Promise.reject(err as Error));
        }
    };

    server.ext(point, (request, h) => {
        const route = inside(request)._route;
        const extensions = route._extensions[point];
        if (extensions.nodes.length === 1) {
            const cycle = point === 'onPreHandler' ? '_cycle' : '_postCycle';
            route[cycle] = route[cycle].map((step) => (step === extensions ? direct : step));
        }

        const outcome = method(request);
        return outcome ? Promise.resolve(outcome).then((answer) => answer ?? h.continue) : h.continue;
    });
}

/** Removes a key from the server's `routes.plugins`, so that hapi no longer deep-merges it into new routes. */
export function takeRouteDefault(server: Server, key: string): unknown {
    const { plugins = {} } = server.settings.routes as { plugins?: Record<string, unknown> };
    const value = plugins[key];
    delete plugins[key];
    return value;
}

/** As if the route had been declared with `cache: false`: hapi adds no Cache-Control of its own. */
export function disableDefaultCacheControl(route: RequestRoute): void {
    (route.settings as { cache: unknown }).cache = false;
}

/** Changes what the handler and hapi see as `request.headers`. The raw request keeps its own. */
export function replaceHeaders(request: Request, headers: object): void {
    (request as { headers: object }).headers = headers;
}

/** Puts what `h.entity()` declared on the response now, where hapi would do so after every extension. */
export function adoptEntity(request: Request, response: ResponseObject): void {
    const internal = inside(request);
    const entity = internal._entity;
    if (!entity) {
        return;
    }

    internal._entity = null;
    if (entity.etag && !response.headers.etag) {
        response.etag(entity.etag, { weak: false, vary: entity.vary });
    }

    if (entity.modified) {
        response.header('last-modified', entity.modified, { override: false });
    }
}

/** Answers before the handler. hapi would hold the empty body against `response.schema`, so its status is exempted. */
export function answerEarly(request: Request, response: ResponseObject): ResponseObject {
    const schemas = (request.route.settings.response as { status?: Record<number, unknown> }).status;
    if (schemas) {
        schemas[response.statusCode] ??= null;
    }

    return response.takeover();
}

/** A response that hapi still treats as the error: a 500 reaches the error log and sets no new cookies. */
export function errorResponse(request: Request, error: Boom): ResponseObject {
    return request.generateResponse('', { error } as object).code(error.output.statusCode);
}

/**
 * Passes the body through `filter` when hapi is about to send it: after every extension, after
 * `h.view` has rendered and a file was opened, and before JSON is serialised or anything compressed.
 */
export function filterBody(response: ResponseObject, filter: (body: unknown) => unknown): void {
    const processors = (response as unknown as { _processors: { marshal?: Marshal } })._processors;
    const { marshal } = processors;
    processors.marshal = marshal ? async () => filter(await marshal(response)) : () => filter(response.source);
}

/**
 * Gives a function that adds `step` to a request's route. hapi awaits the step just before it writes a
 * response whose body is text or absent. By then that is settled, whereas a Buffer can change and a stream fail.
 */
export function beforeWriting(step: (request: Request) => Promise<void> | undefined): (request: Request) => void {
    const last = ({ request, _payload }: { request: Request; _payload: { writeToStream?: unknown; _data?: unknown } }) => {
        const waiting = _payload.writeToStream && !Buffer.isBuffer(_payload._data) ? step(request) : undefined;

        // A pipelined response has no socket yet, so hapi would never see it close, and never finish the request.
        return waiting?.then(() => (inside(request)._closed ||= !request.active()));
    };

    return (request) => {
        const cycle = inside(request)._route._marshalCycle;
        if (!cycle.includes(last)) {
            cycle.push(last);
        }
    };
}

export function requestOf(response: ResponseObject): Request {
    return (response as unknown as { request: Request }).request;
}

/** Swaps the body in place, which keeps the status, headers and cookies that a new response would lose. */
export function replaceSource(response: ResponseObject, source: unknown): void {
    (response as { source: unknown }).source = source;
    delete response.headers['content-length'];
}

/** hapi refuses to send text from a response that has JSON options. */
export function dropJsonOptions(response: ResponseObject): void {
    (response.settings as { stringify: unknown }).stringify = null;
}

/** Lets `filter` choose what hapi's cookie parser sees. The request's own header stays as it arrived. */
export function filterCookieHeader(server: Server, filter: (header: string) => string): void {
    const { states } = server;
    const parse = states.parse.bind(states);

    states.parse = (header) => {
        const filtered = filter(header);

        // hapi attaches the unfiltered header to a parse error, which may then be logged.
        return parse(filtered).catch((err: Error) => {
            throw Object.defineProperty(err, 'header', { get: () => filtered, set: () => undefined });
        });
    };
}

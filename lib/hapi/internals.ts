// Everything that relies on more of hapi than its API reference promises.
// `probeHapi` checks the private members at start-up, and test/lib/hapi-internals.js pins each function.

import { EventEmitter } from 'node:events';

import { internal, type Boom } from '@hapi/boom';
import type { Request, RequestRoute, ResponseObject, ResponseToolkit, Server } from '@hapi/hapi';

import { CodedError } from '../errors';
import { cookiePair } from '../http/cookies';

type RouteMethod = (this: unknown, request: Request, h: ResponseToolkit, ...rest: unknown[]) => unknown;
type Wrap = (method: RouteMethod) => RouteMethod;

/** hapi's own list of extensions, which sorts them by their `before` and `after`. */
interface ExtensionPoint {
    type: string;
    nodes: { realm: { plugin?: string } }[];
    constructor: new (type: string, core: object) => ExtensionPoint;
    merge(others: ExtensionPoint[]): void;
    add(event: object): void;
}

export interface CookieOrder {
    value?: unknown;
    options?: { ttl?: number };
}

interface InternalRequest extends Request {
    _entity: object | null;
    _route: {
        _extensions: { onPostHandler: Partial<ExtensionPoint>; onPreResponse: ExtensionPoint };
        _prerequisites: { method: RouteMethod; failAction: unknown }[][] | null;
    };
    _invoke: (this: Request, point: ExtensionPoint, options?: object) => unknown;
    _states: Record<string, CookieOrder>;
}

type AuthTest = (name: string, request: Request) => Promise<{ credentials: object }>;

interface Core {
    Request: { new (...args: unknown[]): InternalRequest; prototype: InternalRequest };
    auth: { test: AuthTest };
    instances: Set<{ auth: { test: unknown } }>;
}

const coreOf = (server: Server) => (server as unknown as { _core: Core })._core;

interface InternalResponse extends ResponseObject {
    _processors: { marshal?: (response: ResponseObject) => unknown; prepare?: unknown };
    _error: unknown;
    _state: string;
    _takeover: boolean;
}

/** Tries each private member on a request that goes nowhere, so that no extension or log sees it. Gives a response of that request. */
export function probeHapi(server: Server): ResponseObject {
    /** Gives what `attempt` gives, which must be truthy if hapi has the member. */
    function check<T>(member: string, attempt: () => T): T {
        try {
            const result = attempt();
            if (result) {
                return result;
            }
        } catch {
            // As good as absent.
        }

        const problem = `hapi ${server.version} lacks ${member}, which hapi-ironbound needs`;
        throw new CodedError('IRONBOUND_UNSUPPORTED', `${problem}; use a version that it supports`);
    }

    const rawRequest = { method: 'GET', url: '/', headers: {}, socket: {} };
    const request = check(
        'server._core.Request',
        () => new (coreOf(server).Request)(server, rawRequest, new EventEmitter(), {})
    );
    const respond = (options?: object) => request.generateResponse('', options) as InternalResponse;
    const error = internal();

    check('response._processors', () => respond({ marshal: String })._processors.marshal === String);
    check('response._processors', () => processorOf(respond({ prepare: String })));
    check('response._error', () => (errorResponse(request, error) as InternalResponse)._error === error);
    check('response._state', () => respond()._state === 'init');
    check('response._takeover', () => isTakeover(respond().takeover()));
    check('request._states', () => (requestOf(respond().state('a', 'b')) as InternalRequest)._states.a?.value === 'b');
    check('request._entity', () => entityOptionsOf(request) === null);
    check('request._invoke', () => typeof request._invoke === 'function');
    check('route._extensions', () => mustPrecede(request._route._extensions.onPreResponse, 'a', 'b') === false);
    check('route._prerequisites', () => request._route._prerequisites === null);
    check('server._core.auth', () => typeof coreOf(server).auth.test === 'function');
    check('server._core.instances', () => coreOf(server).instances.has(server));
    check('server.states.parse', () => typeof server.states.parse === 'function');
    return respond();
}

/**
 * Calls `listener` when someone asks for the `events` of a response like `sample`.
 * We cannot look for listeners ourselves, because asking makes hapi create the emitter, which is slow.
 */
export function onResponseEvents(sample: ResponseObject, listener: (response: ResponseObject) => void): void {
    // Each server has a class of its own, for its decorations.
    const own = Object.getPrototypeOf(sample) as object;

    Object.defineProperty(own, 'events', {
        configurable: true,
        get(this: ResponseObject) {
            listener(this);
            return Reflect.get(Object.getPrototypeOf(own) as object, 'events', this) as unknown;
        }
    });
}

/** Passes every `server.auth.test()` through `watch`. Each plugin's server has a copy of the method, and later ones copy the core's. */
export function watchAuthTests(
    server: Server,
    watch: (request: Request, testing: ReturnType<AuthTest>, strategy: string) => Promise<unknown>
): void {
    const { auth, instances } = coreOf(server);
    const test = auth.test.bind(auth);

    auth.test = ((name, request) => watch(request, test(name, request), name)) as AuthTest;
    instances.forEach((instance) => (instance.auth.test = auth.test));
}

/**
 * Moves one plugin's `onPreResponse` extension ahead of the other plugins', and leaves all others in their order.
 * hapi's own `before` cannot: it holds the other plugins' extensions back, and the application's own then overtake them.
 * The plugins that have asked to run before `standsFor` move with it, and stay ahead of it.
 */
export function runAheadOfPlugins(server: Server, plugin: string, standsFor: string): void {
    const { prototype } = coreOf(server).Request;
    const invoke = prototype._invoke;

    // hapi makes a new list whenever an extension is added.
    const reordered = new WeakMap<object, ExtensionPoint>();

    const reorder = (sorted: ExtensionPoint) => {
        const { type, nodes } = sorted;
        const earlier = nodes.slice(
            0,
            nodes.findIndex(({ realm }) => realm.plugin === standsFor)
        );
        const moved = [
            ...earlier.filter(({ realm }) => realm.plugin && mustPrecede(sorted, realm.plugin, standsFor)),
            ...nodes.filter(({ realm }) => realm.plugin === plugin)
        ];

        const first = nodes.findIndex(({ realm }) => realm.plugin);
        const point = {
            type,
            nodes: nodes.filter((node) => !moved.includes(node)).toSpliced(first, 0, ...moved)
        } as ExtensionPoint;
        reordered.set(nodes, point);
        return point;
    };

    prototype._invoke = function (point, options) {
        return invoke.call(
            this,
            point.type === 'onPreResponse' ? (reordered.get(point.nodes) ?? reorder(point)) : point,
            options
        );
    };
}

/**
 * Whether `before` and `after` options put one plugin's extension ahead of another's. hapi keeps those options to itself,
 * so this holds `plugin` back behind a last extension in a copy of the list, and looks whether `other` is held back too.
 */
function mustPrecede(point: ExtensionPoint, plugin: string, other: string): boolean {
    const copy = new point.constructor(point.type, {});
    const last = {};
    copy.merge([point]);
    copy.add({ method: String, options: { before: plugin }, realm: last });

    const heldBack = copy.nodes.slice(copy.nodes.findIndex(({ realm }) => realm === last));
    return heldBack.some(({ realm }) => realm.plugin === other);
}

/**
 * Runs `step` when a request's `onPreResponse` extensions are over, also if one of them has made hapi skip the rest.
 * It does not run if hapi is to send nothing, as when the client has gone. An error that it throws becomes the response.
 */
export function runAfterExtensions(
    server: Server,
    step: (request: Request, response: ResponseObject | Boom) => Promise<void>
): void {
    const { prototype } = coreOf(server).Request;
    const invoke = prototype._invoke;

    async function invokeThenStep(request: Request, point: ExtensionPoint) {
        const takeover = (await invoke.call(request, point)) as ResponseObject | Boom | symbol | undefined;
        if (typeof takeover !== 'symbol' && request.active()) {
            await step(request, takeover ?? request.response);
        }

        return takeover;
    }

    prototype._invoke = function (point, options) {
        return point.type === 'onPreResponse' ? invokeThenStep(this, point) : invoke.call(this, point, options);
    };
}

/** For each extension that runs between the route's handler and the sending, its plugin's name. The root server has none. */
export function lateExtensionOwners(request: Request): (string | undefined)[] {
    const { onPostHandler, onPreResponse } = (request as InternalRequest)._route._extensions;
    return [...(onPostHandler.nodes ?? []), ...onPreResponse.nodes].map(({ realm }) => realm.plugin);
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

/** Wraps the route's handler and its `failAction` functions, which hapi reads from the settings at each request. */
export function wrapRouteMethods({ settings }: RequestRoute, wrap: Wrap): void {
    wrapSetting(settings, 'handler', wrap);
    wrapSetting(settings.validate, 'failAction', wrap);
    wrapSetting(settings.payload, 'failAction', wrap);
}

/** Wraps the route's handler alone. */
export function wrapHandler({ settings }: RequestRoute, wrap: Wrap): void {
    wrapSetting(settings, 'handler', wrap);
}

/** The wrapper keeps the method's name, which hapi's errors quote, and its properties. */
function wrapSetting(owner: unknown, key: string, wrap: Wrap): void {
    const settings = owner as Record<string, unknown>;
    const method = settings?.[key];
    if (typeof method === 'function') {
        settings[key] = Object.defineProperty(Object.assign(wrap(method as RouteMethod), method), 'name', {
            value: method.name
        });
    }
}

/**
 * Puts `first` ahead of the `pre` methods of the request's route, and wraps each of those.
 * hapi has copied them out of the route's settings, so they cannot be reached there.
 */
export function wrapPrerequisites(
    request: Request,
    first: RouteMethod,
    wrap: (method: RouteMethod, failAction: unknown) => RouteMethod
): void {
    const route = (request as InternalRequest)._route;
    const sets = route._prerequisites;
    sets?.flat().forEach((pre) => wrapSetting(pre, 'method', (method) => wrap(method, pre.failAction)));

    // A new list, because hapi may be half way through the old one for another request.
    route._prerequisites = sets && [[{ method: first, failAction: 'error' }], ...sets];
}

/** Changes what the handler and hapi see as `request.headers`. The raw request keeps its own. */
export function replaceHeaders(request: Request, headers: object): void {
    (request as { headers: object }).headers = headers;
}

/** hapi fills in `response.status` for a route that has only `response.schema`. */
export function hasResponseSchema({ settings }: RequestRoute): boolean {
    return settings.response?.status !== undefined;
}

/** By route, a copy without `response.schema`. There is one only, because options are worked out once for a route's settings. */
const unvalidated = new WeakMap<RequestRoute, RequestRoute>();

/** Answers in place of the handler, with something that `response.schema` does not describe. */
export function answerEarly(request: Request, response: ResponseObject): ResponseObject {
    const { route } = request;
    if (hasResponseSchema(route)) {
        const response = { ...route.settings.response, schema: null, status: {} };
        const copy = unvalidated.get(route) ?? ({ ...route, settings: { ...route.settings, response } } as never);
        unvalidated.set(route, copy);
        Object.assign(request, { route: copy });
    }

    return response.takeover();
}

/** What `h.entity()` was last given, from which hapi makes ETag and Last-Modified as it sends the response. Null if it was not called. */
export function entityOptionsOf(request: Request): object | null {
    return (request as InternalRequest)._entity;
}

export function setEntityOptions(request: Request, options: object): void {
    (request as InternalRequest)._entity = options;
}

/** The same for good: a later `h.entity()` changes nothing. */
export function pinEntityOptions(request: Request, options: object): void {
    Object.defineProperty(request, '_entity', { get: () => options, set: () => undefined });
}

/** The name of a function that `request.generateResponse()` was given to change the response or to make its body, if any. */
export function processorOf(response: ResponseObject): string | undefined {
    const processors = (response as InternalResponse)._processors;
    return (['marshal', 'prepare'] as const).find((name) => processors[name]);
}

export function isTakeover(response: ResponseObject): boolean {
    return (response as InternalResponse)._takeover;
}

/** Whether hapi has begun to make the payload. It stays true until the response has been sent. */
export function isBeingMarshalled(response: ResponseObject): boolean {
    return (response as InternalResponse)._state === 'marshall';
}

/** A response that hapi still treats as the error: a 500 reaches the error log. */
export function errorResponse(request: Request, error: Boom): ResponseObject {
    return request.generateResponse('', { error } as object).code(error.output.statusCode);
}

/**
 * Lets `produce` give the body when hapi is about to send it: after every extension, and before JSON is
 * serialised or anything compressed. Its argument gives what the body would have been, such as an opened file.
 */
export function produceBody(response: ResponseObject, produce: (original: () => unknown) => unknown): void {
    const processors = (response as InternalResponse)._processors;
    const { marshal } = processors;

    // Named first, because V8 makes a function that is written straight into a property long-lived, and the whole request with it.
    const produced = () => produce(() => (marshal ? marshal(response) : response.source));
    processors.marshal = produced;
}

/** One object for each cookie that `h.state()` or `h.unstate()` has set so far. Setting a cookie again gives it a new one. */
export function cookieOrders(request: Request): CookieOrder[] {
    return Object.values((request as InternalRequest)._states);
}

/** The cookies that `h.state()` has set so far, as `name=value`. */
export async function pendingCookies(request: Request): Promise<string[]> {
    const states = cookieOrders(request).filter(({ options }) => options?.ttl !== 0);
    if (states.length === 0) {
        return [];
    }

    const jar = request.server.states as unknown as { format(states: object[], context: Request): Promise<string[]> };
    return (await jar.format(states, request)).map(cookiePair);
}

export function requestOf(response: ResponseObject): Request {
    return (response as unknown as { request: Request }).request;
}

/** Swaps the body in place, which keeps the status, headers and cookies that a new response would lose. */
export function replaceSource(response: ResponseObject, source: unknown, variety: string = response.variety): void {
    (response as { source: unknown }).source = source;
    setVariety(response, variety);
    delete response.headers['content-length'];
}

export function setVariety(response: ResponseObject, variety: string): void {
    (response as { variety: string }).variety = variety;
}

/** Removes a response's JSON options, beside which hapi refuses to send text. */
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

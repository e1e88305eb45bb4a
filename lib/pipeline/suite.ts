// Joins the plugins on one server to hapi's lifecycle.

import type { Request, Server, ServerRealm } from '@hapi/hapi';
import onHeaders from 'on-headers';

import { CodedError } from '../errors';
import { onResponseEvents, probeHapi, requestOf, runAfterExtensions, watchAuthTests } from '../hapi/internals';
import { rootRealm, hasInjectedValues } from '../hapi/requests';
import { concernsPlugins } from '../request/inputs';
import { State, STATE, stateOf } from '../request/state';
import { removeEtagSuffixes } from '../response/conditions';
import { beforeHandler, beforeResponse } from './extensions';
import { runHeaderSteps } from './header-steps';
import { isOfOtherScheme, Plugins, type PluginName } from './steps';

type Render = (this: Request, ...args: unknown[]) => unknown;

/**
 * The plugins that each one's `onPreHandler` and `onPreResponse` follow. Whatever the order of registration,
 * the first runs auth, view, cache, and the second auth, cache, view.
 */
const AFTER = {
    auth: [[], []],
    cache: [['iron-cookie', 'template'], ['iron-cookie']],
    view: [['iron-cookie'], ['iron-cookie', 'cacheable']]
};

class Suite extends Plugins {
    /** Undefined once they have run. */
    #setUps: (() => void)[] | undefined = [];

    constructor(server: Server) {
        super();
        assertOnlyCopy(server);
        onResponseEvents(probeHapi(server), (response) => (stateOf(requestOf(response)).isListenedTo = true));
        watchAuthTests(server, noteAuthTest);

        runAfterExtensions(server, async (request, response) => {
            await this.cache?.afterExtensions(request, response);
            await this.auth?.settleRaces(request, response);
        });

        // An applied decoration runs for every request, whereas an extension can be skipped by an earlier one.
        server.decorate('request', STATE, (request: Request) => this.#onArrival(request), { apply: true });

        server.ext('onPreStart', () => {
            assertOnlyCopy(server);
            this.#becomeReady();
        });

        this.whenReady(() => this.view || this.#watchRequestRender(server));
    }

    add<Name extends PluginName>(server: Server, name: Name, steps: this[Name]): void {
        const [beforeHandlerAfter, beforeResponseAfter] = AFTER[name];
        this[name] = steps;
        server.ext('onPreHandler', (request, h) => beforeHandler(request, h, name), { after: beforeHandlerAfter });
        server.ext('onPreResponse', (request, h) => beforeResponse(request, h, name), { after: beforeResponseAfter });

        if (name === 'view') {
            this.#watchRequestRender(server);
        }
    }

    /** Runs once the application is put together: at start-up, or at the first request if the server is only injected into. */
    whenReady(setUp: () => void): void {
        if (this.#setUps) {
            this.#setUps.push(setUp);
        } else {
            setUp();
        }
    }

    #onArrival(request: Request): State {
        this.#becomeReady();
        removeEtagSuffixes(request);
        onHeaders(request.raw.res, () => runHeaderSteps(request));
        return new State(this, this.cache && { ...request.raw.req.headers }, hasInjectedValues(request));
    }

    #becomeReady(): void {
        const setUps = this.#setUps;
        this.#setUps = undefined;
        setUps?.forEach((setUp) => setUp());
    }

    /** vision's `request.render()` calls the manager's `context` function, and its result may become the response. */
    #watchRequestRender(server: Server): void {
        const usesContext = (request: Request) => this.view?.hasContextFunction(request) ?? concernsPlugins(request);

        const watch = (original: Render): Render =>
            function (...args) {
                if (usesContext(this)) {
                    stateOf(this).hasRendered = true;
                }

                return original.apply(this, args);
            };

        if (server.registrations['@hapi/vision' as keyof typeof server.registrations]) {
            server.decorate('request', 'render', watch as never, { extend: true });
        }
    }
}

const suites = new WeakMap<ServerRealm, Suite>();

export function suiteOf(server: Server): Suite {
    const root = rootRealm(server.realm);
    const suite = suites.get(root) ?? new Suite(server);
    suites.set(root, suite);
    return suite;
}

/** Notes a `server.auth.test()`, of which hapi leaves no trace in `request.auth`. */
async function noteAuthTest(
    request: Request,
    testing: Promise<{ credentials: object }>,
    strategy: string
): Promise<unknown> {
    // nes passes its socket for a request.
    if (!(STATE in request)) {
        return testing;
    }

    const state = stateOf(request);
    const tested = (state.tested ??= []);
    state.hasTestedOtherScheme ||= isOfOtherScheme(request, strategy);

    const result = await testing;
    tested.push(result.credentials);
    return result;
}

/** Each copy of the package would see only its own plugins' evidence, and call a personal response shareable. */
function assertOnlyCopy(server: Server): void {
    const decorations: (string | symbol)[] = server.decorations.request;
    if (decorations.some((name) => name !== STATE && String(name) === String(STATE))) {
        const advice = 'find them with "npm ls hapi-ironbound" and keep one';
        throw new CodedError(
            'IRONBOUND_CONFLICT',
            `Two copies of hapi-ironbound are registered on this server; ${advice}`
        );
    }
}

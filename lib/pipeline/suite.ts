// Joins the plugins on one server to hapi's lifecycle.

import type { Request, ResponseToolkit, Server, ServerRealm } from '@hapi/hapi';
import onHeaders from 'on-headers';

import { CodedError } from '../errors';
import { onResponseEvents, probeHapi, watchAuthTests } from '../hapi/internals';
import { rootRealm } from '../hapi/routes';
import { noteListener } from '../representation/compress';
import { removeEtagSuffixes } from '../representation/conditions';
import { countArrival } from '../request/arrival';
import { concernsPlugins, noteOutsideRender } from '../request/inputs';
import { publishServerFacts, type FlashSource, type ServerFacts } from '../request/server-facts';
import { addSlots, SLOTS } from '../request/slots';
import { noteAuthTest } from '../request/users';
import { beforeHandler } from './before-handler';
import { runHeaderSteps } from './headers';
import { authExtension, cacheExtension, runAllSteps } from './response';
import { publishPlugins, type AuthSteps, type CacheSteps, type Plugins, type ViewSteps } from './steps';

type Render = (this: Request, ...args: unknown[]) => unknown;

export class Suite implements Plugins, ServerFacts {
    auth: AuthSteps | undefined;
    cache: CacheSteps | undefined;
    view: ViewSteps | undefined;
    readonly cookieNames = new Set<string>();

    /** Undefined once they have run. */
    #setUps: (() => void)[] | undefined = [];

    constructor(server: Server) {
        assertOnlyCopy(server);
        onResponseEvents(probeHapi(server), noteListener);
        watchAuthTests(server, noteAuthTest);

        // An applied decoration runs for every request, whereas an extension can be skipped by an earlier one.
        server.decorate('request', SLOTS, (request: Request) => this.#onArrival(request), { apply: true });

        server.ext('onPreStart', () => {
            assertOnlyCopy(server);
            this.#becomeReady();
        });

        this.whenReady(() => this.view || this.#watchRequestRender(server));
    }

    get flash(): FlashSource | undefined {
        return this.auth?.flash;
    }

    get release(): string | undefined {
        return this.cache?.release;
    }

    get tagHeader(): string {
        return this.cache?.tagHeader ?? 'Surrogate-Key';
    }

    // Whatever the order of registration, `onPreHandler` runs auth, view, cache, and `onPreResponse` runs auth, cache, view.

    addAuth(server: Server, steps: AuthSteps): void {
        this.auth = steps;
        server.ext('onPreHandler', (request, h) => beforeHandler(request, h, steps));
        server.ext('onPreResponse', (request, h) => authExtension(request, h));
    }

    addCache(server: Server, steps: CacheSteps): void {
        this.cache = steps;
        server.ext('onPreHandler', (request, h) => beforeHandler(request, h, steps), {
            after: ['iron-cookie', 'template']
        });
        server.ext('onPreResponse', (request, h) => cacheExtension(request, h), { after: ['iron-cookie'] });
    }

    addView(server: Server, steps: ViewSteps): void {
        this.view = steps;
        this.#watchRequestRender(server);
        server.ext('onPreHandler', (request, h) => beforeHandler(request, h, steps), { after: ['iron-cookie'] });
        server.ext('onPreResponse', (request, h: ResponseToolkit) => runAllSteps(request, h), {
            after: ['iron-cookie', 'cacheable']
        });
    }

    /** Runs once the application is put together: at start-up, or at the first request if the server is only injected into. */
    whenReady(setUp: () => void): void {
        if (this.#setUps) {
            this.#setUps.push(setUp);
        } else {
            setUp();
        }
    }

    #onArrival(request: Request): unknown {
        const slots = addSlots(request);
        countArrival(request);
        publishServerFacts(request, this);
        publishPlugins(request, this);

        this.#becomeReady();
        removeEtagSuffixes(request);
        onHeaders(request.raw.res, () => runHeaderSteps(request));
        return slots;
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
                    noteOutsideRender(this, 'request.render');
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

/** Each copy of the package would see only its own plugins' evidence, and call a personal response shareable. */
function assertOnlyCopy(server: Server): void {
    const decorations: (string | symbol)[] = server.decorations.request;
    if (decorations.some((name) => name !== SLOTS && String(name) === String(SLOTS))) {
        const advice = 'find them with "npm ls hapi-ironbound" and keep one';
        throw new CodedError(
            'IRONBOUND_CONFLICT',
            `Two copies of hapi-ironbound are registered on this server; ${advice}`
        );
    }
}

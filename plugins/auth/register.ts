import type { Boom } from '@hapi/boom';
import type { Request, Server } from '@hapi/hapi';

import { within } from '../../lib/errors';
import { filterCookieHeader } from '../../lib/hapi/internals';
import { fields, validate } from '../../lib/options';
import { suiteOf } from '../../lib/pipeline/suite';
import { finishRedirect, redirectUnauthenticated } from './access/redirect';
import { createScheme } from './access/scheme';
import { forHapi } from './cookie/headers';
import { findRecord, recordOf } from './record';
import { createSession } from './session/api';
import { sendCookies, settleRaces } from './session/send';
import { Registry } from './strategies';

export function register(server: Server, options: unknown): void {
    within('Plugin iron-cookie (its options go to server.auth.strategy())', () => validate(fields({}), options));

    const suite = suiteOf(server);
    const registry = new Registry(server);

    server.auth.scheme('iron-cookie', (_, strategyOptions) => createScheme(registry, strategyOptions));
    server.decorate('request', 'session', function (this: Request, name?: string) {
        return createSession(this, name === undefined ? registry.infer(this) : registry.get(name));
    });

    filterCookieHeader(server, (header) => forHapi(header, server.states, suite.cookieNames));

    /** A page shows the flash messages of every strategy. */
    function waitingFlashes(request: Request) {
        const mayHaveMessages = request.raw.req.headers.cookie?.includes('.flash') || findRecord(request)?.flashes.size;
        const flashes = mayHaveMessages ? registry.all().map((strategy) => recordOf(request).flashOf(strategy)) : [];
        return flashes.filter((flash) => flash.isWaiting);
    }

    suite.add(server, 'auth', {
        isOwn: (strategy) => registry.has(strategy),
        isFlashWaiting: (request) => waitingFlashes(request).length > 0,
        takeFlash: async (request) =>
            (await Promise.all(waitingFlashes(request).map((flash) => flash.take('page')))).flat(),

        // hapi's `try` mode would serve a forged request, or a user during an outage, as an anonymous visitor.
        beforeHandler({ auth }) {
            const error = auth.error as Boom | null;
            if (error && registry.has(auth.strategy) && error.output.statusCode !== 401) {
                throw error;
            }
        },

        redirect: redirectUnauthenticated,
        settleRaces,

        sendCookies(request) {
            // Injected credentials count as a session too, though one without data.
            if (request.auth.isAuthenticated && registry.has(request.auth.strategy)) {
                recordOf(request).noteIdentity('');
            }

            sendCookies(request);
            finishRedirect(request);
        }
    });
}

import type { Request, Server, ServerAuthSchemeObject } from '@hapi/hapi';

import { within } from '../../lib/errors';
import { filterCookieHeader, runAfterExtensions } from '../../lib/hapi/internals';
import { fields, validate } from '../../lib/options/schema';
import { suiteOf } from '../../lib/pipeline/suite';
import { authenticate, rethrowRefusal } from './access/authenticate';
import { redirectUnauthenticated } from './access/redirect';
import { verify } from './access/verify';
import { forHapi } from './cookie/header';
import { flashSource } from './flash/source';
import { Registry } from './registry';
import { sendCookies, settleRaces } from './send';
import { createSession, startSession } from './session/session';

export function register(server: Server, options: unknown): void {
    within('Plugin iron-cookie (its options go to server.auth.strategy())', () => validate(fields({}), options));

    const suite = suiteOf(server);
    const registry = new Registry(server);

    server.auth.scheme('iron-cookie', (_, strategyOptions) => createScheme(registry, strategyOptions));
    server.decorate('request', 'session', function (this: Request, name?: string) {
        return createSession(this, name === undefined ? registry.infer(this) : registry.get(name));
    });

    filterCookieHeader(server, (header) => forHapi(header, server.states, suite.cookieNames));
    runAfterExtensions(server, settleRaces);

    suite.addAuth(server, {
        flash: flashSource(registry),
        beforeHandler: (request) => rethrowRefusal(request, registry),
        redirect: redirectUnauthenticated,
        settleRaces,
        sendCookies: (request) => sendCookies(request, registry)
    });
}

function createScheme(registry: Registry, options: unknown): ServerAuthSchemeObject {
    let name: string | undefined;
    const ownName = (): string => (name ??= registry.nameOf(api));
    const own = () => registry.get(ownName());

    const api = {
        revoke: async (id: string) => own().revoke(id),
        revokeAll: async (subject: string) => own().revokeAll(subject),
        cookie: async (data: unknown) => {
            const session = await startSession(own(), data, undefined);
            return `${own().settings.cookie.name}=${await own().seals.seal(session)}`;
        }
    };

    registry.add(api, options);
    return {
        api,
        authenticate: (request, h) => authenticate(request, h, own(), ownName()),
        verify: ({ artifacts }) => verify(own(), artifacts)
    };
}

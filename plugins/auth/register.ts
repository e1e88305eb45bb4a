import type { Request, Server, ServerAuthSchemeObject } from '@hapi/hapi';

import { within } from '../../lib/errors';
import { filterCookieHeader } from '../../lib/hapi-internals';
import { lifecycleOf } from '../../lib/lifecycle';
import { fields, validate } from '../../lib/options';
import { authenticate, rethrowRefusal } from './authenticate';
import { forHapi } from './cookie-header';
import { protectSession, sendCookies } from './headers';
import { redirectUnauthenticated } from './redirect';
import { Registry } from './registry';
import { createSession } from './session';

export function register(server: Server, options: unknown): void {
    within('Plugin iron-cookie (its options go to server.auth.strategy())', () => validate(fields({}), options));

    const registry = new Registry(server);

    server.auth.scheme('iron-cookie', (_, strategyOptions) => createScheme(registry, strategyOptions));
    server.decorate('request', 'session', function (this: Request, name?: string) {
        return createSession(this, name === undefined ? registry.infer(this) : registry.get(name));
    });

    filterCookieHeader(server, (header) => forHapi(header, server.states, registry.cookieNames));

    lifecycleOf(server)
        .add('beforeHandler', 'auth:refusal', (request) => rethrowRefusal(request, registry))
        .add('afterHandler', 'auth:redirect', redirectUnauthenticated)
        .add('beforeHeaders', 'auth:cookies', sendCookies)
        .add('beforeHeaders', 'auth:privacy', (request) => protectSession(request, registry));
}

function createScheme(registry: Registry, options: unknown): ServerAuthSchemeObject {
    let name: string | undefined;
    const ownName = (): string => (name ??= registry.nameOf(api));
    const api = { revokeAll: async (subject: string) => registry.get(ownName()).revokeAll(subject) };

    registry.add(api, options);
    return { api, authenticate: (request, h) => authenticate(request, h, registry.get(ownName()), ownName()) };
}

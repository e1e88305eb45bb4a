// What hapi gets for each iron-cookie strategy: `authenticate`, `verify`, and the functions of `server.auth.api`.

import { unauthorized } from '@hapi/boom';
import type { ServerAuthSchemeObject } from '@hapi/hapi';

import { CodedError } from '../../../lib/errors';
import { answerEarly } from '../../../lib/hapi/internals';
import { routeStrategies } from '../../../lib/hapi/requests';
import { recordOf } from '../record';
import type { Registry, Strategy } from '../strategies';
import { startSession } from '../session/api';
import { resume } from '../session/resume';
import { isSessionId, whyExpired, type Artifacts } from '../session/session';
import { chooseLoginUrl, loginRedirect } from './redirect';

export function createScheme(registry: Registry, options: unknown): ServerAuthSchemeObject {
    let name: string | undefined;
    const own = (): Strategy => registry.get((name ??= registry.nameOf(api)));
    const misuse = (message: string) => new CodedError('IRONBOUND_INVALID_OPTION', message);

    const api = {
        async revoke(id: unknown) {
            const { store } = own();
            if (!store) {
                throw misuse('revoke() needs the strategy option "revocation" or "storage"');
            }

            if (!isSessionId(id)) {
                throw misuse('revoke() takes the id that session.read() gave');
            }

            await store.end(id);
        },

        async revokeAll(subject: unknown) {
            const { store, settings } = own();
            if (!store || !settings.revocation?.subject) {
                throw misuse('revokeAll() needs the strategy option "revocation.subject"');
            }

            await store.revokeAll(subject);
        },

        async cookie(data: unknown) {
            const { settings, sessionCookie } = own();
            return `${settings.cookie.name}=${await sessionCookie.seal(await startSession(own(), data))}`;
        }
    };

    registry.add(api, options);

    return {
        api,

        async authenticate(request, h) {
            const strategy = own();
            const resumed = await resume(recordOf(request).sessionOf(strategy));
            if (resumed) {
                return h.authenticated(resumed as never);
            }

            // A request that is already authenticated is here through server.auth.test(), which wants an error.
            if (request.auth.mode === 'required' && !request.auth.isAuthenticated) {
                chooseLoginUrl(request, strategy);

                const redirect = routeStrategies(request).at(-1) === name && loginRedirect(request);
                if (redirect) {
                    return answerEarly(request, redirect);
                }
            }

            // Without a message, the error tells hapi to try the route's next strategy.
            return h.unauthenticated(unauthorized(null, 'iron-cookie'));
        },

        async verify(auth) {
            // Injected credentials have no session that could end.
            const strategy = own();
            const artifacts = auth.artifacts as unknown as Artifacts | null;
            const reason = artifacts?.exp !== undefined && (await whyEnded(strategy, artifacts));
            if (reason) {
                const error = unauthorized(`The session has ended: ${reason}`, 'iron-cookie');
                throw Object.assign(error, { code: 'IRONBOUND_NO_SESSION' });
            }
        }
    };
}

async function whyEnded({ settings, store, storage, recentChanges }: Strategy, artifacts: Artifacts) {
    // A socket's copy of the session knows nothing of the renewals since the socket was opened.
    const seen = Math.max(artifacts.seen, recentChanges.of(artifacts).seen ?? 0);
    const expiry = whyExpired({ ...artifacts, seen }, settings);
    if (expiry) {
        return expiry;
    }

    if (storage) {
        const live = await storage.check(artifacts);
        return typeof live === 'string' && live;
    }

    return (await store?.isRevoked(artifacts, artifacts.user)) && 'revoked';
}

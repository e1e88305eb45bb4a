import type { NamedPlugin } from '@hapi/hapi';

import { register } from './register';
import type { Data, IronCookieOptions, IronCookieRouteOptions, Session, SessionData } from './types';

// Every type that an option names, so that an application's own declarations can name it too.
export type { Duration, RequestFunction } from '../../lib/options';
export type {
    CookieOptions,
    Data,
    IronCookieOptions,
    IronCookieRouteOptions,
    LegacyOptions,
    LoginOptions,
    Password,
    RedirectTo,
    RevocationOptions,
    Secret,
    Session,
    SessionData,
    Validation
} from './types';

/**
 * Adds the `iron-cookie` auth scheme and `request.session()`.
 *
 * @example
 * await server.register(auth);
 * server.auth.strategy('session', 'iron-cookie', { password, redirectTo: '/login' });
 */
export const auth: NamedPlugin<undefined> = { name: 'iron-cookie', once: true, register };

declare module '@hapi/hapi' {
    interface Request {
        /** The name is needed only where several iron-cookie strategies could be meant. */
        session(strategyName?: string): Session;
    }

    interface PluginSpecificConfiguration {
        'iron-cookie'?: IronCookieRouteOptions | undefined;
    }

    interface ServerAuth {
        strategy(name: string, scheme: 'iron-cookie', options: IronCookieOptions): void;
    }

    interface ServerAuthSchemeObjectApi {
        /** Of an iron-cookie strategy with `revocation` or `storage`: ends the session whose `read()` gave this id. */
        revoke(id: string): Promise<void>;

        /** Of an iron-cookie strategy with `revocation.subject`: ends every session that the user has so far. */
        revokeAll(subject: string): Promise<void>;

        /** Of an iron-cookie strategy: a Cookie header for a new session, for tests. */
        cookie(data: Data): Promise<string>;
    }

    // Optional, because other schemes share this type. hapi has its own types for the three omitted keys.
    // eslint-disable-next-line @typescript-eslint/no-empty-object-type
    interface AuthCredentials extends Partial<Omit<SessionData, 'user' | 'app' | 'scope'>> {}
}

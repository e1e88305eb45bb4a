import type { Duration, RequestFunction } from '../../lib/options';

/**
 * What `login` seals. Declare its fields once, and they are typed in `login`, `update`, `validate`,
 * `subject` and `request.auth.credentials`.
 *
 * @example
 * declare module 'hapi-ironbound' {
 *     interface SessionData { login: string }
 * }
 */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface SessionData {}

/** Any object, until the application declares its fields. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Data = keyof SessionData extends never ? Record<string, any> : SessionData;

export type Secret = string | Buffer;

/** A secret has 32 or more characters or bytes. An id is letters, digits and underscores. */
export type Password =
    | Secret
    | { id?: string | number | undefined; secret: Secret }
    | { id?: string | number | undefined; encryption: Secret; integrity: Secret };

export type RedirectTo = string | false | RequestFunction<string | false>;

export interface CookieOptions {
    /** Default: `'sid'`. */
    name?: string | undefined;

    /** Default: `'/'`. */
    path?: string | undefined;
    domain?: string | undefined;

    /** Default: true. */
    isSecure?: boolean | undefined;

    /** Default: true. */
    isHttpOnly?: boolean | undefined;

    /** Default: `'Lax'`. */
    isSameSite?: 'Strict' | 'Lax' | 'None' | false | undefined;
    isPartitioned?: boolean | undefined;
}

export interface Validation {
    isValid: boolean;

    /** Replaces the data as `request.auth.credentials`. */
    credentials?: object | undefined;
}

export interface RevocationOptions {
    /** The name of a hapi cache. Default: the server's default cache. */
    cache?: string | undefined;

    /** Names the session's user, for `revokeAll`. */
    subject?: ((data: Data) => string) | undefined;
}

export interface LegacyOptions {
    /** The old cookie's name, if the old library goes on serving other routes with it. Default: this strategy's. */
    name?: string | undefined;

    /** The old library's password, which may be short, or its passwords by id, with `default` for tokens without one. */
    password: Password | Record<string, Password>;
    until: Date;

    /**
     * Turns the decrypted text into session data. Null or an error refuses the cookie.
     * Default: reads JSON, and refuses what is empty or says that nobody is signed in.
     */
    parse?: ((text: string) => { data: Data; expiresAt?: Date | undefined } | null) | undefined;
}

/**
 * The options of an `iron-cookie` strategy.
 *
 * @example
 * server.auth.strategy('session', 'iron-cookie', { password, maxAge: '8h', redirectTo: '/login' } satisfies IronCookieOptions);
 */
export interface IronCookieOptions {
    /** In a list, the first seals and all open. */
    password: Password | readonly Password[];

    /** The absolute lifetime, at most 400 days. Default: `'24h'`. */
    maxAge?: Duration | undefined;

    /** Ends a session that has not been used for this long. */
    idleTimeout?: Duration | undefined;

    /** The default for `login`. Default: true. */
    persistent?: boolean | undefined;
    cookie?: CookieOptions | undefined;

    /** Where a browser without a session is sent. */
    redirectTo?: RedirectTo | undefined;

    /** The query parameter that tells the login page where to return to. Default: `'next'`. */
    nextParam?: string | false | undefined;

    /** Runs on every request that has a live cookie. */
    validate?: RequestFunction<Validation | Promise<Validation>, [data: Data]> | undefined;

    /** Origins that may make unsafe cross-origin requests, such as `'https://app.example.com'`. */
    trustedOrigins?: readonly string[] | undefined;

    /** Records ended sessions in a hapi cache. */
    revocation?: RevocationOptions | undefined;

    /** Keeps the data in a hapi cache, by default the server's own. The cookie then only names it. */
    storage?: { cache?: string | undefined } | undefined;

    /** Opens and reissues cookies that another iron library sealed. */
    legacy?: LegacyOptions | undefined;
}

export interface IronCookieRouteOptions {
    redirectTo?: RedirectTo | undefined;

    /** Accepts unsafe requests from any origin. */
    crossOrigin?: boolean | undefined;

    /** With `false` the request and its fragments do not count as activity. */
    renew?: boolean | undefined;
}

export interface LoginOptions {
    /** Default: the strategy's `maxAge`. */
    maxAge?: Duration | undefined;

    /** With `false` the browser drops the cookie when it closes. */
    persistent?: boolean | undefined;

    /** For this session, in place of the strategy's. */
    idleTimeout?: Duration | false | undefined;
}

/**
 * What `request.session()` returns.
 *
 * @example
 * const session = request.session();
 * await session.login({ login: 'ada' });
 * return h.redirect(session.returnTo(request.query.next)).code(303);
 */
export interface Session {
    /** Starts a new session with a new id. */
    login(data: Data, options?: LoginOptions): Promise<void>;

    /**
     * Replaces the data with what the function makes of it, and resolves to that. With `storage` the function gets
     * the latest data, and one session's updates in a process take turns. An unchanged result writes nothing.
     *
     * @example
     * const { visits } = await request.session().update((data) => ({ ...data, visits: data.visits + 1 }));
     */
    update(change: (data: Data) => Data | Promise<Data>): Promise<Data>;

    /** Replaces the data. The deadline stays, and so does the id unless `revocation.subject` finds another user in the data. */
    update(data: Data): Promise<void>;

    /** Clears the cookie and, with `revocation` or `storage`, ends the session on every server. */
    logout(): Promise<void>;

    /** The session as it now stands, on any route. `id` is for `revoke`. `expiresAt` is the sooner of its deadline and its idle end. */
    read(): Promise<{ id: string; data: Data; expiresAt: Date } | null>;

    /** Leaves a JSON value for the next whole page, as the list `flash`. It needs no login, and reaches no other session. */
    flash(value: unknown): Promise<void>;

    /** Takes the list that the next page would have seen. */
    takeFlash(): Promise<unknown[]>;

    /** `next` if it is a path on this site, else `fallback` (default `'/'`). */
    returnTo(next: unknown, fallback?: string): string;
}

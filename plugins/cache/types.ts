import type { Duration, RequestFunction } from '../../lib/options';

export interface CacheDirectives {
    privacy?: 'public' | 'private' | undefined;
    maxAge?: Duration | undefined;
    sMaxAge?: Duration | undefined;
    staleWhileRevalidate?: Duration | undefined;
    staleIfError?: Duration | undefined;
    noCache?: boolean | undefined;
    noStore?: boolean | undefined;
    noTransform?: boolean | undefined;
    mustRevalidate?: boolean | undefined;
    proxyRevalidate?: boolean | undefined;
    mustUnderstand?: boolean | undefined;
    immutable?: boolean | undefined;

    /** Other directives, by name. */
    extensions?: Record<string, true | string | number> | undefined;
}

/** Null or undefined: there is no such resource. */
export type Version = string | number | bigint | Date | null | undefined;

/**
 * What tells a route's kept responses apart. It changes no header that other caches see.
 *
 * @example
 * { key: (request) => request.app.tenant, ignore: { query: ['utm_*'], cookies: ['crumb'] } }
 */
export interface StorePolicy {
    /** Runs after the `onPreHandler` extensions. Its result joins the key: a tenant, a locale, a role. */
    key?: RequestFunction<string | Promise<string>> | undefined;

    /** Names that the response does not depend on. A final `*` matches any ending. */
    ignore?:
        | {
              query?: readonly string[] | undefined;
              cookies?: readonly string[] | undefined;
              headers?: readonly string[] | undefined;
          }
        | undefined;
}

/** One path, or a path and all below it. Either is meant on every host and with every query. */
export type PurgePlace = { path: string; prefix?: undefined } | { prefix: string; path?: undefined };

/**
 * @example
 * { privacy: 'public', maxAge: '1m', sMaxAge: '1h', tags: ['articles'] }
 * { noCache: true, etag: (request) => articles.versionOf(request.params.id) }
 */
export interface CachePolicy extends CacheDirectives {
    /** Request headers that the response depends on. */
    vary?: string | readonly string[] | undefined;

    /** The statuses that get the policy. Default: 200, 203, 204, 206, 301, 308 and 304. */
    statuses?: readonly number[] | undefined;

    /** `true` hashes the body. A function gives the resource's version before the handler runs. */
    etag?: boolean | RequestFunction<Version | Promise<Version>> | undefined;
    lastModified?: RequestFunction<Date | null | undefined | Promise<Date | null | undefined>> | undefined;

    /** The response is the same for every user, so signing in does not make it private. */
    shareAuthenticated?: boolean | undefined;

    /** The server keeps the response and answers from it, as a shared cache in front of it would. */
    store?: boolean | StorePolicy | undefined;

    /** Sent as `CDN-Cache-Control`. */
    cdn?: string | CacheDirectives | undefined;

    /** For purging. */
    tags?: string | readonly string[] | RequestFunction<string | readonly string[]> | undefined;
}

/** A function is called after the handler, too late for the fields that act before it. */
export type LatePolicy =
    boolean | string | (Omit<CachePolicy, 'etag' | 'lastModified' | 'store'> & { etag?: boolean | undefined });

/** `true` is `public, must-revalidate`; a string is a Cache-Control header; `false` unbinds. */
export type Cacheable = boolean | string | CachePolicy | RequestFunction<LatePolicy>;

export interface CacheOptions {
    /** The header that carries `tags`. Default: `'Surrogate-Key'`. */
    tagHeader?: string | undefined;

    /** Part of every version tag and stored response, such as the deployed commit. */
    release?: string | undefined;

    /** Where policies with `store` keep responses. Default: this process, up to 64 MB. */
    store?:
        | {
              /** The name of a hapi cache that servers share. */
              cache?: string | undefined;

              /** Bounds what this process holds, also beside a shared cache. */
              maxBytes?: number | undefined;
          }
        | undefined;

    /**
     * Awaited by `server.purge()`: the place to tell Varnish or a CDN. It gets the tags as they are sent.
     * For a path or prefix, `tags` is empty and `where` is the argument.
     */
    onPurge?: ((tags: string[], where?: PurgePlace) => unknown) | undefined;
}

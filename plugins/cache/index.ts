import type { NamedPlugin } from '@hapi/hapi';

import { register } from './register';
import type { Cacheable, CacheOptions, PurgePlace } from './types';

// Every type that an option names, so that an application's own declarations can name it too.
export type { Duration, RequestFunction } from '../../lib/options';
export type {
    Cacheable,
    CacheDirectives,
    CacheOptions,
    CachePolicy,
    LatePolicy,
    PurgePlace,
    StorePolicy,
    Version
} from './types';

/**
 * Sends the Cache-Control that a route declares, made safe, and answers conditional requests.
 *
 * @example
 * await server.register(cache);
 * server.route({ method: 'GET', path: '/news', options: { plugins: { cacheable: { maxAge: '5m' } } }, handler });
 */
export const cache: NamedPlugin<CacheOptions | undefined> = { name: 'cacheable', register };

declare module '@hapi/hapi' {
    interface PluginSpecificConfiguration {
        cacheable?: Cacheable | undefined;
    }

    interface Server {
        /** Binds every route of the calling plugin, and of the plugins below it, that has no nearer policy. */
        cacheable(policy: Cacheable): void;

        /** Once this resolves, no server that shares the store serves a response that had one of the tags, or is at that place. */
        purge(what: string | readonly string[] | PurgePlace): Promise<void>;
    }
}

export { auth } from './plugins/auth';
export { cache } from './plugins/cache';
export { showForm, view } from './plugins/view';

export type {
    CookieOptions,
    Data,
    Duration,
    IronCookieOptions,
    IronCookieRouteOptions,
    LegacyOptions,
    LoginOptions,
    Password,
    RedirectTo,
    RequestFunction,
    RevocationOptions,
    Secret,
    Session,
    SessionData,
    Validation
} from './plugins/auth';
export type {
    CacheDirectives,
    CacheOptions,
    CachePolicy,
    Cacheable,
    LatePolicy,
    PurgePlace,
    StorePolicy,
    Version
} from './plugins/cache';
export type { Helpers, Template, TemplateBinding, ViewOptions } from './plugins/view';

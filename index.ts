export { auth } from './plugins/auth';
export { cache } from './plugins/cache';
export { showForm, view } from './plugins/view';

export type { IronCookieOptions, IronCookieRouteOptions, LoginOptions, Session, SessionData } from './plugins/auth';
export type { Cacheable, CacheOptions, CachePolicy } from './plugins/cache';
export type { Template, TemplateBinding, ViewOptions } from './plugins/view';

import type { ServerRoute } from '@hapi/hapi';

import type { Contracts } from './contracts';
import { SIGNED_IN_CSP } from './csp';

export function publicRoutes(contracts: Contracts): ServerRoute[] {
    return [
        {
            // Browsers ask each time. The store and Varnish keep it for an hour, or until an edit purges it.
            method: 'GET',
            path: '/',
            options: {
                plugins: {
                    cacheable: { privacy: 'public', maxAge: 0, sMaxAge: '1h', store: true, tags: 'home' },
                    template: 'home'
                }
            },
            handler: () => ({
                site: 'Contracts',
                dashboard: '/dashboard',
                contracts: contracts.all().length,
                edits: contracts.edits()
            })
        },
        {
            // The store gives each response a nonce of its own. A proxy would repeat one, so to proxies the page is private.
            method: 'GET',
            path: '/about',
            options: {
                plugins: {
                    cacheable: { privacy: 'private', shareAuthenticated: true, maxAge: '1h', store: true },
                    template: { name: 'about', json: false },
                    blankie: SIGNED_IN_CSP
                }
            },
            handler: () => ({ title: 'About' })
        },
        {
            method: 'GET',
            path: '/greeting',
            options: {
                auth: { strategy: 'session', mode: 'try' },
                plugins: { cacheable: 'public, max-age=60', template: { name: 'greeting', layout: false } }
            },
            handler: ({ auth }) => ({ name: auth.isAuthenticated ? auth.credentials.name : null })
        }
    ];
}

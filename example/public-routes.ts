import type { ServerRoute } from '@hapi/hapi';

export const publicRoutes: ServerRoute[] = [
    {
        method: 'GET',
        path: '/',
        options: { plugins: { cacheable: { privacy: 'public', maxAge: '1m', sMaxAge: '1h', tags: ['home'] }, template: 'home' } },
        handler: () => ({ site: 'Contracts', dashboard: '/dashboard' })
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

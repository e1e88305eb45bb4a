import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

import type { ServerRoute } from '@hapi/hapi';

/** The example's folder in the checkout, also when this file runs from dist/. */
export const HOME = join(dirname(require.resolve('hapi-ironbound/package.json')), 'example');

const css = readFileSync(join(HOME, 'assets/site.css'));

/** The URL changes with the content, so browsers may keep it for good. */
export const STYLESHEET = `/assets/site.${createHash('sha256').update(css).digest('hex').slice(0, 10)}.css`;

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
    },
    {
        method: 'GET',
        path: STYLESHEET,
        options: { plugins: { cacheable: { privacy: 'public', maxAge: '1y', immutable: true } } },
        handler: (_, h) => h.response(css).type('text/css')
    }
];

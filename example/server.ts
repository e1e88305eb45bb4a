import { Engine as Redis } from '@hapi/catbox-redis';
import Hapi from '@hapi/hapi';

import { auth, cache, view, type IronCookieOptions } from '../index';
import { HOME, serveAsset } from './assets';
import { contractRoutes } from './contract-routes';
import { Contracts } from './contracts';
import { publicRoutes } from './public-routes';
import { sessionRoutes } from './session-routes';

export interface Config {
    port: number;
    password: string;
    redisUrl?: string;
    isSecure?: boolean;
}

const euros = new Intl.NumberFormat('en', { style: 'currency', currency: 'EUR', maximumFractionDigits: 0 });
const days = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeZone: 'UTC' });

export async function createServer({ port, password, redisUrl, isSecure = false }: Config): Promise<Hapi.Server> {
    const server = Hapi.server({ host: '127.0.0.1', port, routes: { security: { hsts: false } } });

    if (redisUrl) {
        await server.cache.provision({ name: 'sessions', engine: new Redis({ url: redisUrl, partition: 'contracts' }) });
    }

    const assets = { stylesheet: serveAsset(server, 'site.css', 'text/css'), script: serveAsset(server, 'site.js', 'text/javascript') };

    await server.register([auth, cache, {
        plugin: view,
        options: {
            relativeTo: HOME,
            path: 'views',
            partialsPath: 'views/partials',
            layout: true,
            errors: 'error',
            esi: true,
            context: { assets },
            helpers: { money: (amount: number) => euros.format(amount), day: (date: string) => days.format(new Date(date)) }
        }
    }]);

    server.auth.strategy('session', 'iron-cookie', {
        password,
        maxAge: '8h',
        redirectTo: '/login',
        cookie: { isSecure },
        revocation: { cache: redisUrl ? 'sessions' : undefined, subject: (user) => user.login }
    } satisfies IronCookieOptions);

    server.route([...publicRoutes, ...sessionRoutes, ...contractRoutes(new Contracts())]);
    return server;
}

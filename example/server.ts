import { Engine as Redis } from '@hapi/catbox-redis';
import Hapi from '@hapi/hapi';
import { plugin as scooter } from '@hapi/scooter';
import { plugin as blankie } from 'blankie';

import { auth, cache, view, type CacheOptions, type IronCookieOptions, type ViewOptions } from '../index';
import { HOME, serveAsset } from './assets';
import { contractRoutes } from './contract-routes';
import { Contracts } from './contracts';
import { SHARED_CSP } from './csp';
import { publicRoutes } from './public-routes';
import { sessionRoutes } from './session-routes';
import { varnishPurger } from './varnish';

export interface Config {
    port: number;
    password: string;
    redisUrl?: string;
    varnishUrl?: string;
    isSecure?: boolean;
}

const euros = new Intl.NumberFormat('en', { style: 'currency', currency: 'EUR', maximumFractionDigits: 0 });
const days = new Intl.DateTimeFormat('en-GB', { dateStyle: 'medium', timeZone: 'UTC' });

export async function createServer({
    port,
    password,
    redisUrl,
    varnishUrl,
    isSecure = false
}: Config): Promise<Hapi.Server> {
    const server = Hapi.server({
        host: '127.0.0.1',
        port,
        routes: {
            security: { hsts: false },

            // Joi spends memory on every bad item of a list, so hapi's default of 1 MB is too much for a form.
            payload: { maxBytes: 32_768 }
        }
    });
    const shared = redisUrl ? 'shared' : undefined;

    if (redisUrl) {
        // A write that is sent again after a reconnection could undo another server's purge.
        const options = { url: redisUrl, partition: 'contracts', autoResendUnfulfilledCommands: false };
        await server.cache.provision({ name: shared, engine: new Redis(options) });
    }

    const stylesheet = serveAsset(server, 'site.css', 'text/css');

    const cacheOptions: CacheOptions = {
        // Pages name the stylesheet by its content, so they are out of date when it changes.
        release: stylesheet,
        store: { cache: shared },
        onPurge: varnishUrl ? varnishPurger(varnishUrl) : undefined
    };

    const viewOptions: ViewOptions = {
        relativeTo: HOME,
        path: 'views',
        partialsPath: 'views/partials',
        layout: true,
        errors: 'error',
        asView: true,
        esi: true,
        context: { stylesheet },
        helpers: { money: (amount: number) => euros.format(amount), day: (date: string) => days.format(new Date(date)) }
    };

    await server.register([
        auth,
        { plugin: cache, options: cacheOptions },
        { plugin: view, options: viewOptions },
        scooter,
        { plugin: blankie, options: SHARED_CSP }
    ]);

    server.auth.strategy('session', 'iron-cookie', {
        password,
        maxAge: '8h',
        redirectTo: '/login',
        cookie: { isSecure },
        revocation: { cache: shared, subject: (user) => user.login }
    } satisfies IronCookieOptions);

    const contracts = new Contracts();
    server.route([...publicRoutes(contracts), ...sessionRoutes, ...contractRoutes(contracts)]);
    return server;
}

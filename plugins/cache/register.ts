import type { Request, Server } from '@hapi/hapi';
import Joi from 'joi';

import { within } from '../../lib/errors';
import { disableDefaultCacheControl } from '../../lib/hapi/internals';
import { statusOf } from '../../lib/hapi/responses';
import { isRead } from '../../lib/http/clients';
import { fields, token, validate, warnOfMilliseconds } from '../../lib/options';
import { bind, type RouteTable } from '../../lib/pipeline/route-options';
import { suiteOf } from '../../lib/pipeline/suite';
import { DURATION_FIELDS } from './policy/directives';
import { parsePolicy, withStore, type Declared } from './policy/policy';
import { applyPolicy, reportPolicy, warnOfManyTags } from './policy/resolve';
import { assertNoHapiCache, assertStorable } from './policy/store-settings';
import { checkPreconditions } from './preconditions';
import { purge, Writes } from './purge';
import { ResponseStore } from './store/store';
import { exchangeOf, wrapRoute } from './store/wrap-route';
import type { CacheOptions, CachePolicy } from './types';

const PLUGIN = 'Plugin cacheable';

interface Settings extends CacheOptions {
    tagHeader: string;
    store: { cache?: string; maxBytes: number };
}

const schema = fields({
    tagHeader: token
        .insensitive()
        .invalid('cache-control', 'cdn-cache-control', 'set-cookie', 'vary', 'etag')
        .default('Surrogate-Key'),
    release: Joi.string(),
    store: fields({
        cache: Joi.string(),
        maxBytes: Joi.number()
            .integer()
            .min(1)
            .default(64 * 1024 * 1024)
    }).default(),
    onPurge: Joi.function()
});

export async function register(server: Server, options: CacheOptions | undefined): Promise<void> {
    const settings = within(PLUGIN, () => validate<Settings>(schema, options));
    const { tagHeader, release, onPurge } = settings;
    const suite = suiteOf(server);
    const store = within(PLUGIN, () => new ResponseStore(server, settings.store));
    const writes: Writes = new Writes(store, (route) => withStore(routes.of(route)) !== undefined);
    const routes = bindPolicies(server, writes);
    const storedPolicyOf = (request: Request) => (isRead(request) ? withStore(routes.of(request.route)) : undefined);

    server.decorate('server', 'purge', (what: unknown) => purge(server, store, onPurge, what));

    Object.assign(suite, { release, tagHeader });
    suite.add(server, 'cache', {
        beforeHandler: (request) => {
            const policy = reportPolicy(request, routes.of(request.route));
            writes.beforeHandler(request);

            // The store asks for a read's version only when it has no answer.
            if (policy?.store && isRead(request)) {
                return wrapRoute(request, store, storedPolicyOf);
            }

            return policy && checkPreconditions(request, policy);
        },

        beforeResponse: (request, response) => {
            applyPolicy(request, response, routes.of(request.route));
            return writes.drop(request, statusOf(response));
        },

        afterExtensions: (request, response) => {
            exchangeOf(request)?.afterExtensions(response);
            return writes.dropAgain(request, statusOf(response));
        },

        exchangeOf,

        beforeSharing: (request) => {
            exchangeOf(request)?.finish();

            // An extension may have made hapi skip the earlier steps.
            reportPolicy(request, routes.of(request.route));
            void writes.drop(request, request.raw.res.statusCode);
        },

        afterSharing: (request) => {
            store.noteResponse(request);
            warnOfManyTags(request);
        }
    });

    server.events.on('response', (request) => {
        // A pipelined response that was still queued when its client left never closes.
        exchangeOf(request)?.miss?.release();
        writes.afterResponse(request);
    });

    // hapi connects its caches just before `onPreStart`, which a server that is only injected into never reaches.
    await store.marks.start();
    server.ext('onPreStart', () => store.marks.start());
}

function bindPolicies(server: Server, writes: Writes): RouteTable<Declared> {
    return bind(server, {
        name: 'cacheable',
        parse: (value, where) => {
            const declared = typeof value === 'function' ? (value as Declared) : parsePolicy(value);
            warnOfMilliseconds(server, where, value, DURATION_FIELDS);
            warnOfMilliseconds(server, `${where}: "cdn"`, (value as CachePolicy).cdn, DURATION_FIELDS);
            return declared;
        },
        compile: (declared, route) => {
            assertNoHapiCache(route);
            disableDefaultCacheControl(route);

            const stored = withStore(declared);
            if (stored) {
                assertStorable(server, route, stored.store);
                writes.addStoredRoute(route);
            }

            return declared;
        }
    });
}

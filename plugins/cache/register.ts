import type { Request, RequestRoute, Server } from '@hapi/hapi';
import Joi from 'joi';

import { within } from '../../lib/errors';
import { watchAnswers } from '../../lib/hapi/answers';
import { bind } from '../../lib/hapi/binding';
import { disableDefaultCacheControl } from '../../lib/hapi/internals';
import type { RouteTable } from '../../lib/hapi/routes';
import { isRead } from '../../lib/http/methods';
import { warnOfMilliseconds } from '../../lib/options/milliseconds';
import { fields, token, validate } from '../../lib/options/schema';
import { suiteOf } from '../../lib/suite';
import { checkPreconditions } from './conditional/preconditions';
import { DURATION_FIELDS } from './policy/directives';
import { assertNoHapiCache, assertVisitable, parseDeclared, type Declared, type Policy } from './policy/policy';
import { reportPolicy, resolvePolicy } from './policy/resolve';
import { tagLimitWatcher } from './policy/tags';
import { purge } from './purge';
import { addStoreSteps } from './store/steps';
import { ResponseStore } from './store/store';
import type { CacheOptions, CachePolicy } from './types';

const PLUGIN = 'Plugin cacheable';

interface Settings extends CacheOptions {
    tagHeader: string;
    store: { cache?: string; maxBytes: number };
}

const schema = fields({
    tagHeader: token.insensitive().invalid('cache-control', 'cdn-cache-control', 'set-cookie', 'vary', 'etag').default('Surrogate-Key'),
    release: Joi.string(),
    store: fields({ cache: Joi.string(), maxBytes: Joi.number().integer().min(1).default(64 * 1024 * 1024) }).default(),
    onPurge: Joi.function()
});

export function register(server: Server, options: CacheOptions | undefined): void {
    const { tagHeader, release = '', store: storeOptions, onPurge } = within(PLUGIN, () => validate<Settings>(schema, options));
    const suite = Object.assign(suiteOf(server), { tagHeader, release });
    const store = within(PLUGIN, () => new ResponseStore(server, storeOptions));
    let isStoreInUse = false;

    const routes: RouteTable<Declared> = bind(server, {
        name: 'cacheable',
        parse: (value, where) => {
            const declared = parseDeclared(value);
            warnOfMilliseconds(server, where, value, DURATION_FIELDS);
            warnOfMilliseconds(server, `${where}: "cdn"`, (value as CachePolicy).cdn, DURATION_FIELDS);
            return declared;
        },
        compile: (declared, route) => {
            assertNoHapiCache(route);
            disableDefaultCacheControl(route);
            if (typeof declared === 'object' && declared.storeLife) {
                useStore(route, declared);
            }

            return declared;
        }
    });

    const useStore = (route: RequestRoute, policy: Policy) => {
        assertVisitable(server, route, policy);
        watchAnswers(route);
        if (!isStoreInUse) {
            isStoreInUse = true;
            addStoreSteps(server, store, routes);
        }
    };

    const report = (request: Request) => reportPolicy(request, routes.of(request.route));

    server.decorate('server', 'purge', (tags: unknown) => purge(store, onPurge, tags));

    suite.lifecycle
        .beforeHandler(server, (request) => {
            // The store asks for a read's version only when it has no answer.
            const policy = report(request);
            return policy && !(policy.storeLife && isRead(request)) ? checkPreconditions(request, policy) : undefined;
        })
        .beforeResponse(server, ['view:entity'])
        .add('response', 'cache:policy', (request, response) => resolvePolicy(request, response, routes.of(request.route)))
        .add('headers', 'cache:report', report)
        .add('headers', 'cache:tag-limit', tagLimitWatcher(server));
}

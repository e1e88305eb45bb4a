import type { Server } from '@hapi/hapi';
import Joi from 'joi';

import { within } from '../../lib/errors';
import { bind } from '../../lib/hapi/binding';
import { disableDefaultCacheControl } from '../../lib/hapi/internals';
import { warnOfMilliseconds } from '../../lib/options/milliseconds';
import { fields, token, validate } from '../../lib/options/schema';
import { suiteOf } from '../../lib/suite';
import { checkPreconditions } from './conditional/preconditions';
import { DURATION_FIELDS } from './policy/directives';
import { assertNoHapiCache, hasEarlyValidators, parseDeclared } from './policy/policy';
import { reportPolicy, resolvePolicy } from './policy/resolve';
import type { CacheOptions, CachePolicy } from './types';

const schema = fields({
    tagHeader: token.insensitive().invalid('cache-control', 'cdn-cache-control', 'set-cookie', 'vary', 'etag').default('Surrogate-Key'),
    release: Joi.string()
});

export function register(server: Server, options: CacheOptions | undefined): void {
    const { tagHeader, release = '' } = within('Plugin cacheable', () => validate<CacheOptions & { tagHeader: string }>(schema, options));
    const suite = Object.assign(suiteOf(server), { tagHeader, release });

    const routes = bind(server, {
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
            return declared;
        }
    });

    suite.lifecycle
        .beforeHandler(server, (request) => {
            const policy = reportPolicy(request, routes.of(request.route));
            return policy && hasEarlyValidators(policy) ? checkPreconditions(request, policy) : undefined;
        })
        .beforeResponse(server, ['view:entity'])
        .add('response', 'cache:policy', (request, response) => resolvePolicy(request, response, routes.of(request.route)))
        .add('headers', 'cache:report', (request) => void reportPolicy(request, routes.of(request.route)));
}

import type { Request, Server } from '@hapi/hapi';

import { bind } from '../../lib/binding';
import { within } from '../../lib/errors';
import { factsOf } from '../../lib/facts';
import { disableDefaultCacheControl } from '../../lib/hapi-internals';
import { isError, lifecycleOf } from '../../lib/lifecycle';
import { fields, token, validate } from '../../lib/options';
import { sendCacheControl } from './control';
import { assertNoHapiCache, hasEarlyValidators, parseDeclared } from './policy';
import { checkPreconditions } from './preconditions';
import { policyOf, resolvePolicy } from './resolve';
import { tagSender } from './tags';
import type { CacheOptions } from './types';
import { addValidators, trimNotModified } from './validators';

const schema = fields({
    tagHeader: token.insensitive().invalid('cache-control', 'cdn-cache-control', 'set-cookie', 'vary', 'etag').default('Surrogate-Key')
});

export function register(server: Server, options: CacheOptions | undefined): void {
    const { tagHeader } = within('Plugin cacheable', () => validate<Required<CacheOptions>>(schema, options));
    const sendTags = tagSender(tagHeader);

    const routes = bind(server, {
        name: 'cacheable',
        parse: parseDeclared,
        compile: (declared, route) => {
            assertNoHapiCache(route);
            disableDefaultCacheControl(route);
            return declared;
        }
    });

    const policyFor = (request: Request) => {
        const declared = routes.of(request.route);
        return declared && policyOf(request, declared);
    };

    lifecycleOf(server)
        .add('beforeHandler', 'cache:preconditions', (request) => {
            const policy = policyFor(request);
            return policy && hasEarlyValidators(policy) ? checkPreconditions(request, policy) : undefined;
        })
        .add('afterHandler', 'cache:policy', (request, response) => {
            const declared = routes.of(request.route);
            if (declared) {
                factsOf(request).hasPolicy = true;
                resolvePolicy(request, response, declared);
            }
        })
        .add('afterHandler', 'cache:validators', (request, response) => {
            const policy = policyFor(request);
            if (policy && !isError(response)) {
                addValidators(request, response, policy);
            }
        })
        .add('beforeHeaders', 'cache:control', (request) => {
            const declared = routes.of(request.route);
            if (declared) {
                sendCacheControl(request, policyOf(request, declared));
                trimNotModified(request);
            }
        })
        .add('beforeHeaders', 'cache:tags', sendTags);
}

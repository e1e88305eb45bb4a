// Finds the policy and the tags of one response.

import type { Request, ResponseObject } from '@hapi/hapi';

import { CodedError, logError, logWarning, within } from '../../../lib/errors';
import { describeRoute } from '../../../lib/hapi/requests';
import { statusOf, type Response } from '../../../lib/hapi/responses';
import { isRead } from '../../../lib/http/clients';
import { syncResult } from '../../../lib/options';
import { pluginsOf } from '../../../lib/pipeline/steps';
import { decisionOf } from '../../../lib/response/sharing';
import { recordOf } from '../record';
import { parseReturned, type Declared, type Policy } from './policy';

/** Tells the other plugins that the route is bound. Gives its policy, if that is known without calling a function. */
export function reportPolicy(request: Request, declared: Declared | undefined): Policy | undefined {
    const record = declared && recordOf(request);
    return record && typeof declared === 'object' ? (record.policy = declared) : undefined;
}

/** Calls the policy and tags functions, once for each response, while `request.response` still holds the handler's entity. */
export function applyPolicy(request: Request, response: Response, declared: Declared | undefined): void {
    reportPolicy(request, declared);

    const record = declared && isRead(request) ? recordOf(request) : undefined;
    if (!record || record.appliedTo === response) {
        return;
    }

    const status = statusOf(response);
    record.appliedTo = response;

    try {
        if (typeof declared === 'function') {
            record.policy = null;
            record.policy = within(`${describeRoute(request.route)}: plugins.cacheable`, () =>
                parseReturned(declared(request))
            );
        }

        // An answer from the store has brought its tags along.
        if (record.policy?.statuses.has(status) && !record.storedInputs) {
            record.tags = tagsOf(request, record.policy, response);
        }
    } catch (err) {
        if (status < 300) {
            throw err;
        }

        // A function written for the entity must not turn a 404, a 304 or a login redirect into a 500.
        logError(request, err);
    }
}

function tagsOf(request: Request, { tags }: Policy, response: Response): readonly string[] | undefined {
    if (typeof tags !== 'function') {
        return tags;
    }

    pluginsOf(request)
        .cache?.exchangeOf(request)
        ?.miss?.beforeTagsFunction(response as ResponseObject);

    // A 304 has no entity for the function. Without tags, it leaves those of the client's copy in force.
    return statusOf(response) === 304
        ? undefined
        : toTags(syncResult(tags(request), 'The tags function must not be async'));
}

/** A tag from a function may hold users' text, so what would split it or the header is percent-encoded. */
export function toTags(result: unknown): string[] {
    const tags: unknown[] = [result].flat();
    if (!tags.every((tag) => typeof tag === 'string')) {
        throw new CodedError(
            'IRONBOUND_INVALID_RESULT',
            'The tags function must return a string or an array of strings'
        );
    }

    return tags.filter(Boolean).map((tag) => tag.replace(/[^!-+\--~]+/g, percentEncode));
}

function percentEncode(text: string): string {
    return Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&');
}

/** What CloudFront keeps of a response's tags, which is the least among the CDNs in docs/deploy.md. */
const MAX_TAGS = 50;

const warned = new WeakSet<object>();

/** Warns, once for each route, of a response with more tags than a CDN may keep. All are still sent, as Varnish keeps more. */
export function warnOfManyTags(request: Request): void {
    const { route, server } = request;
    const { tags } = decisionOf(request);
    if (tags.length > MAX_TAGS && !warned.has(route.settings.plugins as object)) {
        warned.add(route.settings.plugins as object);
        const risk = `A CDN may keep only ${MAX_TAGS}, and a purge by another would miss it.`;
        logWarning(server, `${describeRoute(route)}: a response has ${tags.length} tags. ${risk}`);
    }
}

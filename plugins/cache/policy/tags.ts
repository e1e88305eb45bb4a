import type { Request, Server } from '@hapi/hapi';

import { CodedError, logWarning } from '../../../lib/errors';
import { describeRoute } from '../../../lib/hapi/routes';
import { decisionOf } from '../../../lib/sharing/send';

/** What CloudFront keeps of a response's tags, which is the least among the CDNs in docs/deploy.md. */
const MAX_TAGS = 50;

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

/** Warns, once for each route, of a response with more tags than a CDN may keep. All are still sent, as Varnish keeps more. */
export function tagLimitWatcher(server: Server): (request: Request) => void {
    const warned = new WeakSet<object>();

    return (request) => {
        const { tags } = decisionOf(request);
        if (tags.length > MAX_TAGS && !warned.has(request.route.settings.plugins as object)) {
            warned.add(request.route.settings.plugins as object);
            const risk = `A CDN may keep only ${MAX_TAGS}, and a purge by another would miss it.`;
            logWarning(server, `${describeRoute(request.route)}: a response has ${tags.length} tags. ${risk}`);
        }
    };
}

import type { Request } from '@hapi/hapi';

import type { FlashSource } from '../../../lib/request/server-facts';
import { findRecord, recordOf } from '../record';
import type { Registry } from '../registry';
import type { Flash } from './flash';

/** How the other plugins get at flash messages. A page shows those of every strategy. */
export function flashSource(registry: Registry): FlashSource {
    const waiting = (request: Request): Flash[] => {
        const mayHaveMessages =
            request.raw.req.headers.cookie?.includes('.flash') === true || findRecord(request)?.usesFlash;
        if (!mayHaveMessages) {
            return [];
        }

        const record = recordOf(request);
        return registry
            .all()
            .map((strategy) => record.flashOf(record.sessionOf(strategy)))
            .filter((flash) => flash.isWaiting);
    };

    return {
        isWaiting: (request) => waiting(request).length > 0,
        take: async (request) => (await Promise.all(waiting(request).map((flash) => flash.take('page')))).flat()
    };
}

import { CodedError } from '../../lib/errors';
import { storeUnavailable } from '../../lib/stores/breaker';
import { toTags } from './policy/tags';
import type { ResponseStore } from './store/store';
import type { CacheOptions } from './types';

/** `server.purge()`. The store goes first, so that a proxy which is told next cannot fetch the old response from it. */
export async function purge(store: ResponseStore, onPurge: CacheOptions['onPurge'], given: unknown): Promise<void> {
    const list: unknown[] = [given].flat();
    if (!list.every((tag) => typeof tag === 'string' && tag !== '')) {
        throw new CodedError('IRONBOUND_INVALID_OPTION', 'server.purge() takes a tag or a list of tags');
    }

    const tags = [...new Set(toTags(list))];
    if (tags.length === 0) {
        return;
    }

    try {
        await store.shelf.purge(tags);
    }
    catch (err) {
        throw storeUnavailable('response', err);
    }
    finally {
        await onPurge?.(tags);
    }
}

// `server.purge()`.

import type { Server } from '@hapi/hapi';

import { CodedError } from '../../lib/errors';
import { storeUnavailable } from '../../lib/hapi/cache';
import { DAY } from '../../lib/options';
import { toTags } from './policy/resolve';
import { pathMark, prefixMark, tagMark } from './store/mark-ids';
import type { ResponseStore } from './store/store';
import type { CacheOptions, PurgePlace } from './types';

/** The store goes first, so that a proxy which is told next cannot fetch the old response from it. */
export async function purge(
    server: Server,
    store: ResponseStore,
    onPurge: CacheOptions['onPurge'],
    given: unknown
): Promise<void> {
    const isPlace = typeof given === 'object' && given !== null && !Array.isArray(given);
    const place = isPlace ? checkPlace(given) : undefined;
    const tags = isPlace ? [] : checkTags(given);
    if (!place && tags.length === 0) {
        return;
    }

    try {
        await store.marks.purge(place ? [placeMark(server, place)] : tags.map(tagMark), DAY);
    } catch (err) {
        throw storeUnavailable('response', err);
    } finally {
        await (place ? onPurge?.(tags, place) : onPurge?.(tags));
    }
}

function placeMark(server: Server, { path, prefix }: PurgePlace): string {
    return path === undefined ? prefixMark(server, prefix) : pathMark(server, path);
}

function checkTags(given: unknown): string[] {
    const list: unknown[] = [given].flat();
    if (!list.every((tag) => typeof tag === 'string' && tag !== '')) {
        throw new CodedError('IRONBOUND_INVALID_OPTION', 'server.purge() takes a tag or a list of tags');
    }

    return [...new Set(toTags(list))];
}

function checkPlace(given: object): PurgePlace {
    const [[name, value] = [], ...others] = Object.entries(given) as [string, unknown][];
    if (others.length > 0 || (name !== 'path' && name !== 'prefix')) {
        throw new CodedError('IRONBOUND_INVALID_OPTION', 'server.purge() takes tags, { path } or { prefix }');
    }

    if (typeof value !== 'string' || !/^\/[^?#\p{Cc}]*$/u.test(value)) {
        throw new CodedError(
            'IRONBOUND_INVALID_OPTION',
            `server.purge(): "${name}" must start with /, and have no host, query or #`
        );
    }

    return given as PurgePlace;
}

// What code that a hit skips has done to its request. A change inside an object that was there before does not show.

import type { Request, ResponseObject } from '@hapi/hapi';

import { ownValues } from '../../../lib/copy';
import { cookieOrders, entityOptionsOf } from '../../../lib/hapi/internals';

export type Snapshot = ReturnType<typeof snapshotOf>;
type Owner = keyof Snapshot['values'];

export function snapshotOf(request: Request) {
    return {
        cookies: cookieOrders(request),
        entityOptions: entityOptionsOf(request),
        values: {
            request: ownValues(request),
            'request.headers': ownValues(request.headers),
            'request.app': ownValues(request.app),
            'request.plugins': ownValues(request.plugins),
            'request.pre': ownValues(request.pre),
            'request.raw.res': asText(request.raw.res.getHeaders()),
            'response.headers': asText((request.response as ResponseObject | null)?.headers)
        }
    };
}

/** Node and hapi append to a header's list in place. */
function asText(headers: object = {}): Map<PropertyKey, unknown> {
    return new Map(Object.entries(headers).map(([name, value]) => [name, String(value)]));
}

/** The names of the owner's values that were added, replaced or deleted. */
export function changesIn(owner: Owner, before: Snapshot, now: Snapshot): string[] {
    const earlier = before.values[owner];
    const later = now.values[owner];
    const names = [...later.keys(), ...earlier.keys()].filter((name) => !Object.is(earlier.get(name), later.get(name)));

    // hapi itself changes the request's private properties.
    return names.map(String).filter((name) => !(owner === 'request' && name.startsWith('_') && earlier.has(name)));
}

/** The same as paths, such as `request.app.user`. */
export function changedPlaces(before: Snapshot, now: Snapshot, owners = Object.keys(now.values) as Owner[]): string[] {
    return owners.flatMap((owner) => changesIn(owner, before, now).map((name) => `${owner}.${name}`));
}

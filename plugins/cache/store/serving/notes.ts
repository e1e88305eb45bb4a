// Values that a handler or a `pre` method leaves on the request or the response, for extensions to read.

import type { Request, ResponseObject } from '@hapi/hapi';

import { copyOf, openCopy, ownValues } from '../../../../lib/body/copy';
import type { Answer, NotePlace } from '../entries/entry';

type Values = Readonly<Record<string, unknown>>;

const ON_REQUEST = ['request', 'request.app', 'request.plugins', 'request.pre'] as const;

/** The request's values by place, as they were before the methods that a hit skips. */
export type EarlierValues = ReadonlyMap<NotePlace, Values>;

export function earlierValues(request: Request): EarlierValues {
    return new Map(ON_REQUEST.map((place) => [place, ownValues(ownerOf(place, request))]));
}

/** What is new or has been replaced. A change inside an object that was there before does not show. */
export function recordNotes(request: Request, response: ResponseObject, earlier: EarlierValues): Answer['notes'] {
    return [...ON_REQUEST, 'response.app' as const, 'response.plugins' as const].flatMap((place) => {
        const before = earlier.get(place) ?? {};

        // The request's older properties are hapi's own.
        const isLeft = ([name, value]: [string, unknown]) =>
            place === 'request' ? !Object.hasOwn(before, name) : value !== before[name];
        const left = Object.entries(ownValues(ownerOf(place, request, response))).filter(isLeft);
        return left.map(([name, value]) => [place, name, copyOf(value)] as const);
    });
}

/** A value is opened only if an extension reads it. */
export function restoreNotes(request: Request, response: ResponseObject, notes: Answer['notes']): void {
    for (const [place, name, copy] of notes) {
        const owner = ownerOf(place, request, response);
        const set = (value: unknown) => {
            Object.defineProperty(owner, name, { value, writable: true });
            return value;
        };

        Object.defineProperty(owner, name, {
            configurable: true,
            enumerable: true,
            get: () => set(openCopy(copy)),
            set
        });
    }
}

function ownerOf(place: NotePlace, request: Request, response?: ResponseObject): object {
    const [root, field] = place.split('.');
    const owner = (root === 'request' ? request : response) as unknown as Record<string, object>;
    return field ? (owner[field] as object) : owner;
}

// A response whose `source` is made only if somebody reads it. On a hit in the store, mostly nobody does.

import type { Request, ResponseObject } from '@hapi/hapi';

import { isBeingMarshalled, replaceSource } from './internals';

/** Stands for a source that has not been made. hapi takes it for an entity, as every deferred source is. */
const UNREAD = Object.freeze({});

const DEFERRED = Symbol('ironbound deferred source');

interface Deferred {
    make: (() => unknown) | undefined;
    value: unknown;

    /** hapi reads the source once before it calls `marshal`, and drops what it got. No other reader ever gets `UNREAD`. */
    isReadByHapi?: true;
}

type Holder = ResponseObject & { [DEFERRED]: Deferred };

/** An own property, as on any response: an extension may ask `Object.hasOwn` or lodash's `has` before it redacts. */
const source = {
    enumerable: true,
    configurable: true,

    get(this: Holder): unknown {
        const deferred = this[DEFERRED];
        if (!deferred.isReadByHapi && isBeingMarshalled(this)) {
            deferred.isReadByHapi = true;
        } else if (deferred.make) {
            deferred.value = deferred.make();
            deferred.make = undefined;
        }

        return deferred.value;
    },

    set(this: Holder, value: unknown): void {
        this[DEFERRED].make = undefined;
        this[DEFERRED].value = value;
    }
};

/** `isBodyReady` says whether the body steps can do without the source. They then get a stand-in for it. */
export function deferredResponse(
    request: Request,
    variety: string,
    make: () => unknown,
    isBodyReady: (response: ResponseObject) => boolean
): ResponseObject {
    const marshal = (sent: ResponseObject) => (isUnread(sent) && isBodyReady(sent) ? UNREAD : sent.source);
    const ordinary = request.generateResponse(UNREAD, { variety, marshal } as object);
    const response = Object.create(Object.getPrototypeOf(ordinary) as object, { source }) as Holder;
    response[DEFERRED] = { make, value: UNREAD };
    Object.assign(response, ordinary);
    response[DEFERRED].make = make;
    return response;
}

export function isStandIn(value: unknown): boolean {
    return value === UNREAD;
}

/** Makes a response a view, whose body has no need of its source. An ordinary response gets the source at once. */
export function deferView(response: ResponseObject, make: () => unknown): void {
    replaceSource(response, DEFERRED in response ? UNREAD : make(), 'view');
    if (DEFERRED in response) {
        (response as Holder)[DEFERRED].make = make;
    }
}

/** Whether the source is deferred, and nobody has read or replaced it. */
export function isUnread(response: ResponseObject): boolean {
    return (response as Partial<Holder>)[DEFERRED]?.make !== undefined;
}

/** What the source is, without making it. */
export function sourceKind(response: ResponseObject): 'none' | 'text' | 'data' {
    const value = isUnread(response) ? UNREAD : response.source;
    return value === null ? 'none' : typeof value === 'string' ? 'text' : 'data';
}

/** A way to the present source that does not make it yet, and that outlasts a change of the response's. */
export function holdSource(response: ResponseObject): () => unknown {
    const { make } = (response as Partial<Holder>)[DEFERRED] ?? {};
    const held = make ? undefined : response.source;
    return make ?? (() => held);
}

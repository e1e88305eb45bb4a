// Records what a handler gives, exactly or not at all. hit.ts gives it again.

import type { Request, ResponseObject } from '@hapi/hapi';

import { copyOf, ENTITY_BUDGET, ownValues, type Copy, type Refusal } from '../../../lib/copy';
import { cookieOrders, entityOptionsOf, isTakeover } from '../../../lib/hapi/internals';
import { splitVary } from '../../../lib/http/vary';

/** For each `pre` result. Past it the `pre` methods run on a hit too, which costs less than a large copy in every entry. */
const PRE_BUDGET = 256 * 1024;

/** RFC 9111 section 3.1: they describe one response's way to the client, as do the headers that Connection names. */
const NOT_KEPT =
    /^(?:age|cache-status|connection|keep-alive|te|transfer-encoding|upgrade|proxy-(?:auth.*|connection))$/i;

type Values = Readonly<Record<string, unknown>>;
type HeaderValues = Readonly<Record<string, string | number | string[]>>;

/** What a handler gave, before any extension saw it. */
export interface Answer {
    /** Undefined if the handler left the status to hapi. */
    readonly status: number | undefined;
    readonly isTakeover: boolean;
    readonly variety: string;

    /** A source that is null, text, or a Buffer as Latin-1 text. Any other is in `copy`. */
    readonly text: string | null;
    readonly copy: Copy | undefined;
    readonly headers: HeaderValues;

    /** Those that it set on the raw response. */
    readonly rawHeaders: HeaderValues;

    /** What it passed to `h.entity()`. */
    readonly entityOptions: object | undefined;

    /** hapi's `response.settings`, without `stringify`. */
    readonly settings: object;

    /** `response.app`, `response.plugins` and `response.settings.stringify`, unless all are empty. */
    readonly extras: Copy | undefined;

    /** By name, what the skipped `pre` methods assigned. Undefined if they must run on a hit too. */
    readonly pre: ReadonlyMap<string, Copy> | undefined;
}

/** A request as it was before some of its route's methods ran. */
export interface Snapshot {
    readonly rawHeaders: Values;
    readonly cookies: readonly object[];
    readonly entityOptions: object | null;
    readonly values: Readonly<Record<string, Values>>;
}

export function snapshotOf(request: Request): Snapshot {
    return {
        rawHeaders: request.raw.res.getHeaders(),
        cookies: cookieOrders(request),
        entityOptions: entityOptionsOf(request),
        values: {
            request: ownValues(request),
            'request.app': ownValues(request.app),
            'request.plugins': ownValues(request.plugins),
            'request.pre': ownValues(request.pre)
        }
    };
}

/** `atLookup` is from before the `pre` methods that a hit may skip, and `atHandler` from after them. */
export function recordAnswer(
    request: Request,
    response: ResponseObject,
    atLookup: Snapshot,
    atHandler: Snapshot
): Answer | Refusal {
    const { variety, source, statusCode, app, plugins } = response;
    if (variety === 'stream') {
        return { reason: 'stream' };
    }

    const now = snapshotOf(request);
    const pre = copyPre(request, atLookup, atHandler);
    const before = pre ? atLookup : atHandler;

    const rawHeaders = Object.fromEntries(
        changed(before.rawHeaders, now.rawHeaders).map((name) => [name, now.rawHeaders[name]])
    );
    const names = Object.keys({ ...response.headers, ...rawHeaders }).map((name) => name.toLowerCase());
    if (names.includes('set-cookie') || now.cookies.some((order) => !before.cookies.includes(order))) {
        return { reason: 'set-cookie' };
    }

    const place =
        firstChange(before, now, ['request', 'request.app', 'request.plugins']) ??
        firstChange(atHandler, now, ['request.pre']);
    if (place) {
        return { reason: 'left-on-request', place };
    }

    const { stringify, ...settings } = response.settings;
    const hasExtras = stringify || Reflect.ownKeys(app).length + Reflect.ownKeys(plugins).length > 0;
    const extras = hasExtras
        ? copyOf({ response: { app, plugins, settings: { stringify } } }, ENTITY_BUDGET)
        : undefined;
    if (typeof extras === 'object') {
        return extras;
    }

    const isText = source === null || typeof source === 'string' || Buffer.isBuffer(source);
    if (isText && (source?.length ?? 0) > ENTITY_BUDGET) {
        return { reason: 'too-large' };
    }

    const copy = isText ? undefined : copyOf(withoutEngine(response), ENTITY_BUDGET);
    if (typeof copy === 'object') {
        return copy;
    }

    const hopByHop = splitVary(
        `${String(response.headers.connection)},${String(now.rawHeaders.connection)}`.toLowerCase()
    );
    return {
        status: statusCode ?? undefined,
        isTakeover: isTakeover(response),
        variety,
        text: isText ? source && source.toString('latin1') : null,
        copy,
        headers: toHeaderValues(response.headers, hopByHop),
        rawHeaders: toHeaderValues(rawHeaders, hopByHop),
        entityOptions:
            now.entityOptions === before.entityOptions ? undefined : toEntityOptions(now.entityOptions as object),
        settings,
        extras,
        pre
    };
}

/** Undefined if a hit could not give extensions just what the `pre` methods did. */
function copyPre(request: Request, atLookup: Snapshot, atHandler: Snapshot): Answer['pre'] {
    const copies = new Map<string, Copy>();

    for (const name of changed(atLookup.values['request.pre'], atHandler.values['request.pre'])) {
        const value: unknown = request.pre[name];
        const response = request.preResponses[name] as Partial<ResponseObject> | undefined;
        const isBare = response?.statusCode === 200 && Object.keys(response.headers as object).length === 0;

        const copy = isBare && response.source === value && copyOf(value, PRE_BUDGET);
        if (typeof copy !== 'string') {
            return undefined;
        }

        copies.set(name, copy);
    }

    return copies;
}

/** The first value that was added, replaced or deleted. A change inside an object that was there before does not show. */
function firstChange(before: Snapshot, now: Snapshot, places: readonly string[]): string | undefined {
    for (const place of places) {
        const earlier = before.values[place] as Values;

        // hapi itself changes the request's private properties.
        const isHapis = (name: string) => place === 'request' && name.startsWith('_') && name in earlier;
        const name = changed(earlier, now.values[place]).find((each) => !isHapis(each));
        if (name !== undefined) {
            return `${place}.${name}`;
        }
    }

    return undefined;
}

function changed(before: Values = {}, now: Values = {}): string[] {
    const isChanged = (name: string) => !Object.is(before[name], now[name]);
    return [...Object.keys(now).filter(isChanged), ...Object.keys(before).filter((name) => !(name in now))];
}

/** Of a view, only what the handler passed. */
function withoutEngine({ variety, source }: ResponseObject): unknown {
    if ((variety as string) !== 'view') {
        return source;
    }

    const { template, context, options } = source as Values;
    return { template, context, options, compiled: { settings: {} } };
}

function toEntityOptions({ vary, ...validators }: { vary?: boolean }): object {
    return { ...toHeaderValues(validators, []), vary };
}

/** Each value as Node would write it. A URL or a Date would not survive as itself. */
function toHeaderValues(headers: object, hopByHop: readonly string[]): HeaderValues {
    const isKept = (name: string) => !NOT_KEPT.test(name) && !hopByHop.includes(name.toLowerCase());
    const toValue = (value: unknown) =>
        Array.isArray(value) ? value.map(String) : typeof value === 'number' ? value : String(value);

    const kept = Object.entries(headers).filter(([name, value]) => value !== undefined && isKept(name));
    return Object.fromEntries(kept.map(([name, value]) => [name, toValue(value)]));
}

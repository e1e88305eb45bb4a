// Records what a handler gives, exactly or not at all. hit.ts gives it again.

import type { Request, ResponseObject } from '@hapi/hapi';

import { asPlain, copyOf, type Copy, type Plain, type Refusal } from '../../../lib/copy';
import { processorOf, isTakeover } from '../../../lib/hapi/internals';
import { splitVary } from '../../../lib/http/cache-control';
import { NOTES } from '../../../lib/request/state';
import { changedPlaces, changesIn, snapshotOf, type Snapshot } from './snapshot';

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

    /** A source that is null, text, or a Buffer as Latin-1 text. Undefined for any other, which is the entity in `copy`. */
    readonly text: string | null | undefined;

    /** Opens to `Copied`. */
    readonly copy: Copy;
    readonly headers: HeaderValues;

    /** Those that it set on the raw response. */
    readonly rawHeaders: HeaderValues;

    /** What it passed to `h.entity()`. */
    readonly entityOptions: object | undefined;

    /** hapi's `response.settings`. */
    readonly settings: ResponseObject['settings'];

    /** `response.app` or `response.plugins` holds something. */
    readonly hasValues: boolean;

    /** The names that the skipped `pre` methods assigned. Undefined if they must run on a hit too. */
    readonly pre: readonly string[] | undefined;
}

/** The entity, `response.app` and `response.plugins`, and what each of the names in `Answer.pre` holds. */
export type Copied = [entity: unknown, values: { response: Values }, ...pre: unknown[]];

/** An answer, with what only its own miss needs: the source as the handler gave it, and the values on its response. */
export interface Recorded {
    readonly answer: Answer;
    readonly source: Plain;
    readonly values: Plain;
}

/** `atLookup` is from before the `pre` methods that a hit may skip, and `atHandler` from after them. */
export function recordAnswer(
    request: Request,
    response: ResponseObject,
    atLookup: Snapshot,
    atHandler: Snapshot
): Recorded | Refusal {
    const { variety, source, statusCode, app, plugins, settings } = response;
    if (['stream', 'file'].includes(variety)) {
        return { reason: 'stream' };
    }

    // A hit would skip a response's own functions. Only of a view's do we know what they do.
    const unknown = variety === 'plain' || variety === 'buffer' ? processorOf(response) : 'variety';
    if (unknown && (variety as string) !== 'view') {
        return { reason: 'opaque-entity', place: unknown };
    }

    const now = snapshotOf(request);
    const assigned = changesIn('request.pre', atLookup, atHandler);
    const results = assigned.map((name) => plainResult(request, name));
    const pre = results.every(Boolean) ? assigned : undefined;
    const before = pre ? atLookup : atHandler;

    const rawNames = changesIn('request.raw.res', before, now);
    const rawHeaders = Object.entries(request.raw.res.getHeaders()).filter(([name]) => rawNames.includes(name));
    const headers = Object.entries(response.headers);
    const hasCookieHeader = [...headers, ...rawHeaders].some(([name]) => name.toLowerCase() === 'set-cookie');
    if (hasCookieHeader || now.cookies.some((order) => !before.cookies.includes(order))) {
        return { reason: 'set-cookie' };
    }

    // Only `pre` methods may write to `request.pre`. A raw header that an extension had set may be this visitor's own.
    const blank = request.generateResponse(null);
    const added = Reflect.ownKeys(response).filter((name) => name !== NOTES && !Object.hasOwn(blank, name));
    const [place] = [
        ...changedPlaces(before, now, ['request', 'request.headers', 'request.app', 'request.plugins']),
        ...changedPlaces(atHandler, now, ['request.pre']),
        ...rawNames.flatMap((name) => (before.values['request.raw.res'].has(name) ? `request.raw.res.${name}` : [])),
        ...added.map((name) => `response.${String(name)}`)
    ];
    if (place) {
        return { reason: 'left-on-request', place };
    }

    const { stringify } = settings;
    const plain = asPlain(withoutEngine(response));
    const values = asPlain({ response: { app, plugins, settings: { stringify } } });
    if (plain.reason || values.reason) {
        return (plain.reason ? plain : values) as Refusal;
    }

    const isText = source === null || typeof source === 'string' || Buffer.isBuffer(source);
    const copy = copyOf(isText ? (asPlain(null) as Plain) : plain, values, ...(pre ? (results as Plain[]) : []));
    if (!copy) {
        return { reason: 'opaque-entity' };
    }

    const hopByHop = splitVary(
        [response.headers.connection, request.raw.res.getHeader('connection')].join().toLowerCase()
    );

    const answer = {
        status: statusCode ?? undefined,
        isTakeover: isTakeover(response),
        variety,
        text: isText ? source && source.toString('latin1') : undefined,
        copy,
        headers: toHeaderValues(headers, hopByHop),
        rawHeaders: toHeaderValues(rawHeaders, hopByHop),
        entityOptions:
            now.entityOptions === before.entityOptions ? undefined : toEntityOptions(now.entityOptions as object),
        settings: Object.assign({}, settings, { stringify: stringify && { ...stringify } }),
        hasValues: Object.keys(app).length + Object.keys(plugins).length > 0,
        pre
    };

    return { answer, source: plain, values };
}

/** Undefined unless a hit could give extensions just what a `pre` method did, in `request.pre` and in `request.preResponses`. */
function plainResult({ pre, preResponses }: Request, name: string): Plain | undefined {
    const response = preResponses[name] as Partial<ResponseObject> | undefined;
    const isBare = response?.statusCode === 200 && Object.keys(response.headers as object).length === 0;
    const plain = isBare && response.source === pre[name] ? asPlain(pre[name], PRE_BUDGET) : undefined;
    return plain?.reason ? undefined : plain;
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
    return { ...toHeaderValues(Object.entries(validators), []), vary };
}

/** Each value as Node would write it. A URL or a Date would not survive as itself. */
function toHeaderValues(headers: [string, unknown][], hopByHop: readonly string[]): HeaderValues {
    const isKept = (name: string) => !NOT_KEPT.test(name) && !hopByHop.includes(name.toLowerCase());
    const toValue = (value: unknown) =>
        Array.isArray(value) ? value.map(String) : typeof value === 'number' ? value : String(value);

    const kept = headers.filter(([name, value]) => value !== undefined && isKept(name));
    return Object.fromEntries(kept.map(([name, value]) => [name, toValue(value)]));
}

// Makes an entry of a response that is on its way out, or says in a word why it cannot be kept.

import { Stream } from 'node:stream';
import { gzipSync } from 'node:zlib';

import type { Request, ResponseObject } from '@hapi/hapi';

import { digest } from '../../../lib/digest';
import { contentTypeOf, encodingOf, isEncoded } from '../../../lib/hapi/responses';
import { nonceHeaders } from '../../../lib/http/csp';
import type { Body } from '../../../lib/representation/body';
import { isCompressible, zlibOptions } from '../../../lib/representation/compress';
import { decide, type Decision, type Evidence } from '../../../lib/sharing/decide';
import { gatherEvidence } from '../../../lib/sharing/evidence';
import { sharedLifetime } from '../../../lib/sharing/lifetime';
import { stateOf, type Shell } from '../../../lib/state';
import { MAX_BODY_BYTES, type Entry, type HeaderValues } from './entry';
import type { Marks } from './shelf';

/** A response as it was once its body was final, before any validator, condition or coding. */
export interface Capture {
    readonly response: ResponseObject;
    readonly status: number;
    readonly headers: HeaderValues;
    readonly body: Body;
    readonly encoding: BufferEncoding;
    readonly variesEtag: boolean;

    /** The handler compressed it. */
    readonly isEncoded: boolean;
}

const NEVER_KEPT = /^(?:age|cache-status|connection|content-length|date|set-cookie|transfer-encoding)$/i;

/** hapi or the plugins write these after the handler, on its behalf. */
const WRITTEN_FOR_HANDLER = ['content-type', 'etag', 'last-modified'];

const FALLBACKS = /^(?:content-|cross-origin-|x-content-)|^(?:(?:cdn-)?cache-control|x-frame-options|x-robots-tag|referrer-policy|permissions-policy)$/i;

export function capture(request: Request, response: ResponseObject, body: Body): Capture {
    const headers = { ...request.raw.res.getHeaders(), ...response.headers, 'content-type': contentTypeOf(response) } as HeaderValues;
    const { statusCode: status, settings } = response;
    return { response, status, headers, body, encoding: encodingOf(response), variesEtag: settings.varyEtag, isEncoded: isEncoded(response) };
}

/** As the headers are written, before the fragments' cookies join them. */
export function draftEntry(request: Request, captured: Capture | undefined, marks: Marks, maxBytes: number): Entry | string {
    const state = stateOf(request);
    const { statusCode } = request.raw.res;

    // A 304 or a range was made from the whole response.
    const status = captured && (statusCode === 304 || statusCode === 206) ? captured.status : statusCode;
    if ([204, 206, 304].includes(status) || !state.policy?.statuses.has(status)) {
        return 'status';
    }

    if (!captured || captured.response !== state.answer) {
        return 'not-the-handlers';
    }

    // An extension made hapi skip the policy's step, or the function failed. No purge could find the entry.
    if (!state.tags) {
        return 'no-tags';
    }

    // A shell is judged without its fragments, which are fetched anew for each caller.
    const evidence = gatherEvidence(request);
    const decision = decide({ ...evidence, status, fragments: undefined });
    const lifetime = whyUnshared(evidence, decision) ?? sharedLifetime(decision.cacheControl as string, request.raw.req.headers.authorization !== undefined);
    if (typeof lifetime === 'string') {
        return lifetime;
    }

    const body = toBytes(captured, state.shell, Math.min(maxBytes, MAX_BODY_BYTES));
    if (typeof body === 'string') {
        return body;
    }

    const { page, hasContext, sawSession, sawSessionLate, resource, shell } = state;
    return {
        status,
        ...splitHeaders(captured.headers, state.answerHeaders as HeaderValues),
        variesEtag: captured.variesEtag,
        body,
        shell,
        hash: digest(body),
        gzip: !shell && isCompressible(request, captured.response, body) ? gzipSync(body, zlibOptions(request, 'gzip')).toString('latin1') : undefined,
        storedAt: Date.now(),
        lifetime,
        vary: decision.vary.filter((name) => name.toLowerCase() !== 'accept-encoding'),
        tags: state.tags,
        marks,
        facts: { page: page?.(), hasContext: hasContext || state.hasRenderedContext, sawSession, sawSessionLate, resource }
    };
}

/** The policy's tags, and those in a header of the handler's own. */
export function allTags(request: Request, entry: Entry): string[] {
    const own = String(request.raw.res.getHeader(stateOf(request).suite.tagHeader) ?? '');
    return [...entry.tags, ...own.split(/[ ,]+/).filter(Boolean)];
}

function whyUnshared({ cookie }: Evidence, { isPersonal, vary }: Decision): string | undefined {
    if (cookie !== 'none') {
        return 'set-cookie';
    }

    if (isPersonal) {
        return 'personal';
    }

    return vary.includes('*') ? 'vary-all' : undefined;
}

function toBytes({ headers, body, encoding, isEncoded }: Capture, shell: Shell | undefined, maxBytes: number): Buffer | string {
    if (body instanceof Stream) {
        return 'stream';
    }

    if (isEncoded) {
        return 'encoded';
    }

    if (nonceHeaders(headers).length > 0) {
        return 'csp-nonce';
    }

    const content = shell?.html ?? body ?? '';
    const bytes = typeof content === 'string' ? Buffer.from(content, encoding) : content;
    if (bytes.length > maxBytes) {
        return 'too-large';
    }

    // Memory of its own: a slice of Node's pool would keep all of the pool alive, and a handler's Buffer can change.
    const own = Buffer.allocUnsafeSlow(shell ? 0 : bytes.length);
    bytes.copy(own);
    return own;
}

/** Extensions run again on a hit. So what they added is not replayed, as it may have been meant for one visitor. */
function splitHeaders(final: HeaderValues, own: HeaderValues): Pick<Entry, 'headers' | 'fallbacks'> {
    const sent = Object.entries(final).filter(([name]) => !NEVER_KEPT.test(name));
    const isOwn = (name: string) => name in own || WRITTEN_FOR_HANDLER.includes(name);

    return structuredClone({
        headers: Object.fromEntries(sent.filter(([name]) => isOwn(name)).map(([name, value]) => [name, WRITTEN_FOR_HANDLER.includes(name) ? value : own[name] as string])),
        fallbacks: Object.fromEntries(sent.filter(([name]) => !isOwn(name) && FALLBACKS.test(name)))
    });
}

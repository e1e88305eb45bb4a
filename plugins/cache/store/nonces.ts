// CSP nonces in kept responses. A nonce must not be sent twice, so each hit gets new ones, or the response is not kept.

import { randomBytes } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import Zlib from 'node:zlib';

import type { ResponseObject } from '@hapi/hapi';

import { sourceKind } from '../../../lib/hapi/deferred-source';
import { replaceSource, requestOf } from '../../../lib/hapi/internals';
import { codingOf, headersSoFar } from '../../../lib/hapi/responses';
import { noncesOf, swapNonces, type Nonces } from '../../../lib/http/csp';
import { isFragmentHole } from '../../../lib/request/shell';
import { stateOf } from '../../../lib/request/state';
import { Content } from '../../../lib/response/content';
import type { Entry } from './entry';

/** A shorter nonce could stand in the text by chance, where a hit would replace it too. */
const MIN_LENGTH = 8;

/** A `nonce` attribute, or the `csp-nonce` meta tag that Turbo reads. */
const NONCE_MARKUP = /(?:\snonce|csp-nonce["']?\s+content)=["']?[\w+/-]{16}/;

const CODINGS = new Map([
    ['gzip', { decode: Zlib.gunzipSync, encode: Zlib.gzipSync }],
    ['deflate', { decode: Zlib.inflateSync, encode: Zlib.deflateSync }],
    ['br', { decode: Zlib.brotliDecompressSync, encode: Zlib.brotliCompressSync }]
]);

/** Whether a nonce would stay in the texts, from which the known ones have been cut. */
export function hasFixedNonce(texts: readonly string[], nonces: Nonces): boolean {
    const values = [...nonces.values()];

    // A template may have escaped a `/` or `+` of a nonce, and then no hole was made for it.
    const runs = values.flatMap((nonce) => nonce.split(/[+/]/)).filter(({ length }) => length >= MIN_LENGTH);

    // A browser may get no nonce in its policy, as old ones do from blankie, while the page has one all the same.
    const showsOne = (text: string) => runs.some((run) => text.includes(run)) || NONCE_MARKUP.test(text);
    return values.some(({ length }) => length < MIN_LENGTH) || texts.some(showsOne);
}

/** Puts new nonces into a hit's headers, and gives its body with those in place of the entry's, unless it has none or is a stream. */
export function renewNonces(response: ResponseObject, content: Content | undefined, entry: Entry): Content | undefined {
    const request = requestOf(response);
    const swaps = chooseNonces(noncesOf(headersSoFar(response)), entry);
    swapInHeaders(request.raw.res, swaps, response.headers);
    if (!content) {
        return undefined;
    }

    // The entry's first visitor knows its nonces, and could have put them into what a fragment shows.
    // Once an extension has changed the HTML, only their prefix tells the page's own from those.
    const { noncePrefix } = stateOf(request).view;
    const prefixed = noncePrefix ? Array.from(swaps, ([old, next]) => [noncePrefix + old, next] as const) : [];
    const isMerged = noncePrefix && !content.filled.shell.holes.some(isFragmentHole);
    const inBody = new Map(isMerged ? prefixed : [...prefixed, ...swaps]);

    // An extension has compressed the page by hand, with the entry's nonces in it.
    const coding = CODINGS.get(codingOf(response) as string);
    if (coding) {
        const text = swapNonces(coding.decode(content.bytes).toString('latin1'), inBody);
        delete response.headers['content-length'];
        return new Content(coding.encode(Buffer.from(text, 'latin1')), 'latin1');
    }

    const renewed = content.withSwappedNonces(inBody, false);

    // `server.inject()` gives a text source as its `result`.
    if (sourceKind(response) === 'text') {
        replaceSource(response, renewed.data);
    }

    return renewed;
}

/** The handler's raw headers outlast a hit that an extension has replaced, as by an error. */
export function renewInRawHeaders(res: ServerResponse, entry: Entry): void {
    swapInHeaders(res, chooseNonces(new Map(), entry));
}

/** For each nonce of the entry, the one that an extension has given this response, or else a random one. */
function chooseNonces(current: Nonces, { nonces }: Entry): Map<string, string> {
    const swaps = new Map<string, string>();

    for (const [directive, old] of nonces) {
        const given = current.get(directive) ?? old;
        const random = () => randomBytes(old.length).toString('hex').slice(old.length);
        swaps.set(old, swaps.get(old) ?? (given === old ? random() : given));
    }

    return swaps;
}

/** The handler's own headers may name a nonce: a policy of its own, or a Link that preloads a script. */
function swapInHeaders(res: ServerResponse, swaps: Map<string, string>, headers: ResponseObject['headers'] = {}): void {
    const swapOne = (value: unknown) => (typeof value === 'string' ? swapNonces(value, swaps) : (value as string));
    const swap = (value: unknown) => (Array.isArray(value) ? value.map(swapOne) : swapOne(value));

    Object.entries(headers).forEach(([name, value]) => (headers[name] = swap(value)));
    res.getHeaderNames().forEach((name) => res.setHeader(name, swap(res.getHeader(name))));
}

import type { Request, ResponseObject } from '@hapi/hapi';

import { digest } from '../digest';
import { encodingOf, serialize } from '../hapi/responses';
import { swapNonces, type Nonces } from '../http/csp';
import { cutAtNonces, fill, fillsOf, fragmentsOf, isNonceHole, type Filled, type Hole } from '../request/shell';
import { stateOf } from '../request/state';
import { hashShell, type KeptBody } from './kept-body';

/** The body of one response, if it is text or bytes. It is immutable, and works out its bytes at most once. */
export class Content {
    readonly encoding: BufferEncoding;
    #data: string | Buffer | undefined;
    #filled: Filled | undefined;
    #bytes: Buffer | undefined;

    /** `kept` is the store's body of the same fixed pieces, whose hash and compression need not be repeated. */
    constructor(
        body: string | Buffer | Filled,
        encoding: BufferEncoding,
        readonly kept?: KeptBody
    ) {
        this.encoding = Buffer.isBuffer(body) ? 'latin1' : encoding;
        if (typeof body === 'string' || Buffer.isBuffer(body)) {
            this.#data = body;
        } else {
            this.#filled = body;
        }
    }

    get data(): string | Buffer {
        return (this.#data ??= fill(this.filled.shell, this.filled.fills));
    }

    /** Bytes count as Latin-1 text here. */
    get filled(): Filled {
        return (this.#filled ??= { shell: { pieces: [this.data.toString('latin1')], holes: [] }, fills: [] });
    }

    get bytes(): Buffer {
        return (this.#bytes ??= typeof this.data === 'string' ? Buffer.from(this.data, this.encoding) : this.data);
    }

    /** Whether the bytes are at hand, so that encoding the text again would be a waste. */
    get isEncoded(): boolean {
        return this.#bytes !== undefined;
    }

    /** A hash of all but the nonces. `policy` is the Content-Security-Policy that names them, if there are any. */
    hash(nonces: Nonces, policy: string): string {
        if (!this.#filled?.fills.length) {
            const whole = this.kept?.hash ?? digest(this.bytes);
            return policy ? digest(whole + withoutNonces(policy, nonces)) : whole;
        }

        const { shell } = this.#filled;
        const fragments = JSON.stringify(fragmentsOf(this.#filled));
        return digest((this.kept?.hash ?? hashShell(shell, this.encoding)) + withoutNonces(policy + fragments, nonces));
    }

    /** `swaps` gives the new nonce for each old one. */
    withSwappedNonces(swaps: ReadonlyMap<string, string>, inFragments: boolean): Content {
        if (swaps.size === 0) {
            return this;
        }

        const swap = (text: string) => swapNonces(text, swaps);
        const { shell, fills } = this.filled;
        const swapFill = (text: string, index: number) =>
            inFragments || isNonceHole(shell.holes[index]!) ? swap(text) : text;

        // A kept body has its nonces in holes only.
        const swapHole = (hole: Hole) => (isNonceHole(hole) ? { nonce: swap(hole.nonce) } : hole);
        const swapped = this.kept ? shell : { pieces: shell.pieces.map(swap), holes: shell.holes.map(swapHole) };
        return new Content({ shell: swapped, fills: fills.map(swapFill) }, this.encoding, this.kept);
    }

    /** The same text, with a hole for each place that shows one of the nonces. */
    withNonceHoles(nonces: Nonces): Content {
        if (this.kept || ![...nonces.values()].some((nonce) => this.data.includes(nonce))) {
            return this;
        }

        const cut = cutAtNonces(this.filled.shell, nonces);
        return new Content({ shell: cut, fills: fillsOf(cut, fragmentsOf(this.filled)) }, this.encoding);
    }
}

function withoutNonces(text: string, nonces: Nonces): string {
    nonces.forEach((nonce) => (text = text.replaceAll(nonce, '')));
    return text;
}

/** The body that hapi would make of the source. Undefined for a stream, and for no body at all. */
export function toContent(request: Request, response: ResponseObject, source: unknown): Content | undefined {
    const encoding = encodingOf(response);

    if (typeof source === 'string') {
        // A page that no extension has changed is still known as its fixed pieces and holes.
        const { html } = stateOf(request).view;
        return new Content(html?.text === source ? html : source, encoding);
    }

    if (response.variety === 'plain' && source !== null) {
        return new Content(serialize(request, response, source), encoding);
    }

    return Buffer.isBuffer(source) ? new Content(source, encoding) : undefined;
}

// A body in the response store, with all that can be worked out once for every response that it will serve.

import { gzipSync, type ZlibOptions } from 'node:zlib';

import { digest } from '../digest';
import { canJoinGzip, deflatePiece, joinGzip, type DeflatedPiece } from './gzip';
import { fill, fillsOf, isFragmentHole, type Shell } from './shell';

/** The hash of a shell's fixed pieces. Without holes it is the hash of the body's bytes. */
export function hashShell({ pieces }: Shell, encoding: BufferEncoding): string {
    const lengths = pieces.length > 1 ? pieces.map(({ length }) => length).join() : '';
    return digest(Buffer.from(lengths + pieces.join(''), encoding));
}

export class KeptBody {
    readonly hash: string;

    /** The body as it was made, with its first nonces. Undefined if it has fragments. */
    readonly text: string | undefined;

    /** Without holes, the whole body in gzip. With holes, each piece deflated by itself. */
    readonly #gzip: Buffer | DeflatedPiece[] | undefined;

    /** `gzipOptions` is undefined for a body that is not to be compressed. */
    constructor(
        readonly shell: Shell,
        readonly encoding: BufferEncoding,
        gzipOptions: ZlibOptions | undefined
    ) {
        this.hash = hashShell(shell, encoding);
        this.text = shell.holes.some(isFragmentHole) ? undefined : fill(shell, fillsOf(shell, []));
        this.#gzip =
            gzipOptions &&
            compress(
                shell.pieces.map((piece) => Buffer.from(piece, encoding)),
                gzipOptions
            );
    }

    /** The bytes of memory that it holds beyond its shell. Text may take two bytes a character, and a Buffer 200 of its own. */
    get extraBytes(): number {
        const joined = this.shell.holes.length > 0 ? 2 * (this.text?.length ?? 0) : 0;
        const buffers = Array.isArray(this.#gzip)
            ? this.#gzip.flatMap(({ plain, deflated }) => [plain, deflated])
            : [this.#gzip ?? ''];
        return buffers.reduce((sum, { length }) => sum + length + 200, joined);
    }

    /** Undefined if the body was not compressed ahead. */
    gzip(fills: readonly string[]): Buffer | undefined {
        return Array.isArray(this.#gzip)
            ? joinGzip(
                  this.#gzip,
                  fills.map((text) => Buffer.from(text, this.encoding))
              )
            : this.#gzip;
    }
}

function compress(pieces: Buffer[], options: ZlibOptions): Buffer | DeflatedPiece[] | undefined {
    if (pieces.length === 1) {
        return unpooled(gzipSync(pieces[0] as Buffer, options));
    }

    const deflate = (plain: Buffer) => ({ plain: unpooled(plain), deflated: unpooled(deflatePiece(plain, options)) });
    return canJoinGzip() ? pieces.map(deflate) : undefined;
}

/** A slice of Node's buffer pool would keep all of the pool alive. */
function unpooled(bytes: Buffer): Buffer {
    const own = Buffer.allocUnsafeSlow(bytes.length);
    bytes.copy(own);
    return own;
}

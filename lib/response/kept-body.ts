// A body in the response store, with its hash and its gzip, which are worked out once for every response that it will serve.
// Pieces that were compressed once are joined with the text of the holes into one gzip stream (RFC 1952). That works because
// a piece refers to nothing before it, and ends on a byte boundary without ending the stream.

import Zlib from 'node:zlib';

import { digest } from '../digest';
import { fill, fillsOf, isFragmentHole, type Shell } from '../request/shell';

/** Below 4 KB, Node takes the output's memory from its pool. */
export const ZLIB_OPTIONS = { chunkSize: 4000 };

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

    constructor(
        readonly shell: Shell,
        readonly encoding: BufferEncoding,
        isCompressible: boolean
    ) {
        this.hash = hashShell(shell, encoding);
        this.text = shell.holes.some(isFragmentHole) ? undefined : fill(shell, fillsOf(shell, []));
        this.#gzip = isCompressible ? compress(shell.pieces.map((piece) => Buffer.from(piece, encoding))) : undefined;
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

function compress(pieces: Buffer[]): Buffer | DeflatedPiece[] | undefined {
    if (pieces.length === 1) {
        return unpooled(Zlib.gzipSync(pieces[0] as Buffer, ZLIB_OPTIONS));
    }

    const deflate = (plain: Buffer) => ({ plain: unpooled(plain), deflated: unpooled(deflatePiece(plain)) });

    // The checksum arrived in Node 20.15.
    return typeof Zlib.crc32 === 'function' ? pieces.map(deflate) : undefined;
}

/** A slice of Node's buffer pool would keep all of the pool alive. */
function unpooled(bytes: Buffer): Buffer {
    const own = Buffer.allocUnsafeSlow(bytes.length);
    bytes.copy(own);
    return own;
}

interface DeflatedPiece {
    readonly plain: Buffer;
    readonly deflated: Buffer;
}

/** Deflate, no flags, no time, Unix. */
const HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3]);

/** A filling up to this size is sent as it is. A call to zlib would cost more than the bytes that it saves. */
const MAX_UNCOMPRESSED_BYTES = 1024;

export function deflatePiece(plain: Buffer): Buffer {
    return Zlib.deflateRawSync(plain, { ...ZLIB_OPTIONS, finishFlush: Zlib.constants.Z_SYNC_FLUSH });
}

/** Each filling follows the piece at its index. */
export function joinGzip(pieces: readonly DeflatedPiece[], fillings: readonly Buffer[]): Buffer {
    const chunks: Buffer[] = [HEADER];
    let checksum = 0;
    let size = 0;

    const add = (plain: Buffer, ...blocks: Buffer[]) => {
        // zlib takes an empty buffer as a request for the checksum's first value.
        if (plain.length > 0) {
            chunks.push(...blocks);
            checksum = Zlib.crc32(plain, checksum);
            size += plain.length;
        }
    };

    pieces.forEach(({ plain, deflated }, index) => {
        const filling = fillings[index];
        add(plain, deflated);
        if (filling) {
            add(
                filling,
                ...(filling.length > MAX_UNCOMPRESSED_BYTES
                    ? [deflatePiece(filling)]
                    : [storedBlockHeader(filling), filling])
            );
        }
    });

    return Buffer.concat([...chunks, trailer(checksum, size)]);
}

/** RFC 1951 section 3.2.4: a block that is not compressed and not the last, with its length and that length's complement. */
function storedBlockHeader({ length }: Buffer): Buffer {
    const header = Buffer.allocUnsafe(5);
    header.writeUInt8(0, 0);
    header.writeUInt16LE(length, 1);
    header.writeUInt16LE(length ^ 0xffff, 3);
    return header;
}

/** An empty last block, then the checksum and the size. */
function trailer(checksum: number, size: number): Buffer {
    const bytes = Buffer.allocUnsafe(10);
    bytes.writeUInt16LE(0x0003, 0);
    bytes.writeUInt32LE(checksum, 2);
    bytes.writeUInt32LE(size % 2 ** 32, 6);
    return bytes;
}

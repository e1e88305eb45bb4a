// Joins pieces that were compressed once with text that differs in each response, into one gzip stream (RFC 1952).
// That works because a piece refers to nothing before it, and ends on a byte boundary without ending the stream.

import Zlib, { type ZlibOptions } from 'node:zlib';

export interface DeflatedPiece {
    readonly plain: Buffer;
    readonly deflated: Buffer;
}

/** Deflate, no flags, no time, Unix. */
const HEADER = Buffer.from([0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3]);

/** A filling up to this size is sent as it is. A call to zlib would cost more than the bytes that it saves. */
const MAX_UNCOMPRESSED_BYTES = 1024;

/** The checksum arrived in Node 20.15. */
export function canJoinGzip(): boolean {
    return typeof Zlib.crc32 === 'function';
}

export function deflatePiece(plain: Buffer, options?: ZlibOptions): Buffer {
    return Zlib.deflateRawSync(plain, { ...options, finishFlush: Zlib.constants.Z_SYNC_FLUSH });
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

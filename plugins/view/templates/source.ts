import { readFileSync } from 'node:fs';

import { CodedError } from '../../../lib/errors';

/** Reads UTF-8 or UTF-16, with or without a byte-order mark, to text with LF line ends. */
export function readSource(file: string): string {
    const text = decode(readFileSync(file));

    // UTF-32, and UTF-16 that was not recognised, decode without an error but with NULs.
    if (text === undefined || text.includes('\0')) {
        throw new CodedError('IRONBOUND_TEMPLATE_ENCODING', `${file} is neither UTF-8 nor UTF-16; save it as UTF-8`);
    }

    return text.replace(/\r\n?/g, '\n');
}

function decode(bytes: Buffer): string | undefined {
    try {
        return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    } catch {
        return undefined;
    }
}

/** UTF-16 is known by its byte-order mark, or else by the zero byte of a first character such as `<` or `{`. */
function encodingOf([first, second]: Buffer): string {
    if ((first === 0xff && second === 0xfe) || second === 0) {
        return 'utf-16le';
    }

    return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

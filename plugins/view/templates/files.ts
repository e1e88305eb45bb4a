// Finds templates, layouts and partials where vision looks for them, and reads them.

import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';

import { CodedError } from '../../../lib/errors';
import type { ViewOptions } from '../types';
import type { Engine } from './vision-internals';

export const FOLDER_KINDS = ['path', 'layoutPath', 'partialsPath', 'helpersPath'] as const;

export function folders(config: ViewOptions, kind: (typeof FOLDER_KINDS)[number]): string[] {
    const configured =
        kind === 'partialsPath' || kind === 'helpersPath' ? (config[kind] ?? []) : (config[kind] ?? config.path ?? '');
    return [configured].flat().map((folder) => resolve(config.relativeTo ?? '', folder));
}

export function isFile(path: string): boolean {
    return statSync(path, { throwIfNoEntry: false })?.isFile() === true;
}

/** The files below a folder that have the suffix, as sorted relative names with forward slashes. */
export function listFiles(folder: string, suffix: string): string[] {
    const entries = existsSync(folder) ? readdirSync(folder).sort() : [];

    return entries
        .filter((entry) => !entry.startsWith('.') && entry !== 'node_modules')
        .flatMap((entry) => {
            const path = join(folder, entry);
            if (isFile(path)) {
                return entry.endsWith(suffix) ? [entry] : [];
            }

            return listFiles(path, suffix).map((name) => `${entry}/${name}`);
        });
}

/** Files by partial name. If two folders hold a partial of the same name, vision uses the later folder's. */
export function partialFiles({ config, suffix }: Engine): Map<string, string> {
    const files = new Map<string, string>();
    for (const folder of folders(config, 'partialsPath')) {
        listFiles(folder, suffix).forEach((name) => files.set(name.slice(0, -suffix.length), join(folder, name)));
    }

    return files;
}

/** Reads UTF-8 or UTF-16, with or without a byte-order mark, to text with LF line ends. */
export function readSource(file: string): string {
    const bytes = readFileSync(file);
    let text;
    try {
        text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
    } catch {
        // The error below names the file, which the decoder's does not.
    }

    // UTF-32, and UTF-16 that was not recognised, decode without an error but with NULs.
    if (text === undefined || text.includes('\0')) {
        throw new CodedError('IRONBOUND_TEMPLATE_ENCODING', `${file} is neither UTF-8 nor UTF-16; save it as UTF-8`);
    }

    return text.replace(/\r\n?/g, '\n');
}

/** UTF-16 is known by its byte-order mark, or else by the zero byte of a first character such as `<` or `{`. */
function encodingOf([first, second]: Buffer): string {
    if ((first === 0xff && second === 0xfe) || second === 0) {
        return 'utf-16le';
    }

    return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

/** Whether to detect each file's encoding. An application that sets another `encoding` than the default has said what it is. */
export function isDecoded({ encoding = 'utf8' }: ViewOptions): boolean {
    return encoding === 'utf8';
}

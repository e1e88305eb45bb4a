// Finds templates, layouts and partials where vision looks for them, and reads them.

import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';

import { CodedError } from '../../../lib/errors';
import type { Engine, EngineConfig } from './vision-internals';

export const FOLDER_KINDS = ['path', 'layoutPath', 'partialsPath', 'helpersPath'] as const;

export function folders(config: Partial<EngineConfig>, kind: (typeof FOLDER_KINDS)[number]): string[] {
    const configured =
        kind === 'partialsPath' || kind === 'helpersPath' ? (config[kind] ?? []) : (config[kind] ?? config.path ?? '');
    return [configured].flat().map((folder) => resolve(config.relativeTo ?? '', folder));
}

export function isFile(path: string): boolean {
    return statSync(path, { throwIfNoEntry: false })?.isFile() === true;
}

export function findFile(searched: string[], name: string): string {
    const file = searched.map((folder) => resolve(folder, name)).find(isFile);
    if (!file) {
        throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${name} was not found in ${searched.join(' or ')}`);
    }

    return file;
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
    return new Map(
        folders(config, 'partialsPath').flatMap((folder) => {
            return listFiles(folder, suffix).map(
                (name) => [name.slice(0, -suffix.length), join(folder, name)] as const
            );
        })
    );
}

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

/** Whether to detect each file's encoding. An application that sets another `encoding` than the default has said what it is. */
export function isDecoded({ encoding = 'utf8' }: Partial<EngineConfig>): boolean {
    return encoding === 'utf8';
}

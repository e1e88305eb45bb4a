// Where vision looks for a template, a layout and a partial.

import { existsSync, readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';

import { CodedError } from '../../../lib/errors';
import type { EngineConfig } from './vision-internals';

type Paths = Pick<EngineConfig, 'relativeTo' | 'path' | 'layoutPath' | 'partialsPath' | 'helpersPath'>;

export function folders(config: Paths, kind: Exclude<keyof Paths, 'relativeTo'>): string[] {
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
export function partialFiles(config: Paths, suffix: string): Map<string, string> {
    return new Map(
        folders(config, 'partialsPath').flatMap((folder) => {
            return listFiles(folder, suffix).map(
                (name) => [name.slice(0, -suffix.length), join(folder, name)] as const
            );
        })
    );
}

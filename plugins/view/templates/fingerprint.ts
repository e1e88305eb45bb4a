// Digests of all that a manager's pages are made from, so that a deploy changes their ETags and their keys in the store.

import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { types } from 'node:util';

import { digest } from '../../../lib/digest';
import { FOLDER_KINDS, folders, listFiles } from './files';
import { isHandlebars } from './helpers';
import type { Engine } from './vision-internals';

/**
 * Reads all of a manager's files. `fingerprint` changes with any template, partial or helper, and servers that have the same ones
 * get the same. `callsFragment` is whether any template has `fragment(` in it.
 */
export function summarize(engines: Engine[], helpers: object) {
    try {
        const files = engines.flatMap(filesOf);
        const sources = [helpers, files.map(({ name, bytes }) => name + digest(bytes)), engines.map(settingsOf)];

        // Without its zero bytes, UTF-16 reads as ASCII.
        const callsFragment = files.some(({ bytes }) => /\bfragment\s*\(/.test(bytes.toString().replaceAll('\0', '')));
        return { fingerprint: digestValue(sources), callsFragment };
    } catch {
        // An unreadable file does not stop vision, so it must not stop start-up. A random fingerprint matches no stale page.
        return { fingerprint: randomUUID(), callsFragment: true };
    }
}

/** Changes with anything that the value holds, and with the source of any function in it. It calls no getter. */
export function digestValue(whole: unknown): string {
    const seen = new Map<object, number>();

    const describe = (_: string, value: unknown) => {
        if (typeof value !== 'object' || value === null) {
            return `${typeof value} ${String(value)}`;
        }

        if (seen.has(value)) {
            return seen.get(value);
        }

        seen.set(value, seen.size);
        if (types.isMap(value) || types.isSet(value)) {
            return [...value];
        }

        const fields = Object.entries<{ get?: unknown; value?: unknown }>(Object.getOwnPropertyDescriptors(value));
        return Object.fromEntries(fields.map(([name, field]) => [name, field.get ?? field.value]));
    };

    try {
        return digest(JSON.stringify(whole, describe));
    } catch {
        // A `toJSON` has thrown. A random digest matches no stale page.
        return randomUUID();
    }
}

function filesOf({ config, suffix }: Engine) {
    return FOLDER_KINDS.flatMap((kind) =>
        folders(config, kind).flatMap((folder) => {
            const names = listFiles(folder, kind === 'helpersPath' ? '' : suffix);
            return names.map((name) => ({ name: `${kind} ${name}`, bytes: readFileSync(join(folder, name)) }));
        })
    );
}

function settingsOf({ module, config: { layout, runtimeOptions } }: Engine): unknown[] {
    return isHandlebars(module)
        ? [layout, module.helpers, module.partials, runtimeOptions.helpers, runtimeOptions.partials]
        : [layout];
}

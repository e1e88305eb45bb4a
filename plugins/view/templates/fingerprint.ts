import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

import { digest } from '../../../lib/digest';
import type { Helpers } from '../types';
import { folders, listFiles } from './files';
import { isHandlebars } from './handlebars';
import type { Engine } from './vision-internals';

/** Changes with any template, partial or helper of a manager, and is the same wherever they are the same. */
export function takeFingerprint(engines: Engine[], helpers: Helpers): string {
    try {
        return digest(JSON.stringify([sourcesOf(helpers), engines.map(describeEngine)]));
    }
    catch {
        // vision can live with a folder that cannot be read whole. A value that matches no other is safe.
        return randomUUID();
    }
}

function describeEngine({ module, config, suffix }: Engine): unknown[] {
    const filesIn = (kind: Parameters<typeof folders>[1], ending: string) => folders(config, kind).flatMap((folder) => {
        return listFiles(folder, ending).map((name) => name + digest(readFileSync(join(folder, name))));
    });

    const registered = isHandlebars(module) ? [module.helpers, module.partials, config.runtimeOptions.helpers, config.runtimeOptions.partials] : [];
    return [config.layout, filesIn('path', suffix), filesIn('layoutPath', suffix), filesIn('partialsPath', suffix), filesIn('helpersPath', ''), registered.map(sourcesOf)];
}

function sourcesOf(named: object | undefined): string[] {
    return Object.entries(named ?? {}).map(String);
}

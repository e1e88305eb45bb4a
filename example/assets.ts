import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

import type { Server } from '@hapi/hapi';

/** The example's folder in the checkout, also when this file runs from dist/. */
export const HOME = join(dirname(require.resolve('hapi-ironbound/package.json')), 'example');

/** Serves a file under a URL that changes with its content, so browsers may keep it for good. Returns the URL. */
export function serveAsset(server: Server, name: string, type: string): string {
    const content = readFileSync(join(HOME, 'assets', name));
    const path = `/assets/${createHash('sha256').update(content).digest('hex').slice(0, 10)}/${name}`;

    server.route({
        method: 'GET',
        path,
        options: { plugins: { cacheable: { privacy: 'public', maxAge: '1y', immutable: true } } },
        handler: (_, h) => h.response(content).type(type)
    });

    return path;
}

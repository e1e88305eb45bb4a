import { existsSync } from 'node:fs';
import { resolve } from 'node:path';

import type { LogEvent, Server, ServerRealm } from '@hapi/hapi';
import Handlebars from 'handlebars';

import { CodedError, messageOf } from '../../../lib/errors';
import type { ManagerOptions } from '../settings';
import { withDecoding } from './engine';
import { folders } from './files';
import { helperFailure, importHelpers } from './helpers';
import { enginesOf, type Manager } from './vision-internals';

/** Sets up the plugin's own vision manager. */
export async function createManager(server: Server, settings: ManagerOptions): Promise<Manager> {
    const { engines = { hbs: Handlebars.create() } } = settings;
    const relativeTo = resolve(settings.relativeTo ?? inheritedPath(server.realm));
    const config = { ...settings, relativeTo };

    for (const key of ['path', 'layoutPath', 'partialsPath', 'helpersPath'] as const) {
        const missing = [settings[key] ?? []]
            .flat()
            .map((folder) => resolve(relativeTo, folder))
            .find((folder) => !existsSync(folder));
        if (missing) {
            throw new CodedError(
                'IRONBOUND_INVALID_OPTION',
                `"${key}" names ${missing}, which does not exist; check it and "relativeTo"`
            );
        }
    }

    const decoding = Object.entries(engines).map(([extension, engine]) => [
        extension,
        withDecoding(engine, extension, config)
    ]);
    const manager = callVision(server, { ...config, engines: Object.fromEntries(decoding) as object });

    for (const { module, config: own } of enginesOf(manager)) {
        const engine = module as { registerHelper?(name: string, helper: unknown): void };
        Object.entries(await importHelpers(folders(own, 'helpersPath'))).forEach(([name, helper]) =>
            engine.registerHelper?.(name, helper)
        );
    }

    return manager;
}

function callVision(server: Server, options: object): Manager {
    // If a helper file fails to load, vision only logs it. Throwing from a listener to that log makes `server.views()` fail.
    const onHelperError = ({ data }: LogEvent) => {
        const { file, err } = data as { file: string; err: unknown };
        throw helperFailure(file, err);
    };

    server.events.on({ name: 'log', filter: { tags: ['vision', 'helper', 'error'], all: true } }, onHelperError);
    try {
        return server.views(options as never);
    } catch (err) {
        throw err instanceof CodedError
            ? err
            : new CodedError('IRONBOUND_INVALID_OPTION', `vision refused the options: ${messageOf(err)}`);
    } finally {
        server.events.removeListener('log', onHelperError as never);
    }
}

/** What `server.path()` set for the plugin that registered this one, or further up. */
function inheritedPath(realm: ServerRealm | null): string {
    return realm ? realm.settings.files.relativeTo || inheritedPath(realm.parent) : '';
}

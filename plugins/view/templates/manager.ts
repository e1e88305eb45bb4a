// The plugin's own vision manager. Unlike a plain one it reads UTF-16, loads `.mjs` and `.cjs` helpers, and refuses a broken helper.

import { existsSync, readdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, extname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';

import type { LogEvent, Server, ServerRealm } from '@hapi/hapi';
import Handlebars from 'handlebars';

import { CodedError, messageOf } from '../../../lib/errors';
import type { ViewOptions } from '../types';
import { FOLDER_KINDS, folders, isDecoded, isFile, readSource } from './files';
import { Views, type Manager } from './vision-internals';

export async function createManager(server: Server, settings: ViewOptions): Promise<Manager> {
    const { engines = { hbs: Handlebars.create() } } = settings;
    const config = { ...settings, relativeTo: resolve(settings.relativeTo ?? inheritedPath(server.realm)) };

    for (const kind of FOLDER_KINDS.filter((kind) => settings[kind])) {
        const missing = folders(config, kind).find((folder) => !existsSync(folder));
        if (missing) {
            throw new CodedError(
                'IRONBOUND_INVALID_OPTION',
                `"${kind}" names ${missing}, which does not exist; check it and "relativeTo"`
            );
        }
    }

    const decoding = Object.entries(engines).map(([extension, engine]) => [
        extension,
        withDecoding(engine, extension, config)
    ]);
    const manager = callVision(server, { ...config, engines: Object.fromEntries(decoding) as object });

    for (const { module, config } of new Views(manager).engines) {
        for (const file of folders(config, 'helpersPath').flatMap(moduleFilesIn)) {
            await registerHelperFile(module as Module, file);
        }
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

interface Module {
    compile(source: string, options: { filename: string }, ...rest: unknown[]): unknown;
    prepare?: () => unknown;
    registerHelper?: (...args: unknown[]) => unknown;
    registerPartial?: (name: string, source: string) => void;
}

/** vision reads every file as UTF-8, whatever it holds. This wraps an engine so that it reads the file again, with `readSource`. */
function withDecoding(option: object, extension: string, config: ViewOptions): object {
    // An entry of vision's `engines` is a module, or a module with options of its own.
    const engine = option as Module | { module: Module };
    if ('module' in engine) {
        return { ...engine, module: withDecoding(engine.module, extension, { ...config, ...engine }) };
    }

    if (!isDecoded(config)) {
        return engine;
    }

    const decoding = Object.create(engine) as Module;
    const override = (name: keyof Module, value: unknown) => Object.defineProperty(decoding, name, { value });

    if (typeof engine.compile === 'function') {
        override('compile', (_: string, options: { filename: string }, ...rest: unknown[]) => {
            return engine.compile(readSource(options.filename), options, ...rest);
        });
    }

    // An engine may keep state on `this`, which must be the same object in each of its methods.
    for (const method of ['prepare', 'registerHelper'] as const) {
        override(method, engine[method]?.bind(engine));
    }

    const { registerPartial } = engine;
    if (registerPartial) {
        override('registerPartial', (name: string) => {
            const files = folders(config, 'partialsPath').map((folder) => join(folder, `${name}.${extension}`));
            registerPartial.call(engine, name, readSource(files.findLast(isFile) as string));
        });
    }

    return decoding;
}

/** As in vision, a file exports its helper by name or as the default. */
async function registerHelperFile(engine: Module, file: string): Promise<void> {
    const name = basename(file, extname(file));
    const module = (await load(file)) as Record<string, unknown>;
    const helper = [module[name], module.default, module].find((candidate) => typeof candidate === 'function');
    if (helper) {
        engine.registerHelper?.(name, helper);
    }
}

/** The `.mjs` and `.cjs` files, which vision skips. */
function moduleFilesIn(folder: string): string[] {
    return readdirSync(folder)
        .filter((name) => /^[^.].*\.[cm]js$/.test(name))
        .map((name) => join(folder, name));
}

/** `require` comes first because it also works under test runners that have no `import()`. It cannot load every ES module. */
async function load(file: string): Promise<unknown> {
    try {
        return createRequire(file)(file);
    } catch {
        // lab compiles import() away, so test/package tries it.
        // $lab:coverage:off$
        return import(pathToFileURL(file).href).catch((err: unknown) => {
            throw helperFailure(file, err);
        });
        // $lab:coverage:on$
    }
}

function helperFailure(file: string, err: unknown): Error {
    return new CodedError('IRONBOUND_TEMPLATE_INVALID', `the helper ${file} failed to load: ${messageOf(err)}`);
}

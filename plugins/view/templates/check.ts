// What can be found wrong with a bound template before it is rendered.

import { readFileSync } from 'node:fs';
import { extname } from 'node:path';

import type Handlebars from 'handlebars';

import { CodedError, messageOf } from '../../../lib/errors';
import type { TemplateBinding } from '../types';
import { isDecoded } from './engine';
import { findFile, folders, partialFiles } from './files';
import { isHandlebars } from './handlebars';
import { inspect, parse, type Source } from './inspect';
import { readSource } from './source';
import { contextOf, engineFor, type Engine, type Manager } from './vision-internals';

export type Layout = TemplateBinding['layout'];

export interface Checker {
    readonly manager: Manager;

    /** The plugin's own manager decodes files. An application's reads them by its `encoding`. */
    readonly decodes: boolean;

    /** Values can reach the context that are not known at start-up, and one of them could be a function. */
    readonly isContextOpen: boolean;
    warn(message: string): void;
}

export function checkPartials(checker: Checker, engine: Engine): void {
    partialFiles(engine.config, engine.suffix).forEach((file) => parse(read(checker, file, engine)));
}

/** Returns the page's files. */
export function checkPage(checker: Checker, name: string, layout: Layout): string[] {
    const engine = findEngine(checker.manager, name);
    const { module, config, suffix } = engine;
    const file = findFile(folders(config, 'path'), extname(name) ? name : name + suffix);
    const layoutName = layout ?? config.layout;
    const files = layoutName ? [file, findFile(folders(config, 'layoutPath'), (layoutName === true ? 'layout' : layoutName) + suffix)] : [file];
    const sources = files.map((path) => read(checker, path, engine));

    if (sources[1]?.text.trim() === '') {
        throw new CodedError('IRONBOUND_TEMPLATE_INVALID', `the layout ${sources[1].file} is empty, and so would every page be; give it the page's ${config.layoutKeyword}`);
    }

    // Another engine's includes cannot be followed.
    if (isHandlebars(module)) {
        checkHandlebars(checker, sources, engine, module);
    }

    return files;
}

function checkHandlebars(checker: Checker, sources: Source[], engine: Engine, module: typeof Handlebars): void {
    const { runtimeOptions } = engine.config;
    const partials = partialFiles(engine.config, engine.suffix);

    const calls = inspect(sources, (name) => {
        if (Object.hasOwn(runtimeOptions.partials ?? {}, name)) {
            return null;
        }

        const path = partials.get(name);
        if (path) {
            return read(checker, path, engine);
        }

        return Object.hasOwn(module.partials, name) ? null : undefined;
    });

    const helpers: Record<string, unknown> = { ...module.helpers, ...runtimeOptions.helpers };
    const context = contextOf(checker.manager);
    const isOpen = checker.isContextOpen || typeof context === 'function' || !String(helpers.helperMissing).includes('Missing helper');

    for (const { name, file, isAtRoot } of calls) {
        if (name === 'fragment' || Object.hasOwn(helpers, name) || Object.hasOwn(context ?? {}, name)) {
            continue;
        }

        const problem = `${file} calls ${name}, which is not a helper`;
        if (isAtRoot && !isOpen) {
            throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${problem}; check "helpers" and "helpersPath"`);
        }

        checker.warn(`${problem}. The page will fail unless its context has a function of that name.`);
    }
}

function findEngine(manager: Manager, name: string): Engine {
    let engine;
    try {
        engine = engineFor(manager, extname(name).slice(1));
    }
    catch (err) {
        throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${name} has no engine: ${messageOf(err)}`);
    }

    // A name may come from a request. It is refused here, before any file is read.
    const { allowAbsolutePaths, allowInsecureAccess } = engine.config;
    if (name.includes('\0') || (!allowAbsolutePaths && /^(?:[/\\]|\w:)/.test(name)) || (!allowInsecureAccess && /(?:^|[/\\])\.\.[/\\]/.test(name))) {
        throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${JSON.stringify(name)} is not below the templates' path`);
    }

    return engine;
}

function read({ decodes }: Checker, file: string, { config }: Engine): Source {
    return { file, text: decodes && isDecoded(config) ? readSource(file) : readFileSync(file, config.encoding) };
}

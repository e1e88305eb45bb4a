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

    /** The plugin made the manager, and so detects its files' encoding. An application's manager reads them by its `encoding`. */
    readonly isOwnManager: boolean;

    /** Values can reach the context that are not known at start-up, and one of them could be a function. */
    readonly isContextOpen: boolean;
    warn(message: string): void;
}

export function checkPartials(checker: Checker, engine: Engine): void {
    partialFiles(engine.config, engine.suffix).forEach((file) => parse(read(checker, file, engine)));
}

/** Throws if the template or its layout is missing or invalid. Gives the paths of the two. */
export function checkPage(checker: Checker, name: string, layout: Layout): string[] {
    const engine = findEngine(checker.manager, name);
    const { module, config, suffix } = engine;
    const file = findFile(folders(config, 'path'), extname(name) ? name : name + suffix);
    const chosenLayout = layout ?? config.layout;
    const layoutName = chosenLayout === true ? 'layout' : chosenLayout;
    const files = layoutName ? [file, findFile(folders(config, 'layoutPath'), layoutName + suffix)] : [file];
    const sources = files.map((path) => read(checker, path, engine));

    if (sources[1]?.text.trim() === '') {
        const problem = `the layout ${sources[1].file} is empty, and so would every page be`;
        throw new CodedError('IRONBOUND_TEMPLATE_INVALID', `${problem}; give it the page's ${config.layoutKeyword}`);
    }

    // Only Handlebars templates can be parsed here to find the partials and helpers that they use.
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
    const hasOwnHelperMissing = !String(helpers.helperMissing).includes('Missing helper');
    const mayResolveLater = checker.isContextOpen || typeof context === 'function' || hasOwnHelperMissing;

    for (const { name, file, isAtRoot } of calls) {
        if (name === 'fragment' || Object.hasOwn(helpers, name) || Object.hasOwn(context ?? {}, name)) {
            continue;
        }

        const problem = `${file} calls ${name}, which is not a helper`;
        if (isAtRoot && !mayResolveLater) {
            throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${problem}; check "helpers" and "helpersPath"`);
        }

        checker.warn(`${problem}. The page will fail unless its context has a function of that name.`);
    }
}

function findEngine(manager: Manager, name: string): Engine {
    let engine;
    try {
        engine = engineFor(manager, extname(name).slice(1));
    } catch (err) {
        throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${name} has no engine: ${messageOf(err)}`);
    }

    // A name may come from a request, so one that leaves the templates' folder is refused before any file is read.
    const { allowAbsolutePaths, allowInsecureAccess } = engine.config;
    const isAbsolute = /^(?:[/\\]|\w:)/.test(name);
    const climbsUp = /(?:^|[/\\])\.\.[/\\]/.test(name);
    if (name.includes('\0') || (isAbsolute && !allowAbsolutePaths) || (climbsUp && !allowInsecureAccess)) {
        throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${JSON.stringify(name)} is not below the templates' path`);
    }

    return engine;
}

function read({ isOwnManager }: Checker, file: string, { config }: Engine): Source {
    return { file, text: isOwnManager && isDecoded(config) ? readSource(file) : readFileSync(file, config.encoding) };
}

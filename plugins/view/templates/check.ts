// What can be found wrong with a bound template before it is rendered.
// Handlebars compiles lazily, and looks partials and helpers up while it renders, so its templates are parsed here.

import { readFileSync } from 'node:fs';
import { extname, resolve } from 'node:path';

import Handlebars from 'handlebars';

import { CodedError, messageOf } from '../../../lib/errors';
import { folders, isDecoded, isFile, partialFiles, readSource } from './files';
import { isHandlebars } from './helpers';
import type { Engine, Views } from './vision-internals';

/** Throws if a Handlebars partial does not parse. */
export function checkPartials(views: Views): void {
    for (const engine of views.engines.filter(({ module }) => isHandlebars(module))) {
        partialFiles(engine).forEach((file) => parse(file, read(views, engine, file)));
    }
}

/**
 * Throws if the template or its layout is missing or invalid. Gives the paths of the two, and any warnings.
 * `isContextOpen` says that values can reach the context that are not known at start-up, and one of them could be a function.
 */
export function checkPage(views: Views, name: string, layout: boolean | string | undefined, isContextOpen: boolean) {
    const engine = findEngine(views, name);
    const { module, config, suffix } = engine;
    const file = findFile(folders(config, 'path'), extname(name) ? name : name + suffix);
    const chosenLayout = layout ?? config.layout;
    const layoutName = chosenLayout === true ? 'layout' : chosenLayout;
    const files = layoutName ? [file, findFile(folders(config, 'layoutPath'), layoutName + suffix)] : [file];
    const [, layoutText] = files.map((path) => read(views, engine, path));

    if (layoutText?.trim() === '') {
        const problem = `the layout ${files[1]} is empty, and so would every page be`;
        throw new CodedError('IRONBOUND_TEMPLATE_INVALID', `${problem}; give it the page's ${config.layoutKeyword}`);
    }

    if (!isHandlebars(module)) {
        return { files, warnings: [] };
    }

    const { context } = views;
    const helpers: Record<string, unknown> = { ...module.helpers, ...config.runtimeOptions.helpers };
    const hasOwnHelperMissing = !String(helpers.helperMissing).includes('Missing helper');
    const mayResolveLater = isContextOpen || typeof context === 'function' || hasOwnHelperMissing;
    const isKnown = (name: string) =>
        name === 'fragment' || Object.hasOwn(helpers, name) || Object.hasOwn(context ?? {}, name);
    const unknown = callsIn(views, engine, files).filter(({ name }) => !isKnown(name));

    // An unknown helper is only a warning if the context could yet supply a function of that name.
    const warnings = unknown.map(({ name, file, isAtRoot }) => {
        const problem = `${file} calls ${name}, which is not a helper`;
        if (isAtRoot && !mayResolveLater) {
            throw missing(`${problem}; check "helpers" and "helpersPath"`);
        }

        return `${problem}. The page will fail unless its context has a function of that name.`;
    });

    return { files, warnings };
}

function findEngine(views: Views, name: string): Engine {
    let engine;
    try {
        engine = views.engineFor(name);
    } catch (err) {
        throw missing(`${name} has no engine: ${messageOf(err)}`);
    }

    // A name may come from a request, so one that leaves the templates' folder is refused before any file is read.
    const { allowAbsolutePaths, allowInsecureAccess } = engine.config;
    const isAbsolute = /^(?:[/\\]|\w:)/.test(name);
    const climbsUp = /(?:^|[/\\])\.\.[/\\]/.test(name);
    if (name.includes('\0') || (isAbsolute && !allowAbsolutePaths) || (climbsUp && !allowInsecureAccess)) {
        throw missing(`${JSON.stringify(name)} is not below the templates' path`);
    }

    return engine;
}

function findFile(searched: string[], name: string): string {
    const file = searched.map((folder) => resolve(folder, name)).find(isFile);
    if (!file) {
        throw missing(`${name} was not found in ${searched.join(' or ')}`);
    }

    return file;
}

function missing(message: string): Error {
    return new CodedError('IRONBOUND_TEMPLATE_MISSING', message);
}

/** Only the plugin's own manager detects a file's encoding. An application's manager reads it by its `encoding`. */
function read({ isOwn }: Views, { config }: Engine, file: string): string {
    return isOwn && isDecoded(config) ? readSource(file) : readFileSync(file, config.encoding);
}

/** A node of Handlebars' syntax tree. Which fields it has depends on its `type`. */
interface Node {
    type: string;
    original: unknown;
    path: Node;
    name: Node;
    params: Node[];
    hash?: Node;
}

function parse(file: string, text: string): Node {
    try {
        Handlebars.precompile(text);
        return Handlebars.parse(text) as unknown as Node;
    } catch (err) {
        throw new CodedError('IRONBOUND_TEMPLATE_INVALID', `${file}: ${messageOf(err)}`);
    }
}

/**
 * The names that a page calls with arguments, in its own files and in the partials that it reaches. Throws if a partial is missing.
 * `isAtRoot` is outside any block that changes the context. Inside `each`, say, a name could be a function of the item.
 */
function callsIn(views: Views, engine: Engine, files: string[]) {
    const calls: { name: string; file: string; isAtRoot: boolean }[] = [];
    const inline = new Set(['@partial-block']);

    // `neededBy` is a file that cannot render without the partial. A partial block brings its own fallback.
    const partials = new Map<string, { neededBy: string | undefined; isAtRoot: boolean }>();

    const visit = (node: Node, file: string, isAtRoot: boolean) => {
        const { type, params } = node;
        let keepsContext = !type.includes('Block');

        if (['MustacheStatement', 'BlockStatement', 'SubExpression'].includes(type)) {
            const name = String(node.path.original);
            keepsContext ||= name === 'if' || name === 'unless';
            if (params.length > 0 && /^[^.@/]+$/.test(name) && name !== 'this') {
                calls.push({ name, file, isAtRoot });
            }
        } else if (type === 'DecoratorBlock') {
            params.forEach(({ original }) => inline.add(original as string));
        } else if (type.startsWith('Partial') && node.name.type !== 'SubExpression') {
            const name = String(node.name.original);
            const earlier = partials.get(name);
            partials.set(name, {
                neededBy: earlier?.neededBy ?? (type === 'PartialStatement' ? file : undefined),
                isAtRoot: earlier?.isAtRoot === true || (isAtRoot && params.length === 0 && !node.hash)
            });
        }

        for (const child of Object.values(node).flat() as (Node | undefined)[]) {
            if (child?.type) {
                visit(child, file, isAtRoot && keepsContext);
            }
        }
    };

    const visitFile = (file: string, isAtRoot: boolean) =>
        visit(parse(file, read(views, engine, file)), file, isAtRoot);
    const onDisk = partialFiles(engine);
    const given = engine.config.runtimeOptions.partials ?? {};
    const registered = { ...(engine.module as typeof Handlebars).partials, ...given };

    files.forEach((file) => visitFile(file, true));

    // Visiting a partial adds those that it includes to the Map, and this loop reaches them too.
    for (const [name, { isAtRoot }] of partials) {
        const file = onDisk.get(name);
        if (file && !Object.hasOwn(given, name)) {
            visitFile(file, isAtRoot);
        }
    }

    for (const [name, { neededBy }] of partials) {
        if (neededBy && !onDisk.has(name) && !inline.has(name) && !Object.hasOwn(registered, name)) {
            throw missing(`${neededBy} includes the partial ${name}, which was not found; check "partialsPath"`);
        }
    }

    return calls;
}

// What can be found wrong with a bound template before it is rendered.
// Handlebars compiles lazily, and looks partials and helpers up while it renders, so its templates are parsed here.

import { readFileSync } from 'node:fs';
import { extname } from 'node:path';

import Handlebars from 'handlebars';

import { CodedError, messageOf } from '../../../lib/errors';
import { findFile, folders, isDecoded, partialFiles, readSource } from './files';
import { isHandlebars } from './helpers';
import { contextOf, engineFor, enginesOf, type Engine, type Manager } from './vision-internals';

export interface Checker {
    readonly manager: Manager;

    /** The plugin made the manager, and so detects its files' encoding. An application's manager reads them by its `encoding`. */
    readonly isOwnManager: boolean;

    /** Values can reach the context that are not known at start-up, and one of them could be a function. */
    readonly isContextOpen: boolean;
    warn(message: string): void;
}

/** Throws if a Handlebars partial does not parse. */
export function checkPartials(checker: Checker): void {
    for (const engine of enginesOf(checker.manager).filter(({ module }) => isHandlebars(module))) {
        partialFiles(engine).forEach((file) => parse(read(checker, file, engine)));
    }
}

/** Throws if the template or its layout is missing or invalid. Gives the paths of the two. */
export function checkPage(checker: Checker, name: string, layout?: boolean | string): string[] {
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

    if (isHandlebars(module)) {
        const uses = new Uses();
        sources.forEach((source) => uses.read(source, true));
        followPartials(checker, uses, engine, module);
        checkCalls(checker, uses.calls, { ...module.helpers, ...config.runtimeOptions.helpers });
    }

    return files;
}

/** Reads the partials that a page reaches, and throws if one that it needs is missing. */
function followPartials(checker: Checker, uses: Uses, engine: Engine, module: typeof Handlebars): void {
    const files = partialFiles(engine);
    const given = engine.config.runtimeOptions.partials ?? {};

    // Reading a partial adds those that it includes to the Map, and this loop reaches them too.
    for (const [name, { isAtRoot }] of uses.partials) {
        const file = files.get(name);
        if (file && !Object.hasOwn(given, name)) {
            uses.read(read(checker, file, engine), isAtRoot);
        }
    }

    for (const [name, { neededBy }] of uses.partials) {
        const exists =
            files.has(name) || uses.inline.has(name) || Object.hasOwn({ ...module.partials, ...given }, name);
        if (neededBy && !exists) {
            const problem = `${neededBy} includes the partial ${name}, which was not found`;
            throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${problem}; check "partialsPath"`);
        }
    }
}

/** Throws for a call of an unknown helper, or only warns if the context could yet supply a function of that name. */
function checkCalls(checker: Checker, calls: Call[], helpers: Record<string, unknown>): void {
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

interface Source {
    readonly file: string;
    readonly text: string;
}

/** A name that a template calls with arguments. */
interface Call {
    readonly name: string;
    readonly file: string;

    /** The call is outside any block that changes the context. Inside `each`, say, the name could be a function of the item. */
    readonly isAtRoot: boolean;
}

type Invocation = hbs.AST.MustacheStatement | hbs.AST.BlockStatement | hbs.AST.SubExpression;

function parse({ file, text }: Source): hbs.AST.Program {
    try {
        Handlebars.precompile(text);
        return Handlebars.parse(text);
    } catch (err) {
        throw new CodedError('IRONBOUND_TEMPLATE_INVALID', `${file}: ${messageOf(err)}`);
    }
}

/** Collects the partials and helpers that Handlebars templates use. */
class Uses extends Handlebars.Visitor {
    /** `neededBy` is a file that cannot render without the partial. A partial block brings its own fallback. */
    readonly partials = new Map<string, { neededBy: string | undefined; isAtRoot: boolean }>();
    readonly inline = new Set(['@partial-block']);
    readonly calls: Call[] = [];
    #file = '';
    #isAtRoot = true;

    read(source: Source, isAtRoot: boolean): void {
        this.#file = source.file;
        this.#isAtRoot = isAtRoot;
        this.accept(parse(source));
    }

    override PartialStatement(node: hbs.AST.PartialStatement): void {
        this.#include(node, this.#file);
        super.PartialStatement(node);
    }

    override PartialBlockStatement(node: hbs.AST.PartialBlockStatement): void {
        this.#include(node, undefined);
        this.#inside(false, () => super.PartialBlockStatement(node));
    }

    override DecoratorBlock(node: hbs.AST.DecoratorBlock): void {
        node.params.forEach((name) => this.inline.add((name as hbs.AST.StringLiteral).original));
        this.#inside(false, () => super.DecoratorBlock(node));
    }

    override MustacheStatement(node: hbs.AST.MustacheStatement): void {
        this.#call(node);
        super.MustacheStatement(node);
    }

    override SubExpression(node: hbs.AST.SubExpression): void {
        this.#call(node);
        super.SubExpression(node);
    }

    override BlockStatement(node: hbs.AST.BlockStatement): void {
        this.#call(node);
        this.#inside(['if', 'unless'].includes(node.path.original), () => super.BlockStatement(node));
    }

    #inside(keepsContext: boolean, visit: () => void): void {
        const wasAtRoot = this.#isAtRoot;
        this.#isAtRoot &&= keepsContext;
        visit();
        this.#isAtRoot = wasAtRoot;
    }

    #call({ path, params }: Invocation): void {
        const name = String((path as hbs.AST.PathExpression).original);
        if (params.length > 0 && /^[^.@/]+$/.test(name) && name !== 'this') {
            this.calls.push({ name, file: this.#file, isAtRoot: this.#isAtRoot });
        }
    }

    #include(
        { name, params, hash }: hbs.AST.PartialStatement | hbs.AST.PartialBlockStatement,
        neededBy: string | undefined
    ): void {
        if (name.type !== 'SubExpression') {
            const earlier = this.partials.get(String(name.original));
            const isAtRoot = earlier?.isAtRoot === true || (this.#isAtRoot && params.length === 0 && !hash);
            this.partials.set(String(name.original), { neededBy: earlier?.neededBy ?? neededBy, isAtRoot });
        }
    }
}

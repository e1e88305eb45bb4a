// Handlebars compiles lazily, and looks partials and helpers up while it renders. This finds its errors beforehand.

import Handlebars from 'handlebars';

import { CodedError, messageOf } from '../../../lib/errors';

export interface Source {
    readonly file: string;
    readonly text: string;
}

/** A name that a template calls with arguments. */
export interface Call {
    readonly name: string;
    readonly file: string;

    /** The call is outside any block that changes the context. Inside `each`, say, the name could be a function of the item. */
    readonly isAtRoot: boolean;
}

type Invocation = hbs.AST.MustacheStatement | hbs.AST.BlockStatement | hbs.AST.SubExpression;

export function parse({ file, text }: Source): hbs.AST.Program {
    try {
        Handlebars.precompile(text);
        return Handlebars.parse(text);
    } catch (err) {
        throw new CodedError('IRONBOUND_TEMPLATE_INVALID', `${file}: ${messageOf(err)}`);
    }
}

/**
 * Checks a page's sources and the partials that they reach, and lists what they call.
 * `findPartial` gives null for a partial that exists but has no source.
 */
export function inspect(sources: Source[], findPartial: (name: string) => Source | null | undefined): Call[] {
    const uses = new Uses();
    sources.forEach((source) => uses.read(source, true));

    // Reading a partial adds those that it includes to the Map, and this loop reaches them too.
    const absent: string[] = [];
    for (const [name, { isAtRoot }] of uses.partials) {
        const source = findPartial(name);
        if (source) {
            uses.read(source, isAtRoot);
        } else if (source === undefined) {
            absent.push(name);
        }
    }

    for (const name of absent) {
        const file = uses.partials.get(name)?.neededBy;
        if (file && !uses.inline.has(name)) {
            const problem = `${file} includes the partial ${name}, which was not found`;
            throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${problem}; check "partialsPath"`);
        }
    }

    return uses.calls;
}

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

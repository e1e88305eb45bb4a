// Handlebars compiles lazily and looks partials up while it renders. This finds its errors beforehand.

import Handlebars from 'handlebars';

import { CodedError, messageOf } from '../../lib/errors';
import type { Include } from './fragments';

export interface Source {
    readonly file: string;
    readonly text: string;
}

export function isHandlebars(module: object): module is typeof Handlebars {
    return 'SafeString' in module && 'precompile' in module;
}

export const RUNTIME_OPTIONS = {
    // Getters render and methods stay out of reach. Saying so also stops Handlebars logging to the console.
    allowProtoPropertiesByDefault: true,
    allowProtoMethodsByDefault: false,
    helpers: {
        fragment: (path: unknown, { hash, data }: Handlebars.HelperOptions) => {
            return (data as { root: { fragment: Include } }).root.fragment(path, hash as { fallback?: unknown });
        }
    }
};

export function parse({ file, text }: Source): hbs.AST.Program {
    try {
        Handlebars.precompile(text);
        return Handlebars.parse(text);
    }
    catch (err) {
        throw new CodedError('IRONBOUND_TEMPLATE_INVALID', `${file}: ${messageOf(err)}`);
    }
}

/**
 * Checks a page's sources and the partials that they reach, and says whether any may include a fragment.
 * `findPartial` gives null for a partial that exists but has no source.
 */
export function inspect(sources: Source[], findPartial: (name: string) => Source | null | undefined): boolean {
    const uses = new Uses();
    const read = (source: Source) => {
        uses.file = source.file;
        uses.accept(parse(source));
    };

    sources.forEach(read);

    // A Map's iterator also reaches what is added on the way.
    const absent: string[] = [];
    for (const name of uses.partials.keys()) {
        const source = findPartial(name);
        if (source) {
            read(source);
        }
        else if (source === undefined) {
            absent.push(name);
        }
    }

    for (const name of absent) {
        const file = uses.partials.get(name);
        if (file && !uses.inline.has(name)) {
            throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${file} includes the partial ${name}, which was not found; check "partialsPath"`);
        }
    }

    return uses.mayIncludeFragment;
}

class Uses extends Handlebars.Visitor {
    file = '';
    mayIncludeFragment = false;

    /** By name, the file that cannot render without the partial. A partial block brings its own fallback. */
    readonly partials = new Map<string, string | undefined>();
    readonly inline = new Set(['@partial-block']);

    override PartialStatement(node: hbs.AST.PartialStatement): void {
        this.#use(node.name, this.file);
        super.PartialStatement(node);
    }

    override PartialBlockStatement(node: hbs.AST.PartialBlockStatement): void {
        this.#use(node.name, undefined);
        super.PartialBlockStatement(node);
    }

    override DecoratorBlock(node: hbs.AST.DecoratorBlock): void {
        node.params.forEach((name) => this.inline.add((name as hbs.AST.StringLiteral).original));
        super.DecoratorBlock(node);
    }

    override PathExpression(node: hbs.AST.PathExpression): void {
        this.mayIncludeFragment ||= node.original === 'fragment';
    }

    #use(name: hbs.AST.PathExpression | hbs.AST.SubExpression, neededBy: string | undefined): void {
        if (name.type === 'SubExpression') {
            this.mayIncludeFragment = true;
            return;
        }

        const key = String(name.original);
        this.partials.set(key, this.partials.get(key) ?? neededBy);
    }
}

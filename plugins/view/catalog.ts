import { readFileSync } from 'node:fs';
import { extname, join } from 'node:path';

import type { Request } from '@hapi/hapi';
import { LRUCache } from 'lru-cache';

import { digest } from '../../lib/digest';
import { CodedError, messageOf } from '../../lib/errors';
import { findFile, folders, listFiles, partialFiles } from './files';
import { inspect, isHandlebars, parse, RUNTIME_OPTIONS, type Source } from './handlebars';
import { readSource } from './source';
import type { Helpers, TemplateBinding } from './types';
import { engineFor, enginesOf, prepare, type Engine, type Manager, type Render } from './vision-internals';

type Layout = TemplateBinding['layout'];

/** A template with its layout, found and checked. */
export interface Page {
    readonly mayIncludeFragment: boolean;
    prepare(): Promise<Render>;
    render(context: object, request: Request): Promise<string>;
}

/** Names from a function could be endless. */
const MAX_PAGES = 1000;

/** The templates of one vision manager. */
export class Catalog {
    readonly #manager: Manager;
    readonly #helpers: Helpers;
    readonly #isOwn: boolean;
    readonly #isCached: boolean;
    readonly #fingerprint: string;
    readonly #pages = new LRUCache<string, Page>({ max: MAX_PAGES });

    constructor(manager: Manager, helpers: Helpers, isOwn: boolean) {
        const engines = enginesOf(manager);

        this.#manager = manager;
        this.#helpers = helpers;
        this.#isOwn = isOwn;
        this.#isCached = engines.every(({ config }) => config.isCached);

        Object.entries(helpers).forEach(([name, helper]) => manager.registerHelper(name, helper));
        for (const engine of engines.filter(({ module }) => isHandlebars(module))) {
            partialFiles(engine.config, engine.suffix).forEach((file) => parse(this.#read(file, engine)));
        }

        // Taken now, so that it describes what is served even if the files change under a running server.
        this.#fingerprint = this.#takeFingerprint();
    }

    /** Changes with any template or helper, and is the same wherever they are the same. */
    get fingerprint(): string {
        return this.#isCached ? this.#fingerprint : this.#takeFingerprint();
    }

    page(name: string, layout: Layout): Page {
        const key = `${layout}\n${name}`;
        let page = this.#pages.get(key);
        if (!page) {
            page = this.#load(name, layout);
            if (this.#isCached) {
                this.#pages.set(key, page);
            }
        }

        return page;
    }

    #load(name: string, layout: Layout): Page {
        const engine = this.#engine(name);
        const { module, config, suffix } = engine;
        const file = findFile(folders(config, 'path'), extname(name) ? name : name + suffix);
        const layoutName = layout ?? config.layout;
        const files = layoutName ? [file, findFile(folders(config, 'layoutPath'), (layoutName === true ? 'layout' : layoutName) + suffix)] : [file];
        const sources = files.map((path) => this.#read(path, engine));

        if (!isHandlebars(module)) {
            // Another engine's includes cannot be followed, and it may have no helpers of its own.
            const page = this.#page(name, files, { layout }, sources.some(({ text }) => text.includes('fragment')));
            return { ...page, render: (context, request) => page.render({ ...this.#helpers, ...context }, request) };
        }

        const partials = partialFiles(config, suffix);
        const mayIncludeFragment = inspect(sources, (partial) => {
            const path = partials.get(partial);
            if (path) {
                return this.#read(path, engine);
            }

            return Object.hasOwn(module.partials, partial) ? null : undefined;
        });

        return this.#page(name, files, { layout, runtimeOptions: RUNTIME_OPTIONS }, mayIncludeFragment);
    }

    #page(name: string, files: string[], options: object, mayIncludeFragment: boolean): Page {
        let render: Render | undefined;

        const prepareOnce = async () => {
            try {
                return render ??= await prepare(this.#manager, name, options);
            }
            catch (err) {
                throw new CodedError('IRONBOUND_TEMPLATE_INVALID', `${files.join(' or ')}: ${messageOf(err)}`);
            }
        };

        return {
            mayIncludeFragment,
            prepare: prepareOnce,
            render: (context, request) => (render ? render(context, request) : prepareOnce().then((ready) => ready(context, request)))
        };
    }

    #engine(name: string): Engine {
        // A name may come from a request. It is refused here, before any file is read.
        if (/^(?:[/\\]|\w:)|(?:^|[/\\])\.\.[/\\]|\0/.test(name)) {
            throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${JSON.stringify(name)} is not below the templates' path`);
        }

        try {
            return engineFor(this.#manager, extname(name).slice(1));
        }
        catch (err) {
            throw new CodedError('IRONBOUND_TEMPLATE_MISSING', `${name} has no engine: ${messageOf(err)}`);
        }
    }

    /** An application's manager reads files by its own `encoding`. */
    #read(file: string, { config }: Engine): Source {
        return { file, text: this.#isOwn ? readSource(file) : readFileSync(file, config.encoding) };
    }

    #takeFingerprint(): string {
        const parts = enginesOf(this.#manager).flatMap(({ module, config, suffix }) => {
            const files = (['path', 'layoutPath', 'partialsPath'] as const).flatMap((kind) => folders(config, kind)).flatMap((folder) => {
                return listFiles(folder, suffix).map((name) => name + digest(readFileSync(join(folder, name))));
            });

            const helpers = Object.entries(isHandlebars(module) ? module.helpers : this.#helpers).map(String);
            return [config.layout, ...files, ...helpers];
        });

        return digest(JSON.stringify(parts));
    }
}

import type { Request } from '@hapi/hapi';

import type { Filled } from '../body/content';
import type { Copy } from '../body/copy';
import type { Shell } from '../body/shell';
import { purposeOf } from '../hapi/subrequests';
import type { Format } from '../http/accept';
import { createSlot } from './slots';

/** A page, as one value. The store keeps it and hands it back to the view plugin. */
export interface Page {
    readonly template: string;

    /** Names the template, the layout and their sources. A function, because without `isCached` that reads every file. */
    readonly id: () => string;

    /** The template has values from a `context` function, or from an extension. */
    readonly usesContext: boolean;

    /** What the template gave, with a hole for each fragment. Undefined until it is rendered. */
    readonly shell: Shell | undefined;
}

/** What the view plugin made of a handler's answer, which a hit in the store need not make again. */
export interface Presentation {
    /** What the handler passed to `response.template()`. */
    readonly responseTemplate?: { readonly name: string; readonly layout?: boolean | string };

    /** An extension has called `response.template()`, perhaps for this visitor alone. */
    readonly isRebound?: boolean;
    readonly page?: Page;

    /** What a binding's `json` function gave. */
    readonly projection?: Copy;
}

/** How a page came by its fragments. */
export interface Assembly {
    /** The requests that fetched them. */
    readonly requests: readonly Request[];
    readonly hasFailed: boolean;

    /** They were left to a surrogate. */
    readonly isEsi: boolean;
}

/** What the view plugin tells the others of a request. Before the handler, `page` is what the binding leads one to expect. */
export interface ViewFacts extends Presentation {
    /** Set on a bound route, and for a response that was bound by itself. */
    readonly format: Format | undefined;

    /** The request headers by which the plugin chose. */
    readonly vary: readonly string[];
    readonly assembly: Assembly | undefined;

    /** The page's HTML, and what it was joined from. */
    readonly html: (Filled & { readonly text: string }) | undefined;
}

const NO_PAGE: ViewFacts = { format: undefined, vary: [], assembly: undefined, html: undefined };

const facts = createSlot<ViewFacts>();

export function viewFactsOf(request: Request): ViewFacts {
    return facts.get(request) ?? NO_PAGE;
}

/** For the view plugin alone, which goes on writing to the record that it gives. */
export function publishViewFacts<T extends ViewFacts>(request: Request, record: T): T {
    facts.set(request, record);
    return record;
}

/** For a fragment's request, the request of the page that includes it. */
export function pageRequestOf(request: Request): Request | undefined {
    const purpose = purposeOf(request);
    return purpose?.kind === 'fragment' ? purpose.page : undefined;
}

export function fragmentRequestsOf(request: Request): readonly Request[] {
    return viewFactsOf(request).assembly?.requests ?? [];
}

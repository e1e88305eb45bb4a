import type { ResponseObject } from '@hapi/hapi';

import type { RequestFunction } from '../../lib/options';

/* eslint-disable @typescript-eslint/no-explicit-any -- entities and helper arguments are the application's */

export type Helpers = Record<string, (...args: any[]) => unknown>;

export interface ViewOptions {
    /** Where the templates are. Without it, each route uses its nearest vision manager. */
    path?: string | string[] | undefined;
    relativeTo?: string | undefined;

    /** The default layout; `true` is the one named `layout`. */
    layout?: boolean | string | undefined;
    layoutPath?: string | string[] | undefined;
    partialsPath?: string | string[] | undefined;
    helpersPath?: string | string[] | undefined;

    /** What every template sees beside the entity. */
    context?: object | RequestFunction<object | Promise<object>> | undefined;

    /** With `false`, edits show on the next request. */
    isCached?: boolean | undefined;

    /** vision's engines by file extension. Default: a private Handlebars for `.hbs`. */
    engines?: Record<string, object> | undefined;
    defaultExtension?: string | undefined;
    helpers?: Helpers | undefined;

    // As in vision.
    layoutKeyword?: string | undefined;
    compileMode?: 'sync' | 'async' | undefined;
    compileOptions?: object | undefined;
    runtimeOptions?: object | undefined;
    contentType?: string | undefined;
    encoding?: Parameters<ResponseObject['encoding']>[0] | undefined;
    allowAbsolutePaths?: boolean | undefined;
    allowInsecureAccess?: boolean | undefined;

    /** The template for Boom errors, or one for each status. */
    errors?: string | { [status: number]: string; default?: string | undefined } | undefined;

    /** Other plugins' extensions see pages as vision's views, and can add to their context. */
    asView?: boolean | undefined;

    /** The default for every binding's `spread`. */
    spread?: boolean | undefined;

    /** With `false`, a binding offers JSON only if it says so, and errors are pages for any client that accepts HTML. */
    json?: boolean | undefined;

    /** Leaves fragments to a surrogate that offers ESI/1.0. */
    esi?: boolean | undefined;
}

/**
 * @example
 * { name: 'contract', json: (contract) => contract.summary }
 */
export interface TemplateBinding {
    name: string | RequestFunction<string>;

    /** Replaces the default layout; `false` for none. */
    layout?: boolean | string | undefined;

    /** `false` serves HTML only. A function chooses what JSON shows. */
    json?: boolean | ((entity: any) => unknown) | undefined;

    /** The format for a client without a preference. Default: `'html'`. */
    prefer?: 'html' | 'json' | undefined;

    /** The entity's fields are also at the top level of the context, as with `h.view`. */
    spread?: boolean | undefined;

    /**
     * An htmx swap or a Turbo frame gets the page, or the template of this name, without the layout.
     * Error pages and failed forms come that way by default; `false` gives them the layout too.
     */
    partial?: boolean | string | undefined;

    /** `true` gives flash messages to a swap or a script's `fetch()` too. `false` leaves them for another page. */
    flash?: boolean | undefined;
}

/** A template's name, a binding, or `false` to unbind. */
export type Template = string | TemplateBinding | false;

/* eslint-disable @typescript-eslint/no-explicit-any -- entities and helper arguments are the application's */

import type { Request } from '@hapi/hapi';

export type Helpers = Record<string, (...args: any[]) => unknown>;

export interface ViewOptions {
    /** Where the templates are. Without it, each route uses its nearest vision manager. */
    path?: string | string[];
    relativeTo?: string;

    /** The default layout; `true` is the one named `layout`. */
    layout?: boolean | string;
    layoutPath?: string | string[];
    partialsPath?: string | string[];
    helpersPath?: string | string[];

    /** What every template sees beside the entity. */
    context?: object | ((request: Request) => object | Promise<object>);

    /** With `false`, edits show on the next request. */
    isCached?: boolean;

    /** vision's engines by file extension. Default: a private Handlebars for `.hbs`. */
    engines?: Record<string, object>;
    defaultExtension?: string;
    helpers?: Helpers;

    /** The template for Boom errors. */
    errors?: string;

    /** Leaves fragments to a surrogate that offers ESI/1.0. */
    esi?: boolean;
}

/**
 * @example
 * { name: 'contract', json: (contract) => contract.summary }
 */
export interface TemplateBinding {
    name: string | ((request: Request) => string);

    /** Replaces the default layout; `false` for none. */
    layout?: boolean | string;

    /** `false` serves HTML only. A function chooses what JSON shows. */
    json?: boolean | ((entity: any) => unknown);

    /** The format for a client without a preference. Default: `'html'`. */
    prefer?: 'html' | 'json';
}

/** A template's name, a binding, or `false` to unbind. */
export type Template = string | TemplateBinding | false;

// What the view plugin knows of a server, of a request and of each response.

import type { Request } from '@hapi/hapi';

import type { RouteTable } from '../../lib/pipeline/route-options';
import { pluginsOf } from '../../lib/pipeline/steps';
import { NOTES, stateOf, type Page, type Presentation, type ViewFacts } from '../../lib/request/state';
import type { Settings } from './settings';
import type { Catalog, Catalogs, PageTemplate } from './templates/catalog';
import type { EngineConfig } from './templates/vision-internals';
import type { TemplateBinding } from './types';

/** A binding with the plugin's defaults filled in, and the templates that it names. */
export interface BoundRoute extends TemplateBinding {
    readonly catalog: Catalog;
}

/** The view plugin on one server: its settings, its templates and its routes. */
export interface Setup extends Settings {
    readonly catalogs: Catalogs;
    readonly routes: RouteTable<BoundRoute>;
}

export function setupOf(request: Request): Setup {
    return pluginsOf(request).view as unknown as Setup;
}

/** What is known of one response. A request can have several in turn. */
interface ResponseNotes {
    /** What `response.template()` was given: by the route's own methods, and by an extension afterwards. */
    fromHandler?: ViewFacts['responseTemplate'];
    fromExtension?: ViewFacts['responseTemplate'];

    /** What the store has handed back for this response, to be shown in place of rendering. */
    kept?: Presentation;

    /** The template that a view response renders when it is sent. */
    view?: PageTemplate;

    /** Of a bound page or an error page: its manager's settings, and whether it had a Content-Type before it became a page. */
    settings?: EngineConfig;
    hasOwnType?: boolean;

    /** What an error page is about. */
    error?: Error;

    /** With `asView`, the entity's fields are in the view's context too. */
    spread?: boolean;
}

/** What a page has left for its fragments. */
export interface Allowance {
    readonly depth: number;
    readonly deadline: number;

    /** Shared by a page and all that is nested in it. */
    readonly spent: { count: number };
}

/** `ViewFacts` describes the fields that the other plugins read. */
class ViewRecord implements ViewFacts {
    format: ViewFacts['format'];
    flash: boolean | undefined;
    vary: readonly string[] = [];
    responseTemplate: ViewFacts['responseTemplate'];
    isRebound = false;
    projection: ViewFacts['projection'];
    page: Page | undefined;
    assembly: ViewFacts['assembly'];
    noncePrefix: string | undefined;
    html: ViewFacts['html'];

    allowance: Allowance | undefined;
}

export function recordOf(request: Request): ViewRecord {
    const state = stateOf(request);
    return state.view instanceof ViewRecord ? state.view : (state.view = new ViewRecord());
}

const NO_NOTES = {};

export function notesOn(response: object): Readonly<ResponseNotes> {
    return (response as { [NOTES]?: ResponseNotes })[NOTES] ?? NO_NOTES;
}

export function addNotes(response: object, notes: ResponseNotes): void {
    Object.assign(((response as { [NOTES]?: object })[NOTES] ??= {}), notes);
}

/** The one place where a page is made. It has no `shell` until it is rendered. `isExtended` says that an extension added to its context. */
export function pageOf({ name, id, catalog }: PageTemplate, shell?: Page['shell'], isExtended = false): Page {
    return { template: name, id, usesContext: catalog.hasContextFunction || isExtended, shell };
}

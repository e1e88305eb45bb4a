// The view plugin's part of a request's state.

import type { Request, ResponseObject } from '@hapi/hapi';

import { requestOf } from '../../lib/hapi/internals';
import type { Format } from '../../lib/http/accept';
import { stateOf, type Assembly, type Page, type Presentation, type ViewFacts } from '../../lib/request/state';
import type { PageTemplate } from './templates/catalog';
import type { EngineConfig } from './templates/vision-internals';

/** What is known of one response. A request can have several in turn. */
interface ResponseNotes {
    /** What `response.template()` was given: by the route's own methods, and by an extension afterwards. */
    fromHandler?: Presentation['responseTemplate'];
    fromExtension?: Presentation['responseTemplate'];

    /** What the store has handed back for this response, to be shown in place of rendering. */
    kept?: Presentation;

    /** The template that a view response renders when it is sent. */
    view?: PageTemplate;

    /** Of a bound page or an error page: its manager's settings, and whether it had a Content-Type before it became a page. */
    settings?: EngineConfig;
    hasOwnType?: boolean;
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
    format: Format | undefined;
    flash: boolean | undefined;
    vary: readonly string[] = [];
    responseTemplate: ViewFacts['responseTemplate'];
    isRebound = false;
    projection: ViewFacts['projection'];
    page: Page | undefined;
    assembly: Assembly | undefined;
    html: ViewFacts['html'];

    allowance: Allowance | undefined;
    readonly responses = new Map<ResponseObject, ResponseNotes>();
}

export function recordOf(request: Request): ViewRecord {
    const state = stateOf(request);
    return state.view instanceof ViewRecord ? state.view : (state.view = new ViewRecord());
}

export function notesOn(response: ResponseObject): ResponseNotes {
    const { responses } = recordOf(requestOf(response));
    const notes = responses.get(response) ?? {};
    responses.set(response, notes);
    return notes;
}

/** The one place where a page is made. It has no `shell` until it is rendered. `isExtended` says that an extension added to its context. */
export function pageOf(
    { name, id, catalog }: Pick<PageTemplate, 'name' | 'id' | 'catalog'>,
    shell?: Page['shell'],
    isExtended = false
): Page {
    return { template: name, id, usesContext: catalog.hasContextFunction || isExtended, shell };
}

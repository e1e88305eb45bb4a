import type { Request } from '@hapi/hapi';

import { fill, fillsOf, type Shell } from '../../lib/body/shell';
import type { Format } from '../../lib/http/accept';
import { createSlot } from '../../lib/request/slots';
import { publishViewFacts, type Assembly, type Page, type ViewFacts } from '../../lib/request/view-facts';
import type { PageTemplate } from './templates/catalog';

/** The view plugin's record of one request. `ViewFacts` says what the fields mean. */
export class ViewRecord implements ViewFacts {
    format: Format | undefined;
    vary: readonly string[] = [];
    responseTemplate: ViewFacts['responseTemplate'];
    isRebound = false;
    projection: ViewFacts['projection'];

    #page: Page | undefined;
    #assembly: Assembly | undefined;
    #html: ViewFacts['html'];

    get page(): Page | undefined {
        return this.#page;
    }

    get assembly(): Assembly | undefined {
        return this.#assembly;
    }

    get html(): ViewFacts['html'] {
        return this.#html;
    }

    /** Says which template the response is going to show, or that it shows none. */
    expect(template: Pick<PageTemplate, 'name' | 'id' | 'catalog'> | undefined): void {
        this.#page = template && pageOf(template, undefined, false);
    }

    /** Says which page the response shows, and what stands in for each of its fragments. Gives its HTML. */
    show(page: Page, shell: Shell, fragments: readonly string[], assembly: Assembly | undefined): string {
        const fills = fillsOf(shell, fragments);
        this.#page = page;
        this.#assembly = assembly;
        this.#html = { shell, fills, text: fill(shell, fills) };
        return this.#html.text;
    }
}

/** The one place where a page is made. `isExtended` says that an extension added to its context. */
export function pageOf(
    template: Pick<PageTemplate, 'name' | 'id' | 'catalog'>,
    shell: Shell | undefined,
    isExtended: boolean
): Page {
    return {
        template: template.name,
        id: template.id,
        usesContext: template.catalog.hasContextFunction || isExtended,
        shell
    };
}

const records = createSlot<ViewRecord>();

export function recordOf(request: Request): ViewRecord {
    return records.get(request) ?? records.set(request, publishViewFacts(request, new ViewRecord()));
}

/** Undefined for a request that the plugin has had nothing to do with. */
export function findRecord(request: Request): ViewRecord | undefined {
    return records.get(request);
}

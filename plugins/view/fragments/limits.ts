// How deep, how many and how slow a page's fragments may be.

import type { Request } from '@hapi/hapi';

import { createSlot } from '../../../lib/request/slots';
import { pageRequestOf } from '../../../lib/request/view-facts';

const MAX_DEPTH = 3;
const MAX_COUNT = 32;
export const TIME_LIMIT_MS = 2000;

/** A nested fragment gives up this much sooner, so that its parent can still show the fallback. */
const NESTING_MARGIN_MS = 100;

export interface Allowance {
    readonly depth: number;
    readonly deadline: number;

    /** Shared by a page and all that is nested in it. */
    readonly spent: { count: number };
}

const allowances = createSlot<Allowance>();

/** What the request's own fragments may use. If it is a fragment itself, that is what its page has left. */
export function startAllowance(request: Request): Allowance {
    const page = pageRequestOf(request);
    const outer = page && allowances.get(page);

    return allowances.set(
        request,
        outer
            ? { depth: outer.depth + 1, deadline: outer.deadline - NESTING_MARGIN_MS, spent: outer.spent }
            : { depth: 0, deadline: Date.now() + TIME_LIMIT_MS, spent: { count: 0 } }
    );
}

/** Counts one more fragment, and gives the reason if it may not be included. */
export function spend({ depth, spent }: Allowance): string | undefined {
    if (depth >= MAX_DEPTH) {
        return `fragments nest more than ${MAX_DEPTH} deep`;
    }

    return ++spent.count > MAX_COUNT ? `the page has more than ${MAX_COUNT} fragments` : undefined;
}

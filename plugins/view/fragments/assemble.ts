import type { Request, ResponseObject } from '@hapi/hapi';

import { isFragmentHole, isNonceHole, type FragmentHole, type Shell } from '../../../lib/body/shell';
import { logReason } from '../../../lib/errors';
import { headersSoFar } from '../../../lib/hapi/responses';
import { nonceHeaders } from '../../../lib/http/csp';
import type { Page } from '../../../lib/request/view-facts';
import { recordOf } from '../record';
import { cookieChanges, fetchInAgreement } from './cookies';
import { forSurrogate, includeTag, isWithinReach, offersEsi } from './esi';
import { spend, startAllowance } from './limits';
import { fetchFragment } from './subrequest';

const NOT_LOCAL = 'not a path on this server, which starts with one /';

/** The HTML of a rendered page, with includes for a surrogate in place of its fragments, or else with their HTML. */
export async function assemble(
    request: Request,
    response: ResponseObject,
    page: Page,
    allowsEsi: boolean
): Promise<string> {
    const record = recordOf(request);
    const shell = page.shell as Shell;
    const holes = shell.holes.filter(isFragmentHole);
    if (holes.length === 0) {
        return record.show(page, shell, [], undefined);
    }

    // A surrogate could give the fragments neither the cookies that the page is about to set, nor the page's nonce.
    const cookies = await cookieChanges(request, response.statusCode);
    const isEsi =
        allowsEsi && offersEsi(request) && cookies.size === 0 && !hasNonce(response, shell) && isWithinReach(shell);

    const allowance = startAllowance(request);
    const refusals = holes.map(({ path }) => (path === undefined ? NOT_LOCAL : spend(allowance)));
    const paths = isEsi ? [] : holes.filter((_, index) => !refusals[index]).map(({ path }) => path as string);
    const fetched = await fetchInAgreement(request, paths, cookies, (path, changes) =>
        fetchFragment(request, path, changes, allowance)
    );

    // For each hole: the reason for a failure, a response, or nothing where the surrogate fetches it.
    const results = refusals.map((refusal) => refusal ?? fetched.shift());
    const requests = results.filter((result) => typeof result === 'object').map((result) => result.request);
    const hasFailed = results.some((result) => typeof result === 'string');

    const fragments = holes.map((hole, index) => {
        const result = results[index];
        return typeof result === 'string'
            ? fallBack(request, hole, result)
            : (result?.payload ?? includeTag(hole.path as string));
    });

    if (allowsEsi) {
        record.vary = [...record.vary, 'Surrogate-Capability'];
    }

    return record.show(page, isEsi ? forSurrogate(shell) : shell, fragments, { requests, hasFailed, isEsi });
}

function hasNonce(response: ResponseObject, shell: Shell): boolean {
    return shell.holes.some(isNonceHole) || nonceHeaders(headersSoFar(response)).length > 0;
}

function fallBack(request: Request, { path = 'a fragment', fallback }: FragmentHole, reason: string): string {
    logReason(request, 'IRONBOUND_FRAGMENT_FAILED', `${path.replace(/\?.*/, '')}: ${reason}`);
    return fallback;
}

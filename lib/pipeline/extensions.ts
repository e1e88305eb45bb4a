// The plugins' steps in `onPreHandler` and `onPreResponse`. Each plugin has extensions of its own, so that another's
// `before` and `after` can name it.

import type { Request, ResponseObject, ResponseToolkit } from '@hapi/hapi';

import { headersOf, headersToCarry, isError, toBoom, type Response } from '../hapi/responses';
import { concernsPlugins } from '../request/inputs';
import { stateOf } from '../request/state';
import { guardConditions } from '../response/conditions';
import { watchBody } from './body-steps';
import { pluginsOf, type PluginName } from './steps';

export async function beforeHandler(
    request: Request,
    h: ResponseToolkit,
    own: PluginName
): Promise<ResponseObject | symbol> {
    stateOf(request).isPastAuth = true;

    const answer = await pluginsOf(request)[own]?.beforeHandler(request);
    if (answer) {
        return answer;
    }

    guardConditions(request);
    return h.continue;
}

/**
 * The extensions run in the order auth, cache, view. Each runs its plugin's steps, and the last that is registered runs all that
 * are left. So does one that replaces the response, because hapi may then skip the others. A step acts once on a response.
 */
export async function beforeResponse(
    request: Request,
    h: ResponseToolkit,
    own: PluginName
): Promise<Response | symbol> {
    const state = stateOf(request);
    const { auth, cache, view } = pluginsOf(request);
    let { response } = request;

    // With `asView`, a response has been through the steps before it comes to the plugins' own extensions.
    if (response !== state.finished) {
        const isLast = own === 'view' || !(own === 'auth' ? (cache ?? view) : view);
        const redirect = own === 'auth' || isLast ? auth?.redirect(request, response) : undefined;
        if (own === 'auth' && !isLast && !redirect) {
            return h.continue;
        }

        response = redirect ?? response;
        let failed: Response | undefined;

        try {
            await cache?.beforeResponse(request, response);
            if (!isLast && !redirect) {
                return h.continue;
            }

            await view?.present(request, response, h);
        } catch (err) {
            failed = response;
            response = toBoom(err);
        }

        // A stale page from the store may stand in for one that has failed.
        if (failed && !isError(failed) && (await cache?.exchangeOf(request)?.coverPage(failed, response))) {
            response = failed;
            await view?.present(request, response, h);
        } else if (isError(response)) {
            response = (await view?.errorPage(request, response, h, failed ? headersToCarry(failed) : {})) ?? response;
        }

        state.finished = response;
    }

    // From here hapi has the response, and calls the body steps as it sends it.
    state.ownCacheControl = headersOf(response)['cache-control'];
    if (!isError(response) && concernsPlugins(request)) {
        guardConditions(request, response);
        watchBody(response);
    }

    return response === request.response ? h.continue : response;
}

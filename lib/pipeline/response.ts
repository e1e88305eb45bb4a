// The plugins' steps in `onPreResponse`. Each plugin has an extension of its own, so that another's `before` and `after`
// can name it. They run in the order auth, cache, view, and the last that is registered runs all the steps that are left.

import type { Boom } from '@hapi/boom';
import type { Request, ResponseToolkit } from '@hapi/hapi';

import { headersToCarry, isError, toBoom, type Response } from '../hapi/responses';
import { guardConditions } from '../representation/conditions';
import { concernsPlugins } from '../request/inputs';
import { createSlot } from '../request/slots';
import { noteCacheControl } from '../sharing/evidence';
import { watchBody } from './body';
import { pluginsOf } from './steps';

type Outcome = Response | symbol | Promise<Response | symbol>;

/** The response that has been through all the steps. With `asView` that happens before the plugins' own extensions. */
const finished = createSlot<Response>();

export function authExtension(request: Request, h: ResponseToolkit): Outcome {
    const { auth, cache, view } = pluginsOf(request);
    return (cache ?? view) && !auth?.redirect(request, request.response) ? h.continue : runAllSteps(request, h);
}

export function cacheExtension(request: Request, h: ResponseToolkit): Outcome {
    const { cache, view } = pluginsOf(request);
    const { response } = request;
    if (!view || response === finished.get(request)) {
        return runAllSteps(request, h);
    }

    try {
        cache?.applyPolicy(request, response);
    } catch (err) {
        // hapi skips the later extensions once one gives an error, so the error page is made here.
        return recover(request, h, response, toBoom(err)).then((next) => finish(request, h, next));
    }

    return cache?.dropWritten(request, response)?.then(() => h.continue) ?? h.continue;
}

/** Also the view plugin's extension. A step does nothing for a response that it has already seen. */
export function runAllSteps(request: Request, h: ResponseToolkit): Outcome {
    return request.response === finished.get(request) ? close(request, h, request.response) : respond(request, h);
}

async function respond(request: Request, h: ResponseToolkit): Promise<Response | symbol> {
    const { auth, cache, view } = pluginsOf(request);
    let response = auth?.redirect(request, request.response) ?? request.response;

    try {
        cache?.applyPolicy(request, response);

        // Each `await` costs every request a turn, so only a step that has given a promise gets one.
        const dropping = cache?.dropWritten(request, response);
        const presenting = dropping
            ? dropping.then(() => view?.present(request, response, h))
            : view?.present(request, response, h);
        if (presenting) {
            await presenting;
        }
    } catch (err) {
        return finish(request, h, await recover(request, h, response, toBoom(err)));
    }

    if (isError(response)) {
        response = (await view?.errorPage(request, response, h, {})) ?? response;
    }

    return finish(request, h, response);
}

/** After a step has thrown: a stale page from the store, else the error page, else the error. */
async function recover(request: Request, h: ResponseToolkit, failed: Response, error: Boom): Promise<Response> {
    const { cache, view } = pluginsOf(request);

    if (!isError(failed) && (await cache?.coverWithStalePage(request, failed, error))) {
        await view?.present(request, failed, h);
        return failed;
    }

    return (await view?.errorPage(request, error, h, headersToCarry(failed))) ?? error;
}

function finish(request: Request, h: ResponseToolkit, response: Response): Outcome {
    finished.set(request, response);
    return close(request, h, response);
}

/** Hands the response to hapi, which calls the body steps as it sends it. */
function close(request: Request, h: ResponseToolkit, response: Response): Response | symbol {
    noteCacheControl(request, response);

    if (!isError(response) && concernsPlugins(request)) {
        guardConditions(request, response);
        watchBody(response);
    }

    return response === request.response ? h.continue : response;
}

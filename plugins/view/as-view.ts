// The `asView` option: pages become views before other extensions look at them, and are rendered after all of those.

import type { Request, ResponseToolkit, Server } from '@hapi/hapi';

import { runAheadOfPlugins } from '../../lib/hapi/internals';
import { runAllSteps } from '../../lib/pipeline/response';
import { suiteOf } from '../../lib/pipeline/suite';

const NAME = 'template-first';

export async function makeViewsEarly(server: Server): Promise<void> {
    // A view that is made in `onPostHandler` is seen by every `onPreResponse` extension, even the root server's earlier ones.
    // A route with `response.schema` must wait, because hapi has yet to validate its entity.
    suiteOf(server).whenReady(() =>
        server.ext('onPostHandler', (request, h) => {
            return request.route.settings.response?.status ? h.continue : runAllSteps(request, h);
        })
    );

    // Routes with a schema become views here, as do errors and takeover responses, which skip `onPostHandler`.
    await server.register({
        name: NAME,
        register: (first: Server) =>
            first.ext('onPreResponse', (request: Request, h: ResponseToolkit) => runAllSteps(request, h))
    });

    runAheadOfPlugins(server, NAME, 'template');
}

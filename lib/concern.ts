import type { Request } from '@hapi/hapi';

import { factsOf } from './facts';
import type { RouteTable } from './routes';

/** Tells the requests that a plugin may have to do with from those that can skip the steps. */
export class Concern {
    readonly #bindings: RouteTable<unknown>[] = [];

    watch(binding: RouteTable<unknown>): void {
        this.#bindings.push(binding);
    }

    /** The request met auth of any scheme, a plugin has state for it, or its route is bound. */
    includes(request: Request): boolean {
        const { auth } = request;
        const facts = factsOf(request);
        return auth.mode !== null || auth.isAuthenticated || facts.slots !== undefined || (facts.isBound ??= this.#isBound(request));
    }

    #isBound({ route }: Request): boolean {
        try {
            return this.#bindings.some((binding) => binding.of(route) !== undefined);
        }
        catch {
            // The binding has a mistake, which its step will report.
            return true;
        }
    }
}

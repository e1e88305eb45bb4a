// The helpers that a template runs with: the application's, guarded against promises, and `fragment`.

import Handlebars from 'handlebars';

import { CodedError, messageOf } from '../../../lib/errors';
import { isThenable, syncResult } from '../../../lib/options';
import type { Helpers } from '../types';

type Helper = Helpers[string];

/** What `fragment` calls. It gives the marker that stands for the fragment in the rendered text. */
export type Include = (path: unknown, options?: { fallback?: unknown }) => string;

/** Where a context keeps its `Include`, out of the way of the application's names. */
export const INCLUDE = Symbol('fragment');

const ASYNC_HELPER = /The helper \S+ returned a promise; load what it needs in the handler or in "context"/;

const guarded = new WeakSet<Helper>();

/**
 * Makes it an error for a helper to return a promise, which a page would show as `[object Promise]`.
 * With `canAwait`, for an engine that may await the promise, only printing it is an error.
 */
export function guardHelper(name: string, helper: Helper, canAwait = false): Helper {
    const message = `The helper ${name} returned a promise; load what it needs in the handler or in "context"`;

    function guard(this: unknown, ...args: unknown[]): unknown {
        const result = helper.apply(this, args);
        if (!canAwait || !isThenable(result)) {
            return syncResult(result, message);
        }

        return Object.assign(result, { toString: syncResult.bind(undefined, result, message) });
    }

    guarded.add(guard);
    return Object.assign(guard, helper);
}

/** Gives the error of `guardHelper` its code back. Some engines catch it and throw one of their own, with only its message. */
export function rethrowWithCode(err: unknown): never {
    const message = ASYNC_HELPER.exec(messageOf(err))?.[0];
    throw message ? new CodedError('IRONBOUND_INVALID_RESULT', message) : err;
}

const BUILT_IN = new Set(Object.keys(Handlebars.create().helpers));

export function isHandlebars(module: object): module is typeof Handlebars {
    return 'SafeString' in module && 'precompile' in module;
}

/**
 * The plugin's runtime options, with the application's `own` over them. `h.view` gets none that could change a page that vision renders.
 * `guardsHelpers` makes a helper that returns a promise an error.
 */
export function runtimeOptionsFor(
    module: typeof Handlebars,
    own: Handlebars.RuntimeOptions,
    isBound: boolean,
    guardsHelpers: boolean
): Handlebars.RuntimeOptions {
    const helpers: Helpers = {};

    for (const [name, helper] of guardsHelpers ? Object.entries(module.helpers) : []) {
        if (!BUILT_IN.has(name) && !guarded.has(helper)) {
            // The guard looks its helper up at each call, because the application can register another under that name.
            helpers[name] = guardHelper(name, function (this: unknown, ...args: []) {
                return module.helpers[name]!.apply(this, args) as unknown;
            });
        }
    }

    if (isBound || !module.helpers.fragment) {
        helpers.fragment = fragment;
    }

    // Getters render and methods stay out of reach. Saying so also stops Handlebars logging to the console.
    return {
        ...(isBound ? { allowProtoPropertiesByDefault: true, allowProtoMethodsByDefault: false } : undefined),
        ...own,
        helpers: { ...helpers, ...own.helpers }
    };
}

/** The `fragment` helper. A helper hides a context value of its name, so this shows the application's own `fragment` where it has one. */
function fragment(this: { fragment?: unknown } | undefined, ...args: unknown[]): unknown {
    const options = args.at(-1) as Handlebars.HelperOptions;
    const { root } = options.data as { root: { [INCLUDE]: Include; fragment?: unknown } };
    const own = this?.fragment;

    if (args.length > 1) {
        const include = root[INCLUDE];
        const isApplications = typeof own === 'function' && own !== include && root.fragment !== include;
        return isApplications ? own.apply(this, args) : include(args[0], options.hash as object);
    }

    return options.fn === undefined ? own : Handlebars.helpers.blockHelperMissing?.call(this, own, options);
}

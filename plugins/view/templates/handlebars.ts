import Handlebars from 'handlebars';

import { INCLUDE, type Include } from '../fragments/markers';
import { guardHelper, isGuarded } from './helpers';

type Options = Handlebars.RuntimeOptions;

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
    own: Options,
    isBound: boolean,
    guardsHelpers: boolean
): Options {
    const needsGuard = ([name, helper]: [string, Handlebars.HelperDelegate]) =>
        !BUILT_IN.has(name) && !isGuarded(helper);
    const unguarded = guardsHelpers ? Object.entries(module.helpers).filter(needsGuard) : [];

    const helpers = {
        // The guard looks its helper up at each call, because the application can register another under that name.
        ...Object.fromEntries(
            unguarded.map(([name]) => [
                name,
                guardHelper(name, function (this: unknown, ...args: []) {
                    return (module.helpers[name] as Handlebars.HelperDelegate).apply(this, args) as unknown;
                })
            ])
        ),
        ...(isBound || !module.helpers.fragment ? { fragment } : undefined),
        ...own.helpers
    };

    // Getters render and methods stay out of reach. Saying so also stops Handlebars logging to the console.
    return {
        ...(isBound ? { allowProtoPropertiesByDefault: true, allowProtoMethodsByDefault: false } : undefined),
        ...own,
        helpers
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

import Handlebars from 'handlebars';

import { INCLUDE, type Include } from '../fragments/markers';
import { guardHelper, isGuarded } from './helpers';

const BUILT_IN = new Set(Object.keys(Handlebars.create().helpers));

export function isHandlebars(module: object): module is typeof Handlebars {
    return 'SafeString' in module && 'precompile' in module;
}

/** The plugin's runtime options, under the application's own. `h.view` gets only what cannot change a page that rendered before. */
export function runtimeOptionsFor(module: typeof Handlebars, own: Handlebars.RuntimeOptions, isBound: boolean, guardsHelpers: boolean): Handlebars.RuntimeOptions {
    const unguarded = guardsHelpers ? Object.entries(module.helpers).filter(([name, helper]) => !BUILT_IN.has(name) && !isGuarded(helper)) : [];

    const helpers = {
        // Looked up at each call, because a helper can be registered again.
        ...Object.fromEntries(unguarded.map(([name]) => [name, guardHelper(name, function (this: unknown, ...args: []) {
            return (module.helpers[name] as Handlebars.HelperDelegate).apply(this, args) as unknown;
        })])),
        ...isBound || !module.helpers.fragment ? { fragment } : undefined,
        ...own.helpers
    };

    // Getters render and methods stay out of reach. Saying so also stops Handlebars logging to the console.
    return { ...isBound ? { allowProtoPropertiesByDefault: true, allowProtoMethodsByDefault: false } : undefined, ...own, helpers };
}

/** Without a path, `fragment` is the application's own value of that name, and is treated as Handlebars would treat it. */
function fragment(this: { fragment?: unknown } | undefined, ...args: unknown[]): unknown {
    const options = args.at(-1) as Handlebars.HelperOptions;
    const { root } = options.data as { root: { [INCLUDE]: Include; fragment?: unknown } };
    const own = this?.fragment;

    if (args.length > 1) {
        return typeof own === 'function' && own !== root[INCLUDE] && root.fragment !== root[INCLUDE] ? own.apply(this, args) : root[INCLUDE](args[0], options.hash as object);
    }

    return options.fn === undefined ? own : Handlebars.helpers.blockHelperMissing?.call(this, own, options);
}

// Checks the plugin's options and a route's binding, and says what they become.

import Joi from 'joi';

import { CodedError } from '../../lib/errors';
import { fields, validate } from '../../lib/options';
import type { TemplateBinding, ViewOptions } from './types';

export interface Settings extends Required<Pick<ViewOptions, 'helpers' | 'esi' | 'asView' | 'spread' | 'json'>> {
    /** Templates by status, and `default`. */
    errors: Readonly<Record<string, string>>;

    /** The options for the plugin's own vision manager. */
    manager: ViewOptions;
}

const paths = Joi.array().items(Joi.string()).single().min(1);
const layout = Joi.alternatives(Joi.boolean(), Joi.string());

const errorsByStatus = Joi.object()
    .pattern(/^(?:[45]\d\d|default)$/, Joi.string())
    .min(1)
    .messages({ 'object.unknown': '{{#label}} must be a status from 400 to 599, or default' });

const errorsByName = Joi.string().custom((name: string) => ({ default: name }));

const pluginSchema = fields({
    // These go to the plugin's own vision manager. Without `path` there is no such manager.
    path: paths,
    relativeTo: Joi.string(),
    layout,
    layoutPath: paths,
    layoutKeyword: Joi.string(),
    partialsPath: paths,
    helpersPath: paths,
    context: Joi.alternatives(Joi.object(), Joi.function()),
    isCached: Joi.boolean(),
    engines: Joi.object().min(1),
    defaultExtension: Joi.string(),
    compileMode: Joi.valid('sync', 'async'),
    compileOptions: Joi.object(),
    runtimeOptions: Joi.object(),
    contentType: Joi.string(),
    encoding: Joi.string(),
    allowAbsolutePaths: Joi.boolean(),
    allowInsecureAccess: Joi.boolean(),

    helpers: Joi.object({ fragment: Joi.forbidden() })
        .pattern(/^/, Joi.function())
        .default({})
        .messages({ 'any.unknown': '{{#label}} is the name of a built-in helper; choose another' }),
    errors: Joi.alternatives().conditional(Joi.object(), { then: errorsByStatus, otherwise: errorsByName }).default({}),
    esi: Joi.boolean().default(false),
    asView: Joi.boolean().default(false),
    spread: Joi.boolean().default(false),
    json: Joi.boolean().default(true)
});

const bindingSchema = fields({
    name: Joi.alternatives(Joi.string(), Joi.function()).required(),
    layout,
    json: Joi.alternatives(Joi.boolean(), Joi.function()),
    prefer: Joi.valid('html', 'json'),
    spread: Joi.boolean(),
    partial: Joi.alternatives(Joi.boolean(), Joi.string()),
    flash: Joi.boolean()
})
    .required()
    .label('binding')
    .messages({ 'object.base': "{{#label}} must be a template's name, an object with a name, or false" });

export const responseSchema = fields({ layout }).label('response.template() options');

export function toSettings(options: unknown): Settings {
    const { helpers, errors, esi, asView, spread, json, ...manager } = validate<Settings & ViewOptions>(
        pluginSchema,
        options
    );

    const needsPath = Object.entries(manager).find(([, value]) => value !== undefined);
    if (needsPath && !manager.path) {
        const advice = "without one, set it on the application's vision manager";
        throw new CodedError('IRONBOUND_INVALID_OPTION', `"${needsPath[0]}" needs "path"; ${advice}`);
    }

    return { helpers, errors, esi, asView, spread, json, manager };
}

export function toBinding(value: unknown): TemplateBinding {
    return validate<TemplateBinding>(bindingSchema, typeof value === 'string' ? { name: value } : value);
}

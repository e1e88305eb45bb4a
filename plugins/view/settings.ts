// Checks the plugin's options and a route's binding, and says what they become.

import Joi from 'joi';

import { CodedError } from '../../lib/errors';
import { fields, validate } from '../../lib/options';
import type { RouteTable } from '../../lib/pipeline/route-options';
import type { Catalog } from './templates/catalog';
import type { Catalogs } from './templates/catalogs';
import type { TemplateBinding, ViewOptions } from './types';

export type ManagerOptions = Omit<ViewOptions, 'helpers' | 'errors' | 'esi' | 'asView' | 'spread' | 'json'>;

export interface Settings
    extends ManagerOptions, Required<Pick<ViewOptions, 'helpers' | 'esi' | 'asView' | 'spread' | 'json'>> {
    /** Templates by status, and `default`. */
    errors: Readonly<Record<string, string>>;
}

const paths = Joi.array().items(Joi.string()).single().min(1);
const layout = Joi.alternatives(Joi.boolean(), Joi.string());

/** The options that go to the plugin's own vision manager. Without `path` there is no such manager. */
const managerFields = {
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
    allowInsecureAccess: Joi.boolean()
};

const errorsByStatus = Joi.object()
    .pattern(/^(?:[45]\d\d|default)$/, Joi.string())
    .min(1)
    .messages({ 'object.unknown': '{{#label}} must be a status from 400 to 599, or default' });

const errorsByName = Joi.string().custom((name: string) => ({ default: name }));

const pluginSchema = fields({
    path: paths,
    ...managerFields,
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

const responseSchema = fields({ layout }).label('response.template() options');

export function toSettings(options: unknown): Settings {
    const settings = validate<Settings>(pluginSchema, options);

    const needsPath = Object.entries(settings).find(([key, value]) => key in managerFields && value !== undefined);
    if (needsPath && !settings.path) {
        const advice = "without one, set it on the application's vision manager";
        throw new CodedError('IRONBOUND_INVALID_OPTION', `"${needsPath[0]}" needs "path"; ${advice}`);
    }

    return settings;
}

export function toBinding(value: unknown): TemplateBinding {
    return validate<TemplateBinding>(bindingSchema, typeof value === 'string' ? { name: value } : value);
}

export function toResponseOptions(options: unknown): Pick<TemplateBinding, 'layout'> | undefined {
    return options === undefined ? undefined : validate(responseSchema, options);
}

/** A binding with the plugin's defaults filled in, and the templates that it names. */
export interface BoundRoute extends TemplateBinding {
    readonly catalog: Catalog;
}

/** The view plugin on one server: its settings, its templates and its routes. */
export interface Setup extends Pick<Settings, 'errors' | 'esi' | 'asView' | 'spread' | 'json'> {
    readonly catalogs: Catalogs;
    readonly routes: RouteTable<BoundRoute>;
}

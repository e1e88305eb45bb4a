import Joi from 'joi';

import { CodedError } from '../../lib/errors';
import { fields, validate } from '../../lib/options';
import type { TemplateBinding, ViewOptions } from './types';

const paths = Joi.array().items(Joi.string()).single().min(1);
const layout = Joi.alternatives(Joi.boolean(), Joi.string());

/** What configures a vision manager, and so means nothing without a `path` of our own. */
const managerFields = {
    relativeTo: Joi.string(),
    layout,
    layoutPath: paths,
    partialsPath: paths,
    helpersPath: paths,
    context: Joi.alternatives(Joi.object(), Joi.function()),
    isCached: Joi.boolean(),
    engines: Joi.object().min(1),
    defaultExtension: Joi.string()
};

const pluginSchema = fields({
    path: paths,
    ...managerFields,
    helpers: Joi.object({ fragment: Joi.forbidden() }).pattern(/^/, Joi.function())
        .messages({ 'any.unknown': '{{#label}} is the name of a built-in helper; choose another' }),
    errors: Joi.string(),
    esi: Joi.boolean()
});

const bindingSchema = fields({
    name: Joi.alternatives(Joi.string(), Joi.function()).required(),
    layout,
    json: Joi.alternatives(Joi.boolean(), Joi.function()),
    prefer: Joi.valid('html', 'json')
}).required().label('binding').messages({ 'object.base': '{{#label}} must be a template\'s name, an object with a name, or false' });

export function toSettings(options: unknown): ViewOptions {
    const settings = validate<ViewOptions>(pluginSchema, options);

    const orphan = !settings.path && Object.entries(settings).find(([key, value]) => key in managerFields && value !== undefined);
    if (orphan) {
        throw new CodedError('IRONBOUND_INVALID_OPTION', `"${orphan[0]}" needs "path"; without one, set it on the application's vision manager`);
    }

    return settings;
}

export function toBinding(value: unknown): TemplateBinding {
    const binding = validate<TemplateBinding>(bindingSchema, typeof value === 'string' ? { name: value } : value);
    if (binding.json === false && binding.prefer === 'json') {
        throw new CodedError('IRONBOUND_INVALID_OPTION', '"prefer" is json but "json" is false; remove one');
    }

    return binding;
}

import Boom from '@hapi/boom';
import type { Request, ServerRoute } from '@hapi/hapi';
import Joi from 'joi';

import { showForm, type CachePolicy, type TemplateBinding } from '../index';
import { STATUSES, TEAMS, type Changes, type Contract, type Contracts } from './contracts';
import { SIGNED_IN_CSP } from './csp';

const team = Joi.valid(...TEAMS).messages({ 'any.only': 'Choose among the teams that are listed.' });

const changes = Joi.object({
    title: Joi.string().trim().max(80).messages({
        'string.empty': 'Give the contract a title.',
        'string.max': 'Keep the title to {#limit} characters.'
    }),
    status: Joi.valid(...STATUSES).messages({ 'any.only': 'Choose a status from the list.' }),
    remind: Joi.array().items(team).unique(),
    notes: Joi.string().allow('').max(2000).messages({ 'string.max': 'Keep the notes to {#limit} characters.' })
});

const editForm = changes.keys({
    // A browser sends one tick as a plain value, and no field at all for none.
    remind: Joi.array().items(team).unique().single().default([]),

    // A form cannot send If-Match, so it carries the version in a field.
    version: Joi.number().required()
});

/** What the edit form offers in its select and its checkboxes. */
const formOptions = () => ({ options: { statuses: STATUSES, teams: TEAMS } });

/** Fills the edit form in, in the shape that `showForm` gives it after a failed post. */
function filledForm(values: Changes) {
    const asKeys = (list: readonly unknown[] = []) => Object.fromEntries(list.map((value) => [String(value), true]));
    return { ...formOptions(), values, chosen: { status: asKeys([values.status]), remind: asKeys(values.remind) } };
}

const contractPage: TemplateBinding = {
    name: 'contract',
    json: (entity: { contract: Contract }) => entity.contract,

    // If htmx posts the form, it follows the redirect to this route and swaps the answer in, with its "Saved."
    partial: 'partials/swapped',
    flash: true
};

export function contractRoutes(contracts: Contracts): ServerRoute[] {
    // One version serves both ends: 304 for a reader, 412 for a writer who comes second.
    const versioned: CachePolicy = {
        privacy: 'private',
        noCache: true,
        etag: (request) => contracts.find(request.params.id)?.version
    };

    const load = (request: Request) => {
        const contract = contracts.find(request.params.id);
        if (!contract) {
            throw Boom.notFound('There is no such contract.');
        }

        return contract;
    };

    const save = async (request: Request, contract: Contract, edited: Changes) => {
        const saved = contracts.save(contract, edited);

        // The edit stands even if a cache cannot be told.
        await request.server.purge('home').catch((err: Error) => request.log(['purge', 'error'], err));
        return saved;
    };

    return [
        {
            method: 'GET',
            path: '/dashboard',
            options: {
                auth: 'session',
                plugins: { cacheable: 'private, no-cache', template: 'dashboard', blankie: SIGNED_IN_CSP }
            },
            handler: (request) => ({ login: request.auth.credentials.login, contracts: contracts.all() })
        },
        {
            method: 'GET',
            path: '/contracts/{id}',
            options: {
                auth: 'session',
                plugins: { cacheable: versioned, template: contractPage, blankie: SIGNED_IN_CSP }
            },
            handler: (request) => {
                const contract = load(request);
                return { title: contract.title, contract, ...filledForm(contract) };
            }
        },
        {
            method: 'PUT',
            path: '/contracts/{id}',
            options: { auth: 'session', validate: { payload: changes }, plugins: { cacheable: versioned } },
            handler: (request) => {
                if (!request.headers['if-match']) {
                    throw Boom.preconditionRequired("Send the contract's ETag as If-Match.");
                }

                return save(request, load(request), request.payload as Changes);
            }
        },
        {
            method: 'POST',
            path: '/contracts/{id}',
            options: {
                auth: 'session',
                validate: {
                    payload: editForm,
                    options: { abortEarly: false },
                    failAction: showForm('invalid', formOptions)
                },
                plugins: { cacheable: versioned, blankie: SIGNED_IN_CSP }
            },
            handler: async (request, h) => {
                const current = load(request);
                const { version, ...mine } = request.payload as Changes & { version: number };
                if (version !== current.version) {
                    return h
                        .response({ current, ...filledForm({ status: current.status, ...mine }) })
                        .template('conflict')
                        .code(412);
                }

                await save(request, current, mine);
                await request.session().flash('Saved.');
                return h.redirect(`/contracts/${current.id}`).code(303);
            }
        }
    ];
}
